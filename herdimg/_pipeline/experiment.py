"""A whole experiment, from a folder of movies or a table of velocities to a results folder."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from .._errors import InputError, NotMeasurable
from .._io.sheet import load_sheet
from .._io.velocities import read_velocities
from .._model.pooling import pool_velocities
from .._report.figures import experiment_figures
from .._report.page import report_bytes
from .._results import COLUMNS, Kinetics, MovieResult, Results, combined
from .._settings import DEFAULTS, Settings
from . import cache
from .dynamics import pool_dynamics
from .folder import ResultsFolder, summary_bytes, table_files
from .imported import TrackOptions, import_tracks
from .jobs import jobs_in, unused_corrections
from .kinetics import by_both_methods, pool_kinetics
from .modelling import events_to_fit, fit_and_check, velocities_for
from .provenance import copies, describe, fingerprint, fingerprints
from .source import Source, corrections_for
from .workers import analyse_all

PathLike = str | os.PathLike[str]
POOLED_COLUMNS = [
    "concentration_nM",
    "velocity_um_per_s",
    "velocity_se_um_per_s",
    "replicates",
    "events",
    "model_velocity_um_per_s",
]


def run(
    path: PathLike,
    output: PathLike,
    *,
    sheet: PathLike | None = None,
    corrections: PathLike | None = None,
    settings: Settings = DEFAULTS,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **columns: object,
) -> Results:
    """Analyse a folder or one file, write the results folder `output`, and return what is in it.

    Any other keyword is a column of the sample sheet, and fills its blanks: ``pixel_size_um=0.11``. `progress` is
    called with the number of movies done and their total. With several `workers`, call this from under
    ``if __name__ == "__main__":``. `scheduler` is the address of a Dask cluster. Movies whose data and settings are
    as in an earlier run into `output` are not analysed again.

    Corrections that were saved from napari count. They lie beside their movies, or in the folder `corrections`, which
    later runs into `output` keep using.

    A file that fails is listed in ``tables["failures"]``. Raises `InputError` if the sheet is wrong, or if nothing
    could be analysed.
    """
    if workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}.")
    listed = load_sheet(Path(path), Path(sheet) if sheet else None, columns)
    elsewhere = corrections_for(Path(output), Path(corrections) if corrections else None)
    folder = ResultsFolder(Path(output), "run", Source.of(Path(path), listed, elsewhere))
    jobs = jobs_in(listed, settings, elsewhere)
    recordings = [job.recording for job in jobs]
    provenance = describe(settings, listed.folder, listed.recordings, fingerprints(recordings, listed.folder, workers))
    provenance["corrections"] = {job.movie: job.corrections.model_dump() for job in jobs if job.corrections}
    keys = {job.movie: cache.key_of(job, provenance) for job in jobs}
    finished = {movie: kept for movie, key in keys.items() if (kept := cache.restored(folder.path, movie, key))}
    folder.keep(name for movie, kept in finished.items() for name in (*kept.files, cache.entry_name(movie)))
    report = progress or (lambda done, total: None)
    report(len(finished), len(jobs))
    for result in analyse_all([job for job in jobs if job.movie not in finished], workers, scheduler):
        if result.files:
            folder.write(result.files | {cache.entry_name(result.movie): cache.entry_bytes(result, keys[result.movie])})
            result.files = dict.fromkeys(result.files, b"")  # on the disk now
        finished[result.movie] = result
        report(len(finished), len(jobs))
    movies = [finished[job.movie] for job in jobs]
    failures = [movie.table("failures").reason.iloc[0] for movie in movies if "failures" in movie.tables]
    notes = listed.notes + copies(recordings, provenance["sha256"]) + unused_corrections(jobs, elsewhere)
    if len(failures) < len(movies):
        return _conclude(folder, movies, notes, settings, provenance)
    if not folder.holds_results:
        _conclude(folder, movies, notes, settings, provenance)
    raise InputError("\n".join(["Nothing could be analysed.", *failures]))


def analyse_tracks(path: Path, output: Path, options: TrackOptions, settings: Settings) -> Results:
    """Dwell time and diffusion from tracks that were made elsewhere."""
    folder = ResultsFolder(output, "kinetics")
    movies = import_tracks(path, options, settings)
    folder.write({name: content for movie in movies for name, content in movie.files.items()})
    provenance = describe(settings, path.parent, [], {path.name: fingerprint(path)}) | {"options": vars(options)}
    return _conclude(folder, movies, [], settings, provenance)


def fit_table(path: Path, output: Path, kinetics: Kinetics, settings: Settings) -> Results:
    """Fit a table of velocities that were measured elsewhere."""
    velocities, warnings = read_velocities(path)
    folder = ResultsFolder(output, "fit")
    skipped = {name: "It was not given." for name, estimate in vars(kinetics).items() if estimate is None}
    results = _model(output, {}, velocities, kinetics, settings, warnings, skipped)
    if results.fit is None:
        raise NotMeasurable(f"{path.name}: {skipped['fit'] if len(velocities) else 'The table holds no velocities.'}")
    _save(folder, results, [], describe(settings, path.parent, [], {path.name: fingerprint(path)}) | {"analysed": 1})
    return results


def _conclude(
    folder: ResultsFolder, movies: list[MovieResult], notes: list[str], settings: Settings, provenance: dict
) -> Results:
    tables = {name: combined(name, [movie.table(name) for movie in movies if name in movie.tables]) for name in COLUMNS}
    warnings = notes + [f"{movie.movie}: {text}" for movie in movies for text in movie.warnings]
    skipped: dict[str, str] = {}
    kinetics, methods = by_both_methods(pool_kinetics(tables, settings, warnings, skipped), tables, settings, skipped)
    events = events_to_fit(tables["shrinkage"], tables["movies"], settings, warnings)
    tables |= {"dynamics": pool_dynamics(tables["phases"]), "methods": methods}
    results = _model(folder.path, tables, events, kinetics, settings, warnings, skipped)
    _save(folder, results, movies, provenance | {"analysed": len(tables["movies"])})
    return results


def _model(
    folder: Path,
    tables: dict[str, pd.DataFrame],
    velocities: pd.DataFrame,
    kinetics: Kinetics,
    settings: Settings,
    warnings: list[str],
    skipped: dict[str, str],
) -> Results:
    modelled = fit_and_check(velocities, kinetics, settings, warnings, skipped)
    pooled = (pool_velocities(velocities_for(velocities, settings)) if len(velocities) else pd.DataFrame()).reindex(
        columns=POOLED_COLUMNS
    )
    tables = tables | {"velocities": pooled} | modelled.tables
    return Results(
        folder=folder, kinetics=kinetics, fit=modelled.fit, tables=tables, warnings=tuple(warnings), skipped=skipped
    )


def _save(folder: ResultsFolder, results: Results, movies: list[MovieResult], provenance: dict) -> None:
    figures = experiment_figures(results, provenance["settings"]["model"] != "steady")
    folder.write((tables := table_files(results.tables)) | figures | {"summary.json": summary_bytes(results)})
    folder.write({"report.html": report_bytes(results, movies, figures, provenance)})
    folder.finish(provenance | {"tables_sha256": {name: hashlib.sha256(x).hexdigest() for name, x in tables.items()}})
