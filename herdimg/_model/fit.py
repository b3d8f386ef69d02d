"""The herding model fitted to velocities, with profile intervals and a comparison with Langmuir binding."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from .._arrays import Array
from .._errors import NotMeasurable, require_positive
from .._estimate import Z95, Estimate
from .._settings import DEFAULTS, Settings
from .objective import UNMEASURED, Objective, Quantity, Solution
from .pooling import VELOCITY, pool_velocities
from .protein import Protein
from .steady import half_slowdown_nM, herding_velocity, langmuir_velocity

MIN_CONCENTRATIONS = 3
# Δχ² of three standard deviations.
DECISIVE = 9.0
# The half-slowdown concentration is sought up to this factor from the measured ones.
FARTHEST = 1e3


@dataclass(frozen=True)
class HerdingFit:
    """The steady-state herding model at its best fit to a velocity curve.

    ``half_slowdown_nM`` is None if the fitted velocity never halves. ``protein`` is None unless all three kinetic
    quantities were given, because a velocity curve fixes only one combination of them. ``velocities`` holds the
    pooled data, and ``curves`` the herding and Langmuir curves with their 95% bands.
    """

    v0_um_per_s: Estimate
    v1_ratio: Estimate
    half_slowdown_nM: Estimate | None
    protein: Protein | None
    verdict: str
    warnings: tuple[str, ...]
    velocities: pd.DataFrame = field(repr=False)
    curves: pd.DataFrame = field(repr=False)
    # One of the parameter sets that fit equally well, where the kinetics are missing.
    _representative: Protein = field(repr=False)


def fit_herding(
    velocities: pd.DataFrame,
    *,
    dwell_s: Estimate | None = None,
    diffusion_um2_per_s: Estimate | None = None,
    landing_per_um_nM_min: Estimate | None = None,
    settings: Settings = DEFAULTS,
) -> HerdingFit:
    """Fit v0 and v1_ratio to a table of ``concentration_nM``, ``velocity_um_per_s`` and optionally ``replicate``.

    The measured kinetics enter with their errors. Raises `NotMeasurable` if the table cannot support a fit.
    """
    pooled = pool_velocities(velocities)
    _require_slowdown(pooled)
    given = zip(UNMEASURED, (diffusion_um2_per_s, dwell_s, landing_per_um_nM_min), strict=True)
    measured = {name: estimate for name, estimate in given if estimate is not None}
    require_positive(**{name: estimate.value for name, estimate in measured.items()})
    velocity, dof = pooled[VELOCITY].to_numpy(), int(pooled.se_dof.iloc[0])
    relative_se = pooled.velocity_se_um_per_s.to_numpy() / velocity
    problem = Objective(
        herding_velocity, pooled.concentration_nM.to_numpy(), velocity, relative_se, measured, settings.site_size_nm
    )
    warnings = []
    if np.isnan(relative_se).any():
        problem, dof = _with_errors_from_residuals(problem)
        warnings.append("The velocities have no repeats, so their errors are taken from their scatter about the curve.")
    elif (pooled.replicates < 2).all():
        warnings.append(
            "Each concentration has one replicate, so the intervals leave out how much experiments differ from day to "
            "day. Record three or more, and number them in the `replicate` column."
        )
    best = problem.best()
    misfit = _misfit(problem, best, dof)
    quantile = float(stats.t.ppf(0.975, dof))
    if misfit > 1:
        warnings.append(_misfit_warning(problem, best, misfit))
    covariance = misfit * problem.covariance(best)
    v0, v1, half = _intervals(problem, best, covariance, quantile, misfit)
    warnings += _range_warnings(pooled, half)
    langmuir = replace(problem, curve=langmuir_velocity).best()
    # The better model's misfit shows how far the errors can be trusted.
    advantage = (langmuir.chi2 - best.chi2) / min(misfit, _misfit(problem, langmuir, dof))
    return HerdingFit(
        v0_um_per_s=v0,
        v1_ratio=v1,
        half_slowdown_nM=half,
        protein=best.protein if len(measured) == len(UNMEASURED) else None,
        verdict=_verdict(problem, advantage, misfit),
        warnings=tuple(warnings),
        velocities=pooled.drop(columns="se_dof"),
        curves=_curves(problem, best, covariance, quantile),
        _representative=best.protein,
    )


def _require_slowdown(pooled: pd.DataFrame) -> None:
    if len(pooled) < MIN_CONCENTRATIONS:
        listed = ", ".join(f"{c:g}" for c in pooled.concentration_nM)
        raise NotMeasurable(
            f"The fit needs velocities at {MIN_CONCENTRATIONS} or more concentrations, and these are at {listed} nM. "
            "Record shrinkage without protein, and at several concentrations on both sides of the half slowdown."
        )
    first, last = pooled.iloc[0], pooled.iloc[-1]
    noise = np.nan_to_num(np.hypot(first.velocity_se_um_per_s, last.velocity_se_um_per_s))
    slowdown = first[VELOCITY] - last[VELOCITY]
    if slowdown <= 2 * noise:
        effect = "speeds shrinkage up" if slowdown < -2 * noise else "does not measurably slow shrinkage"
        raise NotMeasurable(
            f"The protein {effect}: {first[VELOCITY]:.3g} µm/s at {first.concentration_nM:g} nM, and "
            f"{last[VELOCITY]:.3g} µm/s at {last.concentration_nM:g} nM. Herding needs a protein that slows the end. "
            "Check the concentrations, or record higher ones."
        )


def _spare_dof(problem: Objective) -> int:
    """v0 and v1_ratio take two; missing kinetics take a third."""
    return problem.velocity.size - 2 - (len(problem.measured) < len(UNMEASURED))


def _with_errors_from_residuals(problem: Objective) -> tuple[Objective, int]:
    points = problem.velocity.size
    if points < 5:
        raise NotMeasurable(
            f"With one velocity at each of {points} concentrations, their errors cannot be estimated. "
            "Give every event or replicate a row of its own, or measure at five concentrations or more."
        )
    free = replace(problem, relative_se=np.full(points, 0.01), measured={})
    scatter = 0.01 * math.sqrt(np.sum(free.residuals(free.best().vector)[:points] ** 2) / (points - 3))
    return replace(problem, relative_se=np.full(points, max(scatter, 1e-3))), points - 3


def _misfit(problem: Objective, best: Solution, error_dof: int) -> float:
    """The reduced χ² if it is too large for chance, else 1."""
    dof = _spare_dof(problem)
    return best.chi2 / dof if dof > 0 and stats.f.sf(best.chi2 / dof, dof, error_dof) < 0.02 else 1.0


def _misfit_warning(problem: Objective, best: Solution, misfit: float) -> str:
    free = replace(problem, measured={}).best()
    cause = (
        "The measured kinetics and the velocity curve disagree: without the kinetics, the curve alone has its half "
        f"slowdown at {half_slowdown_nM(free.protein):.3g} nM, and the reported fit is a compromise"
        if best.chi2 - free.chi2 > DECISIVE
        else "The velocities scatter about the curve by more than their errors"
    )
    return f"{cause} (reduced χ² {misfit:.1f}). The intervals were widened to match; the model may not suit these data."


def _intervals(
    problem: Objective, best: Solution, covariance: Array, quantile: float, misfit: float
) -> tuple[Estimate, Estimate, Estimate | None]:
    rise = quantile**2 * misfit

    def limits(quantity: Quantity, se: float, low: float, high: float) -> list[float]:
        step = min(2.2 * se, 0.5)
        return [problem.profile_limit(best, quantity, s, bound, rise) for s, bound in ((-step, low), (step, high))]

    def estimate(value: float, se: float, low: float, high: float, unit: str) -> Estimate:
        # Near a bound the curvature overstates the error; the farther limit does not.
        return Estimate(value, min(se, max(value - low, high - value) / Z95), low, high, unit)

    log_v0_se, v1_se = np.sqrt(np.diag(covariance)[:2]).tolist()
    log_v0, v0, v1 = best.vector[0], best.protein.v0_um_per_s, best.protein.v1_ratio
    low, high = np.exp(limits(lambda p: math.log(p.v0_um_per_s), log_v0_se, log_v0 - 5, log_v0 + 5)).tolist()
    v0_estimate = estimate(v0, v0 * log_v0_se, low, high, "µm/s")
    low, high = limits(lambda p: p.v1_ratio, v1_se, 0.0, 1.0)
    v1_estimate = estimate(v1 if v1 > 1e-4 * v1_se else 0.0, v1_se, low, high, "")

    dosed = problem.concentration_nM[problem.concentration_nM > 0]
    floor, ceiling = math.log(dosed.min() / FARTHEST), math.log(dosed.max() * FARTHEST)

    def log_half(protein: Protein) -> float:
        # Past v1_ratio = 0.5 there is no half slowdown; the slope leads the minimiser back.
        capped = replace(protein, v1_ratio=min(protein.v1_ratio, 0.5 - 1e-6))
        return math.log(half_slowdown_nM(capped)) + 100 * (protein.v1_ratio - capped.v1_ratio)

    centre = log_half(best.protein)
    if v1 >= 0.5 or not floor < centre < ceiling:
        return v0_estimate, v1_estimate, None
    log_se = float(problem.propagate(log_half, best, covariance))
    low, high = limits(log_half, log_se, floor, ceiling)
    low, high = 0.0 if low == floor else math.exp(low), math.inf if high == ceiling else math.exp(high)
    half = math.exp(centre)
    return v0_estimate, v1_estimate, estimate(half, half * log_se, low, high, "nM")


def _range_warnings(pooled: pd.DataFrame, half: Estimate | None) -> list[str]:
    warnings = []
    if pooled.concentration_nM.min() > 0:
        warnings.append("No velocity was measured without protein, so v0 is an extrapolation. Record a 0 nM control.")
    if half is None:
        warnings.append("The fitted velocity never falls to half of v0, so there is no half-slowdown concentration.")
    elif half.value > pooled.concentration_nM.max():
        warnings.append("The half slowdown lies above the highest concentration measured. Record higher ones.")
    return warnings


def _verdict(problem: Objective, advantage: float, misfit: float) -> str:
    """`advantage` is the χ² of the Langmuir model less that of the herding model."""
    if not problem.knows_occupancy:
        return (
            "The protein slows shrinkage, but the velocities alone cannot show that it herds: tight binding would slow "
            "the end too. Measure its dwell time, diffusion and landing rate on single molecules."
        )
    score = f"(Δχ² = {abs(advantage):.0f})"
    if advantage < -DECISIVE:
        return f"No herding: binding at equilibrium explains the velocities better than the herding model {score}."
    if advantage < DECISIVE:
        return f"These data cannot tell herding from binding at equilibrium {score}. Record more concentrations."
    enriched = f"The end is slowed far more than binding at equilibrium can explain {score}"
    if misfit > 1:
        return f"{enriched}, but the herding model does not match the data within their errors either."
    if "diffusion_um2_per_s" not in problem.measured:
        return f"{enriched}. Measure the diffusion coefficient to test whether herding accounts for it."
    return f"{enriched}, and herding with the measured kinetics accounts for it."


def _curves(problem: Objective, best: Solution, covariance: Array, quantile: float) -> pd.DataFrame:
    dosed = problem.concentration_nM[problem.concentration_nM > 0]
    grid = np.union1d(np.linspace(0, dosed.min(), 25), np.geomspace(dosed.min(), 2 * dosed.max(), 80))
    table = {"concentration_nM": grid}
    curves = {"herding": herding_velocity} | ({"langmuir": langmuir_velocity} if problem.knows_occupancy else {})
    for name, curve in curves.items():
        centre = curve(best.protein, grid)
        log_se = problem.propagate(partial(curve, concentration_nM=grid), best, covariance) / centre
        factor = np.exp(quantile * log_se)
        table[f"{name}_um_per_s"] = centre
        table[f"{name}_low_um_per_s"], table[f"{name}_high_um_per_s"] = centre / factor, centre * factor
    return pd.DataFrame(table)
