"""How worker processes are started. It loads nothing heavy, so that the command can call it first."""

import multiprocessing
import sys
from multiprocessing.context import BaseContext


def worker_context() -> BaseContext:
    """On Linux, a server starts to load the libraries now, beside this process, and each worker is a copy of it."""
    if sys.platform != "linux":
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["herdimg._pipeline.recording"])
    forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")
