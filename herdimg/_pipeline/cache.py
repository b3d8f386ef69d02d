"""Each movie's result, kept in the results folder so that a run can resume. It is disposable, and holds no code."""

import hashlib
import io
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from .._arrays import Array
from .._io.writing import file_stem
from .._recording import PATH_COLUMNS
from .._results import TEXT_COLUMNS, MovieResult
from .._settings import LATER_SETTINGS
from .jobs import Job


@cache
def _code_digest() -> str:
    """So that no result outlives the code that made it, even between releases."""
    sources = sorted(p for p in Path(__file__).parent.parent.rglob("*") if p.suffix in (".py", ".jinja"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def key_of(job: Job, provenance: dict) -> str:
    data = [provenance["sha256"].get(getattr(job.recording, column)) for column in PATH_COLUMNS]
    settings = job.settings.model_dump(mode="json", exclude=LATER_SETTINGS)
    asked = [job.listed.model_dump(exclude_unset=True), job.corrections.model_dump(), job.problem]
    described = [job.movie, asked, data, settings, provenance["versions"], _code_digest()]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()


def entry_name(movie: str) -> str:
    return f".resume/{file_stem(movie)}.npz"


def entry_bytes(result: MovieResult, key: str) -> bytes:
    """Each table is one array of numbers, in which a word is its place in a list."""
    arrays, tables = {}, {}
    for name in result.tables:
        table = result.table(name).dropna(axis=1, how="all")
        coded = {column: pd.factorize(table[column]) for column in table if column in TEXT_COLUMNS}
        arrays[name] = table.assign(**{c: codes for c, (codes, _) in coded.items()}).to_numpy(float, na_value=np.nan)
        tables[name] = {column: coded[column][1].tolist() if column in coded else None for column in table}
    files = {name: hashlib.sha256(content).hexdigest() for name, content in result.files.items()}
    about = {"key": key, "notes": result.notes, "warnings": result.warnings, "files": files, "tables": tables}
    np.savez(buffer := io.BytesIO(), about=np.array(json.dumps(about).encode()), **arrays)
    return buffer.getvalue()


def restored(folder: Path, movie: str, key: str) -> MovieResult | None:
    """The stored result, if it is for this key and all its files are as they were written."""
    try:
        with np.load(io.BytesIO((folder / entry_name(movie)).read_bytes()), allow_pickle=False) as stored:
            about = json.loads(stored["about"].item())
            if about["key"] != key or any(
                hashlib.sha256((folder / name).read_bytes()).hexdigest() != digest
                for name, digest in about["files"].items()
            ):
                return None
            tables = {name: [_table(stored[name], words)] for name, words in about["tables"].items()}
        return MovieResult(movie, tables, about["notes"], about["warnings"], dict.fromkeys(about["files"], b""))
    except Exception:  # whatever is wrong with an entry, the remedy is to analyse the movie again
        return None


def _table(numbers: Array, words: dict[str, list[str] | None]) -> pd.DataFrame:
    columns = {
        name: values if own is None else np.array([*own, None], object)[values.astype(int)]
        for (name, own), values in zip(words.items(), numbers.T, strict=True)
    }
    return pd.DataFrame(columns)
