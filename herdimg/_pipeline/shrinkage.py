"""A shrinkage assay, as a movie or as a ready-made kymograph."""

import numpy as np
import pandas as pd

from .._arrays import as_kymograph
from .._ends.coverage import separate_filaments
from .._ends.events import find_shrinkage
from .._ends.intensity import add_intensity, event_intensity, measure_end_intensity, touches
from .._ends.phases import find_phases
from .._ends.stretches import OUTWARD
from .._ends.trace import trace, trace_ends
from .._ends.velocity import running_slope
from .._errors import NotMeasurable
from .._image.defects import is_full_scale
from .._image.kymographs import make_kymographs
from .._image.ridges import first_sigma_px
from .._report.evidence import ends_svg
from .._results import MovieResult
from .._settings import Settings
from .channels import bright_filament, sample_channel
from .field import record_field, survey
from .inputs import Inputs
from .strips import Strip

# The velocity over time is the slope over the time in which the end covers this distance.
LOCAL_UM = 1.0


def analyse_movie(inputs: Inputs, settings: Settings, result: MovieResult) -> None:
    role, pixel = inputs.filament_role, inputs.pixel_size_um
    field = survey(inputs.channels[role], role, inputs, settings, result)
    record_field(field, field.drift_px, pixel, result)
    width = settings.kymograph_width_um
    kymographs = {role: make_kymographs(field.frames, field.filaments, pixel, drift_px=field.drift_px, width_um=width)}
    others = {
        other: sample_channel(other, field, inputs, settings, result)
        for other in inputs.channels
        if other != role or other == "protein"
    }
    kymographs |= {other: sampled.kymographs for other, sampled in others.items() if sampled}
    protein = others.get("protein")
    for number, filament in enumerate(field.filaments):
        strip = Strip(number, {name: images[number] for name, images in kymographs.items()}, filament.points_px)
        image = strip.channels[role].astype(float)
        try:
            ends = trace(image, pixel, inputs.times_s, filament._sigma_px, end_spot=role != "tubulin")
        except NotMeasurable as reason:
            result.add("rejected", {"what": "filament", "filament": number, "reason": str(reason)})
            strip.save(ends_svg(strip.channels, None, None, pixel, inputs.times_s), inputs, result)
            continue
        if protein:
            ends = add_intensity(protein.window_sums[number], ends, pixel)
            ends["saturated"] = touches(protein.saturated[number], ends, pixel)
        _record(strip, ends, find_shrinkage(image, ends, pixel, settings=settings), inputs, settings, result)
    untraced = len(field.filaments) - len(result.tables.get("ends", []))
    if untraced > len(field.filaments) / 4:
        result.warnings.append(
            f"{untraced} of {len(field.filaments)} filaments could not be traced. Look at the rest with care."
        )
    if "ends" not in result.tables:
        raise NotMeasurable(
            f"No filament of {inputs.recording.file} could be traced: {result.table('rejected').reason.iloc[-1]}."
        )
    _check_events(result)


def analyse_kymograph(inputs: Inputs, settings: Settings, result: MovieResult) -> None:
    role, pixel = inputs.filament_role, inputs.pixel_size_um
    channels = {name: as_kymograph(frames[0]) for name, frames in inputs.channels.items()}
    channels = {role: channels[role]} | channels
    image = bright_filament(channels[role], inputs, settings, result)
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
        if (protein := channels.get("protein")) is not None:
            ends = measure_end_intensity(protein, ends, pixel)
            ends["saturated"] = touches((protein == protein.max()) & is_full_scale(protein.max()), ends, pixel)
        _record(Strip(number, channels), ends, events, inputs, settings, result)
        number += 1
    _check_events(result)


def _check_events(result: MovieResult) -> None:
    events, phases = result.table("shrinkage"), result.table("phases")
    growth = phases.velocity_um_per_s[phases.phase == "growth"]
    if events.empty and growth.empty:
        result.warnings.append("No shrinkage was measured. If there is some, check the assay and the channels' roles.")
    elif len(events) and len(growth) and growth.median() > 2 * events.velocity_um_per_s.median():
        result.warnings.append(
            "The ends grow faster than they shrink. Check --irm-polarity, and that time runs forward."
        )
    if count := events.saturated.sum():
        result.warnings.append(f"The camera saturated at the end in {count} events, whose intensity is too low.")


def _record(
    strip: Strip, ends: pd.DataFrame, events: pd.DataFrame, inputs: Inputs, settings: Settings, result: MovieResult
) -> None:
    phases = find_phases(ends, events, settings=settings)
    accepted, rejected = events[events.rejected == ""], events[events.rejected != ""]
    first_number = sum(map(len, result.tables.get("shrinkage", [])))
    accepted = accepted.assign(event=first_number + np.arange(len(accepted)))
    ends, described = ends.assign(event=np.nan, local_velocity_um_per_s=np.nan), []
    for event in accepted.itertuples():
        rows = ends[(ends.end == event.end) & ends.frame.between(event.first_frame, event.last_frame)]
        slope = running_slope(rows.time_s.to_numpy(), rows.position_um.to_numpy(), LOCAL_UM / event.velocity_um_per_s)
        ends.loc[rows.index, "event"], ends.loc[rows.index, "local_velocity_um_per_s"] = (
            event.event,
            -OUTWARD[event.end] * slope,
        )
        described.append(event_intensity(rows) | {"saturated": rows.saturated.any()} if "end_sum" in rows else {})
    if settings.molecule_brightness and "end_excess" in ends:
        ends["end_molecules"] = ends.end_excess / settings.molecule_brightness
    common = {"filament": strip.number, **inputs.recording.model_dump(include={"concentration_nM", "replicate"})}
    polarity = accepted.end.map(phases.groupby("end").polarity.first())
    result.add("shrinkage", accepted.join(pd.DataFrame(described, accepted.index)).assign(polarity=polarity, **common))
    result.add("phases", phases.assign(**common))
    result.add("ends", strip.with_pixels(ends, inputs.pixel_size_um))
    result.add("rejected", rejected.assign(what="event", filament=strip.number, reason=rejected.rejected))
    figure = ends_svg(strip.channels, ends, pd.concat([accepted, rejected]), inputs.pixel_size_um, inputs.times_s)
    strip.save(figure, inputs, result)
