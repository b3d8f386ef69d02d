"""From spots to the tracks of molecules."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arrays import Array, frame_times
from .._errors import InputError, NotMeasurable
from .._settings import DEFAULTS, Settings
from .flow import Brightness, molecules_through
from .tracklets import link_frames, measure_motion, nearest_after

# An object that is usually this many times as bright as one molecule is an aggregate.
AGGREGATE = 3.5
# A molecule that is dark in this many frames at either end of the movie may still have been there.
GUARD_FRAMES = 2
# In spot widths. A neighbour that is nearer than this pulls on a spot's position.
CLEAR_OF_NEIGHBOURS = 3.5


@dataclass(frozen=True)
class Linked:
    """`set_aside` holds spots too, with a ``track`` and a ``reason``."""

    tracks: pd.DataFrame
    set_aside: pd.DataFrame
    single_brightness: float
    step_reach_um: float


def link_molecules(spots: pd.DataFrame, times_s: ArrayLike, *, settings: Settings = DEFAULTS) -> pd.DataFrame:
    """Link a table from `locate_molecules` into tracks. `times_s` holds the time of every frame of the movie.

    A spot that two molecules share appears in both tracks. ``crowded`` marks such spots and those with a near
    neighbour, ``censored`` tracks that outlast the movie, and ``landed`` tracks that began during it. Aggregates,
    and tracks shorter than ``settings.min_track_frames``, are left out.
    """
    if np.ndim(times_s) != 1:
        raise InputError(
            "times_s must hold the time of every frame, so that tracks cut off by the movie's end are known."
        )
    times = frame_times(times_s, np.size(times_s))
    return link(spots, times, range(len(times)), settings).tracks


def link(spots: pd.DataFrame, times: Array, frames: range, settings: Settings) -> Linked:
    if spots.empty:
        raise NotMeasurable("no spots stand out from the noise on the filaments")
    spots = spots.sort_values(["filament", "frame", "position_um"], ignore_index=True)
    motion = measure_motion(spots)
    spots["tracklet"] = link_frames(spots, motion)
    spots["crowded"] = nearest_after(spots, 0) < CLEAR_OF_NEIGHBOURS * motion.sigma_um
    brightness = Brightness.of(spots)
    paths = [
        on_filament.index.to_numpy()[path]
        for _, on_filament in spots.groupby("filament")
        for path in _distinct(
            molecules_through(on_filament, motion, brightness, frames), on_filament.frame.to_numpy(), frames
        )
    ]
    rows = np.concatenate(paths) if paths else np.empty(0, int)
    sharing = np.bincount(rows, minlength=len(spots))[rows]
    tracks = spots.iloc[rows].drop(columns="tracklet").reset_index(drop=True)
    tracks["crowded"] |= sharing > 1
    tracks["track"] = np.repeat(np.arange(len(paths)), [len(path) for path in paths]).astype(int)
    tracks["time_s"] = times[tracks.frame]
    by_track = tracks.groupby("track")
    first, last = by_track.frame.transform("min"), by_track.frame.transform("max")
    tracks["censored"] = last >= frames.stop - 1 - GUARD_FRAMES
    tracks["landed"] = first > frames.start + GUARD_FRAMES
    reason = pd.Series("", tracks.index)
    reason[last - first + 1 < settings.min_track_frames] = f"seen for fewer than {settings.min_track_frames} frames"
    if brightness.reliable:
        reason[by_track.brightness.transform("median") > AGGREGATE * brightness.single] = (
            "an aggregate, by its brightness"
        )
    return Linked(
        tracks[reason == ""], tracks.assign(reason=reason)[reason != ""], brightness.single, 3 * motion.step_um
    )


def _distinct(paths: list[Array], frame: Array, frames: range) -> list[Array]:
    """Without the doubles of an unusually bright molecule: paths that never leave it, and land or leave with it."""
    kept: list[Array] = []
    holder: dict[int, int] = {}
    for path in sorted(paths, key=len, reverse=True):
        hosts = {holder.get(row) for row in path.tolist()}
        if len(hosts) == 1 and (host := hosts.pop()) is not None:
            first, last = frame[path[[0, -1]]]
            host_first, host_last = frame[kept[host][[0, -1]]]
            lands_with = first - host_first <= GUARD_FRAMES and first > frames.start + GUARD_FRAMES
            leaves_with = host_last - last <= GUARD_FRAMES and last < frames.stop - 1 - GUARD_FRAMES
            if lands_with or leaves_with or len(path) == len(kept[host]):
                continue
        for row in path.tolist():
            holder.setdefault(row, len(kept))
        kept.append(path)
    return sorted(kept, key=lambda path: path[0])
