"""A movie reduced to the means of a few runs of frames, so that later steps need neither the file nor its memory."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from .._arrays import Array, Frames
from .._errors import InputError
from .._progress import counted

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
    return ndimage.shift(image, -shift_px, order=2, mode="mirror")


def block_means(frames: Frames, count: int = BLOCKS) -> Blocks:
    if len(frames) == 0 or np.ndim(frames[0]) != 2:
        raise InputError("Frames must have the axes (time, y, x). Pass one channel, and one image as image[None].")
    groups = np.array_split(np.arange(len(frames)), min(count, len(frames)))
    images = np.zeros((len(groups), *frames[0].shape), np.float32)
    brightest = -np.inf
    for image, group in zip(images, counted(groups, "Reading the movie"), strict=True):
        for frame in group:
            pixels = frames[int(frame)]
            image += pixels
            brightest = max(brightest, float(pixels.max()))
        image /= len(group)
    return Blocks(images, np.array([group.mean() for group in groups]), len(frames), brightest)
