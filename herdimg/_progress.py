"""Progress out of long loops, and a way to stop them. Each thread has its own watcher, or none."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Watcher = Callable[[str, int, int], None]
_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class Cancelled(BaseException):
    """A watcher raises this to stop the work. It is no Exception, so that no handler takes it for a failure."""


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """`watcher` is called with what is being done, the steps done, and their total."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def counted(steps: Sequence[T], doing: str) -> Iterator[T]:
    watcher = _WATCHER.get()
    for done, step in enumerate(steps):
        if watcher:
            watcher(doing, done, len(steps))
        yield step
