"""The least-squares problem behind the fit: velocities, and the kinetics with their errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import lmfit
import numpy as np
from scipy.optimize import brentq

from .._arrays import Array
from .._estimate import Estimate
from .._settings import PARAMETERS
from .protein import Protein

# What stands in for a quantity that was not measured: a centre, and a standard deviation of its logarithm that is
# wide enough for any protein on a microtubule. It keeps the problem well posed, and is never reported.
UNMEASURED = {
    "diffusion_um2_per_s": (0.02, math.log(20)),
    "dwell_s": (5.0, math.log(20)),
    "landing_per_um_nM_min": (0.1, math.log(1e4)),
}
_SMALLEST = 1e-10

Quantity = Callable[[Protein], float]


def to_vector(values: list[float] | Array) -> Array:
    """Parameters in the order of `PARAMETERS`, as their logarithms; v1_ratio, which may be 0, stays as it is."""
    vector = np.log(np.clip(values, _SMALLEST, 1 / _SMALLEST))
    vector[1] = np.clip(values[1], 0, 1)
    return vector


@dataclass(frozen=True)
class Solution:
    protein: Protein
    chi2: float
    vector: Array


@dataclass(frozen=True)
class Objective:
    """`model` gives the velocity at each of the data's concentrations. Equal bounds fix a parameter."""

    model: Callable[[Protein], Array]
    velocity: Array
    relative_se: Array
    measured: dict[str, Estimate]
    bounds: dict[str, tuple[float, float]]
    site_size_nm: float

    @property
    def limits(self) -> Array:
        """The lowest and the highest vector."""
        return np.array(
            [to_vector(side) for side in np.transpose([self.bounds.get(n, (0, np.inf)) for n in PARAMETERS])]
        )

    @property
    def varies(self) -> Array:
        return np.ptp(self.limits, axis=0) > 0

    @property
    def unknown_kinetics(self) -> list[str]:
        return [
            name
            for name, varies in zip(UNMEASURED, self.varies[2:], strict=True)
            if varies and name not in self.measured
        ]

    @property
    def spare_dof(self) -> int:
        """However many kinetic quantities are unknown, the velocities fix one combination of them."""
        return int(self.velocity.size - self.varies[:2].sum() - bool(self.unknown_kinetics))

    def priors(self) -> tuple[Array, Array]:
        known = {name: (e.value, max(e.se / e.value, 1e-4)) for name, e in self.measured.items()}
        centre, width = np.array(list((UNMEASURED | known).values())).T
        return np.where(self.varies[2:], np.log(centre), self.limits[0, 2:]), width

    def protein(self, vector: Array) -> Protein:
        values = dict(zip(PARAMETERS, np.exp(vector).tolist(), strict=True)) | {"v1_ratio": float(vector[1])}
        return Protein(site_size_nm=self.site_size_nm, **values)

    def _residuals(self) -> Callable[[Array], Array]:
        """In standard errors: the velocities, then the kinetics."""
        centre, width = self.priors()

        def residuals(vector: Array) -> Array:
            model = np.maximum(self.model(self.protein(vector)), 1e-12)
            return np.concatenate([np.log(model / self.velocity) / self.relative_se, (vector[2:] - centre) / width])

        return residuals

    def solve(self, start: Array, pin: Quantity | None = None) -> Solution:
        """Minimise from `start`; `pin` adds one more residual."""
        parameters, residuals = lmfit.Parameters(), self._residuals()
        for name, value, low, high in zip(PARAMETERS, start, *self.limits, strict=True):
            inset = min(1e-6, (high - low) / 2)
            options = {"min": low, "max": high} if low < high else {"vary": False}
            parameters.add(name, np.clip(value, low + inset, high - inset), **options)

        def pinned(trial: lmfit.Parameters) -> Array:
            vector = np.array([parameter.value for parameter in trial.values()])
            return np.append(residuals(vector), pin(self.protein(vector)) if pin else [])

        if self.varies.any():
            with np.errstate(invalid="ignore"):  # lmfit's own errors are not used, and are NaN at a bound
                options = {"x_scale": "jac", "max_nfev": 600, "ftol": 1e-6, "xtol": 1e-9}
                parameters = lmfit.minimize(pinned, parameters, method="least_squares", **options).params
        vector = np.array([parameter.value for parameter in parameters.values()])
        return Solution(self.protein(vector), float(np.sum(residuals(vector) ** 2)), vector)

    def best(self) -> Solution:
        """The lowest of the minima reached from slowdowns that set in early or late, and end high or low."""
        starts = [
            np.concatenate([[np.log(self.velocity.max()), v1], self.priors()[0] + [0, 0, shift]])
            for v1 in (0.01, 0.9 * self.velocity.min() / self.velocity.max())
            for shift in ((0, 5) if self.unknown_kinetics else (0,))
        ]
        return min((self.solve(start) for start in starts), key=lambda solution: solution.chi2)

    def covariance(self, at: Solution) -> Array:
        jacobian = _jacobian(self._residuals(), at.vector) * self.varies
        # A parameter lies within its bounds whatever the data say.
        within = 4 / np.where(self.varies, np.ptp(self.limits, axis=0), 1) ** 2
        return np.linalg.inv(jacobian.T @ jacobian + np.diag(within)) * np.outer(self.varies, self.varies)

    def covariance_from_velocities(self, at: Solution, covariance: Array) -> Array:
        response = _jacobian(self._residuals(), at.vector)[: self.velocity.size] @ covariance
        return response.T @ response

    def propagate(self, quantity: Callable[[Protein], Array | float], vector: Array, covariance: Array) -> Array:
        """The standard error of `quantity`, to first order."""
        gradient = _jacobian(lambda trial: np.asarray(quantity(self.protein(trial))), vector)
        return np.sqrt(np.sum(gradient @ covariance * gradient, axis=-1).clip(0))

    def profile_limit(self, best: Solution, quantity: Quantity, step: float, bound: float, rise: float) -> float:
        """Where, from the best fit toward `bound`, holding `quantity` raises χ² by `rise`; `bound` if nowhere."""
        centre, stiffness = quantity(best.protein), 100 / abs(step)
        solved = {centre: best}

        def surplus(target: float) -> float:
            if target not in solved:
                nearest = solved[min(solved, key=lambda value: abs(value - target))]
                solved[target] = self.solve(nearest.vector, lambda protein: (quantity(protein) - target) * stiffness)
            # Where other bounds keep the quantity from its target, that counts as a misfit.
            chi2 = solved[target].chi2 + ((quantity(solved[target].protein) - target) * stiffness) ** 2
            return math.sqrt(max(chi2 - best.chi2, 0)) - math.sqrt(rise)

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
