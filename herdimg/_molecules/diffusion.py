"""Diffusion along the filament from the variance of steps (Vestergaard, Blainey and Flyvbjerg, 2014).

The covariance of neighbouring steps takes off both the localisation error and the motion blur, whatever the exposure.
"""

import numpy as np
import pandas as pd
from scipy import stats

from .._errors import NotMeasurable
from .._estimate import Estimate, lognormal

UNIT = "µm²/s"
MIN_STEPS, MIN_STEPS_OF_A_TRACK = 30, 5
# With this many tracks, their scatter gives the error, and so covers molecules that differ.
MANY_TRACKS = 10


def steps_of(tracks: pd.DataFrame) -> pd.DataFrame:
    """Each step between clear spots: its track, length and duration, and its product with the step before."""
    keys = [name for name in ("movie", "track") if name in tracks]
    ordered = tracks.sort_values([*keys, "time_s"], ignore_index=True)
    track = ordered.groupby(keys).ngroup()
    position = ordered.position_um.mask(ordered.crowded.astype(bool)) if "crowded" in ordered else ordered.position_um
    step = position.groupby(track).diff()
    steps = ordered[keys].assign(step_um=step, interval_s=ordered.time_s.diff(), product=step * step.shift())
    return steps.dropna(subset=["step_um"])


def _sums(steps: pd.DataFrame) -> pd.DataFrame:
    keys = [name for name in ("movie", "track") if name in steps]
    return (
        steps.assign(square=steps.step_um**2)
        .groupby(keys)
        .agg(
            square=("square", "sum"),
            product=("product", "sum"),
            time=("interval_s", "sum"),
            steps=("square", "size"),
            pairs=("product", "count"),
        )
    )


def _coefficient(sums: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """D and its error for each row."""
    interval, covariance = sums.time / sums.steps, sums["product"] / sums.pairs
    value = (sums.square / sums.steps / 2 + covariance) / interval
    d, noise = value.clip(lower=0), -covariance / interval
    variance = (6 * d**2 + 4 * noise * d + 2 * noise**2) / sums.steps + 4 * (d + noise) ** 2 / sums.steps**2
    return value, np.sqrt(variance)


def diffusion_of_each(tracks: pd.DataFrame) -> pd.DataFrame:
    """Single tracks are noisy, and an unbiased estimate may be negative."""
    sums = _sums(steps_of(tracks))
    value, se = _coefficient(sums[sums.pairs >= MIN_STEPS_OF_A_TRACK - 1])
    return pd.DataFrame({"diffusion_um2_per_s": value, "diffusion_se_um2_per_s": se})


def estimate_diffusion(tracks: pd.DataFrame) -> Estimate:
    """The one-dimensional diffusion coefficient, pooled over a table of ``track``, ``time_s`` and ``position_um``.

    Gaps are allowed for. Spots marked ``crowded`` are left out, and a ``movie`` column keeps movies' tracks apart.
    """
    sums = _sums(steps_of(tracks))
    if sums.pairs.sum() < MIN_STEPS:
        raise NotMeasurable(f"The diffusion coefficient needs {MIN_STEPS} steps of lone molecules. Record more.")
    # Movies differ in frame rate and noise, so each corrects its own steps.
    movie = sums.index.get_level_values("movie") if "movie" in sums.index.names else np.zeros(len(sums))
    totals = sums.groupby(movie).transform("sum")
    covariance = (totals["product"] / totals.pairs).fillna(0)
    spread = sums.square / 2 + sums["product"] + covariance * (sums.steps - sums.pairs)
    value = spread.sum() / sums.time.sum()
    se, quantile = float(_coefficient(sums.sum().to_frame().T)[1].iloc[0]), stats.norm.ppf(0.975)
    if len(sums) >= MANY_TRACKS:
        share = sums.time / sums.time.sum()
        se = float(np.sqrt(np.sum((spread - value * sums.time) ** 2 / (1 - share))) / sums.time.sum())
        quantile = stats.t.ppf(0.975, max(1 / np.sum(share**2), 4))
    if value <= 2 * se:
        raise NotMeasurable(
            f"The molecules do not move measurably: D is below {max(value, 0) + 2 * se:.2g} {UNIT}. "
            "Record with longer intervals between frames, or with more light."
        )
    return lognormal(value, se, UNIT, quantile)
