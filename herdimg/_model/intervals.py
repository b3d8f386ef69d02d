"""Profile-likelihood intervals of the fitted quantities, and the bands of the fitted curves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from .._arrays import Array
from .._estimate import Z95, Estimate
from .._settings import PARAMETERS
from .objective import Objective, Quantity, Solution
from .protein import Protein
from .steady import half_slowdown_nM

UNITS = dict(zip(PARAMETERS, ("µm/s", "", "µm²/s", "s", "/µm/nM/min"), strict=True))
# A positive quantity is sought up to this factor from its best value; past that it counts as unlimited.
FARTHEST = 1e3


@dataclass(frozen=True)
class Uncertainty:
    """`error_dof` is that of the velocities' errors. `misfit` scales the variances, and is already in `covariance`."""

    problem: Objective
    best: Solution
    covariance: Array
    error_dof: int
    misfit: float

    def quantile(self, quantity: Quantity, level: float = 0.975) -> float:
        """Student's, for the share of the variance that rests on the velocities' estimated errors (Satterthwaite)."""
        from_velocities = self.problem.covariance_from_velocities(self.best, self.covariance) / self.misfit
        part, whole = (
            self.problem.propagate(quantity, self.best.vector, c) for c in (from_velocities, self.covariance)
        )
        return float(stats.t.ppf(level, self.error_dof / np.clip(part / whole, 0.1, 1) ** 4))

    def _limits(self, quantity: Quantity, lowest: float, highest: float) -> tuple[float, float, float]:
        se = float(self.problem.propagate(quantity, self.best.vector, self.covariance))
        if se == 0:
            return se, quantity(self.best.protein), quantity(self.best.protein)

        def limit(step: float, bound: float, level: float = 0.975) -> float:
            return self.problem.profile_limit(
                self.best, quantity, step, bound, self.quantile(quantity, level) ** 2 * self.misfit
            )

        step = min(2.2 * se, 0.5)
        low = limit(-step, lowest)
        if low == lowest == 0:  # a true v1_ratio of 0 can only be missed from above, so the test of it is one-sided
            low = limit(-step, lowest, 0.95)
        return se, low, limit(step, highest)

    def _positive(self, logarithm: Quantity, unit: str, bounds: Array) -> Estimate:
        centre = logarithm(self.best.protein)
        floor, ceiling = centre - math.log(FARTHEST), centre + math.log(FARTHEST)
        se, low, high = self._limits(logarithm, max(floor, bounds[0]), min(ceiling, bounds[1]))
        value = math.exp(centre)
        return _estimate(
            value,
            value * se,
            0.0 if low == floor else math.exp(low),
            math.inf if high == ceiling else math.exp(high),
            unit,
        )

    def parameter(self, name: str) -> Estimate:
        bounds = self.problem.limits[:, PARAMETERS.index(name)]
        if name != "v1_ratio":
            return self._positive(lambda protein: math.log(getattr(protein, name)), UNITS[name], bounds)
        value, (se, low, high) = self.best.protein.v1_ratio, self._limits(lambda protein: protein.v1_ratio, *bounds)
        return _estimate(value if value - bounds[0] > 1e-3 * se else float(bounds[0]), se, low, high, "")

    def half_slowdown(self, highest_nM: float) -> Estimate | None:
        if half_slowdown_nM(self.best.protein) > FARTHEST * highest_nM:
            return None
        return self._positive(_log_half_slowdown, "nM", np.array([-np.inf, np.inf]))

    def band(self, name: str, curve: Callable[[Protein], Array]) -> dict[str, Array]:
        return band(
            name, curve, self.problem, self.best.vector, self.covariance * stats.t.ppf(0.975, self.error_dof) ** 2
        )


def band(
    name: str, curve: Callable[[Protein], Array], problem: Objective, vector: Array, spread: Array
) -> dict[str, Array]:
    """Three columns: the curve and its limits. `spread` is the covariance times the squared quantile.

    First-order limits run away near a bound; steps along the covariance's axes do so in a curved valley. So the
    narrower of the two is taken.
    """
    centre = curve(problem.protein(vector))
    linear = problem.propagate(curve, vector, spread) / centre
    variances, axes = np.linalg.eigh(spread)
    steps = (axes * np.sqrt(variances.clip(0))).T
    moved = np.log(
        [
            [curve(problem.protein(np.clip(vector + s, *problem.limits))).clip(1e-12) / centre for s in (step, -step)]
            for step in steps
        ]
    )
    down, up = (np.minimum(linear, np.linalg.norm(side.clip(0).max(axis=1), axis=0)) for side in (-moved, moved))
    # No concentration is faster than none.
    high = np.minimum.accumulate(centre * np.exp(up))
    return {f"{name}_um_per_s": centre, f"{name}_low_um_per_s": centre * np.exp(-down), f"{name}_high_um_per_s": high}


def _estimate(value: float, se: float, low: float, high: float, unit: str) -> Estimate:
    # Near a bound the curvature overstates the error; the farther limit does not.
    return Estimate(value, min(se, max(value - low, high - value) / Z95), float(low), float(high), unit)


def _log_half_slowdown(protein: Protein) -> float:
    # Past v1_ratio = 0.5 there is no half slowdown; the slope leads the minimiser back.
    capped = replace(protein, v1_ratio=min(protein.v1_ratio, 0.5 - 1e-6))
    return math.log(half_slowdown_nM(capped)) + 100 * (protein.v1_ratio - capped.v1_ratio)
