"""A wash-out or landing assay, from its spots to its tracks."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import ndimage

from .._ends.review import BY_USER
from .._errors import NotMeasurable
from .._io.writing import file_stem
from .._molecules.diffusion import diffusion_of_each
from .._molecules.tracks import GUARD_FRAMES, Linked, link
from .._report.evidence import tracks_svg
from .._report.figures import figure_bytes, kinetics_figure
from .._results import MovieResult
from .._settings import Settings
from .bench import Bench
from .correcting import rejected_tracks
from .inputs import Inputs
from .kinetics import single_molecule_estimates
from .lanes import Lane
from .sighting import Sighted, sighted
from .strips import Strip

# In spot widths. At a smaller mean spacing, most spots overlap and cannot be counted.
CLOSEST_SPACING = 8.0
# Shares of the tracks' frames, above which the kinetics are off by more than about a tenth.
MOST_MISSED, MOST_CROWDED = 0.2, 0.35


def analyse(inputs: Inputs, settings: Settings, bench: Bench, result: MovieResult) -> None:
    seen = sighted(inputs, settings, bench, result)
    settings = settings.model_copy(update={"min_track_frames": seen.min_track_frames})
    linked, frames = bench.once(("tracks", seen.key), partial(_linked, seen, inputs, settings), result)
    tracks, on_glass = _record_tracks(seen, linked, frames, inputs, result)
    interval = inputs.frame_interval_s
    limits = {"shortest_s": (seen.min_track_frames - 1) * interval, "frame_interval_s": interval}
    record_molecules(tracks, limits, result)
    if inputs.recording.assay == "landing":
        watched = inputs.times_s[frames.start + GUARD_FRAMES : frames.stop - seen.min_track_frames + 1]
        lengths = [lane.length_um - linked.hidden_um.get(number, 0) for number, lane in enumerate(seen.lanes)]
        counts = {
            "landings": tracks[tracks.landed].track.nunique(),
            "length_um": sum(lengths[: len(seen.strips)]),
            "glass_landings": on_glass[on_glass.landed].track.nunique(),
            "glass_length_um": sum(lengths[len(seen.strips) :]),
            "duration_s": np.ptp(watched) if watched.size else 0.0,
            "concentration_nM": inputs.recording.concentration_nM,
        }
        result.add("landings", counts | limits)
    if (glass := seen.glass) is not None:
        row, single = result.tables["movies"][0], linked.single_brightness
        row["molecule_brightness"] = single
        if bleaching := bench.once(("bleaching", seen.key), lambda _: glass.bleaching(inputs.times_s, single), result):
            row["bleach_rate_per_s"], row["bleach_rate_se_per_s"] = bleaching.rate_per_s, bleaching.rate_se_per_s
            result.notes.append(f"Bleaching was measured on {bleaching.spots} aggregates on the glass.")


def _linked(seen: Sighted, inputs: Inputs, settings: Settings, result: MovieResult) -> tuple[Linked, range]:
    try:
        frames = _sparse_frames(seen.counted, seen.lanes[: len(seen.strips)], inputs, result)
        spots = seen.spots[seen.spots.frame >= frames.start]
        return link(spots, inputs.times_s, frames, settings, inputs.recording.assay == "washout"), frames
    except NotMeasurable as reason:
        raise NotMeasurable(f"No molecules could be tracked in {inputs.recording.file}: {reason}.") from None


def _record_tracks(
    seen: Sighted, linked: Linked, frames: range, inputs: Inputs, result: MovieResult
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns the tracks that count: those on filaments, and those on the lines over bare glass."""
    tracks, strips = linked.tracks.copy(), seen.strips
    by_track = tracks.groupby("track")
    tracks["landed"] &= by_track.frame.transform("min") <= frames.stop - seen.min_track_frames
    error = by_track.position_se_um.transform("median") / np.sqrt(by_track.frame.transform("size"))
    beside = by_track.offset_um.transform("median").abs() > seen.tolerance_um + 2 * error
    set_aside = [linked.set_aside, tracks[beside].assign(reason="on the glass beside the filament")]
    tracks, on_glass = (
        tracks[~beside & chosen] for chosen in (tracks.filament < len(strips), tracks.filament >= len(strips))
    )
    unwanted = rejected_tracks(tracks, strips, inputs, result)
    others = pd.concat([*set_aside, tracks[unwanted].assign(reason=BY_USER)])
    # Numbered before any is rejected, so that the others keep their numbers.
    tracks = tracks.assign(track=pd.factorize(tracks.track)[0])[~unwanted]
    for index, strip in enumerate(strips):
        _record_strip(strip, tracks[tracks.filament == index], others[others.filament == index], inputs, result)
    result.warnings += _quality_warnings(tracks) if len(tracks) else []
    return tracks.assign(filament=np.array([strip.number for strip in strips])[tracks.filament]), on_glass


def _record_strip(
    strip: Strip, tracks: pd.DataFrame, set_aside: pd.DataFrame, inputs: Inputs, result: MovieResult
) -> None:
    pixel = inputs.pixel_size_um
    own, others = (strip.with_pixels(table, pixel) for table in (tracks, set_aside))
    result.add("tracks", own)
    by_track = others.groupby("track")
    where = by_track[["y_px", "x_px"]].mean().assign(start_s=by_track.time_s.min(), stop_s=by_track.time_s.max())
    result.add("rejected", where.assign(what="track", filament=strip.number, reason=by_track.reason.first()))
    strip.save(partial(tracks_svg, strip.channels["protein"], own, others, pixel, inputs.times_s), inputs, result)


def _sparse_frames(spots: pd.DataFrame, lanes: list[Lane], inputs: Inputs, result: MovieResult) -> range:
    """A wash-out may start crowded. An exponential has no memory, so tracking can begin when it has thinned out."""
    count, length = len(inputs.times_s), sum(lane.watched.sum() for lane in lanes) * inputs.pixel_size_um
    if spots.empty:
        raise NotMeasurable("no spots stand out from the noise on the filaments. Check the channel roles and the light")
    room = max(length / (CLOSEST_SPACING * spots.sigma_um.iloc[0]), 2)
    per_frame = ndimage.uniform_filter1d(np.bincount(spots.frame, minlength=count).astype(float), 15)
    crowded = np.flatnonzero(per_frame > room)
    start = int(crowded[-1]) + 1 if crowded.size else 0
    if start > count - max(20, count // 10) and start:
        raise NotMeasurable(
            f"there are {per_frame.max() / length:.1f} spots per µm, too crowded to track. Use less labelled protein"
        )
    if start:
        result.warnings.append(f"The first {start} frames were too crowded to track, and were left out.")
    return range(start, count)


def _quality_warnings(tracks: pd.DataFrame) -> list[str]:
    warnings = []
    if (missed := 1 - len(tracks) / (tracks.groupby("track").frame.agg(np.ptp) + 1).sum()) > MOST_MISSED:
        warnings.append(
            f"Molecules went undetected in {missed:.0%} of the frames of their tracks, so tracks may break and dim "
            "molecules be lost. The kinetics may be off by more than their errors. Use more light."
        )
    if (crowded := tracks.crowded.mean()) > MOST_CROWDED:
        warnings.append(
            f"{crowded:.0%} of the spots overlap another. Brief visits are then missed, which makes the dwell time too "
            "long and the landing rate too low, perhaps by more than their errors. Use less labelled protein."
        )
    return warnings


def record_molecules(tracks: pd.DataFrame, limits: dict[str, float], result: MovieResult) -> None:
    """One row for each of the tracks, which `result` already holds, and their plots."""
    molecules = tracks.groupby("track").agg(
        filament=("filament", "first"),
        start_s=("time_s", "min"),
        stop_s=("time_s", "max"),
        censored=("censored", "first"),
        landed=("landed", "first"),
    )
    molecules = molecules.assign(dwell_s=molecules.stop_s - molecules.start_s, **limits)
    result.add("molecules", molecules.join(diffusion_of_each(tracks)).reset_index())
    if len(molecules):
        result.drawings[f"figures/{file_stem(result.movie)}/kinetics.svg"] = partial(_kinetics_svg, result)


def _kinetics_svg(result: MovieResult) -> bytes:
    molecules, tracks = result.table("molecules"), result.table("tracks")
    return figure_bytes(kinetics_figure(molecules, tracks, *single_molecule_estimates(molecules, tracks, {})), "svg")
