"""A traced filament's events, as the user corrected them, entered in the tables with their phases and intensities."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._arrays import Array
from .._corrections import EventEdit
from .._ends import review
from .._ends.intensity import add_intensity, event_intensity, touches
from .._ends.phases import find_phases
from .._ends.stretches import OUTWARD
from .._ends.velocity import running_slope
from .._errors import NotMeasurable
from .._report.evidence import ends_svg
from .._results import MovieResult
from .._settings import Settings
from .bench import Bench
from .correcting import list_edit
from .inputs import Inputs
from .strips import Strip

# The velocity over time is the slope over the time in which the end covers this distance.
LOCAL_UM = 1.0


@dataclass(frozen=True)
class Protein:
    """`signal` gives the protein's kymograph without its background, which may need the ends."""

    signal: Callable[[pd.DataFrame], Array]
    saturated: Array


@dataclass(frozen=True)
class Traced:
    """`image` shows the filament bright, and `key` tells it from any other on the same bench."""

    key: Hashable
    strip: Strip
    image: Array
    sigma_px: float
    protein: Protein | None
    ends: pd.DataFrame
    events: pd.DataFrame
    failure: str = ""
    bleached_from: int | None = None


@dataclass(frozen=True)
class _Measured:
    """Accepted events are numbered from 0. `outcomes` says of each edit whether it was applied, and what came of it."""

    ends: pd.DataFrame
    accepted: pd.DataFrame
    rejected: pd.DataFrame
    phases: pd.DataFrame
    outcomes: list[tuple[bool, str]]


def record_events(
    traced: Traced,
    edits: list[tuple[EventEdit, review.Line]],
    inputs: Inputs,
    settings: Settings,
    bench: Bench,
    result: MovieResult,
) -> None:
    strip, pixel, times = traced.strip, inputs.pixel_size_um, inputs.times_s
    key = ("measured", traced.key, settings.min_shrinkage_um, tuple(edits))
    found = bench.once(key, lambda _: _measured(traced, edits, inputs, settings), result)
    for (edit, _), (applied, outcome) in zip(edits, found.outcomes, strict=True):
        list_edit(edit, inputs, result, outcome, strip.number, applied=applied)
    whole = {"what": "filament", "filament": strip.number}
    if traced.bleached_from is not None:
        bleached = {"start_s": times[traced.bleached_from], "stop_s": times[-1], "reason": "too bleached to trace"}
        result.add("rejected", whole | bleached)
    if found.ends.empty:
        result.add("rejected", whole | {"reason": traced.failure})
        strip.save(partial(ends_svg, strip.channels, None, None, pixel, times), inputs, result)
        return
    first_number = sum(map(len, result.tables.get("shrinkage", [])))
    ends, accepted = (table.assign(event=table.event + first_number) for table in (found.ends, found.accepted))
    if settings.molecule_brightness and "end_excess" in ends:
        ends["end_molecules"] = ends.end_excess / settings.molecule_brightness
    common = {"filament": strip.number, **inputs.recording.model_dump(include={"concentration_nM", "replicate"})}
    result.add("shrinkage", accepted.assign(**common))
    result.add("phases", found.phases.assign(**common))
    result.add("ends", strip.with_pixels(ends, pixel))
    result.add("rejected", found.rejected.assign(what="event", filament=strip.number, reason=found.rejected.rejected))
    strip.save(
        lambda: ends_svg(strip.channels, ends, pd.concat([accepted, found.rejected]), pixel, times), inputs, result
    )


def _corrected(
    traced: Traced, edits: list[tuple[EventEdit, review.Line]], inputs: Inputs, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame, list[tuple[bool, str]]]:
    ends, events, outcomes = traced.ends.assign(drawn=False), traced.events.assign(review=""), []
    pixel = inputs.pixel_size_um
    for edit, line in edits:
        try:
            if edit.action == "reject":
                events = review.reject(ends, events, line)
                outcomes.append((True, "rejected"))
                continue
            ends, events = review.accept(
                ends, events, line, traced.image, inputs.times_s, pixel, traced.sigma_px * pixel, settings
            )
            new = events.iloc[-1]
            outcomes.append((True, f"{new.review}: {new.velocity_um_per_s:.3g} ± {new.velocity_se_um_per_s:.2g} µm/s"))
        except NotMeasurable as reason:
            outcomes.append((False, str(reason)))
    return ends, events.sort_values(["start_s", "end"], ignore_index=True), outcomes


def _measured(
    traced: Traced, edits: list[tuple[EventEdit, review.Line]], inputs: Inputs, settings: Settings
) -> _Measured:
    ends, events, outcomes = _corrected(traced, edits, inputs, settings)
    if traced.protein and len(ends):
        ends = add_intensity(traced.protein.signal(ends), ends, inputs.pixel_size_um)
        ends["saturated"] = touches(traced.protein.saturated, ends, inputs.pixel_size_um)
    phases = find_phases(ends, events[events.rejected != review.REPLACED], settings=settings)
    accepted = events[events.rejected == ""]
    accepted = accepted.assign(event=np.arange(len(accepted)))
    number, local, described = np.full(len(ends), np.nan), np.full(len(ends), np.nan), []
    for event in accepted.itertuples():
        during = ((ends.end == event.end) & ends.frame.between(event.first_frame, event.last_frame)).to_numpy()
        rows = ends[during]
        slope = running_slope(rows.time_s.to_numpy(), rows.position_um.to_numpy(), LOCAL_UM / event.velocity_um_per_s)
        number[during], local[during] = event.event, -OUTWARD[event.end] * slope
        described.append(event_intensity(rows) | {"saturated": rows.saturated.any()} if "end_sum" in rows else {})
    polarity = accepted.end.map(phases.groupby("end").polarity.first())
    return _Measured(
        ends.assign(event=number, local_velocity_um_per_s=local),
        accepted.join(pd.DataFrame(described, accepted.index)).assign(polarity=polarity),
        events[events.rejected != ""],
        phases,
        outcomes,
    )


def check_events(result: MovieResult) -> None:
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
