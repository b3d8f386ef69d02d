"""An image read between its pixels, at many points. Past its edge it repeats the last pixel."""

import numpy as np

from .._arrays import Array
from .._kernels import kernel

UNSHIFTED = np.zeros(2)


def native(image: Array) -> Array:
    """In one of the two types that the kernels are compiled for. A camera's own needs no copy."""
    return np.require(image, np.uint16 if image.dtype == np.uint16 else np.float32, ("C", "W"))


@kernel
def _interpolate(image: Array, ys: Array, xs: Array, shift: Array, cells: Array, shares: Array, out: Array) -> None:
    height, width = image.shape
    dy, dx, zero = np.float32(shift[0]), np.float32(shift[1]), np.float32(0)
    lowest, last, down, across = np.float32(height - 1), np.float32(width - 1), shares[0], shares[1]
    # Apart from the reading of pixels, since this part runs many points at a time.
    for i in range(ys.size):
        y, x = min(max(ys[i] + dy, zero), lowest), min(max(xs[i] + dx, zero), last)
        row, column = min(np.int32(y), np.int32(height - 2)), min(np.int32(x), np.int32(width - 2))
        cells[i], down[i], across[i] = row * np.int32(width) + column, y - np.float32(row), x - np.float32(column)
    pixels = image.ravel()
    right, below, diagonal = pixels[1:], pixels[width:], pixels[width + 1 :]
    for i in range(ys.size):
        cell = cells[i]
        a, b, c, d = (
            np.float32(pixels[cell]),
            np.float32(right[cell]),
            np.float32(below[cell]),
            np.float32(diagonal[cell]),
        )
        upper, lower = a + across[i] * (b - a), c + across[i] * (d - c)
        out[i] = upper + down[i] * (lower - upper)


@kernel
def _sum_pixels(image: Array, rows: Array, columns: Array, shift: Array, cells: Array, out: Array) -> None:
    height, width = image.shape
    dy, dx, zero = np.int32(round(shift[0])), np.int32(round(shift[1])), np.int32(0)
    for i in range(rows.size):
        row, column = min(max(np.int32(rows[i] + dy), zero), np.int32(height - 1)), np.int32(columns[i] + dx)
        cells[i] = row * np.int32(width) + min(max(column, zero), np.int32(width - 1))
    pixels, each = image.ravel(), rows.size // out.size
    for patch in range(out.size):
        own, total = cells[patch * each : (patch + 1) * each], pixels[0] * 0
        for i in range(each):
            total += pixels[own[i]]
        out[patch] = total / each


class Probe:
    """Bilinear interpolation at fixed points, which may be shifted for each image."""

    def __init__(self, ys: Array, xs: Array) -> None:
        self._shape, self._ys, self._xs = ys.shape, ys.astype(np.float32).ravel(), xs.astype(np.float32).ravel()
        self._cells, self._shares = np.empty(ys.size, np.uint32), np.empty((2, ys.size), np.float32)

    def __call__(self, image: Array, shift: Array = UNSHIFTED) -> Array:
        out = np.empty(self._ys.size, np.float32)
        _interpolate(native(image), self._ys, self._xs, shift, self._cells, self._shares, out)
        return out.reshape(self._shape)


class Patches:
    """The mean of the nearest pixels to each row of an array (patch, point, y and x), for what varies slowly."""

    def __init__(self, points: Array) -> None:
        self._rows, self._columns = (np.rint(points[..., axis]).astype(np.int32).ravel() for axis in (0, 1))
        self._cells = np.empty(self._rows.size, np.uint32)

    def __call__(self, image: Array, shift: Array, out: Array) -> None:
        _sum_pixels(native(image), self._rows, self._columns, shift, self._cells, out)
