"""The channels of a recording, brought into register with its filaments and sampled along them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, Frames, Mapped, robust_sd
from .._ends.intensity import WINDOW_UM
from .._ends.polarity import filament_sign, without_gradient
from .._image.alignment import Landmarks, locate
from .._image.blocks import Blocks
from .._image.curves import Filament, body
from .._image.defects import is_full_scale
from .._image.kymographs import Band, above_glass, kymograph_band, sample_bands
from .._io.transforms import transform_bytes
from .._io.writing import file_stem
from .._results import MovieResult
from .._settings import Settings
from .bench import Bench
from .field import Field, line_key, prepared
from .inputs import Inputs

# How far apart two channels may lie. An image splitter's halves are set by hand.
CHANNEL_OFFSET_UM, SPLITTER_OFFSET_UM = 2.0, 8.0


@dataclass(frozen=True)
class Sampled:
    """The mean across a filament; and for the protein, the sum across the end's window, and where that saturates."""

    kymograph: Array
    window_sum: Array
    saturated: Array
    # The filament's height above the glass, over the scatter from frame to frame.
    score: float


@dataclass(frozen=True)
class _Registered:
    frames: Frames
    shifts_px: Array
    brightest: float


def largest_offset_px(inputs: Inputs) -> float:
    return (SPLITTER_OFFSET_UM if inputs.recording.split else CHANNEL_OFFSET_UM) / inputs.pixel_size_um


def sample_channels(
    field: Field, filaments: list[Filament], inputs: Inputs, settings: Settings, bench: Bench, result: MovieResult
) -> dict[str, list[Sampled]]:
    """By role, the filaments' own first. A channel that cannot be registered is left out."""
    # By the filaments that were found, so that correcting one does not move the others.
    marks, sampled = field.found or filaments, {}
    for role in dict.fromkeys([inputs.filament_role, *inputs.channels]):
        key = (role, *map(line_key, marks))
        if channel := bench.once(key, partial(_registered, role, field, marks, inputs, settings), result):
            sample = partial(_sampled, channel, role, inputs.pixel_size_um, settings)
            sampled[role] = bench.once_each({(key, line_key(f)): f for f in filaments}, sample)
            if np.median([one.score for one in sampled[role]]) < -0.3:
                result.warnings.append(
                    f"The filaments are darker than the glass in the {role} channel. Are the roles swapped?"
                )
    return sampled


def _registered(
    role: str, field: Field, marks: list[Filament], inputs: Inputs, settings: Settings, result: MovieResult
) -> _Registered | None:
    if role == inputs.filament_role:
        return _Registered(field.frames, field.drift_px, field.blocks.brightest)
    frames, blocks = prepared(inputs.channels[role], role, inputs, settings)
    offset = (
        np.zeros(2)
        if inputs.recording.transform
        else _offset(role, blocks.aligned(field.drift_px), marks, inputs, result)
    )
    return None if offset is None else _Registered(frames, field.drift_px + offset, blocks.brightest)


def _sampled(
    channel: _Registered, role: str, pixel_size_um: float, settings: Settings, filaments: list[Filament]
) -> list[Sampled]:
    window = WINDOW_UM / pixel_size_um
    bands = [kymograph_band(filaments[0], pixel_size_um, settings.kymograph_width_um)]
    bands += [Band.mean(window)] * (role == "protein")
    sampled = above_glass(channel.frames, filaments, bands, channel.shifts_px)
    saturated = [np.broadcast_to(False, rows[0].shape) for rows in sampled]
    if role == "protein" and is_full_scale(limit := round(channel.brightest)):
        marked = Mapped(channel.frames, lambda image: image > limit - 0.01)
        lines = [filament.points_px for filament in filaments]
        saturated = [rows[0] > 0 for rows in sample_bands(marked, lines, bands[1:], channel.shifts_px)]
    return [
        Sampled(rows[0], rows[-1] * window if role == "protein" else rows[0], full, _score(rows[-1], filament))
        for rows, full, filament in zip(sampled, saturated, filaments, strict=True)
    ]


def _score(kymograph: Array, filament: Filament) -> float:
    return float(kymograph[:, body(filament)].mean() / (robust_sd(np.diff(kymograph[:100], axis=0)) or np.inf))


def _offset(role: str, aligned: Blocks, marks: list[Filament], inputs: Inputs, result: MovieResult) -> Array | None:
    offset = locate(aligned.images.mean(axis=0), Landmarks.on(marks), np.zeros(2), largest_offset_px(inputs))
    if offset is not None and Landmarks.on(marks).parallel():
        result.warnings.append(
            f"The filaments are all parallel, so an offset of the {role} channel along them is unknown, and would make "
            "end intensities too low. A `transform` saved from another field gives it."
        )
    if offset is not None:
        result.notes.append(
            f"The {role} channel lies {offset[0]:+.2f} px in y and {offset[1]:+.2f} px in x from the filaments."
        )
        result.drawings[f"transforms/{file_stem(result.movie)}_{role}.json"] = partial(transform_bytes, offset)
        return offset
    fate = "left out" if inputs.recording.split else "taken as aligned"
    result.warnings.append(
        f"The {role} channel shows no filaments to register it by, and was {fate}. A saved `transform` can register it."
    )
    return None if inputs.recording.split else np.zeros(2)


def bright_filament(kymograph: Array, inputs: Inputs, settings: Settings, result: MovieResult) -> Array:
    """The filaments' channel of a ready-made kymograph, with the filament bright on an even background."""
    if inputs.filament_role != "irm":
        return kymograph
    even = without_gradient(kymograph)
    given = {"dark": -1, "bright": 1}.get(settings.irm_polarity)
    sign, sure = (given, True) if given else filament_sign(even, inputs.pixel_size_um, inputs.times_s)
    taken = f"The filament was taken as {'bright' if sign > 0 else 'dark'}"
    if sure:
        result.notes.append(f"{taken}.")
    else:
        result.warnings.append(
            f"{taken}, but the kymograph does not settle that, and the wrong choice turns growth into shrinkage. "
            "Say which with --irm-polarity, or give fluorescence the role tubulin."
        )
    return sign * even
