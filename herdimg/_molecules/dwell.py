"""The mean dwell time of an exponential that is seen only in part (Deemer and Votaw, 1955)."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._arrays import Array
from .._errors import InputError, NotMeasurable
from .._estimate import Z95, Estimate

MIN_DEPARTURES = 5


def estimate_dwell(
    dwell_s: ArrayLike, censored: ArrayLike, *, shortest_s: ArrayLike, frame_interval_s: ArrayLike
) -> Estimate:
    """The maximum-likelihood dwell time, with a likelihood interval.

    `dwell_s` runs from each track's first frame to its last, and `censored` marks the tracks that were not seen to
    end. `shortest_s` is the shortest dwell that the tracking would have kept. It and `frame_interval_s` may differ
    from track to track; an interval of 0 means that times are not in whole frames.
    """
    dwell, cut, shortest, interval = np.broadcast_arrays(
        np.asarray(dwell_s, float), np.asarray(censored, bool), shortest_s, frame_interval_s
    )
    if not np.isfinite(dwell).all() or (dwell < shortest - 0.5 * interval - 1e-9).any():
        raise InputError("Every dwell time must be a number, and at least shortest_s. Leave shorter tracks out.")
    survived, last_frames = float(np.sum(dwell - shortest)), interval[~cut].astype(float)
    if last_frames.size < MIN_DEPARTURES or survived <= 0:
        raise NotMeasurable(
            f"{last_frames.size} of {dwell.size} molecules were seen to leave; the dwell time needs {MIN_DEPARTURES} "
            "that outlast the shortest track. Record more molecules, for several dwell times, at many frames per dwell."
        )
    last_frames = np.maximum(last_frames, 1e-12 * survived)

    def log_likelihood(log_tau: float) -> float:
        rate = math.exp(-log_tau)
        return float(np.log(-np.expm1(-rate * last_frames)).sum()) - rate * survived

    def score(log_tau: float) -> float:
        return survived - float(np.sum(last_frames / np.expm1(np.minimum(last_frames * math.exp(-log_tau), 700))))

    rough = math.log(survived / last_frames.size)
    best = brentq(score, rough - 1, rough + 20, xtol=1e-13)
    level = log_likelihood(best) - Z95**2 / 2
    low, high = (brentq(lambda x: log_likelihood(x) - level, best, best + side) for side in (-10, 10))
    tau = math.exp(best)
    half = last_frames / tau / 2
    return Estimate(tau, tau / math.sqrt(np.sum((half / np.sinh(half)) ** 2)), math.exp(low), math.exp(high), "s")


def correct_for_bleaching(seen: Estimate, bleach_rate: float, bleach_rate_se: float) -> Estimate:
    """1/τ = 1/τ_seen − 1/τ_B. The errors of the two rates add in quadrature on each side."""
    rate = 1 / seen.value - bleach_rate
    if rate <= 0.25 / seen.value:
        raise NotMeasurable(
            f"Bleaching ({1 / bleach_rate:.3g} s) ends most tracks ({seen.value:.3g} s), so the dwell time cannot be "
            "told from it. Use less light, or longer intervals between frames."
        )
    faster, slower = (math.hypot(1 / limit - 1 / seen.value, Z95 * bleach_rate_se) for limit in (seen.low, seen.high))
    se = math.hypot(seen.se / seen.value**2, bleach_rate_se) / rate**2
    return Estimate(1 / rate, se, 1 / (rate + faster), 1 / (rate - slower) if slower < rate else math.inf, "s")


def survival(molecules: pd.DataFrame) -> tuple[Array, Array]:
    """The Kaplan-Meier curve of the time beyond the shortest dwell: its steps, and the fraction left after each."""
    beyond, ended = (molecules.dwell_s - molecules.shortest_s).to_numpy().round(9), ~molecules.censored.to_numpy(bool)
    times, leaving = np.unique(beyond[ended], return_counts=True)
    at_risk = beyond.size - np.searchsorted(np.sort(beyond), times)
    return times, np.cumprod(1 - leaving / at_risk)
