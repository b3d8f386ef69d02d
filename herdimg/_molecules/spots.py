"""Single molecules located in kymographs, at a stated rate of false alarms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import ndimage

from .._arrays import Array, as_kymograph, noise_over_time, quantile, robust_sd
from .._errors import InputError, require_pixel_size
from .._filters import gaussian, masked_mean, running_maximum, running_mean
from .._image.ridges import first_sigma_px
from .._progress import counted
from .._settings import DEFAULTS, Settings
from .emitters import fit_rows

# A spot is tried as two when it is this many standard deviations broader than the usual one.
SPLIT_SCORE = 3.0


@dataclass(frozen=True)
class _Cleaned:
    """A kymograph less its background, the height of a lone spot at each pixel, and the noise of that in each row."""

    rows: Array
    matched: Array
    noise: Array


def locate_molecules(
    kymographs: Sequence[ArrayLike], pixel_size_um: float, *, settings: Settings = DEFAULTS
) -> pd.DataFrame:
    """The spots in a list of (time, position) images, all from one movie.

    The columns are ``filament`` (the place in the list), ``frame``, ``position_um``, ``position_se_um``,
    ``brightness`` (summed along the row) and ``sigma_um``, the spots' common Gaussian width.
    """
    require_pixel_size(pixel_size_um)
    if len(kymographs) == 0 or np.ndim(kymographs[0]) != 2:
        raise InputError("Pass a list of kymographs; for a single one, write [kymograph].")
    images = [as_kymograph(kymograph) for kymograph in kymographs]
    sigma = first_sigma_px(pixel_size_um)
    cleaned = [_clean(image, sigma) for image in counted(images, "Locating the molecules")]
    for _ in range(4):
        sigma, previous = _truer_sigma(_sample(cleaned, sigma, pixel_size_um, settings), sigma), sigma
        cleaned = [
            _clean(image, sigma) if sigma > 1.3 * previous else _filter(c.rows, sigma)
            for image, c in zip(images, cleaned, strict=True)
        ]
        if abs(sigma / previous - 1) < 0.03:
            break
    broadening = _sample(cleaned, sigma, pixel_size_um, settings)[:, 3]
    split_above = np.median(broadening) + SPLIT_SCORE * robust_sd(broadening) if broadening.size > 20 else np.inf
    score = _threshold_score(sigma * pixel_size_um, settings)
    tables, scatter = [], robust_sd(broadening)
    for index, kymograph in enumerate(cleaned):
        row, centre, height, wider = fit_rows(
            kymograph.rows, kymograph.matched, sigma, score * kymograph.noise, split_above
        ).T
        # The broadening statistic scatters as the height does, shot noise included.
        noise = np.maximum(kymograph.noise[row.astype(int)], scatter / np.sqrt(2))
        table = pd.DataFrame(
            {
                "filament": index,
                "frame": row.astype(int),
                "position_um": centre * pixel_size_um,
                "position_se_um": np.sqrt(2) * sigma * pixel_size_um * noise / height,
                # Two molecules that are not resolved make a broader spot, whose wings count too.
                "brightness": np.sqrt(2 * np.pi) * sigma * (height + 0.5 * np.clip(wider, 0, height)),
                "sigma_um": sigma * pixel_size_um,
            }
        )
        tables.append(table[(centre > sigma) & (centre < kymograph.rows.shape[1] - 1 - sigma)])
    return pd.concat(tables).sort_values(["filament", "frame", "position_um"], ignore_index=True)


def _threshold_score(sigma_um: float, settings: Settings) -> float:
    """Rice's formula for how often smoothed noise crosses a level."""
    crossings_of_zero = 1 / (2 * np.pi * np.sqrt(2) * sigma_um)
    return float(np.sqrt(2 * np.log(max(crossings_of_zero / settings.false_spots_per_um, 10))))


def _filter(rows: Array, sigma: float) -> _Cleaned:
    matched = 2**0.5 * gaussian(rows, sigma, (1,), "constant")
    # Molecules only add light, so the values below zero show the noise alone.
    floor, below = 1e-4 * float(max(matched.max(), -matched.min())) or 1.0, np.minimum(matched, 0)
    sums = np.array([np.einsum("ij,ij->i", below, below), np.count_nonzero(below, axis=1)], float)
    squares, counts = 41 * ndimage.uniform_filter1d(sums, 41, mode="constant")
    by_row = (squares + 50 * sums[0].sum() / max(sums[1].sum(), 1)) / (counts + 50)
    return _Cleaned(rows, matched, np.maximum(np.sqrt(by_row.clip(0)), floor))


def _clean(image: Array, sigma: float) -> _Cleaned:
    smooth = gaussian(image, sigma, (1,))
    noise = noise_over_time(smooth)
    uneven = ndimage.median_filter(quantile(smooth, 0.2, 0), 2 * round(12 * sigma) + 1, mode="nearest")
    level = ndimage.uniform_filter1d(quantile(smooth - uneven, 0.3, 1), 15, mode="nearest")
    background = uneven + (level[:, None] + 0.5 * noise)
    for _ in range(2):
        # A spot is judged by the frames around it as well, so that the mask does not cut off the noise's own peaks.
        lasting = running_mean(smooth - background, 3, (0,))
        free = running_maximum(lasting, 2 * round(2 * sigma) + 1, (1,)) <= 2.2 * noise
        background = masked_mean(image, free, (31, 2 * round(12 * sigma) + 1), background, 10)
    return _filter(image - background, sigma)


def _sample(cleaned: list[_Cleaned], sigma: float, pixel_size_um: float, settings: Settings) -> Array:
    """Unsplit spots from a few hundred rows of each kymograph."""
    score, found = _threshold_score(sigma * pixel_size_um, settings) + 1, []
    for kymograph in cleaned:
        some = slice(None, None, max(1, len(kymograph.rows) // 150))
        rows, matched = (np.ascontiguousarray(array[some]) for array in (kymograph.rows, kymograph.matched))
        found.append(fit_rows(rows, matched, sigma, score * kymograph.noise[some], np.inf))
    return np.vstack(found)


def _truer_sigma(spots: Array, sigma: float) -> float:
    if len(spots) < 20:
        return sigma
    return max(0.6, sigma * float(np.sqrt(np.clip(1 + 2 * np.median(spots[:, 3] / spots[:, 2]), 0.5, 3))))
