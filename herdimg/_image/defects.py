"""What the camera adds: hot pixels, which are too narrow to have passed through the objective, and saturation."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Frames, robust_sd
from .blocks import Blocks

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])


def _around(image: Array, pixels: Array, distance: int) -> Array:
    where = (pixels[:, None] + distance * _SIDES).clip(0, np.subtract(image.shape, 1))
    return image[where[..., 0], where[..., 1]]


@dataclass(frozen=True)
class Mended:
    frames: Frames
    hot: Array

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, frame: int) -> Array:
        return self.of(self.frames[frame])

    def of(self, image: Array) -> Array:
        image = image.astype(np.float32)
        if len(self.hot):
            image[tuple(self.hot.T)] = np.median(_around(image, self.hot, 1), axis=1)
        return image


def without_hot_pixels(frames: Frames, blocks: Blocks) -> tuple[Frames, Blocks]:
    mean = blocks.images.mean(axis=0)
    padded = np.pad(mean, 1, mode="reflect")
    excess = mean - np.median([padded[1:-1, 2:], padded[1:-1, :-2], padded[2:, 1:-1], padded[:-2, 1:-1]], axis=0)
    peaks = np.argwhere(excess > 6 * robust_sd(excess))
    # The narrowest true spot, at 160 nm pixels, gives its neighbours over a third of its height.
    shoulder = np.median(_around(mean, peaks, 1), axis=1) - np.median(_around(mean, peaks, 3), axis=1)
    mended = Mended(frames, peaks[shoulder < 0.15 * excess[tuple(peaks.T)]])
    return mended, replace(blocks, images=np.array([mended.of(image) for image in blocks.images]))


def is_full_scale(brightest: float) -> bool:
    """Whether a value is the largest that a camera of 8 to 16 bits gives."""
    return brightest in {2**bits - 1 for bits in (8, 10, 11, 12, 14, 15, 16)}


@dataclass(frozen=True)
class Saturated:
    """Frames that are 1 where the camera was at its limit."""

    frames: Frames
    limit: float

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, frame: int) -> Array:
        return self.frames[frame] >= self.limit
