"""A row of the sheet resolved into calibrated channels. Nothing that is missing is guessed."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from .._arrays import Array, Frames, Mapped
from .._corrections import Edit
from .._errors import InputError, require_pixel_size
from .._image.border import mirrored, valid_box
from .._io.movie import Movie, open_movie
from .._io.transforms import read_transform
from .._recording import Recording
from .._results import MovieResult

MIN_FRAMES = 8


@dataclass(frozen=True)
class Inputs:
    """`channels` is keyed by role. In a kymograph, each channel is one (time, position) image."""

    recording: Recording
    folder: Path
    channels: dict[str, Frames]
    background: Frames | None
    filament_image: Frames | None
    pixel_size_um: float
    times_s: Array
    valid_px: Array
    roles: tuple[str, ...]
    exposure_s: float | None
    edits: tuple[Edit, ...] = ()

    @property
    def frame_interval_s(self) -> float:
        return float(np.median(np.diff(self.times_s)))

    @property
    def filament_role(self) -> str:
        """The channel that shows the filaments best. IRM comes first, since a label may be on the seeds alone."""
        return next(role for role in ("irm", "tubulin", "protein") if role in self.channels)


def _half(image: Array, axis: int, second: bool) -> Array:
    size = image.shape[axis] // 2
    return image.take(np.arange(size) + second * size, axis=axis)


@contextmanager
def open_inputs(recording: Recording, folder: Path, result: MovieResult) -> Iterator[Inputs]:
    with ExitStack() as stack:
        movie = stack.enter_context(open_movie(folder / recording.file, position=recording.position or 0))
        views = views_of(movie, recording)
        roles = _roles(recording, movie, len(views), result)
        channels = {role: view for role, view in zip(roles, views, strict=True) if role != "skip"}
        shape = views[0][0].shape
        companions: list[Frames | None] = []
        for name in (recording.background, recording.filament_image):
            other = stack.enter_context(open_movie(folder / name)) if name else None
            companions.append(None if other is None else _companion(other, recording, roles, shape))
        whole = np.array([(0, 0), shape])
        boxes = np.array([valid_box(frames) if recording.kind == "movie" else whole for frames in channels.values()])
        box = np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])
        if (box != whole).any():
            result.notes.append("A border of zeros around the field was left out.")
            channels = {role: mirrored(frames, box) for role, frames in channels.items()}
            companions = [None if frames is None else mirrored(frames, box) for frames in companions]
        pixel_size_um, times_s = _calibration(recording, movie, result)
        exposure = recording.exposure_s or movie.exposure_s
        background, pictured = companions
        inputs = Inputs(recording, folder, channels, background, pictured, pixel_size_um, times_s, box, roles, exposure)
        if recording.transform and recording.kind == "movie":
            matrix = read_transform(folder / recording.transform)
            warp = partial(ndimage.affine_transform, matrix=matrix, output=np.float32, order=1, mode="nearest")
            for role in channels.keys() - ({inputs.filament_role} if inputs.filament_image is None else set()):
                channels[role] = Mapped(channels[role], warp)
        yield inputs


def record_inputs(inputs: Inputs, result: MovieResult) -> None:
    if inputs.exposure_s is None and inputs.recording.assay != "shrinkage":
        result.notes.append(
            "The exposure is unknown, and is taken as the frame interval. Only the paper's method uses it."
        )
    as_used = {
        "channels": ",".join(inputs.roles),
        "frames": len(inputs.times_s),
        "pixel_size_um": inputs.pixel_size_um,
        "frame_interval_s": inputs.frame_interval_s,
        "exposure_s": inputs.exposure_s or inputs.frame_interval_s,
    }
    result.add("movies", inputs.recording.model_dump() | as_used)
    result.add("frames", pd.DataFrame({"frame": np.arange(len(inputs.times_s)), "time_s": inputs.times_s}))


def views_of(movie: Movie, recording: Recording) -> list[Frames]:
    views = [movie.channel(index, z=recording.z) for index in range(movie.channels)]
    if recording.kind == "kymograph":
        if movie.frames > 1 and movie.frames * movie.channels != len(recording.channels or ()):
            raise InputError(
                f"{movie.path.name} holds {movie.frames} images, but a kymograph is one, with time running down. "
                "Set `kind` to movie, or give each image a role under `channels`."
            )
        views = [view[frame][None] for frame in range(movie.frames) for view in views]
    if recording.split:
        axis = 1 if recording.split == "left-right" else 0
        views = [Mapped(view, partial(_half, axis=axis, second=second)) for view in views for second in (False, True)]
    if min(views[0][0].shape) < 8:
        raise InputError(f"{movie.path.name} is only {movie.height} × {movie.width} pixels. Crop it less tightly.")
    return views


def _roles(recording: Recording, movie: Movie, count: int, result: MovieResult) -> tuple[str, ...]:
    if recording.channels is None and count == 1:
        result.notes.append(f"No role was given for the channel, so it was taken as {recording.usual_role}.")
        return (recording.usual_role,)
    if recording.channels is None or len(recording.channels) != count:
        raise InputError(
            f"{movie.path.name} has {count} channel{'s' * (count > 1)}, and {len(recording.channels or ())} roles were "
            "given. Name one for each, in order, in the sheet's `channels` column or with --channels: irm, tubulin, "
            "protein or skip."
        )
    return recording.channels


def _companion(other: Movie, recording: Recording, roles: tuple[str, ...], shape: tuple[int, ...]) -> Frames:
    """A background or a picture of the filaments: the channel that matches the movie's IRM, or its only one."""
    if (other.height, other.width) == shape and other.channels == 1:
        return other.channel(z=0)
    views = views_of(other, recording.model_copy(update={"kind": "movie", "z": 0}))
    if views[0][0].shape != shape:
        raise InputError(
            f"{other.path.name} is {other.height} × {other.width} pixels, and a channel of the movie is "
            f"{shape[0]} × {shape[1]}. Record both with the same camera region and binning."
        )
    if len(views) != len(roles) or "irm" not in roles:
        raise InputError(f"{other.path.name} has {len(views)} channels. Save the one with the filaments on its own.")
    return views[roles.index("irm")]


def _calibration(recording: Recording, movie: Movie, result: MovieResult) -> tuple[float, Array]:
    name, is_kymograph = movie.path.name, recording.kind == "kymograph"
    frames = movie.height if is_kymograph else movie.frames
    if frames < MIN_FRAMES:
        raise InputError(
            f"{name} has {frames} frame{'s' * (frames > 1)}, and a movie needs {MIN_FRAMES}. If it is a kymograph, set "
            "`kind` to kymograph (--kind); if it is a background, name it in a movie's `background` column."
        )
    values, missing = {}, []
    for column, words in (("pixel_size_um", "pixel size"), ("frame_interval_s", "frame interval")):
        given, stated = getattr(recording, column), getattr(movie, column)
        values[column] = given or stated
        if values[column] is None:
            missing.append((words, f"--{column.replace('_', '-')}", f"`{column}`"))
        elif given and stated and not math.isclose(given, stated, rel_tol=0.01):
            result.warnings.append(f"The {words} given, {given:g}, overrides the file's own, {stated:g} ({column}).")
        else:
            result.notes.append(
                f"{column} = {values[column]:.6g}, {'as given' if given else 'from the ' + movie.sources[column]}."
            )
    if missing:
        words, options, columns = (" and ".join(part) for part in zip(*missing, strict=True))
        raise InputError(f"{name} does not state its {words}. Give {options}, or fill in {columns} in the sheet.")
    pixel, interval = values["pixel_size_um"], values["frame_interval_s"]
    require_pixel_size(pixel)
    height = movie._pixel_height_um
    if not is_kymograph and not recording.pixel_size_um and height and not math.isclose(height, pixel, rel_tol=0.01):
        raise InputError(
            f"{name} has pixels of {pixel:g} by {height:g} µm. They must be square; if they are, give --pixel-size-um."
        )
    overridden = recording.frame_interval_s and not math.isclose(interval, movie.frame_interval_s or 0, rel_tol=0.01)
    measured = not is_kymograph and not overridden and movie._has_true_times
    return pixel, movie.times_s if measured and movie.times_s is not None else np.arange(frames) * interval
