"""One recording analysed from its files to its tables."""

import logging
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from .._io.movie import open_movie
from .._recording import Recording
from .._results import MovieResult
from .._settings import Settings
from . import molecules, shrinkage
from .inputs import open_inputs

log = logging.getLogger("herdimg")


@dataclass(frozen=True)
class Job:
    movie: str
    recording: Recording
    folder: Path
    settings: Settings


def jobs_for(recording: Recording, folder: Path, settings: Settings) -> list[Job]:
    """One job for each stage position."""
    try:
        with open_movie(folder / recording.file) as movie:
            positions = movie.positions
    except InputError:
        positions = 1  # the job fails with the same message, and is listed
    if positions == 1:
        return [Job(recording.file, recording, folder, settings)]
    chosen = range(positions) if recording.position is None else [recording.position]
    return [
        Job(f"{recording.file}#{p}", recording.model_copy(update={"position": p}), folder, settings) for p in chosen
    ]


def failed(movie: str, reason: str) -> MovieResult:
    result = MovieResult(movie)
    result.add("failures", {"reason": reason})
    return result


def analyse(job: Job) -> MovieResult:
    """Never raises: one bad file must not cost the batch."""
    result = MovieResult(job.movie)
    assay = shrinkage if job.recording.assay == "shrinkage" else molecules
    try:
        with open_inputs(job.recording, job.folder, result) as inputs:
            stage = assay.analyse_movie if job.recording.kind == "movie" else assay.analyse_kymograph
            stage(inputs, job.settings, result)
    except InputError as error:
        return failed(job.movie, str(error))
    except Exception as error:
        log.debug("Analysis of %s failed", job.movie, exc_info=True)
        return failed(
            job.movie,
            f"herdimg failed on {job.movie} ({type(error).__name__}: {error}). This is a fault of herdimg: please "
            "report it, with the output of the same command under --verbose.",
        )
    return result
