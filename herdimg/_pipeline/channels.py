"""The channels of a recording, brought into register with its filaments and sampled along them."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Mapped, robust_sd
from .._ends.intensity import WINDOW_UM
from .._ends.polarity import filament_sign, without_gradient
from .._image.alignment import Landmarks, locate
from .._image.blocks import Blocks
from .._image.curves import body
from .._image.defects import is_full_scale
from .._image.kymographs import NATURAL_WIDTH, Band, flanks, glass_level, sample_bands
from .._io.transforms import transform_bytes
from .._io.writing import file_stem
from .._results import MovieResult
from .._settings import Settings
from .field import Field, prepared
from .inputs import Inputs

# How far apart two channels may lie. An image splitter's halves are set by hand.
CHANNEL_OFFSET_UM, SPLITTER_OFFSET_UM = 2.0, 8.0


@dataclass(frozen=True)
class Sampled:
    """For each filament: the mean across it, the sum across the end's window, and where that saturates."""

    kymographs: list[Array]
    window_sums: list[Array]
    saturated: list[Array]


def largest_offset_px(inputs: Inputs) -> float:
    return (SPLITTER_OFFSET_UM if inputs.recording.split else CHANNEL_OFFSET_UM) / inputs.pixel_size_um


def sample_channel(role: str, field: Field, inputs: Inputs, settings: Settings, result: MovieResult) -> Sampled | None:
    """None if the channel cannot be registered."""
    pixel, sigma = inputs.pixel_size_um, field.filaments[0]._sigma_px
    frames, blocks = prepared(inputs.channels[role], role, inputs, settings)
    in_register = role == inputs.filament_role or inputs.recording.transform
    offset = np.zeros(2) if in_register else _offset(role, blocks, field, inputs, result)
    if offset is None:
        return None
    width = NATURAL_WIDTH * sigma if settings.kymograph_width_um is None else settings.kymograph_width_um / pixel
    window, lines, shifts = WINDOW_UM / pixel, [f.points_px for f in field.filaments], field.drift_px + offset
    bands = [Band.mean(width), Band.mean(window), *flanks(sigma, max(window, width) / 2)]
    above_glass = [rows[:2] - glass_level(rows[2:], sigma) for rows in sample_bands(frames, lines, bands, shifts)]
    on_lattice = [rows[1][:, body(f)].mean() for rows, f in zip(above_glass, field.filaments, strict=True)]
    if np.median(on_lattice) < -0.3 * np.median([robust_sd(np.diff(rows[1], axis=0)) for rows in above_glass]):
        result.warnings.append(f"The filaments are darker than the glass in the {role} channel. Are the roles swapped?")
    saturated = [np.zeros(rows[0].shape, bool) for rows in above_glass]
    if is_full_scale(limit := round(blocks.brightest)):
        saturated = [
            rows[0] > 0
            for rows in sample_bands(Mapped(frames, lambda image: image > limit - 0.01), lines, bands[1:2], shifts)
        ]
    return Sampled([rows[0] for rows in above_glass], [rows[1] * window for rows in above_glass], saturated)


def _offset(role: str, blocks: Blocks, field: Field, inputs: Inputs, result: MovieResult) -> Array | None:
    mean = blocks.aligned(field.drift_px).images.mean(axis=0)
    offset = locate(mean, Landmarks.on(field.filaments), np.zeros(2), largest_offset_px(inputs))
    if offset is not None and Landmarks.on(field.filaments).parallel():
        result.warnings.append(
            f"The filaments are all parallel, so an offset of the {role} channel along them is unknown, and would make "
            "end intensities too low. A `transform` saved from another field gives it."
        )
    if offset is not None:
        result.notes.append(
            f"The {role} channel lies {offset[0]:+.2f} px in y and {offset[1]:+.2f} px in x from the filaments."
        )
        result.files[f"transforms/{file_stem(result.movie)}_{role}.json"] = transform_bytes(offset)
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
