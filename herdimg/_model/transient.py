"""The mean-field equations site by site, for an end that starts without a herd.

The first sites are cells of their own. Farther cells grow, with fluxes that are exact for steady drift and diffusion
(Scharfetter and Gummel), so one small grid serves any protein. Time steps are implicit (BDF2) and grow too. Grid and
steps do not jump with the parameters, which a fit needs for its derivatives.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from .._arrays import Array
from .._errors import InputError, require_positive
from .._kernels import kernel
from .protein import Protein, Scaled, scaled, sites_per_s
from .steady import end_occupancy, relative_velocity


class Resolution:
    def __init__(self, steps: int, growth: float) -> None:
        self.steps = steps
        spacings = np.append(np.ones(12), growth ** np.arange(1, np.log(1.5e5 * (growth - 1)) / np.log(growth)))
        self.sites = np.append(0, np.cumsum(spacings))
        self.widths = np.gradient(self.sites)


FOR_FITS, FINE = Resolution(110, 1.1), Resolution(400, 1.025)


@kernel
def _integrate(
    rates: tuple[float, float, float, float], start: float, sites: Array, widths: Array, times: Array
) -> Array:
    """The occupancy of each cell at each time, from `start` everywhere."""
    hop, detach, load, v1 = rates
    cells = sites.size
    profiles, upper, rest = np.full((times.size, cells), start), np.empty(cells), np.empty(cells)
    for step in range(1, times.size):
        dt, now, last, before = (
            times[step] - times[step - 1],
            profiles[step],
            profiles[step - 1],
            profiles[max(step - 2, 0)],
        )
        ratio = dt / (times[step - 1] - times[step - 2]) if step > 1 else 0.0
        weight, carried = (1 + 2 * ratio) / (1 + ratio) / dt, ratio**2 / (1 + ratio)
        # Given the end's occupancy the equations are linear, so that one number is found by the secant method.
        guess, earlier_guess, earlier_miss = last[0], 0.0, 0.0
        for attempt in range(40):
            speed = max(1 - (1 - v1) * guess, 1e-14)
            log_decay, inward, outward = np.log1p(speed / hop), v1, 0.0
            for i in range(cells):
                # The flux toward the end, across the far side of cell i, is far_inward·n[i+1] − far_outward·n[i].
                far_inward, far_outward = 0.0, -speed
                if i < cells - 1:
                    far_inward = -speed / np.expm1(-log_decay * (sites[i + 1] - sites[i]))
                    far_outward = far_inward - speed
                diagonal = widths[i] * (weight + detach * (1 + load)) + inward + far_outward
                known = widths[i] * (((1 + ratio) * last[i] - carried * before[i]) / dt + detach * load)
                if i:
                    diagonal -= outward * upper[i - 1]
                    known += outward * rest[i - 1]
                upper[i], rest[i] = far_inward / diagonal, known / diagonal
                inward, outward = far_inward, far_outward
            now[-1] = rest[-1]
            for i in range(cells - 2, -1, -1):
                now[i] = rest[i] + upper[i] * now[i + 1]
            miss = now[0] - guess
            if abs(miss) <= 1e-12 or (attempt and miss == earlier_miss):
                break
            change = miss * (guess - earlier_guess) / (earlier_miss - miss) if attempt else 0.1 * miss
            earlier_guess, earlier_miss = guess, miss
            guess = min(max(guess + change, 0.5 * guess), 0.5 * (1 + guess))
    return profiles


@dataclass(frozen=True)
class _History:
    """In the model's own units: sites, and the lifetime of a bare end site."""

    times: Array
    profiles: Array
    speeds: Array
    distances: Array


def _steady_speed(p: Scaled) -> float:
    return float(relative_velocity(p, end_occupancy(p)))


def _history(p: Scaled, duration: float, grid: Resolution, washout: bool = False) -> _History:
    # The more the herd slows the end, the more of the distance is covered in the first moments.
    stretch = 7 - np.log(_steady_speed(p))
    times = duration * np.expm1(np.linspace(0, stretch, grid.steps + 1)) / np.expm1(stretch)
    rates = (float(p.hop), float(p.detach), 0.0 if washout else float(p.load), float(p.v1))
    profiles = _integrate(rates, float(p.bulk), grid.sites, grid.widths, times)
    speeds = relative_velocity(p, profiles[:, 0]).clip(1e-12)
    return _History(times, profiles, speeds, np.append(0, np.cumsum(np.diff(times) * (speeds[1:] + speeds[:-1]) / 2)))


def mean_velocity(protein: Protein, concentration_nM: float, length_um: ArrayLike, grid: Resolution = FINE) -> Array:
    """Distance over duration, in µm/s, of a shrinkage of each length into a lattice at equilibrium."""
    sites = np.asarray(length_um, float) / (protein.site_size_nm / 1000)
    require_positive(length_um=np.min(np.asarray(length_um, float)))
    p = scaled(protein, concentration_nM)
    # An end that is gathering its herd is faster than the steady one, which these equations put a little lower.
    history = _history(p, 1.5 * sites.max() / _steady_speed(p), grid)
    return protein.v0_um_per_s * sites / CubicHermiteSpline(history.distances, history.times, 1 / history.speeds)(sites)


def checked_times(times_s: ArrayLike) -> Array:
    times = np.atleast_1d(np.asarray(times_s, float))
    if not (np.isfinite(times).all() and times[0] >= 0 and times[-1] > 0 and (np.diff(times) > 0).all()):
        raise InputError("times_s must increase from 0 or later, in seconds since the catastrophe.")
    return times


def build_up(protein: Protein, concentration_nM: float, times_s: ArrayLike, *, washout: bool = False) -> pd.DataFrame:
    """The mean field's end over time, from a catastrophe on a lattice at equilibrium.

    With `washout`, the lattice was loaded at that concentration, and the solution is empty from then on. The columns
    are ``time_s``, ``end_occupancy``, ``herded_molecules`` (above the lattice's level), ``velocity_um_per_s`` and
    ``distance_um``.
    """
    times, p, rate = checked_times(times_s), scaled(protein, concentration_nM), sites_per_s(protein)
    history = _history(p, times[-1] * rate, FINE, washout)
    columns = {
        "end_occupancy": history.profiles[:, 0],
        "herded_molecules": (history.profiles - history.profiles[:, -1:]) @ FINE.widths,
        "velocity_um_per_s": protein.v0_um_per_s * history.speeds,
        "distance_um": history.distances * protein.site_size_nm / 1000,
    }
    return pd.DataFrame(
        {"time_s": times} | {name: PchipInterpolator(history.times, y)(times * rate) for name, y in columns.items()}
    )


def profile_at(p: Scaled, time: float, sites: Array, washout: bool) -> Array:
    profile = _history(p, time, FINE, washout).profiles[-1] if time else np.full(FINE.sites.size, p.bulk)
    with np.errstate(over="ignore"):  # the far profile is flat to within rounding
        return PchipInterpolator(FINE.sites, profile)(np.minimum(sites, FINE.sites[-1]))
