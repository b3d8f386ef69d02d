"""Loops compiled by numba, and kept on the disk for the next run."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def _cache_folder() -> str:
    """Not beside the source: pip would leave those files behind, where they hide a later editable install."""
    with suppress(RuntimeError):  # the user has no home
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        return str(Path(home, "herdimg"))
    return ""


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Failing the user's cache folder, numba caches beside the source. With neither, it compiles in each run.

    The cache does not notice a change in another file, so a kernel may call only those in its own.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    config: Any = numba.config
    chosen, config.CACHE_DIR = config.CACHE_DIR, config.CACHE_DIR or _cache_folder()
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
    finally:
        config.CACHE_DIR = chosen
