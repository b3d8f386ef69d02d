"""One movie measured again and again as it is corrected, by the very code that `herdimg run` calls."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Array, Frames
from .._errors import InputError
from .._pipeline.bench import Bench
from .._pipeline.jobs import Job
from .._pipeline.recording import bench_key, detect_spots, measure
from .._results import COLUMNS, MovieResult
from .findings import Findings


@dataclass(frozen=True)
class _KeptOpen:
    """A bench's files close when it is gone, and a layer may outlive the findings that it shows."""

    frames: Frames
    bench: Bench

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, frame: int) -> Array:
        return self.frames[frame]


class Measurer:
    """Keeps the stages of the last movie that it was given. Use it from one thread at a time."""

    def __init__(self) -> None:
        self._bench, self._key = Bench(), ""
        self._pictures: dict[str, Array | Frames] = {}

    def _bench_for(self, job: Job) -> Bench:
        if (key := bench_key(job)) != self._key:
            self._bench, self._key, self._pictures = Bench(), key, {}
        return self._bench

    def findings(self, job: Job) -> Findings:
        """Raises `InputError` only if the movie cannot be opened; a later failure is part of the findings."""
        result, failure = MovieResult(job.movie), ""
        try:
            measure(job, self._bench_for(job), result)
        except InputError as error:
            if "movies" not in result.tables:
                raise
            failure = str(error)
        return self._findings(result, failure)

    def spots(self, job: Job) -> tuple[Findings, pd.DataFrame]:
        """The filaments, and the spots that are detected on them, before any is linked."""
        result = MovieResult(job.movie)
        spots = detect_spots(job, self._bench_for(job), result)
        return self._findings(result, ""), spots

    def _findings(self, result: MovieResult, failure: str) -> Findings:
        for name, picture in result.pictures.items():
            still = isinstance(picture, np.ndarray)
            self._pictures.setdefault(name, picture if still else _KeptOpen(picture, self._bench))
        tables = {name: result.table(name) for name in COLUMNS}
        return Findings(tables, result.kymographs.get, failure, result.warnings, dict(self._pictures))
