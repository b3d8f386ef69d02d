"""Kymographs at even spacing along curves, all filled in one pass through the movie."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import ndimage

from .._arrays import Array, Frames
from .._errors import InputError, require_pixel_size, require_positive
from .._progress import counted
from . import curves
from .curves import Filament

# Of the lattice's Gaussian width. An even mean across this keeps 94% of the best possible signal-to-noise ratio.
NATURAL_WIDTH = 2.8


@dataclass(frozen=True)
class Band:
    """A weighted sum across a filament, at offsets in pixels."""

    offsets: Array
    weights: Array
    width_px: float = 0.0

    @classmethod
    def mean(cls, width_px: float, centre_px: float = 0.0) -> "Band":
        count = max(1, int(np.ceil(width_px)))
        offsets = centre_px + (np.arange(count) + 0.5 - count / 2) * width_px / count
        return cls(offsets, np.full(count, 1 / count), width_px)


@njit(cache=True, nogil=True)
def _sample(
    image: Array, points: Array, directions: Array, shift: Array, offsets: Array, weights: Array, out: Array
) -> None:
    height, width = image.shape
    for i in range(len(points)):
        total = 0.0
        for k in range(offsets.size):
            y = min(max(points[i, 0] + shift[0] + offsets[k] * directions[i, 0], 0.0), height - 1.000001)
            x = min(max(points[i, 1] + shift[1] + offsets[k] * directions[i, 1], 0.0), width - 1.000001)
            row, column = int(y), int(x)
            upper = image[row, column] + (x - column) * (image[row, column + 1] - image[row, column])
            lower = image[row + 1, column] + (x - column) * (image[row + 1, column + 1] - image[row + 1, column])
            total += weights[k] * (upper + (y - row) * (lower - upper))
        out[i] = total


def sample_bands(frames: Frames, lines: list[Array], bands: list[Band], drift_px: Array) -> list[Array]:
    """For each line, an array (band, frame, point)."""
    if not lines:
        return []
    points, directions = np.vstack(lines), np.vstack([curves.normals(line) for line in lines])
    out = np.empty((len(bands), len(frames), len(points)), np.float32)
    shifts = np.ascontiguousarray(drift_px, float)
    for frame in counted(range(len(frames)), "Making the kymographs"):
        image = np.ascontiguousarray(frames[frame], np.float32)
        for band, rows in zip(bands, out, strict=True):
            _sample(image, points, directions, shifts[frame], band.offsets, band.weights, rows[frame])
    return np.split(out, np.cumsum([len(line) for line in lines])[:-1], axis=2)


def flanks(sigma_px: float, clear_of_px: float = 0.0) -> list[Band]:
    """A strip of glass on each side."""
    inner = max(4.5 * sigma_px, clear_of_px)
    return [Band.mean(3 * sigma_px, side * (inner + 1.5 * sigma_px)) for side in (-1, 1)]


def glass_level(sides: Array, sigma_px: float) -> Array:
    """The background under a filament: from both flanks, or from the darker if a neighbour lies in the other."""
    half = round(10 * sigma_px)
    padded = np.pad(sides, ((0, 0), (0, 0), (half, half)), mode="symmetric")
    # One long row lets scipy use its fast running median.
    left, right = ndimage.median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)[..., half:-half]
    agree = np.abs(left - right) <= 6 * np.median(np.abs(left - right))
    return np.where(agree, (left + right) / 2, np.minimum(left, right))


def kymograph_band(filament: Filament, pixel_size_um: float, width_um: float | None) -> Band:
    return Band.mean(NATURAL_WIDTH * filament._sigma_px if width_um is None else width_um / pixel_size_um)


def above_glass(frames: Frames, filaments: Sequence[Filament], bands: list[Band], drift_px: Array) -> list[Array]:
    """For each filament, an array (band, frame, point) of the bands less the glass beside the widest."""
    sigma, lines = filaments[0]._sigma_px, [filament.points_px for filament in filaments]
    sampled = sample_bands(frames, lines, bands + flanks(sigma, max(band.width_px for band in bands) / 2), drift_px)
    return [rows[:-2] - glass_level(rows[-2:], sigma) for rows in sampled]


def make_kymographs(
    frames: Frames,
    filaments: Sequence[Filament],
    pixel_size_um: float,
    *,
    drift_px: Array | None = None,
    width_um: float | None = None,
) -> list[Array]:
    """A (time, position) image for each filament: the mean across `width_um`, less the glass beside it.

    Columns are one pixel apart. The default width is the filaments' own.
    """
    require_pixel_size(pixel_size_um)
    require_positive(width_um=1 if width_um is None else width_um)
    drift = np.zeros((len(frames), 2)) if drift_px is None else np.asarray(drift_px)
    if drift.shape != (len(frames), 2):
        raise InputError(f"drift_px must hold a (y, x) shift for each of the {len(frames)} frames.")
    if not filaments:
        return []
    band = kymograph_band(filaments[0], pixel_size_um, width_um)
    return [rows[0] for rows in above_glass(frames, filaments, [band], drift)]
