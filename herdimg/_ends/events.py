"""Shrinkage events in the path of an end."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import ndimage

from .._arrays import Array, as_kymograph, robust_sd
from .._errors import require_positive
from .._settings import DEFAULTS, Settings
from .segments import MIN_POINTS, Segment, straight_pieces
from .velocity import slope_with_error

MIN_FRAMES = 3
# The second half of an event gives a late velocity if it has this many frames.
MIN_LATE_FRAMES = 10
# Fractions of an event's typical speed. Above the first, a piece is shrinkage; below the second, it is a pause;
# between them it is shrinkage if it goes far enough.
BRISK, STALLED = 0.2, 0.04
LONGEST_BRIDGED_FRAMES = 3
SHORTEST_PAUSE_FRAMES = 8
# A step this many times as fast as any around it is no shrinkage.
LEAP = 5
TOO_FAST = f"seen shrinking in fewer than {MIN_FRAMES} frames: record faster"
COLUMNS = [
    "end",
    "first_frame",
    "last_frame",
    "start_s",
    "stop_s",
    "distance_um",
    "velocity_um_per_s",
    "velocity_se_um_per_s",
    "late_velocity_um_per_s",
    "late_velocity_se_um_per_s",
    "rejected",
]


@dataclass(frozen=True)
class _Path:
    """An unbroken stretch of one end. `reach` rises as the end grows."""

    frames: Array
    times: Array
    reach: Array
    noise: float


def find_shrinkage(
    kymograph: ArrayLike, ends: pd.DataFrame, pixel_size_um: float, *, settings: Settings = DEFAULTS
) -> pd.DataFrame:
    """The shrinkage events of the `ends` that `trace_ends` found in `kymograph`, one row each.

    Velocities are positive. ``rejected`` is empty for an event that was measured, and otherwise gives the reason.
    """
    require_positive(pixel_size_um=pixel_size_um)
    image = as_kymograph(kymograph)
    rows: list[dict] = []
    for end, table in ends.groupby("end"):
        outward = 1 if end == "right" else -1
        for path, after_jump in _paths(table.sort_values("frame"), outward, settings):
            found = list(_events(path, settings)) if len(path.times) >= MIN_POINTS else []
            for row in found:
                if not row["rejected"] and not _leaves_glass(image, path, row, outward, pixel_size_um):
                    row["rejected"] = "the lattice did not vanish behind the end: it dimmed, or lies on another"
            rows += [row | {"end": end} for row in ([after_jump] if after_jump else []) + found]
    numbers = dict.fromkeys(COLUMNS[3:-1], float) | dict.fromkeys(COLUMNS[1:3], int)
    return pd.DataFrame(rows, columns=COLUMNS).astype(numbers)


def _paths(table: pd.DataFrame, outward: int, settings: Settings) -> Iterator[tuple[_Path, dict | None]]:
    """The end's path without stray points, cut where it is lost or leaps. A leap inward comes as a rejected row."""
    frames, times = table.frame.to_numpy(), table.time_s.to_numpy()
    reach = outward * table.position_um.to_numpy()
    if len(reach) <= MIN_FRAMES:
        return
    noise = max(robust_sd(np.diff(reach, 2)) / np.sqrt(6), 0.7 * float(table.position_se_um.median()), 1e-4)
    pace = np.abs(np.gradient(ndimage.median_filter(reach, 5, mode="nearest")))
    kept = np.abs(reach - ndimage.median_filter(reach, 5, mode="nearest")) <= 4 * noise + 2 * pace
    frames, times, reach = frames[kept], times[kept], reach[kept]
    steps, intervals = np.diff(reach), np.diff(times)
    nearby = ndimage.maximum_filter(np.abs(steps) / intervals, footprint=[1, 1, 0, 1, 1], mode="constant")
    leaps = np.abs(steps) > np.maximum(max(settings.min_shrinkage_um, 8 * noise), LEAP * nearby * intervals)
    cuts = np.flatnonzero(leaps | (np.diff(frames) > LONGEST_BRIDGED_FRAMES + 1)) + 1
    for start, stop in pairwise([0, *cuts, len(reach)]):
        leap = None
        if start and leaps[start - 1] and steps[start - 1] < 0:
            leap = _span(_Path(frames, times, reach, noise), start - 1, start + 1) | {
                "distance_um": -steps[start - 1],
                "rejected": "the end leapt: a break, something passing over it, or too fast for the frame rate",
            }
        yield _Path(frames[start:stop], times[start:stop], reach[start:stop], noise), leap


def _span(path: _Path, start: int, stop: int) -> dict:
    return {
        "first_frame": path.frames[start],
        "last_frame": path.frames[stop - 1],
        "start_s": path.times[start],
        "stop_s": path.times[stop - 1],
    }


def _typical_speed(pieces: list[Segment]) -> float:
    """The speed at which half of the distance is covered."""
    ordered = sorted(pieces, key=lambda piece: piece.slope)
    covered = np.cumsum([-piece.slope * piece.duration for piece in ordered])
    return -ordered[int(np.searchsorted(covered, covered[-1] / 2))].slope


def _retreats(path: _Path, pieces: list[Segment]) -> Iterator[list[int]]:
    """The inward pieces, grouped until the end grows again."""
    group: list[int] = []
    for index, piece in enumerate(pieces):
        if not piece.moves(-1):
            continue
        if group:
            last = pieces[group[-1]]
            regrowth = piece.at(path.times[piece.start]) - last.at(path.times[last.stop - 1])
            if regrowth > max(0.15, 4 * path.noise):
                yield group
                group = []
        group.append(index)
    if group:
        yield group


def _events(path: _Path, settings: Settings) -> Iterator[dict]:
    pieces = straight_pieces(path.times, path.reach, path.noise)
    for group in _retreats(path, pieces):
        speed = _typical_speed([pieces[index] for index in group])

        def shrinks(piece: Segment, speed: float = speed) -> bool:
            far = -piece.slope * piece.duration >= settings.min_shrinkage_um
            return -piece.slope > (STALLED if far else BRISK) * speed

        moving = _without_crumbs([index for index in group if shrinks(pieces[index])], pieces, settings)
        first = moving[0]
        for before, after in pairwise(moving):
            if _is_pause(path, pieces[before].stop - 1, pieces[after].start, speed, settings):
                yield from _measured(path, pieces, first, before, settings)
                first = after
        yield from _measured(path, pieces, first, moving[-1], settings)
    for earlier, later in pairwise(pieces):
        drop = path.reach[earlier.stop - 2] - path.reach[later.start + 1]
        if not (earlier.moves(-1) or later.moves(-1)) and drop > max(settings.min_shrinkage_um, 8 * path.noise):
            yield _span(path, earlier.stop - 2, later.start + 2) | {"distance_um": drop, "rejected": TOO_FAST}


def _without_crumbs(moving: list[int], pieces: list[Segment], settings: Settings) -> list[int]:
    """A twitch some frames before or after an event would draw the standstill between them into its velocity."""
    bouts = np.split(moving, np.flatnonzero(np.diff(moving) > 1) + 1)
    covered = np.array([sum(-pieces[i].slope * pieces[i].duration for i in bout) for bout in bouts])
    solid = np.flatnonzero(covered >= min(settings.min_shrinkage_um, 0.3 * covered.max()))
    return np.concatenate(bouts[solid[0] : solid[-1] + 1]).tolist()


def _is_pause(path: _Path, start: int, stop: int, speed: float, settings: Settings) -> bool:
    """A herd can hold an end back for a while, and that belongs in its velocity. A long standstill does not."""
    forgone = speed * (path.times[stop] - path.times[start])
    if stop - start < SHORTEST_PAUSE_FRAMES or forgone < 2 * settings.min_shrinkage_um:
        return False
    return bool(-np.polyfit(path.times[start : stop + 1], path.reach[start : stop + 1], 1)[0] < STALLED * speed)


def _corner(path: _Path, before: Segment, after: Segment) -> int:
    """The first point past the crossing of two neighbouring lines."""
    if before.slope == after.slope:
        return after.start
    crossing = (after.intercept - before.intercept) / (before.slope - after.slope)
    return int(
        np.clip(
            np.searchsorted(path.times, crossing),
            max(after.start - 3, before.start),
            min(after.start + 3, after.stop - 1),
        )
    )


def _measured(path: _Path, pieces: list[Segment], first: int, last: int, settings: Settings) -> Iterator[dict]:
    start = _corner(path, pieces[first - 1], pieces[first]) if first else 0
    stop = _corner(path, pieces[last], pieces[last + 1]) if last + 1 < len(pieces) else len(path.times)
    if stop - start < 2:
        return
    distance = pieces[first].at(path.times[start]) - pieces[last].at(path.times[stop - 1])
    needed = max(settings.min_shrinkage_um, 8 * path.noise)
    row = _span(path, start, stop) | {"distance_um": distance}
    if distance < needed:
        if distance > needed / 2:  # anything less is jitter
            yield row | {"rejected": f"shrank by {distance:.2f} µm, less than {needed:.2f} µm"}
    elif stop - start < MIN_FRAMES:
        yield row | {"rejected": TOO_FAST}
    else:
        times, lost = path.times[start:stop], -path.reach[start:stop]
        row["velocity_um_per_s"], row["velocity_se_um_per_s"] = slope_with_error(times, lost, 0.7 * path.noise)
        late = times >= (times[0] + times[-1]) / 2
        if late.sum() >= MIN_LATE_FRAMES:
            velocity, error = slope_with_error(times[late], lost[late], 0.7 * path.noise)
            if velocity > 0:
                row["late_velocity_um_per_s"], row["late_velocity_se_um_per_s"] = velocity, error
        yield row | {"rejected": "" if row["velocity_um_per_s"] > 0 else "the end did not retreat steadily"}


def _leaves_glass(image: Array, path: _Path, event: dict, outward: int, pixel_size_um: float) -> bool:
    """Whether the columns that the end swept lost at least half of their height above the glass."""
    first, last = event["first_frame"], event["last_frame"]
    rows = np.arange(max(first - 5, 0), min(last + 4, len(image)))
    during = (path.frames >= first) & (path.frames <= last)
    reach = np.interp(rows, path.frames[during], path.reach[during] / pixel_size_um)
    columns = outward * np.arange(image.shape[1])
    swept = (columns > reach.min() + 1) & (columns < reach.max() - 1)
    ahead, values = columns[swept] - reach[:, None], image[rows][:, swept]
    if not swept.any():
        return True
    before, after = ((values * mask).sum(axis=0) / mask.sum(axis=0) for mask in (ahead < -1, ahead > 1))
    glass = np.quantile(image[rows].mean(axis=0), 0.1)
    return bool(np.median(before - after) > 0.5 * np.median(before - min(glass, np.median(after))))
