"""Tables as people and spreadsheets save them. The one place that decodes text and parses numbers."""

import codecs
import csv
import difflib
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from . import units

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(\D*)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_HEADER_ROWS = 30


@dataclass(frozen=True)
class Column:
    """A column of text or, with `units`, of numbers. Its header is `name`, or `stem` and any of those units."""

    name: str
    stem: str = ""
    units: Mapping[str, float] | None = None

    def factor(self, header: str) -> float | None:
        """What converts this header's values: NaN if it names no unit, None if it is another column's."""
        if header == self.name.lower():
            return 1.0
        if self.units and header.startswith(self.stem):
            unit = header.removeprefix(self.stem).lstrip("_").removeprefix("in_")
            return self.units.get(unit) if unit else math.nan
        return None


@dataclass(frozen=True)
class Table:
    """Each row is keyed by its number in the file, and leaves out its blank cells."""

    rows: dict[int, dict[str, str | float]]
    names: list[str]
    ignored_columns: list[str]
    subheaders: list[dict[str, str]]


def read_table(path: Path, columns: list[Column], required: tuple[str, ...], foreign: bool = False) -> Table:
    """Raises one `InputError` that lists every cell that cannot be read.

    A `foreign` table is another program's: its other columns are no misspellings, and its header may go on.
    """
    cells, start = _cells_and_header(path, columns, required, foreign)
    known, ignored = _match_header(path, cells[start], columns, foreign)
    body = {n: row for n, row in enumerate(cells[start + 1 :], start + 2) if any(row) and row != cells[start]}
    subheaders = []
    for number, row in list(body.items())[: 3 * foreign]:
        if not any(_NUMBER.fullmatch(cell) for cell in row):
            subheaders.append({column.name: body[number][i] for i, (column, _) in known.items() if i < len(row)})
            del body[number]
    numeric = [row[i] for row in body.values() for i, (column, _) in known.items() if column.units and i < len(row)]
    marks = _decimal_marks(numeric)
    width = max(i for i, name in enumerate(cells[start]) if name) + 1
    rows: dict[int, dict[str, str | float]] = {}
    problems = []
    for number, row in body.items():
        if any(row[width:]):
            problems.append(f"row {number} has more cells than the header. Put quotes around a value with a comma")
            continue
        rows[number] = {}
        for index, (column, factor) in known.items():
            text = row[index] if index < len(row) else ""
            if text.lower() in _BLANKS:
                continue
            try:
                rows[number][column.name] = _number(text, column.units, factor, marks) if column.units else text
            except ValueError as error:
                problems.append(f"row {number}, {column.name}: '{text}' {error}")
    raise_problems(path, problems)
    return Table(
        {number: row for number, row in rows.items() if row},
        [column.name for column, _ in known.values()],
        ignored,
        subheaders,
    )


def raise_problems(path: Path, problems: list[str]) -> None:
    if problems:
        lines = [f"{path.name}, {problem.rstrip('.')}{'' if problem.endswith('?') else '.'}" for problem in problems]
        raise InputError("\n".join(lines[:8] + ([f"… and {len(lines) - 8} more."] if len(lines) > 8 else [])))


def decode(path: Path, raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:4]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            return raw.decode(encoding).replace("\ufeff", "").rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path.name} is not text in a known encoding. Save it as 'CSV UTF-8' or as .xlsx.")


def _readings(path: Path) -> list[list[list[str]]]:
    """The cells of each worksheet, or of the text under each possible separator."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its name and folder.") from error
    try:
        if raw.startswith(b"PK"):
            import openpyxl  # slow to load, and seldom needed

            sheets = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
            return [[[_stored(value) for value in row] for row in sheet.values] for sheet in sheets]
        text = decode(path, raw)
        return [
            [
                [_trimmed(cell) for cell in row]
                for row in csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
            ]
            for separator in ",;\t|"
        ]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path.name} cannot be read as a table ({error}). Save it as CSV or .xlsx.") from error


def _trimmed(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.replace("\u200b", "").strip())


def _stored(value: object) -> str:
    """A worksheet's cell as text. A true number gets a fourth decimal, so that it cannot pass for thousands."""
    text = "" if value is None else _trimmed(str(value))
    return text + "0" if isinstance(value, float) and _GROUPED.fullmatch(text) else text


def _cells_and_header(
    path: Path, columns: list[Column], required: tuple[str, ...], foreign: bool
) -> tuple[list[list[str]], int]:
    """The reading, and the row in it, that names the most columns."""
    best: tuple[list[list[str]], int] = ([], 0)
    most: set[str] = set()
    for cells in _readings(path):
        for index, row in enumerate(cells[:_HEADER_ROWS]):
            named = {c.name for c in columns for cell in row if c.factor(units.plain(cell)) is not None}
            if (named >= set(required), len(named)) > (most >= set(required), len(most)):
                best, most = (cells, index), named
    if most:
        _match_header(path, best[0][best[1]], columns, foreign)  # a misspelling is the more useful message
    if missing := [name for name in required if name not in most]:
        raise InputError(f"{path.name} has no column {' or '.join(map(repr, missing))}. Add it to the header row.")
    if not most:
        raise InputError(f"{path.name} has none of the columns that herdimg reads. Check that it is the right table.")
    return best


def _match_header(
    path: Path, header: list[str], columns: list[Column], foreign: bool
) -> tuple[dict[int, tuple[Column, float]], list[str]]:
    known: dict[int, tuple[Column, float]] = {}
    for index, cell in enumerate(header):
        for column in columns:
            if (factor := column.factor(units.plain(cell))) is not None:
                if any(column is other for other, _ in known.values()):
                    raise InputError(f"{path.name} has two columns for {column.name}. Remove one.")
                known[index] = (column, factor)
    absent = {c.name.lower(): c.name for c in columns if all(c is not other for other, _ in known.values())}
    ignored = [cell for index, cell in enumerate(header) if cell and index not in known]
    for cell in () if foreign else ignored:
        if close := difflib.get_close_matches(units.plain(cell), absent, n=1, cutoff=0.75):
            raise InputError(f"{path.name} has an unknown column '{cell}'. Did you mean '{absent[close[0]]}'?")
    return known, ignored


def _decimal_marks(cells: list[str]) -> set[str]:
    """The marks that some number of the table uses in a way that can only be decimal."""
    numbers = [match[1] for cell in cells if (match := _NUMBER.fullmatch(cell))]
    return {mark for number in numbers for mark in ".," if mark in number and not _GROUPED.fullmatch(number)}


def _number(text: str, known_units: Mapping[str, float], header_factor: float, marks: set[str]) -> float:
    match = _NUMBER.fullmatch(text.replace("−", "-").removeprefix("'"))
    if not match:
        raise ValueError("is not a number. Write one number, with no thousands separator")
    digits, unit = match[1], units.plain(match[2])
    if _GROUPED.fullmatch(digits) and (marks != {","} if "," in digits else "," in marks):
        raise ValueError("could have a decimal mark or a thousands separator. Leave the separator out")
    if match[2] and unit not in known_units:
        raise ValueError("has a unit that does not suit this column. Leave it out, or correct it")
    if not unit and math.isnan(header_factor):
        raise ValueError("has no unit, and neither has the header. Give the column the name shown here")
    return float(digits.replace(",", ".")) * (known_units[unit] if unit else header_factor)
