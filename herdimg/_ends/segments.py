"""An end's path cut into straight pieces."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array

MIN_POINTS = 3
# Keeps the cost linear in the movie's length. A longer line just takes several pieces.
MAX_POINTS = 1000


@dataclass(frozen=True)
class Segment:
    """The line through the points from `start` up to but excluding `stop`."""

    start: int
    stop: int
    slope: float
    intercept: float
    slope_se: float
    duration: float

    def at(self, time: float) -> float:
        return self.intercept + self.slope * time

    def moves(self, direction: int) -> bool:
        return direction * self.slope > 3 * self.slope_se


def straight_pieces(times: Array, positions: Array, noise: float) -> list[Segment]:
    """The division with the least squared error plus a cost for each piece, found exactly (Jackson et al., 2005)."""
    count = len(times)
    t, y = (times - times.mean()) / np.ptp(times), (positions - positions.mean()) / noise
    sums = np.pad(np.cumsum([np.ones(count), t, y, t * t, t * y, y * y], axis=1), ((0, 0), (1, 0)))
    penalty = 4 * np.log(max(count, 20))
    best, origin = np.full(count + 1, np.inf), np.zeros(count + 1, int)
    best[0] = 0
    for stop in range(MIN_POINTS, count + 1):
        starts = slice(max(stop - MAX_POINTS, 0), stop - MIN_POINTS + 1)
        n, st, sy, stt, sty, syy = sums[:, stop, None] - sums[:, starts]
        error = syy - sy**2 / n - (sty - st * sy / n) ** 2 / np.maximum(stt - st**2 / n, 1e-18)
        total = best[starts] + error
        origin[stop], best[stop] = starts.start + total.argmin(), total.min() + penalty
    pieces, stop = [], count
    while stop > 0:
        start = int(origin[stop])
        span = times[start:stop]
        slope, intercept = np.polyfit(span, positions[start:stop], 1)
        pieces.append(Segment(start, stop, slope, intercept, noise / (span.std() * np.sqrt(span.size)), np.ptp(span)))
        stop = start
    return pieces[::-1]
