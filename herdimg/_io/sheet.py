"""The sample sheet, or what stands in for it: which recordings there are, and what each shows."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError

from .._errors import InputError, suggestion
from .._recording import PATH_COLUMNS, Recording, complaints
from . import units
from .folders import image_files
from .movie import distinct_movies, files_of
from .tables import Column, raise_problems, read_table

SHEET_NAMES = ("experiment.csv", "experiment.xlsx")
_NUMERIC = {
    "concentration_nM": ("concentration", units.CONCENTRATION),
    "pixel_size_um": ("pixel_size", units.LENGTH),
    "frame_interval_s": ("frame_interval", units.TIME),
    "exposure_s": ("exposure", units.TIME),
}
_COLUMNS = [Column(name, *_NUMERIC.get(name, ("", None))) for name in Recording.model_fields]


@dataclass(frozen=True)
class Sheet:
    """The paths of `recordings` are relative to `folder`. `path` is None if there is no sheet."""

    folder: Path
    recordings: list[Recording]
    notes: list[str]
    path: Path | None
    fill: dict[str, object]


def load_sheet(path: Path, sheet: Path | None, fill: dict[str, object]) -> Sheet:
    """The recordings under `path`, a folder or one file. `fill` gives values for blank cells."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a folder of TIFFs, or one TIFF.")
    if sheet is None and path.suffix.lower() in (".csv", ".xlsx") and path.is_file():
        path, sheet = path.parent, path
    folder = path if path.is_dir() else path.parent
    sheet = sheet or sheet_in(folder)
    folder = sheet.parent if sheet else folder
    fill = _checked_fill(fill, folder)
    listed = Sheet(folder, [], [], None, fill) if sheet is None else _read(sheet, fill)
    if path.is_file():
        own = [r for r in listed.recordings if (folder / r.file).resolve() == path.resolve()]
        if sheet and not own:
            listed.notes.append(f"{sheet.name} has no row for {path.name}, so only the options apply to it.")
        return replace(listed, recordings=own or _unlisted([path], folder, fill))
    if sheet is not None:
        return replace(listed, notes=listed.notes + _note_on_unlisted(path, sheet, listed))
    companions = {(folder / str(fill[name])).resolve() for name in PATH_COLUMNS if name in fill}
    # A PNG beside movies is more likely a screenshot.
    pictures = image_files(path, (".png",)) if fill.get("kind") == "kymograph" else []
    files = [file for file in distinct_movies(image_files(path)) + pictures if file.resolve() not in companions]
    if not files:
        raise InputError(f"The folder {path} holds no TIFF files and no {SHEET_NAMES[0]}. Name the folder of movies.")
    return replace(listed, recordings=_unlisted(files, folder, fill))


def sheet_in(folder: Path) -> Path | None:
    found = sorted(path for path in folder.iterdir() if path.name.lower() in SHEET_NAMES)
    if len(found) > 1:
        raise InputError(f"{folder} holds both {found[0].name} and {found[1].name}. Choose one with --sheet.")
    return found[0] if found else None


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def _checked_fill(fill: dict[str, object], folder: Path) -> dict[str, object]:
    given = {name: value for name, value in fill.items() if value is not None}
    for name in given.keys() - (Recording.model_fields.keys() - {"file"}):
        raise InputError(f"'{name}' is no column of the sheet. {suggestion(name, list(Recording.model_fields)[1:])}")
    for name in given.keys() & set(PATH_COLUMNS):
        if Path(str(given[name])).exists():  # typed relative to the working folder, not to the sheet
            given[name] = relative_path(Path(str(given[name])), folder)
    try:
        Recording.model_validate({"file": ""} | given)
    except ValidationError as error:
        raise InputError("\n".join(complaints(error))) from None
    return given


def _unlisted(files: list[Path], folder: Path, fill: dict[str, object]) -> list[Recording]:
    return [Recording.model_validate(fill | {"file": relative_path(file, folder)}) for file in files]


def _read(sheet: Path, fill: dict[str, object]) -> Sheet:
    table = read_table(sheet, _COLUMNS, ("file",))
    recordings: list[Recording] = []
    problems = []
    for number, row in table.rows.items():
        paths = {name: str(row[name]).replace("\\", "/") for name in PATH_COLUMNS if name in row}
        try:
            recording = Recording.model_validate(fill | row | paths)
        except ValidationError as error:
            problems += [f"row {number}, {complaint}" for complaint in complaints(error)]
            continue
        if any(_overlap(recording, other) for other in recordings):
            problems.append(f"row {number}: {recording.file} is listed twice, and would count twice. Remove one row")
        recordings.append(recording)
    raise_problems(sheet, problems)
    if not recordings:
        raise InputError(f"{sheet.name} lists no recordings. Add a row for each, with its name under 'file'.")
    ignored = f"{sheet.name}: the columns {', '.join(table.ignored_columns)} are not herdimg's, and were ignored."
    return Sheet(sheet.parent, recordings, [ignored] if table.ignored_columns else [], sheet, fill)


def _overlap(a: Recording, b: Recording) -> bool:
    return Path(a.file) == Path(b.file) and (a.position == b.position or None in (a.position, b.position))


def _note_on_unlisted(folder: Path, sheet: Path, listed: Sheet) -> list[str]:
    names = [getattr(recording, column) for recording in listed.recordings for column in PATH_COLUMNS]
    used = {file.resolve() for name in names if name for file in files_of(listed.folder / name)}
    left = [relative_path(f, folder) for f in image_files(folder) if f.resolve() not in used]
    more = f" and {len(left) - 10} more" if len(left) > 10 else ""
    return [f"Not analysed, because {sheet.name} does not list them: {', '.join(left[:10])}{more}."] if left else []
