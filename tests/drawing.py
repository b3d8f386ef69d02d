"""Test images from closed forms, independent of the product's simulator. All positions are in pixels."""

import numpy as np
from scipy.special import ndtr


def rod(shape, start, stop, sigma=1.2):
    """A straight filament of unit height between two (y, x) points."""
    start, stop = np.array(start, float), np.array(stop, float)
    length = np.linalg.norm(stop - start)
    direction = (stop - start) / length
    y, x = np.indices(shape) - start[:, None, None]
    along, across = y * direction[0] + x * direction[1], y * direction[1] - x * direction[0]
    return np.exp(-0.5 * (across / sigma) ** 2) * (ndtr(along / sigma) - ndtr((along - length) / sigma))


def kymograph(left, right, width, sigma=1.2):
    columns = np.arange(width)
    left, right = np.broadcast_arrays(left, right)
    return ndtr((columns - left[:, None]) / sigma) * ndtr((right[:, None] - columns) / sigma)


def spot(centres, width, sigma=1.2):
    """A unit-height spot in each row; NaN leaves the row empty."""
    return np.nan_to_num(np.exp(-0.5 * ((np.arange(width) - np.asarray(centres)[:, None]) / sigma) ** 2))


def path(*corners):
    """Straight from each (frame, column) to the next."""
    frames, columns = zip(*corners, strict=True)
    return np.interp(np.arange(frames[-1] + 1), frames, columns)
