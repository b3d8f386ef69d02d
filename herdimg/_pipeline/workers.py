"""Running the jobs, here or in other processes."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from .._results import MovieResult
from .recording import Job, analyse, failed


def analyse_all(jobs: list[Job], workers: int) -> Iterator[MovieResult]:
    """The results in the order in which they finish."""
    if workers == 1 or len(jobs) == 1:
        yield from map(analyse, jobs)
        return
    lost: list[Job] = []
    yield from _in_pool(jobs, min(workers, len(jobs)), lost)
    # A worker that dies takes the pool with it. Alone, each unfinished job shows whether it was the cause.
    for job in lost:
        again: list[Job] = []
        yield from _in_pool([job], 1, again)
        if again:
            yield failed(
                job.movie, f"The process that analysed {job.movie} died, perhaps for lack of memory. Try it alone."
            )


def _in_pool(jobs: list[Job], workers: int, lost: list[Job]) -> Iterator[MovieResult]:
    pool = ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn"))
    try:
        pending = {pool.submit(analyse, job): job for job in jobs}
        for future in as_completed(pending):
            job = pending.pop(future)
            try:
                yield future.result()
            except BrokenProcessPool:
                lost.append(job)
    finally:
        pool.shutdown(cancel_futures=True)
