"""From spots to the tracks of molecules."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from .._arrays import Array, frame_times, robust_sd
from .._errors import InputError, NotMeasurable, require_columns
from .._progress import counted
from .._settings import DEFAULTS, Settings
from .diffusion import diffusion_of_each
from .emitters import REACH
from .flow import Brightness, molecules_through
from .tracklets import FILAMENT_PITCH_UM, Motion, link_frames, measure_motion, nearest_after, unrolled

# An object that is usually this many times as bright as one molecule is an aggregate.
AGGREGATE = 3.5
# A molecule that is dark in this many frames at either end of the movie may still have been there.
GUARD_FRAMES = 2
# In spot widths. A neighbour that is nearer than this pulls on a spot's position.
CLEAR_OF_NEIGHBOURS = 3.5
# And one that is nearer than this to a much brighter spot may be lost in it.
RESOLVED = REACH + 0.5
# A molecule that is this many steps from a neighbour and from the filament's end will meet neither in the next two.
FREE_STEPS = 3.5
_UNCONSTRAINED = {"beside": False, "watched": True, "room_um": np.inf}


@dataclass(frozen=True)
class Linked:
    """`set_aside` holds spots too, with a ``track`` and a ``reason``.

    `hidden_um` is the mean length of each filament that stuck spots kept from being watched.
    """

    tracks: pd.DataFrame
    set_aside: pd.DataFrame
    single_brightness: float
    hidden_um: pd.Series


def link_molecules(spots: pd.DataFrame, times_s: ArrayLike, *, settings: Settings = DEFAULTS) -> pd.DataFrame:
    """Link a table from `locate_molecules` into tracks. `times_s` holds the time of every frame of the movie.

    A spot that two molecules share appears in both tracks. ``crowded`` marks such spots and those with a near
    neighbour, ``free`` those with room to move, ``censored`` tracks that outlast the movie, and ``landed`` tracks that
    began during it. Aggregates, immobile spots and tracks shorter than ``settings.min_track_frames`` are left out.
    """
    require_columns(spots, "spots", "filament", "frame", "position_um", "brightness", "sigma_um")
    if np.ndim(times_s) != 1:
        raise InputError(
            "times_s must hold the time of every frame, so that tracks cut off by the movie's end are known."
        )
    times = frame_times(times_s, np.size(times_s))
    return link(spots, times, range(len(times)), settings).tracks


def link(spots: pd.DataFrame, times: Array, frames: range, settings: Settings, washed_out: bool = False) -> Linked:
    """`spots` may say which lie ``beside`` their filament, which are ``watched``, and how much ``room_um`` each has."""
    spots = spots.assign(**{name: value for name, value in _UNCONSTRAINED.items() if name not in spots})
    spots, neighbours = spots[~spots.beside], spots[spots.beside]
    if spots.empty:
        raise NotMeasurable("no spots stand out from the noise on the filaments")
    spots = spots.sort_values(["filament", "frame", "position_um"], ignore_index=True)
    motion = replace(measure_motion(spots), washed_out=washed_out)
    spots["tracklet"] = link_frames(spots, motion)
    brightness = Brightness.of(spots)
    tracks = _molecules(spots, motion, brightness, frames)
    tracks["time_s"] = times[tracks.frame]
    usual = tracks.groupby("track").brightness.transform("median")
    aggregate = brightness.reliable & (usual > AGGREGATE * brightness.single)
    tracks["reason"] = np.select(
        [aggregate, _immobile(tracks)], ["an aggregate, by its brightness", "immobile, where the others diffuse"], ""
    )

    # A molecule can hide in the light of whatever is stuck on or beside its filament.
    bright = neighbours[neighbours.brightness > 0.7 * brightness.single]
    obstacles = pd.concat([tracks[tracks.reason != ""], bright]).drop_duplicates(["filament", "frame", "position_um"])
    reach = RESOLVED * motion.sigma_um + 2 * motion.step_um
    tracks["watched"] &= (tracks.reason != "") | (_distance_to(obstacles, tracks) > reach)
    hidden_um = obstacles.groupby("filament").watched.sum() * 2 * reach / len(frames)

    tracks = _watched_parts(tracks, frames)
    short = tracks.groupby("track").frame.transform(np.ptp) + 1 < settings.min_track_frames
    tracks.loc[short, "reason"] = f"seen for fewer than {settings.min_track_frames} frames"
    kept = tracks.reason == ""
    return Linked(tracks[kept].drop(columns="reason"), tracks[~kept], brightness.single, hidden_um)


def _molecules(spots: pd.DataFrame, motion: Motion, brightness: Brightness, frames: range) -> pd.DataFrame:
    """The spots of each molecule, in order, with ``track``, ``crowded`` and ``free``."""
    paths = []
    for _, lane in counted(list(spots.groupby("filament")), "Linking the molecules"):
        found = _distinct(molecules_through(lane, motion, brightness, frames), lane.frame.to_numpy(), frames)
        paths += [lane.index.to_numpy()[path] for path in found]
    rows = np.concatenate(paths) if paths else np.empty(0, int)
    tracks = spots.iloc[rows].drop(columns=["tracklet", "beside"]).reset_index(drop=True)
    tracks["track"] = np.repeat(np.arange(len(paths)), [len(path) for path in paths]).astype(int)
    apart = nearest_after(spots, 0)[rows] - CLEAR_OF_NEIGHBOURS * motion.sigma_um
    shared = np.bincount(rows, minlength=len(spots))[rows] > 1
    # Another molecule that passes too briefly to be counted still pulls on the position.
    by_track = tracks.groupby("track").brightness
    wobble = robust_sd(by_track.diff().to_numpy()) / np.sqrt(2)
    tracks["crowded"] = (apart < 0) | shared | ((tracks.brightness - by_track.transform("median")).abs() > 3.5 * wobble)
    tracks["free"] = np.minimum(apart, tracks.pop("room_um")) > FREE_STEPS * motion.step_um
    return tracks


def _distance_to(obstacles: pd.DataFrame, spots: pd.DataFrame) -> Array:
    """From each spot to the nearest obstacle on its filament in its frame."""
    tree = KDTree(np.column_stack([obstacles.frame * FILAMENT_PITCH_UM, unrolled(obstacles)]).astype(float))
    return tree.query(np.column_stack([spots.frame * FILAMENT_PITCH_UM, unrolled(spots)]), distance_upper_bound=100)[0]


def _immobile(tracks: pd.DataFrame) -> pd.Series:
    """Tracks that stay within their own noise for so long that a typical molecule would have gone five times as far."""
    by_track = tracks.groupby("track")
    typical = diffusion_of_each(tracks).diffusion_um2_per_s.median()
    noise = (by_track.position_um.diff() ** 2).groupby(tracks.track).transform("mean") / 2
    expected = typical * by_track.time_s.transform(np.ptp) / 3
    return (by_track.position_um.transform("var") < 2 * noise) & (expected > 25 * noise)


def _watched_parts(tracks: pd.DataFrame, frames: range) -> pd.DataFrame:
    """A track is censored where it enters a stretch that is not ``watched``, and starts anew where it comes out."""
    watched = tracks.pop("watched")
    begins, ends = tracks.track != tracks.track.shift(), tracks.track != tracks.track.shift(-1)
    parts = tracks.assign(
        track=(begins | (watched != watched.shift())).cumsum() - 1,
        landed=begins & (tracks.frame > frames.start + GUARD_FRAMES),
        censored=~ends | (tracks.frame >= frames.stop - 1 - GUARD_FRAMES),
    )[watched]
    by_part = parts.groupby("track")
    return parts.assign(landed=by_part.landed.transform("first"), censored=by_part.censored.transform("last"))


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
