"""The process that the `herdimg` command starts."""

import atexit
import gc
import os

from ._cli.main import main


def start() -> None:
    # The libraries make a million objects that live to the end. Searching them for garbage, while they load and again
    # at the exit, would take a second.
    gc.set_threshold(100_000, 10, 100)
    atexit.register(gc.freeze)
    # Our matrices are small, and the idle threads of one worker would take time from the next.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    main(prog_name="herdimg")


if __name__ == "__main__":
    start()
