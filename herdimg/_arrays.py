"""Array types and the few robust statistics that every stage uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from ._errors import InputError

Array = NDArray[Any]


class Frames(Protocol):
    """A time series of images: a (time, y, x) array, or anything that reads one frame at a time."""

    def __len__(self) -> int: ...

    def __getitem__(self, frame: int, /) -> Array: ...


@dataclass(frozen=True)
class Mapped:
    """Frames that pass through `function` as they are read."""

    frames: Frames
    function: Callable[[Array], Array]

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, frame: int) -> Array:
        return self.function(self.frames[frame])


def robust_sd(values: Array) -> float:
    """The standard deviation of the Gaussian bulk of `values`, from their median absolute deviation."""
    values = values[np.isfinite(values)]
    return float(1.4826 * np.median(np.abs(values - np.median(values)))) if values.size else 0.0


def noise_over_time(series: Array, lag: int = 1) -> float:
    """The noise of one value, from the differences `lag` rows apart, in which all that stands still cancels."""
    return robust_sd(series[lag:] - series[:-lag]) / np.sqrt(2)


def tukey_weights(residuals: Array, scale: float) -> Array:
    """Weights that fall to zero for residuals of more than 4.685 `scale`."""
    return np.clip(1 - (residuals / (4.685 * scale)) ** 2, 0, None) ** 2


def masked_mean(values: Array, mask: Array, size: tuple[int, int], prior: Array | float, weight: float) -> Array:
    """The running mean of `values` where `mask` holds, drawn toward `prior` as if by `weight` more pixels."""
    area = size[0] * size[1]
    total = ndimage.uniform_filter(np.where(mask, values, 0.0), size, mode="constant") * area
    count = ndimage.uniform_filter(mask.astype(float), size, mode="constant") * area
    return (total + weight * prior) / (count + weight)


def runs(mask: Array) -> list[tuple[int, int]]:
    """The start and the exclusive stop of each stretch of True."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], mask.astype(int), [0]])))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def frame_times(times_s: ArrayLike, frames: int) -> Array:
    """The time of each frame from the first, given either those times or one frame interval."""
    given = np.asarray(times_s, float)
    times = np.arange(frames) * given if given.ndim == 0 else given
    if times.shape != (frames,) or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError(f"times_s must be a positive frame interval, or {frames} increasing times, in seconds.")
    return times - times[0]


def as_kymograph(kymograph: ArrayLike) -> Array:
    image = np.asarray(kymograph, float)
    if image.ndim != 2 or image.shape[0] < 5 or image.shape[1] < 8:
        raise InputError(
            f"A kymograph needs at least 5 rows (time) and 8 columns (position); this has shape {image.shape}."
        )
    return filled(image)


def filled(image: Array) -> Array:
    """`image` with each NaN replaced by the nearest number."""
    missing = ~np.isfinite(image)
    if not missing.any():
        return image
    if missing.all():
        raise InputError("An image holds no numbers, only NaN. Save it again from the original recording.")
    return image[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
