"""What a fit means, in words."""

import numpy as np
import pandas as pd

from .._errors import NotMeasurable
from .._estimate import Estimate
from .pooling import VELOCITY

MIN_CONCENTRATIONS = 3
# Δχ² of three standard deviations.
DECISIVE = 9.0
FASTEST_UM_PER_S = 3.0
_WORDS = {
    "diffusion_um2_per_s": "diffusion coefficient",
    "dwell_s": "dwell time",
    "landing_per_um_nM_min": "landing rate",
}


def require_slowdown(pooled: pd.DataFrame) -> None:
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


def design_warnings(pooled: pd.DataFrame, half: Estimate | None) -> list[str]:
    warnings = []
    if pooled[VELOCITY].max() > FASTEST_UM_PER_S:
        warnings.append(f"{pooled[VELOCITY].max():.3g} µm/s is far faster than microtubules shrink. Check the unit.")
    if pooled.velocity_se_um_per_s.isna().any():
        warnings.append("The velocities have no repeats, so their errors are taken from their scatter about the curve.")
    elif (pooled.replicates < 2).all():
        warnings.append(
            "Each concentration has one replicate, so the intervals leave out how much experiments differ from day to "
            "day. Record three or more, and number them in the `replicate` column."
        )
    if pooled.concentration_nM.min() > 0:
        warnings.append("No velocity was measured without protein, so v0 is an extrapolation. Record a 0 nM control.")
    if half is None:
        warnings.append("The fitted velocity never falls to half of v0, so there is no half-slowdown concentration.")
    elif half.value > pooled.concentration_nM.max():
        warnings.append("The half slowdown lies above the highest concentration measured. Record higher ones.")
    return warnings


def misfit_warnings(misfit: float, tension_sigma: float | None) -> list[str]:
    warnings = []
    if tension_sigma is not None and tension_sigma**2 > DECISIVE:
        warnings.append(
            f"The measured kinetics and the velocity curve disagree by {tension_sigma:.1f} standard deviations, and "
            "the fit is a compromise between them. Check the concentrations; the model may not suit this protein."
        )
    if misfit > 1:
        warnings.append(
            f"The model misses the data by more than their errors (reduced χ² {misfit:.1f}). "
            "The intervals were widened to match."
        )
    return warnings


def verdict(unknown: list[str], advantage: float, agrees: bool) -> str:
    """`advantage` is the χ² of the Langmuir model less that of the herding model."""
    to_measure = " and ".join(", ".join(_WORDS[name] for name in unknown).rsplit(", ", 1))
    if set(unknown) - {"diffusion_um2_per_s"}:
        return (
            "The protein slows shrinkage, but the velocities alone cannot show that it herds: tight binding would slow "
            f"the end too. Measure its {to_measure} on single molecules."
        )
    score = f"(Δχ² = {abs(advantage):.0f})"
    if advantage < -DECISIVE:
        return f"No herding: binding at equilibrium explains the velocities better than the herding model {score}."
    if advantage < DECISIVE:
        return f"These data cannot tell herding from binding at equilibrium {score}. Record more concentrations."
    enriched = f"The end is slowed more than binding at equilibrium can explain {score}"
    if not agrees:
        return f"{enriched}, but the herding model does not match the data within their errors either."
    if unknown:
        return f"{enriched}. Measure the {to_measure} to test whether herding accounts for it."
    return f"{enriched}, and herding with the measured kinetics accounts for it."
