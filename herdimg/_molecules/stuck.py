"""Aggregates stuck on the glass. They mark the stage's position, and their fading gives the bleaching rate."""

from dataclasses import dataclass

import numpy as np
import trackpy
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree

from .._arrays import Array, median, robust_sd
from .._filters import gaussian, running_maximum, running_mean
from .quiet import quiet_trackpy

# In spot widths.
APERTURE, ANNULUS = 3.0, (4.0, 6.0)
# A spot of this many molecules fades smoothly; a single one may have detached instead.
MIN_MOLECULES = 3.0
# Decay rates per length of the movie, among which the search starts.
_RATES = np.sinh(np.linspace(-1.8, 5.3, 20))


@dataclass(frozen=True)
class Bleaching:
    rate_per_s: float
    rate_se_per_s: float
    spots: int


def equalised(image: Array, sigma_px: float) -> Array:
    """Every clear spot scaled to one height, so that an aggregate weighs no more in an alignment than a molecule."""
    size = 2 * round(4 * sigma_px) + 1
    peaks = gaussian(image, 0.7 * sigma_px)
    peaks -= running_maximum(-running_maximum(-peaks, size), size)  # a top-hat filter
    peaks -= median(peaks)
    floor = 8 * robust_sd(peaks[::2, ::2]) or 1.0
    return peaks / np.maximum(running_maximum(peaks, size), floor)


def find_stuck(images: Array, filament_points: Array, sigma_px: float) -> Array:
    """The (y, x) in the first image of spots that lie clear of the filaments and are still there in the second."""
    diameter = 2 * round(2.5 * sigma_px) + 1
    lasting = np.minimum(images[0], images[min(1, len(images) - 1)])
    peaks = gaussian(lasting, sigma_px) - running_mean(lasting, 2 * diameter + 1)
    clear = peaks > 10 * robust_sd(peaks)
    if not clear.any():
        return np.empty((0, 2))
    with quiet_trackpy():
        found = trackpy.locate(
            np.where(clear, peaks, 0), diameter, preprocess=False, percentile=0, characterize=False, engine="python"
        )
    spots = found[["y", "x"]].to_numpy(float)
    inside = ((spots > ANNULUS[1] * sigma_px) & (spots < np.subtract(lasting.shape, 1 + ANNULUS[1] * sigma_px))).all(1)
    spots = spots[inside]
    return spots[KDTree(filament_points).query(spots)[0] > ANNULUS[1] * sigma_px] if len(spots) else spots


def _flux(image: Array, centre: Array, sigma_px: float) -> float:
    reach = np.arange(-int(ANNULUS[1] * sigma_px) - 1, int(ANNULUS[1] * sigma_px) + 2)
    rows, columns = (round(c) + reach for c in centre)
    if min(rows[0], columns[0]) < 0 or rows[-1] >= image.shape[0] or columns[-1] >= image.shape[1]:
        return np.nan
    distance, patch = np.hypot(rows[:, None] - centre[0], columns - centre[1]) / sigma_px, image[np.ix_(rows, columns)]
    glass = median(patch[(distance > ANNULUS[0]) & (distance < ANNULUS[1])])
    return float(np.sum((patch - glass) * np.clip((APERTURE - distance) * sigma_px + 0.5, 0, 1)))


def _decay_rate(times: Array, flux: Array, with_floor: bool = False) -> float:
    """k in A·exp(−kt) + C."""
    t, y = (times - times[0]) / np.ptp(times), flux / flux[0]

    def misfit(rate: float) -> float:
        decay = np.exp(-rate * t)
        decay, rest = (decay - decay.mean(), y - y.mean()) if with_floor else (decay, y)
        return float(rest @ rest - max(decay @ rest, 0) ** 2 / max(decay @ decay, 1e-30))

    nearest = int(np.argmin([misfit(rate) for rate in _RATES[1:-1]]))
    return float(minimize_scalar(misfit, bounds=_RATES[[nearest, nearest + 2]], method="bounded").x / np.ptp(times))


def measure_bleaching(
    images: Array, times_s: Array, spots: Array, shifts_px: Array, sigma_px: float, single_brightness: float
) -> Bleaching | None:
    """From the block means of a movie, in each of which `spots` lie moved by its shift. None without aggregates."""
    flux = np.array([[_flux(i, spot + s, sigma_px) for i, s in zip(images, shifts_px, strict=True)] for spot in spots])
    if len(spots) == 0 or len(images) < 4:
        return None
    flux = flux[np.isfinite(flux).all(axis=1) & (flux[:, :2].min(axis=1) > MIN_MOLECULES * single_brightness)]
    if len(flux) == 0:
        return None
    molecules = flux[:, 0] / single_brightness
    rates = np.array([_decay_rate(times_s, trace) for trace in flux])
    usual, duration = float(np.median(rates)), np.ptp(times_s)
    # Each molecule bleaches by chance, which sets how far the rates may scatter. One that is far out has detached.
    scatter = max(usual, 0.1 / duration) / np.sqrt(molecules * -np.expm1(-max(usual * duration, 0.1)))
    kept = np.abs(rates - usual) <= np.maximum(4 * scatter, np.min(np.abs(rates - usual)))
    total = flux[kept].sum(axis=0)
    rate = _decay_rate(times_s, total)
    # The glass is already taken off. A floor that does not bleach can be told from the decay only in a long movie.
    if rate * duration > 3:
        rate = _decay_rate(times_s, total, with_floor=True)
    se = 1 / np.sqrt(np.sum(scatter[kept] ** -2.0))
    if kept.sum() >= 3:
        se = max(se, rates[kept].std(ddof=1) / np.sqrt(kept.sum()))
    return Bleaching(rate, float(se), int(kept.sum()))
