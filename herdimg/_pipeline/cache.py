"""Each movie's result, kept in the results folder so that a run can resume. It is disposable, and holds only JSON."""

import gzip
import hashlib
import json
from functools import cache
from pathlib import Path

import pandas as pd

from .._io.writing import file_stem
from .._recording import PATH_COLUMNS
from .._results import MovieResult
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
    return f".resume/{file_stem(movie)}.json.gz"


def entry_bytes(result: MovieResult, key: str) -> bytes:
    tables = {name: result.table(name).astype(object) for name in result.tables}
    stored = {
        "key": key,
        "notes": result.notes,
        "warnings": result.warnings,
        "files": {name: hashlib.sha256(content).hexdigest() for name, content in result.files.items()},
        "tables": {name: table.where(table.notna(), None).to_dict("list") for name, table in tables.items()},
    }
    return gzip.compress(json.dumps(stored).encode(), compresslevel=1, mtime=0)


def restored(folder: Path, movie: str, key: str) -> MovieResult | None:
    """The stored result, if it is for this key and all its files are as they were written."""
    try:
        stored = json.loads(gzip.decompress((folder / entry_name(movie)).read_bytes()))
        if stored["key"] != key:
            return None
        if any(
            hashlib.sha256((folder / name).read_bytes()).hexdigest() != digest
            for name, digest in stored["files"].items()
        ):
            return None
        tables = {name: [pd.DataFrame(columns)] for name, columns in stored["tables"].items()}
        return MovieResult(movie, tables, stored["notes"], stored["warnings"], dict.fromkeys(stored["files"], b""))
    except Exception:  # whatever is wrong with an entry, the remedy is to analyse the movie again
        return None
