"""What the stages of one recording's analysis have made, kept so that a correction redoes only what it changes."""

from collections.abc import Callable, Hashable
from contextlib import ExitStack
from typing import Any, TypeVar

from .._results import MovieResult

T = TypeVar("T")
Item = TypeVar("Item")


class Bench(ExitStack):
    """Also holds the recording's files open.

    A bench serves one value of `recording.bench_key`. A stage's own key names all else that the stage depends on.
    """

    def __init__(self) -> None:
        super().__init__()
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, stage: Callable[[MovieResult], T], result: MovieResult) -> T:
        """What `stage` returns. What it adds to its own result is added to `result` each time."""
        if key not in self._kept:
            own = MovieResult(result.movie)
            self._kept[key] = stage(own), own
        value, own = self._kept[key]
        result.extend(own)
        return value

    def once_each(self, items: dict[Hashable, Item], stage: Callable[[list[Item]], list[T]]) -> list[T]:
        """For a stage that is quicker for many items together, as a pass through the movie is."""
        if new := {key: item for key, item in items.items() if key not in self._kept}:
            self._kept.update(zip(new, stage(list(new.values())), strict=True))
        return [self._kept[key] for key in items]
