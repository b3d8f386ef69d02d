"""Single-molecule measurements pooled over the movies of an experiment."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from .._errors import NotMeasurable
from .._estimate import Estimate, lognormal
from .._molecules.diffusion import estimate_diffusion
from .._molecules.dwell import MOST_BLEACHED, correct_for_bleaching, estimate_dwell, second_population
from .._molecules.landing import estimate_landing
from .._molecules.paper import median_diffusion
from .._results import Kinetics
from .._settings import Settings

T = TypeVar("T")
NO_MOLECULES = (
    "No single molecules were tracked. Record the labelled protein on stable filaments, sparse enough to see single "
    "molecules, and list the movie with `assay` washout or landing."
)


def attempt(name: str, measure: Callable[[], T], skipped: dict[str, str]) -> T | None:
    """The measurement, or None with the reason entered in `skipped`."""
    try:
        return measure()
    except NotMeasurable as reason:
        skipped[name] = str(reason)
        return None


def single_molecule_estimates(
    molecules: pd.DataFrame, tracks: pd.DataFrame, skipped: dict[str, str]
) -> tuple[Estimate | None, Estimate | None]:
    """The dwell time as seen, and the diffusion coefficient."""

    def dwell() -> Estimate:
        shortest = np.minimum(molecules.shortest_s, molecules.dwell_s)  # uneven frames may undercut the usual limit
        return estimate_dwell(
            molecules.dwell_s, molecules.censored, shortest_s=shortest, frame_interval_s=molecules.frame_interval_s
        )

    return attempt("dwell_s", dwell, skipped), attempt(
        "diffusion_um2_per_s", lambda: estimate_diffusion(tracks), skipped
    )


def pool_kinetics(
    tables: dict[str, pd.DataFrame], settings: Settings, warnings: list[str], skipped: dict[str, str]
) -> Kinetics:
    molecules = tables["molecules"]
    if molecules.empty:
        skipped |= dict.fromkeys(vars(Kinetics()), NO_MOLECULES)
        return Kinetics()
    dwell, diffusion = single_molecule_estimates(molecules, tables["tracks"], skipped)
    rate = attempt("bleach_s", lambda: _bleach_rate(tables["movies"], molecules, settings), skipped)
    bleach = corrected = landing = None
    if rate and rate[0] > 2 * rate[1]:
        bleach = lognormal(1 / rate[0], rate[1] / rate[0] ** 2, "s")
    elif rate:
        skipped["bleach_s"] = f"Bleaching is too slow to measure: it takes over {1 / (rate[0] + 2 * rate[1]):.3g} s."
    if dwell is None:
        skipped |= dict.fromkeys(("dwell_corrected_s", "landing_per_um_nM_min"), "It needs the dwell time.")
    else:
        if rate:
            corrected = attempt("dwell_corrected_s", lambda: correct_for_bleaching(dwell, *rate), skipped)
        else:
            skipped["dwell_corrected_s"] = "It needs the bleaching time."
            warnings.append("Bleaching is unknown, so the dwell time is a lower limit. The model takes it as it is.")
        landing = attempt("landing_per_um_nM_min", lambda: _landing(tables["landings"], dwell, warnings), skipped)
        if mixture := second_population(molecules, dwell):
            warnings.append(
                "One exponential does not fit the dwell times. Two do better: {:.2g} s and {:.2g} s, the first for "
                "{:.0%} of the tracks. The dwell time given is an average; look for broken tracks, or for a second "
                "population.".format(*mixture)
            )
        if dwell.value < 2 * molecules.shortest_s.median():
            warnings.append(
                "The dwell time is less than twice the shortest track that counts, so most visits are missed and the "
                "kinetics rest on extrapolation. Record at a higher frame rate."
            )
    return Kinetics(
        dwell_s=dwell,
        bleach_s=bleach,
        dwell_corrected_s=corrected,
        diffusion_um2_per_s=diffusion,
        landing_per_um_nM_min=landing,
    )


def by_both_methods(
    corrected: Kinetics, tables: dict[str, pd.DataFrame], settings: Settings, skipped: dict[str, str]
) -> tuple[Kinetics, pd.DataFrame]:
    """The kinetics by the chosen method, and a table of what each method would pass to the model."""
    paper, reasons = corrected, {"dwell_corrected_s": "The paper's method makes no correction for bleaching."}
    if len(tables["molecules"]):
        exposure = tables["movies"].set_index("movie").exposure_s
        median = attempt("diffusion_um2_per_s", lambda: median_diffusion(tables["tracks"], exposure), reasons)
        paper = replace(corrected, dwell_corrected_s=None, diffusion_um2_per_s=median)
        if settings.method == "paper":
            skipped.pop("diffusion_um2_per_s", None)
            skipped |= reasons
    rows = [
        {"method": method, "quantity": name} | vars(estimate)
        for method, kinetics in (("corrected", corrected), ("paper", paper))
        for name, estimate in (("dwell time", dwell_for_model(kinetics)), ("diffusion", kinetics.diffusion_um2_per_s))
        if estimate
    ]
    columns = ["method", "quantity", "value", "se", "low", "high", "unit"]
    return paper if settings.method == "paper" else corrected, pd.DataFrame(rows, columns=columns)


def dwell_for_model(kinetics: Kinetics) -> Estimate | None:
    """The corrected dwell time; failing that the seen one, unless bleaching is nearly all that was seen."""
    seen, bleach = kinetics.dwell_s, kinetics.bleach_s
    return kinetics.dwell_corrected_s or (
        None if seen and bleach and seen.value > MOST_BLEACHED * bleach.value else seen
    )


def _bleach_rate(movies: pd.DataFrame, molecules: pd.DataFrame, settings: Settings) -> tuple[float, float]:
    """Each movie counts by the time for which its molecules were watched, as it does in the dwell time."""
    if settings.bleach_s is not None:
        return 1 / settings.bleach_s, 0.0
    watched = movies.movie.map(molecules.groupby("movie").dwell_s.sum())
    measured = movies[movies.bleach_rate_per_s.notna() & (watched > 0)]
    if measured.empty:
        raise NotMeasurable(
            "No aggregates were found stuck on the glass to measure it by. Measure it under the same light, and give "
            "it with --bleach-s."
        )
    share = watched[measured.index] / watched[measured.index].sum()
    rate, se = np.sum(share * measured.bleach_rate_per_s), np.sqrt(np.sum((share * measured.bleach_rate_se_per_s) ** 2))
    return max(float(rate), 0.0), float(se)


def _landing(landings: pd.DataFrame, dwell: Estimate, warnings: list[str]) -> Estimate:
    usable = (landings.concentration_nM.astype(float) > 0) & (landings.length_um > 0)
    lacking = "the protein's concentration, or the filaments' length (which needs a picture of them, with both ends)"
    if landings.empty:
        raise NotMeasurable(
            "No landing movie was analysed. Record molecules landing on stable filaments at a known, low "
            "concentration, and list the movie with `assay` landing."
        )
    if not usable.any():
        raise NotMeasurable(f"Each landing movie lacks {lacking}.")
    warnings += [f"{movie}: left out of the landing rate, for lack of {lacking}." for movie in landings.movie[~usable]]
    return estimate_landing(landings[usable].astype({"concentration_nM": float}), dwell)
