"""The sub-pixel position of an end: a blurred step, with a spot on it where protein has gathered."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from .._arrays import Array
from .._filters import masked_mean
from .._kernels import kernel
from .coverage import Coverage
from .paths import best_path

# Heights of the spot, in units of the lattice's.
SPOT_HEIGHTS = np.concatenate([[0], np.geomspace(0.25, 60, 20)])
# A faint spot looks like a small shift of the step, so it has to earn its place over several frames.
SPOT_COST, SPOT_CHANGE_COST = 1.0, 2.0
BLURS = np.geomspace(0.7, 2.8, 9)
# The lattice's speckle and the glass's dirt are taken as constant over this many frames.
MEMORY_FRAMES = 61


@dataclass(frozen=True)
class _Rows:
    """The pixels around one end in each row, less the glass. Columns run outward."""

    signal: Array
    lattice: Array
    valid: Array
    offsets: Array


def fit_ends(found: Coverage, sigma_px: float, end_spot: bool) -> dict[str, tuple[Array, Array]]:
    """For each end, its column and the error of that, in every row. Both are NaN where it cannot be seen."""
    glass, lattice = _levels(found, sigma_px)
    signal, width = found.image - glass, found.image.shape[1]
    fit = partial(_fit_right, noise=found.noise, heights=found.contrast * SPOT_HEIGHTS[: None if end_spot else 1])
    right = fit(signal, lattice, found.left, found.right, sigma_px)
    left = fit(signal[:, ::-1], lattice[:, ::-1], width - found.right, width - found.left, sigma_px)
    return {"left": (width - 1 - left[0], left[1]), "right": right}


def _levels(found: Coverage, sigma_px: float) -> tuple[Array, Array]:
    """What each pixel would show if it were bare, and how much more if it were covered."""

    def local(values: Array, mask: Array, default: float) -> Array:
        always = 2 * len(values) + 1
        broad = masked_mean(values, mask, (always, 2 * round(5 * sigma_px) + 1), default, 1e-3)
        return masked_mean(values, mask, (MEMORY_FRAMES, 1), masked_mean(values, mask, (always, 1), broad, 4), 8)

    bare = ~found.inside(-3 * sigma_px)
    glass = local(found.image, bare, float(np.quantile(found.image, 0.1)))
    # The deeper margin keeps the spot on the end out of the lattice's level.
    lattice = local(found.image - glass, found.inside(4.5 * sigma_px), found.contrast)
    return glass, np.maximum(lattice, 0.3 * found.contrast)


def _fit_right(
    signal: Array, lattice: Array, left: Array, right: Array, sigma_px: float, noise: float, heights: Array
) -> tuple[Array, Array]:
    width, reach = signal.shape[1], int(np.ceil(7 * sigma_px))
    offsets = np.arange(-reach, reach)
    columns = right[:, None] + offsets
    valid = (columns >= 0) & (columns < width)
    picked = np.arange(len(signal))[:, None], columns.clip(0, width - 1)
    before_other_end = ndtr((columns - left[:, None] + 0.5) / sigma_px)
    rows = _Rows(
        signal[picked].astype(float) * valid, lattice[picked] * before_other_end * valid, valid.astype(float), offsets
    )
    visible = (right - left >= 2 * sigma_px) & (right <= width - 1.5 * sigma_px)
    if not visible.any():
        return np.full(len(right), np.nan), np.full(len(right), np.nan)

    candidates = np.arange(-4, 2.5, 0.1) * sigma_px - 0.5
    sample = np.flatnonzero(visible)[:: max(1, visible.sum() // 60)]
    few = _Rows(rows.signal[sample], rows.lattice[sample], rows.valid[sample], offsets)
    blur = min(
        BLURS * sigma_px,
        key=lambda blur: _typical_misfit(_least_misfits(*_misfit_terms(few, candidates, blur), heights), noise),
    )
    plain, overlap, norm = _misfit_terms(rows, candidates, blur)
    least = _least_misfits(plain, overlap, norm, heights)

    # Interpolation makes neighbouring columns share their noise, so they are worth fewer independent pixels.
    change = np.diff(signal, axis=0).clip(-5 * noise, 5 * noise)
    shared = 1 + 2 * np.clip(np.mean(change[:, 1:] * change[:, :-1]) / max(np.mean(change**2), 1e-30), 0, 0.9)
    residual = ndimage.median_filter(least.min(axis=1) / (valid.sum(axis=1) - 1), 5, mode="mirror")
    scale = 2 * shared * np.maximum(residual, noise**2)[:, None]
    steps = np.abs(np.arange(1 - heights.size, heights.size))
    spot = best_path(-least / scale - SPOT_COST * (heights > 0), SPOT_CHANGE_COST * np.sqrt(steps))
    height = heights[spot, None]
    chosen = (2 * height * overlap - height**2 * norm - plain) / scale - 0.5 * (
        (candidates + 0.5) / (2.5 * sigma_px)
    ) ** 2
    weights = np.exp(chosen - chosen.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    shift = weights @ candidates
    variance = np.clip(weights @ candidates**2 - shift**2, 0, None) + np.diff(candidates)[0] ** 2 / 12
    return np.where(visible, right + shift, np.nan), np.where(visible, np.sqrt(variance), np.nan)


def _misfit_terms(rows: _Rows, candidates: Array, blur: float) -> tuple[Array, Array, Array]:
    """With a spot of height h, the squared residuals at each (row, candidate) sum to plain − 2h·overlap + h²·norm."""
    distance = (rows.offsets[:, None] - candidates) / blur
    step, spot = ndtr(-distance), np.exp(-0.5 * distance**2)
    plain = (
        (rows.signal**2).sum(axis=1, keepdims=True)
        - 2 * (rows.signal * rows.lattice) @ step
        + rows.lattice**2 @ step**2
    )
    overlap = rows.signal @ spot - rows.lattice @ (step * spot)
    return plain, overlap, rows.valid @ spot**2


@kernel
def _least_misfits(plain: Array, overlap: Array, norm: Array, heights: Array) -> Array:
    """For each (row, spot height), that of the best candidate."""
    least = np.full((len(plain), heights.size), np.inf)
    for row in range(len(plain)):
        own = least[row]
        for candidate in range(plain.shape[1]):
            a, b, c = plain[row, candidate], 2 * overlap[row, candidate], norm[row, candidate]
            for k in range(heights.size):
                misfit = a + heights[k] * (heights[k] * c - b)
                own[k] = misfit if misfit < own[k] else own[k]
    return least


def _typical_misfit(least: Array, noise: float) -> float:
    """On a logarithmic scale, so that a few rows with dirt in them do not decide."""
    with_spot = least + 4 * noise**2 * (np.arange(least.shape[1]) > 0)
    return float(np.log(with_spot.min(axis=1) + noise**2).sum())
