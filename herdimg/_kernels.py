"""Loops compiled by numba, and kept on the disk for the next run."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """numba caches beside the source, or else in the user's cache folder. With neither, it compiles in each run.

    The cache does not notice a change in another file, so a kernel may call only those in its own.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)
