"""How much protein an end carries."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._arrays import Array, as_kymograph, masked_mean
from .._errors import require_positive
from .._image.ridges import first_sigma_px

WINDOW_UM = 1.0
# Distances from the end over which the lattice behind it, and the glass ahead of it, are measured.
NEIGHBOURHOOD_UM = (0.6, 2.0)


def measure_end_intensity(protein_kymograph: ArrayLike, ends: pd.DataFrame, pixel_size_um: float) -> pd.DataFrame:
    """`ends`, from `trace_ends`, with the protein signal in 1 µm of the row around each.

    ``end_sum`` is that signal less the background, and ``end_excess`` also less the share of the decorated lattice.
    Both are in the units of the kymograph, and NaN where the window leaves it.
    """
    require_positive(pixel_size_um=pixel_size_um)
    image = as_kymograph(protein_kymograph)
    return add_intensity(image - _glass(image, ends, pixel_size_um), ends, pixel_size_um)


def _covered(shape: tuple[int, ...], ends: pd.DataFrame, pixel_size_um: float) -> tuple[Array, Array]:
    """The columns of the left and the right end in each row. An end that is out of view lies beyond the edge."""
    columns = {"left": np.full(shape[0], -np.inf), "right": np.full(shape[0], np.inf)}
    for end, table in ends.groupby("end"):
        columns[end][table.frame] = table.position_um / pixel_size_um
    return columns["left"][:, None], columns["right"][:, None]


def _glass(image: Array, ends: pd.DataFrame, pixel_size_um: float) -> Array:
    left, right = _covered(image.shape, ends, pixel_size_um)
    columns, clear = np.arange(image.shape[1]), NEIGHBOURHOOD_UM[0] / pixel_size_um
    bare = (columns < left - clear) | (columns > right + clear)
    if not bare.any():
        return np.full(image.shape, np.nan)
    typical = np.median(image[bare])
    # Spots on the glass are not background.
    bare &= image <= typical + 4 * (typical - np.quantile(image[bare], 0.16))
    return masked_mean(image, bare, (5, 2 * round(NEIGHBOURHOOD_UM[1] / pixel_size_um) + 1), typical, 2)


def add_intensity(signal: Array, ends: pd.DataFrame, pixel_size_um: float) -> pd.DataFrame:
    """`signal` is a kymograph of the protein with no background left in it."""
    frames, centre = ends.frame.to_numpy(), ends.position_um.to_numpy()[:, None] / pixel_size_um
    half, columns = WINDOW_UM / 2 / pixel_size_um, np.arange(signal.shape[1])
    window = np.clip(half + 0.5 - np.abs(columns - centre), 0, 1)
    rows, whole = signal[frames], window.sum(axis=1) > 2 * half - 0.01
    total = np.where(whole, (rows * window).sum(axis=1), np.nan)

    left, right = (column[frames] for column in _covered(signal.shape, ends, pixel_size_um))
    inward = (columns - centre) * np.where(ends.end == "left", 1, -1)[:, None]
    near, far = np.divide(NEIGHBOURHOOD_UM, pixel_size_um)
    behind = (inward <= far) & (columns >= left + near) & (columns <= right - near)
    lattice, enough = np.full(len(ends), np.nan), behind.sum(axis=1) >= 3
    lattice[enough] = (
        np.nanmedian(np.where(behind, rows, np.nan)[enough], axis=1) if np.isfinite(rows).any() else np.nan
    )
    share = (window * ndtr(inward / first_sigma_px(pixel_size_um))).sum(axis=1)
    return ends.assign(end_sum=total, end_excess=total - lattice * share)
