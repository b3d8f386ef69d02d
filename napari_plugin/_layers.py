"""Movies as napari layer data. Nothing here needs Qt."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from herdimg import open_movie
from herdimg._arrays import Array, Frames
from herdimg._model.protein import SPASTIN
from herdimg._synthetic.layout import lay_out
from herdimg._synthetic.microscope import Microscope
from herdimg._synthetic.shrinking import shrinkage_movie

LayerData = tuple[Any, dict[str, Any], str]
COLOURS = ("gray", "green", "magenta", "cyan")


class _LazyStack:
    """As much of an array as napari needs; a frame is read when it is shown."""

    ndim = 3

    def __init__(self, frames: Frames) -> None:
        self._frames, first = frames, frames[0]
        self.shape, self.dtype, self.size = (len(frames), *first.shape), first.dtype, len(frames) * first.size

    def __getitem__(self, key: Any) -> Array:
        when, *where = key if isinstance(key, tuple) else (key,)
        chosen = np.arange(self.shape[0])[when]
        if np.ndim(chosen) == 0:
            return self._frames[int(chosen)][tuple(where)]
        return np.array([self._frames[int(frame)][tuple(where)] for frame in chosen])


def _layers(
    channels: dict[str, Frames], pixel_size_um: float | None, frame_interval_s: float | None
) -> list[LayerData]:
    """An axis without a calibration stays in pixels."""
    scale = (frame_interval_s or 1, pixel_size_um or 1, pixel_size_um or 1)
    units = ("s" if frame_interval_s else "pixel", *["um" if pixel_size_um else "pixel"] * 2)
    layers = []
    for index, (name, frames) in enumerate(channels.items()):
        low, high = np.quantile(frames[0], [0.001, 0.9995]).tolist()
        options = {
            "name": name,
            "scale": scale,
            "units": units,
            "colormap": COLOURS[index % len(COLOURS)],
            "blending": "additive",
            "contrast_limits": (low, high if high > low else low + 1),
        }
        layers.append((_LazyStack(frames), options, "image"))
    return layers


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    return _read if isinstance(path, str) else None


def _read(path: str) -> list[LayerData]:
    """A layer for each position, focal plane and channel. The file stays open for as long as they live."""
    movies = [open_movie(path)]
    movies += [open_movie(path, position=position) for position in range(1, movies[0].positions)]
    channels = {}
    for position, z, channel in np.ndindex(len(movies), movies[0].planes, movies[0].channels):
        axes = (
            ("position", position, len(movies)),
            ("z", z, movies[0].planes),
            ("channel", channel, movies[0].channels),
        )
        name = ", ".join([Path(path).stem, *(f"{axis} {index}" for axis, index, count in axes if count > 1)])
        channels[name] = movies[position].channel(channel, z=z)
    return _layers(channels, movies[0].pixel_size_um, movies[0].frame_interval_s)


def sample() -> list[LayerData]:
    rng, microscope, roles = np.random.default_rng(0), Microscope(), ("irm", "protein")
    movie = shrinkage_movie(
        SPASTIN, 50, microscope, lay_out(8, (9, 13), microscope.field_um, rng), rng, channels=roles, steady=False
    )
    channels: dict[str, Frames] = {f"{role} (synthetic)": movie.frames[:, index] for index, role in enumerate(roles)}
    return _layers(channels, microscope.pixel_size_um, movie.frame_interval_s)
