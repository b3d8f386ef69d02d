"""trackpy prints a line for every frame and warns about pandas; neither is for our users."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import trackpy


@contextmanager
def quiet_trackpy() -> Iterator[None]:
    level = trackpy.logger.level
    trackpy.quiet()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        trackpy.logger.setLevel(level)
