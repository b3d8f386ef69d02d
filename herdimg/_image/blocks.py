"""A movie reduced to the means of a few runs of frames, so that later steps need neither the file nor its memory."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from .._arrays import Array, Frames
from .._errors import InputError
from .._filters import shifted
from .._kernels import kernel
from .._progress import counted
from .sampling import native

BLOCKS = 16


@dataclass(frozen=True)
class Blocks:
    images: Array
    centres: Array
    frames: int
    brightest: float

    def per_frame(self, values: Array) -> Array:
        """One value per block, carried linearly to every frame."""
        if len(values) == 1:
            return np.repeat(values, self.frames, axis=0)
        return make_interp_spline(self.centres, values, k=1)(np.arange(self.frames))

    def aligned(self, drift_px: Array) -> "Blocks":
        """With the drift of each frame undone."""
        shifts = np.column_stack([np.interp(self.centres, np.arange(self.frames), axis) for axis in drift_px.T])
        images = [undo_shift(image, shift) for image, shift in zip(self.images, shifts, strict=True)]
        return replace(self, images=np.array(images))


def undo_shift(image: Array, shift_px: Array) -> Array:
    """Moves what lies at p + shift to p."""
    if np.abs(shift_px).max() < 0.02:
        return image
    return shifted(image, -shift_px)


@kernel
def _accumulate(total: Array, pixels: Array) -> float:
    """Returns the brightest of the pixels."""
    brightest = pixels[0]
    for i in range(pixels.size):
        total[i] += np.float32(pixels[i])
        brightest = max(brightest, pixels[i])
    return float(brightest)


def block_means(frames: Frames, count: int = BLOCKS) -> Blocks:
    if len(frames) == 0 or np.ndim(frames[0]) != 2:
        raise InputError("Frames must have the axes (time, y, x). Pass one channel, and one image as image[None].")
    groups = np.array_split(np.arange(len(frames)), min(count, len(frames)))
    images = np.zeros((len(groups), *frames[0].shape), np.float32)
    brightest = -np.inf
    for image, group in zip(images, counted(groups, "Reading the movie"), strict=True):
        for frame in group:
            if (pixels := native(frames[int(frame)])).shape != image.shape:
                raise InputError(
                    f"Frame {frame} is {pixels.shape} pixels, and the first {image.shape}. Give all one size."
                )
            brightest = max(brightest, _accumulate(image.ravel(), pixels.ravel()))
        image /= len(group)
    return Blocks(images, np.array([group.mean() for group in groups]), len(frames), brightest)
