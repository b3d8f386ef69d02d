"""Clocks. The two sides of a comparison take turns, and each counts with its fastest, since noise only adds."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

ROUNDS = 3


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Also for the processes started meanwhile."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def fastest(*works: Callable[[], object], rounds: int = ROUNDS, cores: int = 1) -> list[float]:
    times: list[list[float]] = [[] for _ in works]
    with on_cores(cores):
        for _ in range(rounds):
            for work, own in zip(works, times, strict=True):
                start = time.perf_counter()
                work()
                own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def herdimg(*arguments: object, cold: bool = False) -> str:
    """The whole command in a new process. With `cold`, it finds none of its kernels compiled."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {})
        command = [sys.executable, "-m", "herdimg", *map(str, arguments)]
        return subprocess.run(command, env=environment, check=True, capture_output=True, encoding="utf-8").stdout


def run_afresh(movies: Path, results: Path, *options: object, cold: bool = False) -> None:
    shutil.rmtree(results, ignore_errors=True)
    herdimg("run", movies, "-o", results, *options, cold=cold)


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 0.1 else f"{1000 * value:.3g} ms"


def compared(work: str, ours: float, peer: str, theirs: float, remark: str = "") -> dict:
    return {
        "Work": work,
        "herdimg": seconds(ours),
        "Against": f"{peer}: {seconds(theirs)}",
        "Times as fast": f"{theirs / ours:.3g}",
        "Check": remark or None,
    }
