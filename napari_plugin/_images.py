"""Movies as lazy, calibrated image layers. Nothing here needs Qt."""

import sys
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from herdimg import open_movie
from herdimg._arrays import Array, Frames, robust_sd
from herdimg._review.scratch import scratch_copy

LayerData = tuple[Any, dict[str, Any], str]
COLOURS = ("gray", "green", "magenta", "cyan")
# In a layer's metadata: its file, its stage position, and the experiment to open it in.
SOURCE = "herdimg"


class LazyStack:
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


def axes(pixel_size_um: float | None, frame_interval_s: float | None, is_kymograph: bool = False) -> dict[str, Any]:
    """The scale and the units of (time, y, x). An axis without a calibration stays in pixels.

    So does a kymograph, since napari's canvas takes one unit. The dock shows it in µm and s.
    """
    time = (frame_interval_s, "s") if frame_interval_s else (1, "pixel")
    space = (pixel_size_um, "um") if pixel_size_um and not is_kymograph else (1, "pixel")
    scale, units = zip(time, space, space, strict=True)
    return {"scale": scale, "units": units}


def contrast_limits(image: Array) -> tuple[float, float]:
    """Of a frame in which a few aggregates may outshine all else, or in which the filaments may be dark."""
    values = image[:: len(image) // 512 + 1].astype(float)
    (low, middle, high), spread = np.quantile(values, [0.001, 0.5, 0.9995]), robust_sd(values)
    if spread > 0 and high - middle > 1.3 * (middle - low):
        low, high = middle - spread, min(high, middle + 12 * spread)
    return float(low), float(high if high > low else low + 1)


def image_layers(channels: dict[str, Frames], scaled: dict[str, Any]) -> list[LayerData]:
    return [
        (
            LazyStack(frames),
            scaled
            | {
                "name": name,
                "colormap": COLOURS[index % len(COLOURS)],
                "blending": "additive",
                "contrast_limits": contrast_limits(frames[0]),
            },
            "image",
        )
        for index, (name, frames) in enumerate(channels.items())
    ]


def show_scale_bar(viewer: Any, scaled: dict[str, Any]) -> None:
    viewer.canvas.overlays.scale_bar.visible = scaled["units"][-1] == "um"


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    return _read if isinstance(path, str) else None


def _read(path: str | Path, within: Path | None = None, label: str = "") -> list[LayerData]:
    """A layer for each position, focal plane and channel. The file stays open for as long as they live."""
    first, layers = open_movie(path), []
    for position in range(first.positions):
        movie, channels = open_movie(path, position=position) if position else first, {}
        for z, channel in np.ndindex(first.planes, first.channels):
            indices = (
                ("position", position, first.positions),
                ("z", z, first.planes),
                ("channel", channel, first.channels),
            )
            name = ", ".join([Path(path).stem, *(f"{axis} {index}" for axis, index, count in indices if count > 1)])
            channels[name + label] = movie.channel(channel, z=z)
        source = {SOURCE: (Path(path), position, within or Path(path))}
        layers += image_layers(channels, axes(first.pixel_size_um, first.frame_interval_s) | {"metadata": source})
    if "napari" in sys.modules and (viewer := sys.modules["napari"].current_viewer()) and first.pixel_size_um:
        show_scale_bar(viewer, layers[0][1])
    return layers


def sample() -> list[LayerData]:
    """The movie of the sample experiment that shows the protein too. The dock lists the others."""
    folder = scratch_copy(resources.files("herdimg_sample").iterdir(), "synthetic_spastin")
    return _read(folder / "shrinkage_96nM_1.tif", folder, " (synthetic)")
