"""Shrinkage events in the path of an end."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arrays import Array, as_kymograph
from .._errors import require_columns, require_pixel_size
from .._settings import DEFAULTS, Settings
from .segments import MIN_POINTS, Segment, straight_pieces
from .stretches import END_COLUMNS, OUTWARD, Stretch, least_shrinkage, stretches
from .velocity import slope_with_error

MIN_FRAMES = 3
# The second half of an event gives a late velocity if it has this many frames.
MIN_LATE_FRAMES = 10
# Fractions of an event's typical speed. Above the first, a piece is shrinkage; below the second, it is a pause;
# between them it is shrinkage if it goes far enough.
BRISK, STALLED = 0.2, 0.04
SHORTEST_PAUSE_FRAMES = 5
MIN_GROWTH_UM = 0.4
TOO_FAST = f"seen shrinking in fewer than {MIN_FRAMES} frames: record faster"
LEAPT = "the end leapt: a break, something passing over it, or too fast for the frame rate"
NO_GLASS = "the lattice did not vanish behind the end: it dimmed, or lies on another"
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


def find_shrinkage(
    kymograph: ArrayLike, ends: pd.DataFrame, pixel_size_um: float, *, settings: Settings = DEFAULTS
) -> pd.DataFrame:
    """The shrinkage events of the `ends` that `trace_ends` found in `kymograph`, one row each.

    Velocities are positive. ``rejected`` is empty for an event that was measured, and otherwise gives the reason.
    """
    require_pixel_size(pixel_size_um)
    require_columns(ends, "ends", *END_COLUMNS)
    image = as_kymograph(kymograph)
    rows: list[dict] = []
    for end, table in ends.groupby("end"):
        for path in stretches(table, settings.min_shrinkage_um):
            found = list(_events(path, settings)) if len(path.times) >= MIN_POINTS else []
            for row in found:
                if not row["rejected"] and not _leaves_glass(image, path, row, OUTWARD[end], pixel_size_um):
                    row.update(dict.fromkeys(COLUMNS[6:-1], np.nan), rejected=NO_GLASS)
            if path.leap:
                found.append(path.leap.span(0, 2) | {"distance_um": np.ptp(path.leap.reach), "rejected": LEAPT})
            rows += [row | {"end": end} for row in found]
    return _table(rows).sort_values(["start_s", "end"], ignore_index=True)


def _table(rows: list[dict]) -> pd.DataFrame:
    kinds = dict.fromkeys(COLUMNS, float) | dict.fromkeys(COLUMNS[1:3], int) | {"end": object, "rejected": object}
    return pd.DataFrame({name: np.array([row.get(name, np.nan) for row in rows], kinds[name]) for name in COLUMNS})


@cache
def no_events() -> pd.DataFrame:
    return _table([])


def _typical_speed(pieces: list[Segment]) -> float:
    """The speed at which half of the distance is covered."""
    ordered = sorted(pieces, key=lambda piece: piece.slope)
    covered = np.cumsum([-piece.slope * piece.duration for piece in ordered])
    return -ordered[int(np.searchsorted(covered, covered[-1] / 2))].slope


def _retreats(path: Stretch, pieces: list[Segment]) -> Iterator[list[int]]:
    """The inward pieces, grouped until the end grows again."""
    group: list[int] = []
    for index, piece in enumerate(pieces):
        if not piece.moves(-1):
            continue
        if group:
            last = pieces[group[-1]]
            regrowth = piece.at(path.times[piece.start]) - last.at(path.times[last.stop - 1])
            if regrowth > max(MIN_GROWTH_UM, 4 * path.noise):
                yield group
                group = []
        group.append(index)
    if group:
        yield group


def _events(path: Stretch, settings: Settings) -> Iterator[dict]:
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
        if not (earlier.moves(-1) or later.moves(-1)) and drop > least_shrinkage(path.noise, settings.min_shrinkage_um):
            yield path.span(earlier.stop - 2, later.start + 2) | {"distance_um": drop, "rejected": TOO_FAST}


def _without_crumbs(moving: list[int], pieces: list[Segment], settings: Settings) -> list[int]:
    """A twitch some frames before or after an event would draw the standstill between them into its velocity."""
    bouts = np.split(moving, np.flatnonzero(np.diff(moving) > 1) + 1)
    covered = np.array([sum(-pieces[i].slope * pieces[i].duration for i in bout) for bout in bouts])
    solid = np.flatnonzero(covered >= min(settings.min_shrinkage_um, 0.3 * covered.max()))
    return np.concatenate(bouts[solid[0] : solid[-1] + 1]).tolist()


def _is_pause(path: Stretch, start: int, stop: int, speed: float, settings: Settings) -> bool:
    """A herd can hold an end back for a while, and that belongs in its velocity. A long standstill does not."""
    forgone = speed * (path.times[stop] - path.times[start])
    if stop - start < SHORTEST_PAUSE_FRAMES or forgone < 1.5 * settings.min_shrinkage_um:
        return False
    times = path.times[start + 1 : stop]
    slope, error = (
        -np.polyfit(times, path.reach[start + 1 : stop], 1)[0],
        path.noise / (times.std() * np.sqrt(times.size)),
    )
    return bool(slope < min(STALLED * speed + 2 * error, BRISK * speed))


def _corner(path: Stretch, before: Segment, after: Segment) -> int:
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


def _measured(path: Stretch, pieces: list[Segment], first: int, last: int, settings: Settings) -> Iterator[dict]:
    start = _corner(path, pieces[first - 1], pieces[first]) if first else 0
    stop = _corner(path, pieces[last], pieces[last + 1]) if last + 1 < len(pieces) else len(path.times)
    if stop - start < 2:
        return
    distance = pieces[first].at(path.times[start]) - pieces[last].at(path.times[stop - 1])
    needed = least_shrinkage(path.noise, settings.min_shrinkage_um)
    row = path.span(start, stop) | {"distance_um": distance}
    if distance < needed:
        if distance > needed / 2:  # anything less is jitter
            yield row | {"rejected": f"shrank by {distance:.2f} µm, less than {needed:.2f} µm"}
    elif stop - start < MIN_FRAMES:
        yield row | {"rejected": TOO_FAST}
    else:
        row |= velocities(path.part(start, stop))
        yield row | {"rejected": "" if is_steady(row) else "the end did not retreat steadily"}


def is_steady(event: dict) -> bool:
    return event["velocity_um_per_s"] > 2 * event["velocity_se_um_per_s"]


def velocities(path: Stretch) -> dict[str, float]:
    """The inward velocity over all of `path`, and over its second half if that is long enough; with their errors."""
    times, lost = path.times, -path.reach
    found = dict(zip(COLUMNS[6:8], slope_with_error(times, lost, 0.7 * path.noise), strict=True))
    late = times >= (times[0] + times[-1]) / 2
    if late.sum() >= MIN_LATE_FRAMES:
        velocity, error = slope_with_error(times[late], lost[late], 0.7 * path.noise)
        if velocity > 0:
            found["late_velocity_um_per_s"], found["late_velocity_se_um_per_s"] = velocity, error
    return found


def _leaves_glass(image: Array, path: Stretch, event: dict, outward: int, pixel_size_um: float) -> bool:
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
