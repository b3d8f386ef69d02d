"""The path of an end without its stray points, cut wherever the end is lost or leaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import ndimage

from .._arrays import Array, robust_sd

END_COLUMNS = ("end", "frame", "time_s", "position_um", "position_se_um")
OUTWARD = {"left": -1, "right": 1}
LONGEST_BRIDGED_FRAMES = 3
# A step this many times as fast as any around it is neither growth nor shrinkage.
LEAP = 5


@dataclass(frozen=True)
class Stretch:
    """`reach` rises as the end grows. `leap` holds the two points across a leap inward that began the stretch."""

    frames: Array
    times: Array
    reach: Array
    noise: float
    leap: "Stretch | None" = None

    def part(self, start: int, stop: int, leap: "Stretch | None" = None) -> "Stretch":
        return Stretch(self.frames[start:stop], self.times[start:stop], self.reach[start:stop], self.noise, leap)

    def span(self, start: int, stop: int) -> dict:
        return {
            "first_frame": self.frames[start],
            "last_frame": self.frames[stop - 1],
            "start_s": self.times[start],
            "stop_s": self.times[stop - 1],
        }


def least_shrinkage(noise_um: float, wanted_um: float) -> float:
    """The distance below which a move may be the noise of the positions."""
    return max(wanted_um, 8 * noise_um)


def stretches(positions: pd.DataFrame, shortest_leap_um: float) -> Iterator[Stretch]:
    """`positions` holds the rows of one end, from `trace_ends`."""
    if len(positions) < 4:
        return
    table = positions.sort_values("frame")
    reach = OUTWARD[table.end.iloc[0]] * table.position_um.to_numpy()
    noise = max(robust_sd(np.diff(reach, 2)) / np.sqrt(6), 0.7 * float(table.position_se_um.median()), 1e-4)
    smooth = ndimage.median_filter(reach, 5, mode="nearest")
    kept = np.abs(reach - smooth) <= 4 * noise + 2 * np.abs(np.gradient(smooth))
    whole = Stretch(table.frame.to_numpy()[kept], table.time_s.to_numpy()[kept], reach[kept], noise)
    steps, intervals = np.diff(whole.reach), np.diff(whole.times)
    nearby = ndimage.maximum_filter(np.abs(steps) / intervals, footprint=[1, 1, 0, 1, 1], mode="constant")
    leaps = np.abs(steps) > np.maximum(least_shrinkage(noise, shortest_leap_um), LEAP * nearby * intervals)
    cuts = np.flatnonzero(leaps | (np.diff(whole.frames) > LONGEST_BRIDGED_FRAMES + 1)) + 1
    for start, stop in pairwise([0, *cuts, len(whole.reach)]):
        leapt = start and leaps[start - 1] and steps[start - 1] < 0
        yield whole.part(start, stop, whole.part(start - 1, start + 1) if leapt else None)
