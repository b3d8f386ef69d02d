"""Tracks that were made elsewhere, turned into our tables of tracks and molecules."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .._errors import InputError
from .._io.tracks import TrackFile, read_tracks
from .._molecules.diffusion import steps_of
from .._molecules.tracks import GUARD_FRAMES
from .._results import MovieResult
from .._settings import Settings
from .molecules import record_molecules

# Tracks count as on filaments if they spread across their own axis by less than this share of their spread along it.
ACROSS_SHARE = 0.3


@dataclass(frozen=True)
class TrackOptions:
    pixel_size_um: float | None = None
    frame_interval_s: float | None = None
    exposure_s: float | None = None
    frames: int | None = None
    geometry: str | None = None


def import_tracks(path: Path, options: TrackOptions, settings: Settings) -> list[MovieResult]:
    """One result for each movie in the file. Its warnings say what was assumed."""
    file = read_tracks(path)
    movies = file.spots.movie.fillna(path.name) if "movie" in file.spots else np.full(len(file.spots), path.name)
    return [
        _one_movie(str(movie), spots, file, options, settings)
        for movie, spots in file.spots.drop(columns="movie", errors="ignore").groupby(movies)
    ]


def _one_movie(
    name: str, spots: pd.DataFrame, file: TrackFile, options: TrackOptions, settings: Settings
) -> MovieResult:
    result = MovieResult(name, notes=[f"Read as {file.format}. Drift was not removed."])
    unit_um, interval = _calibration(name, spots, file, options, result)
    frames = options.frames or file.frames or int(spots.frame.max()) + 1
    if frames <= spots.frame.max():
        raise InputError(f"{name} has spots in frame {spots.frame.max():.0f}, so --frames cannot be {frames}.")
    if not (options.frames or file.frames or "censored" in spots):
        result.warnings.append(
            f"The movie was taken to end with its last spot, after {frames} frames; --frames gives its length."
        )
    if "time_s" not in spots or options.frame_interval_s:
        spots = spots.assign(time_s=spots.frame * interval)
    tracks, shortest = _usable(spots.assign(x=spots.x * unit_um, y=spots.y * unit_um), settings, result)
    tracks = _along_and_across(tracks, options.geometry, result) if file.format != "herdimg tracks" else tracks
    by_track = tracks.groupby("track").frame
    tracks = tracks.assign(
        filament=np.nan,
        censored=tracks.get("censored", by_track.transform("max") >= frames - 1 - GUARD_FRAMES),
        landed=by_track.transform("min") > GUARD_FRAMES,
    )
    result.add("tracks", tracks)
    row = {"kind": "tracks", "assay": "single molecules", "frames": frames, "frame_interval_s": interval}
    result.add("movies", row | {"pixel_size_um": options.pixel_size_um, "exposure_s": options.exposure_s or interval})
    record_molecules(tracks, {"shortest_s": (shortest - 1) * interval, "frame_interval_s": interval}, result)
    return result.drawn()


def _calibration(
    name: str, spots: pd.DataFrame, file: TrackFile, options: TrackOptions, result: MovieResult
) -> tuple[float, float]:
    stated = file.frame_interval_s
    if "time_s" in spots:  # our own file may hold movies of several frame rates
        times = spots.groupby("frame").time_s.first().dropna()
        stated = float(np.median(np.diff(times) / np.diff(times.index))) if len(times) > 1 else None
    unit_um, interval = file.unit_um or options.pixel_size_um, options.frame_interval_s or stated
    if not unit_um or not interval:
        needed = ["--pixel-size-um (1 if the positions are in µm)"] * (not unit_um) + ["--frame-interval-s"] * (
            not interval
        )
        raise InputError(f"{name} does not state its calibration. Give {' and '.join(needed)}.")
    if file.unit_um and options.pixel_size_um:
        result.warnings.append("The positions are calibrated in the file, so --pixel-size-um was not used.")
    if stated and abs(interval / stated - 1) > 0.01:
        result.warnings.append(f"The frame interval given, {interval:g}, overrides the file's own, {stated:g}.")
    return unit_um, interval


def _usable(spots: pd.DataFrame, settings: Settings, result: MovieResult) -> tuple[pd.DataFrame, int]:
    """The tracks that count, and the fewest frames that one may span."""
    tracks = spots.dropna(subset=["track", "frame", "x", "y"]).sort_values("frame", kind="stable")
    if left_out := len(spots) - len(tracks):
        result.add("rejected", {"what": "spots", "reason": f"{left_out} spots have no track or no position"})
    numbers = pd.to_numeric(tracks.track, errors="coerce")
    tracks = tracks.assign(track=numbers if (numbers % 1 == 0).all() else pd.factorize(tracks.track)[0])
    span = tracks.groupby("track").frame.transform(np.ptp) + 1
    # The tracker's own limit is unknown, but no higher than its shortest track, and any limit above it is valid.
    shortest = int(max(settings.min_track_frames, span.min())) if len(span) else settings.min_track_frames
    result.notes.append(f"Tracks count from {shortest} frames.")
    reason = pd.Series(np.where(span < shortest, f"seen for fewer than {shortest} frames", ""), tracks.index, object)
    reason[tracks.duplicated(["track", "frame"]).groupby(tracks.track).transform("any")] = "it splits or merges"
    for (_, why), track in tracks[reason != ""].groupby([tracks.track, reason]):
        result.add(
            "rejected", {"what": "track", "start_s": track.time_s.min(), "stop_s": track.time_s.max(), "reason": why}
        )
    if (reason != "").all():
        raise InputError(f"{result.movie} has no unbranched track of {shortest} frames or more. Check the linking.")
    return tracks[reason == ""].sort_values(["track", "frame"], ignore_index=True), shortest


def _along_and_across(tracks: pd.DataFrame, geometry: str | None, result: MovieResult) -> pd.DataFrame:
    """Each track turned onto its own long axis."""
    z = pd.Series(tracks.x + 1j * tracks.y)
    z -= z.groupby(tracks.track).transform("mean")
    z *= np.exp(-0.5j * np.angle((z**2).groupby(tracks.track).transform("sum")))
    along, across = (steps_of(tracks.assign(position_um=part)).spread.sum() for part in (np.real(z), np.imag(z)))
    free = geometry == "free" if geometry else across > ACROSS_SHARE * along
    taken = "free (2-D), and D is per axis" if free else "on filaments (1-D), and D is along them"
    (result.notes if geometry else result.warnings).append(f"The tracks were taken as {taken}; --geometry sets that.")
    return tracks.assign(position_um=np.real(z), across_um=np.imag(z), dimensions=2 if free else 1)
