"""The herding model fitted to velocities, and compared with Langmuir binding."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import lmfit
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._arrays import Array
from .._errors import InputError, NotMeasurable, require_positive
from .._estimate import Z95, Estimate
from .._settings import DEFAULTS, PARAMETERS, Settings
from .intervals import Uncertainty, band
from .objective import UNMEASURED, Objective, Solution
from .pooling import VELOCITY, pool_velocities, weighted_events
from .protein import SPASTIN, Protein
from .steady import half_slowdown_nM, herding_velocity, langmuir_velocity
from .transient import FOR_FITS, mean_velocity
from .verdict import DECISIVE, design_warnings, misfit_warnings, require_slowdown, verdict


@dataclass(frozen=True)
class HerdingFit:
    """The herding model at its best fit to a velocity curve.

    ``half_slowdown_nM`` is that of the steady state, and None if the velocity never halves. ``protein`` is None unless
    all three kinetic quantities were given, because a velocity curve fixes only one combination of them. ``freed``
    holds one of them if the settings freed it and the other two are known. ``tension_sigma`` is how far the measured
    kinetics lie from those that the curve alone prefers, in standard deviations.

    ``velocities`` holds the pooled data and the model's value for each. ``curves`` holds, with 95% bands, the steady
    herding curve and, as far as the kinetics allow, the Langmuir curve and the prediction that fits nothing.
    """

    v0_um_per_s: Estimate
    v1_ratio: Estimate
    half_slowdown_nM: Estimate | None
    protein: Protein | None
    freed: dict[str, Estimate]
    tension_sigma: float | None
    verdict: str
    warnings: tuple[str, ...]
    velocities: pd.DataFrame = field(repr=False)
    curves: pd.DataFrame = field(repr=False)


def herding_model() -> lmfit.Model:
    """The steady velocity against ``concentration_nM``, with the fields of `Protein` as parameters.

    They start at spastin's values. Only v0 and v1_ratio vary: the data can fix at most one of the other three.
    """

    def herding(
        concentration_nM: ArrayLike,
        v0_um_per_s: float,
        v1_ratio: float,
        diffusion_um2_per_s: float,
        dwell_s: float,
        landing_per_um_nM_min: float,
        site_size_nm: float,
    ) -> Array:
        values = (v0_um_per_s, v1_ratio, diffusion_um2_per_s, dwell_s, landing_per_um_nM_min)
        return herding_velocity(
            Protein(site_size_nm=site_size_nm, **dict(zip(PARAMETERS, values, strict=True))), concentration_nM
        )

    model = lmfit.Model(herding)
    for name, value in vars(SPASTIN).items():
        model.set_param_hint(name, value=value, min=1e-12, vary=name == "v0_um_per_s")
    model.set_param_hint("v1_ratio", value=0.01, min=0, max=1, vary=True)
    return model


def fit_herding(
    velocities: pd.DataFrame,
    *,
    dwell_s: Estimate | float | None = None,
    diffusion_um2_per_s: Estimate | float | None = None,
    landing_per_um_nM_min: Estimate | float | None = None,
    settings: Settings = DEFAULTS,
) -> HerdingFit:
    """Fit v0 and v1_ratio to a table of ``concentration_nM``, ``velocity_um_per_s`` and optionally ``replicate``.

    The measured kinetics enter with their errors; a plain number counts as exact.
    The finite-length model also needs each event's ``distance_um``,
    and its velocity as distance over duration. Raises `NotMeasurable` if the table cannot support a fit.
    """
    given = dict(zip(UNMEASURED, (diffusion_um2_per_s, dwell_s, landing_per_um_nM_min), strict=True))
    problem, pooled, dof = _posed(velocities, given, settings)
    concentrations, unknown, best = pooled.concentration_nM.to_numpy(), problem.unknown_kinetics, problem.best()
    misfit = _misfit(problem, best, dof)
    errors = Uncertainty(problem, best, misfit * problem.covariance(best), dof, misfit)
    half = errors.half_slowdown(concentrations.max())
    langmuir = replace(problem, model=partial(langmuir_velocity, concentration_nM=concentrations)).best()
    # The better model's misfit shows how far the errors can be trusted.
    advantage = (langmuir.chi2 - best.chi2) / min(misfit, _misfit(problem, langmuir, dof))
    tension = None if unknown or not problem.measured else _tension(problem, best, dof)
    freed = unknown if len(unknown) == 1 and settings.constraints.get(unknown[0]) == "free" else []
    return HerdingFit(
        v0_um_per_s=errors.parameter("v0_um_per_s"),
        v1_ratio=errors.parameter("v1_ratio"),
        half_slowdown_nM=half,
        protein=None if unknown else best.protein,
        freed={name: errors.parameter(name) for name in freed},
        tension_sigma=tension,
        verdict=verdict(unknown, advantage, agrees=misfit == 1 and (tension or 0) ** 2 <= DECISIVE),
        warnings=(*misfit_warnings(misfit, tension), *design_warnings(pooled, half)),
        velocities=pooled.drop(columns="se_dof").assign(model_velocity_um_per_s=problem.model(best.protein)),
        curves=_curves(errors, concentrations),
    )


def best_half_slowdown_nM(
    velocities: pd.DataFrame, kinetics: Mapping[str, Estimate | float | None], settings: Settings
) -> float:
    """The fitted half slowdown alone, which is quick."""
    return half_slowdown_nM(_posed(velocities, kinetics, settings)[0].best().protein)


def _posed(
    velocities: pd.DataFrame, kinetics: Mapping[str, Estimate | float | None], settings: Settings
) -> tuple[Objective, pd.DataFrame, int]:
    """The problem, the pooled velocities, and the degrees of freedom of their errors."""
    pooled = pool_velocities(velocities)
    require_slowdown(pooled)
    measured = {
        name: e if isinstance(e, Estimate) else Estimate(e, 0, e, e)
        for name, e in kinetics.items()
        if e is not None and settings.constraints.get(name) != "free"
    }
    require_positive(**{name: estimate.value for name, estimate in measured.items()})
    bounds = {
        n: c if isinstance(c, tuple) else (c, c) for n, c in settings.constraints.items() if not isinstance(c, str)
    }
    steady = partial(herding_velocity, concentration_nM=pooled.concentration_nM.to_numpy())
    model = steady if settings.model == "steady" else _finite_length_model(weighted_events(velocities))
    velocity = pooled[VELOCITY].to_numpy()
    problem = Objective(
        model, velocity, pooled.velocity_se_um_per_s.to_numpy() / velocity, measured, bounds, settings.site_size_nm
    )
    if not np.isnan(problem.relative_se).any():
        return problem, pooled, int(pooled.se_dof.iloc[0])
    if velocity.size < 5:
        raise NotMeasurable(
            f"With one velocity at each of {velocity.size} concentrations, their errors cannot be estimated. "
            "Give every event or replicate a row of its own, or measure at five concentrations or more."
        )
    free = replace(problem, relative_se=np.full(velocity.size, 0.01), measured={}, bounds={})
    scatter = math.sqrt(np.sum(np.log(model(free.best().protein) / velocity) ** 2) / free.spare_dof)
    return replace(problem, relative_se=np.full(velocity.size, max(scatter, 1e-3))), pooled, free.spare_dof


def _finite_length_model(events: pd.DataFrame) -> Callable[[Protein], Array]:
    """The model's mean velocity over each event's own distance, pooled as the events are."""
    if "distance_um" not in events or not (events.distance_um > 0).all():
        raise InputError("The finite-length fit needs a positive `distance_um` for every event. Add that column.")
    groups = [(c, g.distance_um.to_numpy(float), g.weight.to_numpy()) for c, g in events.groupby("concentration_nM")]
    return lambda protein: np.array(
        [weights @ mean_velocity(protein, c, lengths, FOR_FITS) for c, lengths, weights in groups]
    )


def _misfit(problem: Objective, best: Solution, error_dof: int) -> float:
    """The reduced χ² if it is too large for chance, else 1."""
    dof = problem.spare_dof
    return best.chi2 / dof if dof > 0 and stats.f.sf(best.chi2 / dof, dof, error_dof) < 0.02 else 1.0


def _tension(problem: Objective, best: Solution, error_dof: int) -> float:
    """Freeing the landing rate frees the one combination of the kinetics that the curve depends on."""
    others = {name: estimate for name, estimate in problem.measured.items() if name != "landing_per_um_nM_min"}
    loose = replace(problem, measured=others)
    alone = loose.best()
    centre, width = loose.priors()
    stand_in = ((alone.vector[-1] - centre[-1]) / width[-1]) ** 2
    return math.sqrt(max(best.chi2 - alone.chi2 + stand_in, 0) / _misfit(loose, alone, error_dof))


def _curves(errors: Uncertainty, concentrations: Array) -> pd.DataFrame:
    problem, dosed = errors.problem, concentrations[concentrations > 0]
    grid = np.union1d(np.linspace(0, dosed.min(), 25), np.geomspace(dosed.min(), 2 * dosed.max(), 80))
    herding = partial(herding_velocity, concentration_nM=grid)
    table = {"concentration_nM": grid} | errors.band("herding", herding)
    if not set(problem.unknown_kinetics) - {"diffusion_um2_per_s"}:
        table |= errors.band("langmuir", partial(langmuir_velocity, concentration_nM=grid))
    if not problem.unknown_kinetics and concentrations[0] == 0:
        # As in the paper: v0 from the control, an occupied end that stands still, and the kinetics as measured.
        centre, width = problem.priors()
        vector = np.concatenate([[np.log(problem.velocity[0]), 0], centre])
        se = np.concatenate([[problem.relative_se[0], 0], width * problem.varies[2:]])
        table |= band("prediction", herding, problem, vector, np.diag((Z95 * se) ** 2))
    return pd.DataFrame(table)
