"""The fit, and the two checks of it: against the exact lattice gas, and against the filaments' finite length."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._errors import NotMeasurable
from .._model.fit import HerdingFit, fit_herding
from .._model.gillespie import simulate_end_occupancy
from .._model.predict import predict
from .._model.protein import Protein
from .._model.transient import mean_velocity
from .._results import Kinetics
from .._settings import Settings
from .kinetics import attempt, dwell_for_model

GILLESPIE_COLUMNS = [
    "concentration_nM",
    "mean_field",
    "simulated",
    "se",
    "simulated_velocity_um_per_s",
    "velocity_se_um_per_s",
]
# The steady state is called into question if the model's ends, over the lengths seen, are this much faster.
UNSTEADY = 0.05


@dataclass(frozen=True)
class Modelled:
    fit: HerdingFit | None
    tables: dict[str, pd.DataFrame]


def steady_velocities(
    shrinkage: pd.DataFrame, movies: pd.DataFrame, settings: Settings, warnings: list[str]
) -> pd.DataFrame:
    """Each event's late velocity if it has one, and otherwise its mean."""
    blank = movies.movie[(movies.assay == "shrinkage") & movies.concentration_nM.isna()]
    if 0 < len(blank) < (movies.assay == "shrinkage").sum():
        warnings.append(f"Left out of the fit, because they have no concentration: {', '.join(blank)}.")
    events = shrinkage.dropna(subset=["concentration_nM"]).astype({"concentration_nM": float})
    if settings.fit_ends != "all":
        chosen = events.polarity == settings.fit_ends
        warnings.append(
            f"Only {settings.fit_ends} ends were fitted: {chosen.sum()} of {len(events)} events are known to be such."
        )
        events = events[chosen]
    velocity = events.late_velocity_um_per_s.fillna(events.velocity_um_per_s)
    return events.assign(velocity_um_per_s=velocity, late=events.late_velocity_um_per_s.notna())


def fit_and_check(
    velocities: pd.DataFrame, kinetics: Kinetics, settings: Settings, warnings: list[str], skipped: dict[str, str]
) -> Modelled:
    def fit_model() -> HerdingFit:
        if velocities.empty:
            raise NotMeasurable(
                "No shrinkage event has a concentration. Record shrinking filaments without protein and at several "
                "concentrations, and fill in `concentration_nM` in the sheet."
            )
        return fit_herding(
            velocities,
            dwell_s=dwell_for_model(kinetics),
            diffusion_um2_per_s=kinetics.diffusion_um2_per_s,
            landing_per_um_nM_min=kinetics.landing_per_um_nM_min,
            settings=settings,
        )

    fit, check = attempt("fit", fit_model, skipped), pd.DataFrame(columns=GILLESPIE_COLUMNS)
    if fit is None:
        skipped["gillespie"] = "It needs the fit."
        return Modelled(None, {"gillespie": check})
    warnings += fit.warnings
    if fit.protein is None:
        skipped["gillespie"] = "It needs the dwell time, the diffusion coefficient and the landing rate."
    else:
        check = _gillespie(fit, fit.protein, settings, warnings)
    if fit.protein is not None and "distance_um" in velocities:
        warnings += _finite_length_warning(fit.protein, velocities)
    else:
        warnings.append(
            "The fit takes the ends to be in their steady state, which they reach only after about one dwell time. "
            "If events are shorter than that, the half slowdown is too high."
        )
    return Modelled(fit, {"gillespie": check, "model_curves": fit.curves})


def _gillespie(fit: HerdingFit, protein: Protein, settings: Settings, warnings: list[str]) -> pd.DataFrame:
    rows, moved, reasons = [], [], dict[str, str]()
    slowing = protein.v0_um_per_s * (1 - protein.v1_ratio)
    for point in fit.velocities[fit.velocities.concentration_nM > 0].itertuples():
        concentration = point.concentration_nM
        mean_field = float(predict(protein, concentration).end_occupancy.iloc[0])
        found = attempt(
            str(concentration), partial(simulate_end_occupancy, protein, concentration, seed=settings.seed), reasons
        )
        value, se = (found.value, found.se) if found else (np.nan, np.nan)
        rows.append([concentration, mean_field, value, se, protein.v0_um_per_s - slowing * value, slowing * se])
        if slowing * (abs(value - mean_field) - 2 * se) > point.velocity_se_um_per_s:
            moved.append(f"{concentration:g}")
    warnings += reasons.values()
    if moved:
        warnings.append(
            f"At {', '.join(moved)} nM the exact lattice gas differs from the fitted mean field by more than the error "
            "of the measured velocity, so the parameters are less certain than their intervals say."
        )
    return pd.DataFrame(rows, columns=GILLESPIE_COLUMNS)


def _finite_length_warning(protein: Protein, events: pd.DataFrame) -> list[str]:
    surplus = {}
    for concentration, group in events[events.concentration_nM > 0].groupby("concentration_nM"):
        length = float(group.distance_um.median())
        whole, half = (part / mean_velocity(protein, concentration, part) for part in (length, length / 2))
        velocity = length / 2 / (whole - half) if group.late.mean() > 0.5 else length / whole
        surplus[concentration, length] = velocity / predict(protein, concentration).velocity_um_per_s.iloc[0] - 1
    (concentration, length), worst = max(surplus.items(), key=lambda item: item[1])
    if worst < UNSTEADY:
        return []
    return [
        f"The fit assumes a steady herd. If the ends start without one, the model has them still {worst:.0%} faster "
        f"than steady over the {length:.1f} µm that they shrink at {concentration:g} nM, and the true half slowdown is "
        "then lower than the fitted one. Longer filaments lessen this."
    ]
