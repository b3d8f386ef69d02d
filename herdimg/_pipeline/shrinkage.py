"""A shrinkage assay, as a movie or as a ready-made kymograph."""

import numpy as np
import pandas as pd

from .._arrays import Array, as_kymograph
from .._ends.coverage import separate_filaments
from .._ends.events import find_shrinkage
from .._ends.intensity import WINDOW_UM, add_intensity, measure_end_intensity
from .._ends.trace import filament_sign, trace, trace_ends
from .._errors import NotMeasurable
from .._image.alignment import Landmarks, locate
from .._image.kymographs import NATURAL_WIDTH, Band, flanks, glass_level, make_kymographs, sample_bands
from .._image.ridges import first_sigma_px
from .._report.evidence import ends_svg
from .._results import MovieResult
from .._settings import Settings
from .field import Field, prepared, record_field, survey
from .inputs import Inputs
from .strips import Strip

# How far apart two channels may lie. An image splitter's halves are set by hand.
CHANNEL_OFFSET_UM, SPLITTER_OFFSET_UM = 2.0, 8.0


def analyse_movie(inputs: Inputs, settings: Settings, result: MovieResult) -> None:
    role, pixel = inputs.filament_role, inputs.pixel_size_um
    field = survey(inputs.channels[role], role, inputs, settings, result)
    record_field(field, field.drift_px, pixel, result)
    width = settings.kymograph_width_um
    kymographs = {role: make_kymographs(field.frames, field.filaments, pixel, drift_px=field.drift_px, width_um=width)}
    summed = None
    for other in inputs.channels:
        if other != role or other == "protein":
            sampled = _other_channel(other, field, inputs, settings, result)
            if sampled:
                kymographs[other] = sampled[0]
                summed = sampled[1] if other == "protein" else summed
    for number, filament in enumerate(field.filaments):
        strip = Strip(number, {name: images[number] for name, images in kymographs.items()}, filament.points_px)
        image = strip.channels[role].astype(float)
        try:
            ends = trace(image, pixel, inputs.times_s, filament._sigma_px, end_spot=role != "tubulin")
        except NotMeasurable as reason:
            result.add("rejected", {"what": "filament", "filament": number, "reason": str(reason)})
            strip.save(ends_svg(strip.channels, None, None, pixel, inputs.times_s), inputs, result)
            continue
        ends = ends if summed is None else add_intensity(summed[number], ends, pixel)
        _record(strip, ends, find_shrinkage(image, ends, pixel, settings=settings), inputs, result)
    untraced = len(field.filaments) - len(result.tables.get("ends", []))
    if untraced > len(field.filaments) / 4:
        result.warnings.append(
            f"{untraced} of {len(field.filaments)} filaments could not be traced. Look at the rest with care."
        )
    if "ends" not in result.tables:
        raise NotMeasurable(
            f"No filament of {inputs.recording.file} could be traced: {result.table('rejected').reason.iloc[-1]}."
        )


def _other_channel(
    role: str, field: Field, inputs: Inputs, settings: Settings, result: MovieResult
) -> tuple[list[Array], list[Array]] | None:
    """Its kymographs: as the mean across the filament, and as the sum across the window of the end intensity."""
    pixel, sigma = inputs.pixel_size_um, field.filaments[0]._sigma_px
    frames, offset = field.frames, np.zeros(2)
    if role != inputs.filament_role:
        frames, blocks = prepared(inputs.channels[role], role, inputs, settings)
        reach = (SPLITTER_OFFSET_UM if inputs.recording.split else CHANNEL_OFFSET_UM) / pixel
        found = locate(blocks.aligned(field.drift_px).images.mean(axis=0), Landmarks.on(field.filaments), offset, reach)
        if found is not None:
            offset = found
            result.notes.append(
                f"The {role} channel lies {offset[0]:+.2f} px in y and {offset[1]:+.2f} px in x from the filaments."
            )
        elif inputs.recording.split:
            result.warnings.append(f"The {role} half shows no filaments to register it by, and was left out.")
            return None
        else:
            result.warnings.append(
                f"The {role} channel shows no filaments to register it by, and was taken as aligned."
            )
    width = NATURAL_WIDTH * sigma if settings.kymograph_width_um is None else settings.kymograph_width_um / pixel
    window = WINDOW_UM / pixel
    bands = [Band.mean(width), Band.mean(window), *flanks(sigma, max(window, width) / 2)]
    sampled = sample_bands(frames, [f.points_px for f in field.filaments], bands, field.drift_px + offset)
    above_glass = [rows[:2] - glass_level(rows[2:], sigma) for rows in sampled]
    return [rows[0] for rows in above_glass], [rows[1] * window for rows in above_glass]


def analyse_kymograph(inputs: Inputs, settings: Settings, result: MovieResult) -> None:
    role, pixel = inputs.filament_role, inputs.pixel_size_um
    channels = {name: as_kymograph(frames[0]) for name, frames in inputs.channels.items()}
    channels = {role: channels[role]} | channels
    image = bright_filament(channels[role], role, settings, result)
    traced, failure = [], NotMeasurable("no end is in view")
    try:
        parts = separate_filaments(image, first_sigma_px(pixel))
    except NotMeasurable as reason:
        parts, failure = [], reason
    for columns in parts:
        try:
            ends = trace_ends(image[:, columns], pixel, inputs.times_s, end_spot=role != "tubulin")
        except NotMeasurable as reason:
            failure = reason
            continue
        events = find_shrinkage(image[:, columns], ends, pixel, settings=settings)
        if len(ends):
            traced.append((ends.assign(position_um=ends.position_um + columns.start * pixel), events))
    if not traced:
        raise NotMeasurable(
            f"No filament could be traced in {inputs.recording.file}: {failure}. Check that time runs down the rows, "
            "and that the channel roles are right."
        )
    longest = max(np.ptp(ends.position_um) for ends, _ in traced)
    number = 0
    for ends, events in traced:
        length = np.ptp(ends.position_um)
        if length < longest and not (events.rejected == "").any():
            where = {"what": "filament", "x_px": ends.position_um.median() / pixel}
            result.add("rejected", where | {"reason": "a further object in the kymograph, which does not shrink"})
            continue
        result.add("filaments", {"filament": number, "length_um": length})
        ends = measure_end_intensity(channels["protein"], ends, pixel) if "protein" in channels else ends
        _record(Strip(number, channels), ends, events, inputs, result)
        number += 1


def bright_filament(kymograph: Array, role: str, settings: Settings, result: MovieResult) -> Array:
    if role != "irm":
        return kymograph
    sign = {"dark": -1, "bright": 1}.get(settings.irm_polarity) or filament_sign(kymograph)
    result.notes.append(f"The filament was taken as {'bright' if sign > 0 else 'dark'}; --irm-polarity overrides that.")
    return sign * kymograph


def _record(strip: Strip, ends: pd.DataFrame, events: pd.DataFrame, inputs: Inputs, result: MovieResult) -> None:
    accepted = events[events.rejected == ""].sort_values("start_s")
    first_number = sum(map(len, result.tables.get("shrinkage", [])))
    accepted = accepted.assign(event=first_number + np.arange(len(accepted)), filament=strip.number)
    ends = ends.assign(event=np.nan)
    for event in accepted.itertuples():
        ends.loc[(ends.end == event.end) & ends.frame.between(event.first_frame, event.last_frame), "event"] = (
            event.event
        )
    sheet = inputs.recording
    result.add("shrinkage", accepted.assign(concentration_nM=sheet.concentration_nM, replicate=sheet.replicate))
    result.add("ends", strip.with_pixels(ends, inputs.pixel_size_um))
    rejected = events[events.rejected != ""]
    result.add("rejected", rejected.assign(what="event", filament=strip.number, reason=rejected.rejected))
    figure = ends_svg(strip.channels, ends, pd.concat([accepted, rejected]), inputs.pixel_size_um, inputs.times_s)
    strip.save(figure, inputs, result)
