"""One recording analysed from its files to its tables."""

import logging
from dataclasses import replace

import pandas as pd

from .._errors import InputError
from .._results import MovieResult
from .._settings import LATER_SETTINGS
from . import molecules, shrinkage
from .bench import Bench
from .correcting import list_described, list_unsuited
from .inputs import Inputs, open_inputs, record_inputs
from .jobs import Job
from .sighting import sighted

log = logging.getLogger("herdimg")
# The stages that use these have them in their own keys, or are not kept.
LATE_COLUMNS = {"concentration_nM", "replicate"}
_LATE_SETTINGS = LATER_SETTINGS | {"false_spots_per_um", "min_shrinkage_um", "molecule_brightness"}


def bench_key(job: Job) -> str:
    """Jobs with the same key may share a `Bench`."""
    recording = job.recording.model_dump_json(exclude=LATE_COLUMNS)
    return f"{job.folder}\n{job.movie}\n{recording}\n{job.settings.model_dump_json(exclude=_LATE_SETTINGS)}"


def failed(movie: str, reason: str) -> MovieResult:
    result = MovieResult(movie)
    result.add("failures", {"reason": reason})
    return result


def _inputs(job: Job, bench: Bench, result: MovieResult) -> Inputs:
    if job.problem:
        raise InputError(job.problem)
    opened = bench.once("inputs", lambda own: bench.enter_context(open_inputs(job.recording, job.folder, own)), result)
    return replace(opened, recording=job.recording, edits=job.corrections.edits)


def measure(job: Job, bench: Bench, result: MovieResult) -> None:
    """Fills in `result`, but draws none of its files. On `InputError` it holds what was found until then."""
    inputs = _inputs(job, bench, result)
    record_inputs(inputs, result)
    list_described(job.listed, inputs.recording, job.corrections, result)
    if inputs.recording.assay != "shrinkage":
        molecules.analyse(inputs, job.settings, bench, result)
    elif inputs.recording.kind == "movie":
        shrinkage.analyse_movie(inputs, job.settings, bench, result)
    else:
        shrinkage.analyse_kymograph(inputs, job.settings, bench, result)
    list_unsuited(inputs, result)


def detect_spots(job: Job, bench: Bench, result: MovieResult) -> pd.DataFrame:
    """The spots on the filaments that `measure` would go on to link."""
    inputs = _inputs(job, bench, result)
    record_inputs(inputs, result)
    return sighted(inputs, job.settings, bench, result).on_filaments(inputs.pixel_size_um)


def analyse(job: Job) -> MovieResult:
    """Never raises: one bad file must not cost the batch."""
    result = MovieResult(job.movie)
    try:
        with Bench() as bench:
            measure(job, bench, result)
            return result.drawn()
    except InputError as error:
        return failed(job.movie, str(error))
    except Exception as error:
        log.debug("Analysis of %s failed", job.movie, exc_info=True)
        return failed(
            job.movie,
            f"herdimg failed on {job.movie} ({type(error).__name__}: {error}). This is a fault of herdimg: please "
            "report it, with the output of the same command under --verbose.",
        )
