"""The filaments of a movie, and its drift."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Frames
from .._errors import NotMeasurable
from .._image import alignment, curves
from .._image.background import Contrast, contrast
from .._image.blocks import Blocks, block_means
from .._image.bundles import are_bundles
from .._image.curves import Filament
from .._image.defects import without_hot_pixels
from .._image.filaments import Detection, detect, from_lines, full_reach, in_view
from .._image.ridges import first_sigma_px
from .._io.rois import read_lines, roi_set_bytes
from .._io.writing import file_stem
from .._molecules.unguided import infer_filaments
from .._report.evidence import field_svg
from .._results import MovieResult
from .._settings import Settings
from .inputs import Inputs


@dataclass(frozen=True)
class Field:
    """`frames` shows the filaments bright, and `picture` all of them at their longest."""

    frames: Frames
    picture: Array
    drift_px: Array
    filaments: list[Filament]
    set_aside: list[tuple[Array, str]]


def prepared(frames: Frames, role: str, inputs: Inputs, settings: Settings) -> tuple[Frames, Blocks]:
    blocks = block_means(frames)
    if role != "irm":
        return without_hot_pixels(frames, blocks)
    corrected = contrast(frames, blocks, inputs.pixel_size_um, inputs.background, settings)
    return corrected, corrected.of_blocks(blocks)


def survey(frames: Frames, role: str, inputs: Inputs, settings: Settings, result: MovieResult) -> Field:
    pixel = inputs.pixel_size_um
    frames, blocks = prepared(frames, role, inputs, settings)
    if isinstance(frames, Contrast):
        result.notes.append(f"The filaments were taken as {'bright' if frames.sign > 0 else 'dark'}.")
    drift = alignment.filament_drift(blocks, pixel)
    picture = full_reach(blocks.aligned(drift))
    if inputs.recording.rois:
        lines, others = read_lines(inputs.folder / inputs.recording.rois)
        for name in others:
            result.add("rejected", {"what": "filament", "reason": f"the ROI {name} is not a line"})
        found = from_lines(lines, picture, pixel, must_show=inputs.recording.assay == "shrinkage")
    else:
        found = detect(picture, pixel, settings.min_filament_um)
    found = in_view(found, inputs.valid_px, drift, pixel)
    if role == "irm" and not inputs.recording.rois:
        bundled = list(zip(found.filaments, are_bundles(picture, found.filaments), strict=True))
        bundles = [(f.points_px.mean(axis=0), "a bundle, by its contrast") for f, bundle in bundled if bundle]
        found = replace(
            found, filaments=[f for f, bundle in bundled if not bundle], set_aside=found.set_aside + bundles
        )
    if not found.filaments:
        raise NotMeasurable(
            f"No filaments were found in the {role} channel of {inputs.recording.file}. Check the focus, the channel "
            "roles and the pixel size, or draw lines on the filaments in Fiji and pass them with --rois. "
            "In IRM, filaments that never move may need a --background."
        )
    if len(frames) > 1 and alignment.Landmarks.on(found.filaments).parallel():
        result.warnings.append("The filaments are all parallel, so drift along them could not be measured or removed.")
    return Field(frames, picture, drift, found.filaments, found.set_aside)


def inferred_field(
    frames: Frames, blocks: Blocks, inputs: Inputs, settings: Settings, result: MovieResult
) -> tuple[Field, Settings]:
    """The stretches that molecules visited, and the settings under which that choice biases nothing."""
    remedy = "Name a picture of the filaments under `filament_image`, or lines on them under `rois`."
    pixel, sigma, still = inputs.pixel_size_um, first_sigma_px(inputs.pixel_size_um), np.zeros((len(frames), 2))
    try:
        inferred = infer_filaments(frames, sigma)
    except NotMeasurable as reason:
        raise NotMeasurable(
            f"The filaments of {inputs.recording.file} cannot be inferred: {reason}. {remedy}"
        ) from None
    lines = [curves.with_margins(line, sigma, pixel) for line in inferred.lines]
    found = in_view(Detection(lines, [], sigma), inputs.valid_px, still, pixel)
    if not found.filaments:
        raise NotMeasurable(f"No molecule in {inputs.recording.file} moves along a line. {remedy}")
    shortest = max(inferred.min_track_frames, settings.min_track_frames)
    result.warnings.append(
        f"The filaments were inferred from the tracks, so only tracks of {shortest} frames or more count, and there is "
        f"no landing rate. {remedy}"
    )
    field = Field(frames, blocks.images.max(axis=0), still, found.filaments, found.set_aside)
    return field, settings.model_copy(update={"min_track_frames": shortest})


def record_field(field: Field, drift_px: Array, pixel_size_um: float, result: MovieResult) -> None:
    lines = [filament.points_px[curves.body(filament)] for filament in field.filaments]
    for number, (filament, line) in enumerate(zip(field.filaments, lines, strict=True)):
        y, x = line[len(line) // 2]
        result.add("filaments", {"filament": number, "length_um": filament.length_um, "y_px": y, "x_px": x})
    for (y, x), reason in field.set_aside:
        result.add("rejected", {"what": "filament", "y_px": y, "x_px": x, "reason": reason})
    result.tables["movies"][0]["drift_um"] = pixel_size_um * np.linalg.norm(drift_px - drift_px[0], axis=1).max()
    stem = file_stem(result.movie)
    vertices = [curves.point_at(line, np.linspace(0, len(line) - 1, len(line) // 5 + 2)) for line in lines]
    result.files[f"rois/{stem}/RoiSet.zip"] = roi_set_bytes({f"filament_{n}": line for n, line in enumerate(vertices)})
    aside = [where for where, _ in field.set_aside]
    result.files[f"figures/{stem}/field.svg"] = field_svg(field.picture, vertices, aside, pixel_size_um)
