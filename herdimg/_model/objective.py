"""The least-squares problem behind the fit: velocities, and the kinetics with their errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import lmfit
import numpy as np
from scipy.optimize import brentq

from .._arrays import Array
from .._estimate import Estimate
from .protein import Protein

# What stands in for a quantity that was not measured: a centre, and a standard deviation of its logarithm that is
# wide enough for any protein on a microtubule. It keeps the problem well posed, and is never reported.
UNMEASURED = {
    "diffusion_um2_per_s": (0.02, math.log(20)),
    "dwell_s": (5.0, math.log(20)),
    "landing_per_um_nM_min": (0.1, math.log(1e4)),
}
_LOG_RANGE = 25.0

Curve = Callable[[Protein, Array], Array]
Quantity = Callable[[Protein], float]


@dataclass(frozen=True)
class Solution:
    protein: Protein
    chi2: float
    vector: Array


@dataclass(frozen=True)
class Objective:
    """The parameter vector is log v0, v1_ratio, and the logarithms of the three kinetic quantities."""

    curve: Curve
    concentration_nM: Array
    velocity: Array
    relative_se: Array
    measured: dict[str, Estimate]
    site_size_nm: float

    @property
    def knows_occupancy(self) -> bool:
        """Whether the measurements fix how full the lattice is, and with that the Langmuir curve."""
        return {"dwell_s", "landing_per_um_nM_min"} <= self.measured.keys()

    def priors(self) -> tuple[Array, Array]:
        known = {name: (e.value, max(e.se / e.value, 1e-4)) for name, e in self.measured.items()}
        centre, width = np.array(list((UNMEASURED | known).values())).T
        return np.log(centre), width

    def protein(self, vector: Array) -> Protein:
        return Protein(
            v0_um_per_s=math.exp(vector[0]),
            v1_ratio=float(vector[1]),
            site_size_nm=self.site_size_nm,
            **dict(zip(UNMEASURED, np.exp(vector[2:]).tolist(), strict=True)),
        )

    def residuals(self, vector: Array) -> Array:
        """In standard errors: the velocities, then the kinetics."""
        model = np.maximum(self.curve(self.protein(vector), self.concentration_nM), 1e-12)
        centre, width = self.priors()
        return np.concatenate([np.log(model / self.velocity) / self.relative_se, (vector[2:] - centre) / width])

    def solve(self, start: Array, pin: Quantity | None = None) -> Solution:
        """Minimise from `start`; `pin` adds one more residual."""
        parameters = lmfit.Parameters()
        parameters.add("log_v0", start[0], min=-_LOG_RANGE, max=_LOG_RANGE)
        parameters.add("v1_ratio", np.clip(start[1], 1e-6, 1 - 1e-6), min=0, max=1)
        for name, value in zip(UNMEASURED, start[2:], strict=True):
            parameters.add(f"log_{name}", value, min=-_LOG_RANGE, max=_LOG_RANGE)

        def residuals(trial: lmfit.Parameters) -> Array:
            vector = np.array([parameter.value for parameter in trial.values()])
            return np.append(self.residuals(vector), pin(self.protein(vector)) if pin else [])

        with np.errstate(invalid="ignore"):  # lmfit's own errors are not used, and are NaN at a bound
            result = lmfit.minimize(
                residuals, parameters, method="least_squares", x_scale="jac", max_nfev=600, ftol=1e-6, xtol=1e-9
            )
        vector = np.array([parameter.value for parameter in result.params.values()])
        return Solution(self.protein(vector), float(np.sum(self.residuals(vector) ** 2)), vector)

    def best(self) -> Solution:
        """The lowest of the minima reached from slowdowns that set in early or late, and end high or low."""
        starts = [
            np.concatenate([[np.log(self.velocity.max()), v1], self.priors()[0] + [0, 0, shift]])
            for v1 in (0.01, 0.9 * self.velocity.min() / self.velocity.max())
            for shift in (0, 5)
        ]
        return min((self.solve(start) for start in starts), key=lambda solution: solution.chi2)

    def covariance(self, at: Solution) -> Array:
        jacobian = _jacobian(self.residuals, at.vector)
        # v1_ratio lies in [0, 1] whatever the data say.
        return np.linalg.inv(jacobian.T @ jacobian + np.diag([0, 4.0, 0, 0, 0]))

    def propagate(self, quantity: Callable[[Protein], Array | float], at: Solution, covariance: Array) -> Array:
        """The standard error of `quantity`, to first order."""
        gradient = _jacobian(lambda vector: np.asarray(quantity(self.protein(vector))), at.vector)
        return np.sqrt(np.sum(gradient @ covariance * gradient, axis=-1))

    def profile_limit(self, best: Solution, quantity: Quantity, step: float, bound: float, rise: float) -> float:
        """Where, from the best fit toward `bound`, holding `quantity` raises χ² by `rise`; `bound` if nowhere."""
        centre, stiffness = quantity(best.protein), 100 / abs(step)
        solved = {centre: best}

        def surplus(target: float) -> float:
            if target not in solved:
                nearest = solved[min(solved, key=lambda value: abs(value - target))]
                solved[target] = self.solve(nearest.vector, lambda protein: (quantity(protein) - target) * stiffness)
            return math.sqrt(max(solved[target].chi2 - best.chi2, 0)) - math.sqrt(rise)

        inside = centre
        while inside != bound:
            outside = min(inside + step, bound) if step > 0 else max(inside + step, bound)
            if surplus(outside) > 0:
                return float(brentq(surplus, inside, outside, xtol=0.02 * abs(outside - inside)))
            inside, step = outside, 2 * step
        return bound


def _jacobian(function: Callable[[Array], Array], vector: Array) -> Array:
    steps = 1e-7 * np.eye(vector.size) * np.where(vector > 0.5, -1, 1)  # away from the bounds of v1_ratio
    here = function(vector)
    return np.stack([(function(vector + step) - here) / step.sum() for step in steps], axis=-1)
