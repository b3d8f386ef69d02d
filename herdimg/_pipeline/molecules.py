"""A wash-out or landing assay, as a movie or as a ready-made kymograph."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import ndimage

from .._arrays import as_kymograph
from .._ends.trace import trace_ends
from .._errors import NotMeasurable
from .._image.blocks import block_means
from .._image.defects import without_hot_pixels
from .._io.writing import file_stem
from .._molecules.diffusion import diffusion_of_each
from .._molecules.spots import locate_molecules
from .._molecules.stuck import measure_bleaching
from .._molecules.tracks import GUARD_FRAMES, link
from .._report.evidence import tracks_svg
from .._report.figures import figure_bytes, kinetics_figure
from .._results import MovieResult
from .._settings import Settings
from .channels import bright_filament
from .field import Field, inferred_field, record_field, survey
from .inputs import Inputs
from .kinetics import single_molecule_estimates
from .lanes import Lane, lanes_of, on_the_lines
from .registration import molecule_shifts
from .strips import Strip

BLOCKS = 32
# In spot widths. At a smaller mean spacing, most spots overlap and cannot be counted.
CLOSEST_SPACING = 8.0
# Shares of the tracks' frames, above which the kinetics are off by more than about a tenth.
MOST_MISSED, MOST_CROWDED = 0.2, 0.35


def analyse_movie(inputs: Inputs, settings: Settings, result: MovieResult) -> None:
    pixel, protein = inputs.pixel_size_um, inputs.channels["protein"]
    frames, blocks = without_hot_pixels(protein, block_means(protein, min(BLOCKS, len(protein) // 4)))
    unpictured = inputs.filament_image is None and inputs.filament_role == "protein" and not inputs.recording.rois
    if unpictured:
        field, settings = inferred_field(frames, blocks, inputs, settings, result)
    else:
        field = _filaments(inputs, settings, result)
    shifts, stuck = molecule_shifts(blocks, field, inputs)
    drift = blocks.per_frame(shifts)
    record_field(field, drift, pixel, result)
    lanes = lanes_of(frames, field.filaments, drift, pixel)
    strips = [Strip(n, {"protein": lanes[n].kymograph}, f.points_px) for n, f in enumerate(field.filaments)]
    _list_unwatched(field, lanes, result)
    if unpictured:  # the visited stretches are not the filaments' length
        lanes = [replace(lane, length_um=np.nan) for lane in lanes]
    single_brightness = _track(lanes, strips, inputs, settings, result)
    result.tables["movies"][0]["molecule_brightness"] = single_brightness
    times = np.interp(blocks.centres, np.arange(blocks.frames), inputs.times_s)
    bleaching = measure_bleaching(blocks.images, times, stuck, shifts, field.filaments[0]._sigma_px, single_brightness)
    if bleaching:
        row = result.tables["movies"][0]
        row["bleach_rate_per_s"], row["bleach_rate_se_per_s"] = bleaching.rate_per_s, bleaching.rate_se_per_s
        result.notes.append(f"Bleaching was measured on {bleaching.spots} aggregates on the glass.")


def _list_unwatched(field: Field, lanes: list[Lane], result: MovieResult) -> None:
    for number, (filament, lane) in enumerate(zip(field.filaments, lanes, strict=False)):
        if (unwatched := filament.length_um - lane.length_um) > 0.05:
            reason = f"molecules on {unwatched:.1f} µm of it do not count: it meets another filament, or the edge"
            result.add("rejected", {"what": "filament", "filament": number, "reason": reason})


def _filaments(inputs: Inputs, settings: Settings, result: MovieResult) -> Field:
    role = inputs.filament_role
    if inputs.filament_image is not None:
        return survey(inputs.filament_image, "irm", inputs, settings, result)
    return survey(inputs.channels[role], role, inputs, settings, result)


def analyse_kymograph(inputs: Inputs, settings: Settings, result: MovieResult) -> None:
    channels = {name: as_kymograph(frames[0]) for name, frames in inputs.channels.items()}
    channels, role = {"protein": channels["protein"]} | channels, inputs.filament_role
    lane = Lane(channels["protein"], np.ones(channels["protein"].shape[1], bool), np.nan)
    if role != "protein":
        try:
            ends = trace_ends(
                bright_filament(channels[role], inputs, settings, result), inputs.pixel_size_um, inputs.times_s
            )
            spans = ends.pivot(index="frame", columns="end", values="position_um").reindex(columns=["left", "right"])
            lane = replace(lane, length_um=float((spans.right - spans.left).mean()))
        except NotMeasurable as reason:
            result.notes.append(f"The filament's length is unknown: {reason}.")
    result.add("filaments", {"filament": 0, "length_um": lane.length_um})
    _track([lane], [Strip(0, channels)], inputs, settings, result)


def _track(lanes: list[Lane], strips: list[Strip], inputs: Inputs, settings: Settings, result: MovieResult) -> float:
    """Lanes beyond the number of `strips` lie on glass. Returns the brightness of one molecule."""
    pixel, times = inputs.pixel_size_um, inputs.times_s
    spots, tolerance = on_the_lines(
        locate_molecules([lane.kymograph for lane in lanes], pixel, settings=settings), lanes, pixel
    )
    try:
        frames = _sparse_frames(
            spots[spots.watched & ~spots.beside & (spots.filament < len(strips))], lanes[: len(strips)], inputs, result
        )
        linked = link(spots[spots.frame >= frames.start], times, frames, settings, inputs.recording.assay == "washout")
    except NotMeasurable as reason:
        raise NotMeasurable(f"No molecules could be tracked in {inputs.recording.file}: {reason}.") from None
    tracks = linked.tracks.copy()
    by_track = tracks.groupby("track")
    tracks["landed"] &= by_track.frame.transform("min") <= frames.stop - settings.min_track_frames
    error = by_track.position_se_um.transform("median") / np.sqrt(by_track.frame.transform("size"))
    beside = by_track.offset_um.transform("median").abs() > tolerance + 2 * error
    set_aside = pd.concat([linked.set_aside, tracks[beside].assign(reason="on the glass beside the filament")])
    tracks, on_glass = (
        tracks[~beside & chosen] for chosen in (tracks.filament < len(strips), tracks.filament >= len(strips))
    )
    tracks = tracks.assign(track=pd.factorize(tracks.track)[0])
    for strip in strips:
        _record_strip(strip, tracks, set_aside, inputs, result)
    result.warnings += _quality_warnings(tracks) if len(tracks) else []
    interval = inputs.frame_interval_s
    limits = {"shortest_s": (settings.min_track_frames - 1) * interval, "frame_interval_s": interval}
    record_molecules(tracks, limits, result)
    if inputs.recording.assay == "landing":
        watched = times[frames.start + GUARD_FRAMES : frames.stop - settings.min_track_frames + 1]
        lengths = [lane.length_um - linked.hidden_um.get(number, 0) for number, lane in enumerate(lanes)]
        counts = {
            "landings": tracks[tracks.landed].track.nunique(),
            "length_um": sum(lengths[: len(strips)]),
            "glass_landings": on_glass[on_glass.landed].track.nunique(),
            "glass_length_um": sum(lengths[len(strips) :]),
            "duration_s": np.ptp(watched) if watched.size else 0.0,
            "concentration_nM": inputs.recording.concentration_nM,
        }
        result.add("landings", counts | limits)
    return linked.single_brightness


def _record_strip(
    strip: Strip, tracks: pd.DataFrame, set_aside: pd.DataFrame, inputs: Inputs, result: MovieResult
) -> None:
    pixel = inputs.pixel_size_um
    own, others = (strip.with_pixels(table[table.filament == strip.number], pixel) for table in (tracks, set_aside))
    result.add("tracks", own)
    by_track = others.groupby("track")
    where = by_track[["y_px", "x_px"]].mean().assign(start_s=by_track.time_s.min(), stop_s=by_track.time_s.max())
    result.add("rejected", where.assign(what="track", filament=strip.number, reason=by_track.reason.first()))
    strip.save(tracks_svg(strip.channels["protein"], own, others, pixel, inputs.times_s), inputs, result)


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
    molecules, tracks = result.table("molecules"), result.table("tracks")
    if len(molecules):
        dwell, diffusion = single_molecule_estimates(molecules, tracks, {})
        figure = kinetics_figure(molecules, tracks, dwell, diffusion)
        result.files[f"figures/{file_stem(result.movie)}/kinetics.svg"] = figure_bytes(figure, "svg")
