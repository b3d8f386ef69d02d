"""Accuracy of ends and velocities on synthetic shrinkage movies: python benchmarks/ends.py [--movies N]"""

import argparse
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from harness import analysed, on_all_cores, print_table

from herdimg._model.protein import SPASTIN
from herdimg._synthetic.layout import lay_out
from herdimg._synthetic.microscope import Microscope
from herdimg._synthetic.shrinking import shrinkage_movie

SAME_END_UM = 0.4


@dataclass(frozen=True)
class Case:
    microscope: dict = field(default_factory=dict)
    v0_um_per_s: float = SPASTIN.v0_um_per_s
    concentration_nM: float = 50
    channel: str = "irm"
    frames: int = 100
    background: bool = True
    apart_um: float = 1.1


CASES = {
    "IRM, 3% contrast, 120 nm pixels": Case(),
    "65 nm pixels": Case({"pixel_size_um": 0.065}),
    "160 nm pixels": Case({"pixel_size_um": 0.16}),
    "EMCCD": Case({"emccd": True}),
    "0.02 µm/s, 400 frames": Case(v0_um_per_s=0.02, concentration_nM=0, frames=400),
    "900 frames, 10 nm each": Case(frames=900),
    "900 frames, no background image": Case(frames=900, background=False),
    "1 µm/s, 25 frames": Case(v0_um_per_s=1, concentration_nM=0, frames=25),
    "bright filaments, no background image": Case({"irm_contrast": 0.03}, background=False),
    "no background image, no drift": Case({"drift_um": 0}, background=False),
    "2 µm of drift": Case({"drift_um": 2}),
    "wide point-spread function (σ = 250 nm)": Case({"psf_sigma_um": 0.25}),
    "filaments that cross and touch": Case(apart_um=0),
    "speckled, bleaching tubulin, EMCCD": Case({"emccd": True}, channel="tubulin"),
    "protein alone, 500 nM": Case(concentration_nM=500, channel="protein"),
    "1.5% contrast": Case({"irm_contrast": -0.015}),
    "0.8% contrast": Case({"irm_contrast": -0.008}),
    "0.5% contrast": Case({"irm_contrast": -0.005}),
    "0.3% contrast": Case({"irm_contrast": -0.003}),
}


def trial(case: Case, seed: int) -> tuple[pd.Series, int, np.ndarray]:
    """The true events with the velocity error of each that was found, the number reported, and the position errors."""
    rng, microscope = np.random.default_rng(seed), Microscope(**case.microscope)
    protein, polymers = replace(SPASTIN, v0_um_per_s=case.v0_um_per_s), lay_out(8, (9, 13), 24, rng, case.apart_um)
    movie = shrinkage_movie(
        protein, case.concentration_nM, microscope, polymers, rng, channels=(case.channel,), frames=case.frames
    )
    stills = {"background": movie.background} if case.background and case.channel == "irm" else {}
    result = analysed(movie.frames, movie.frame_interval_s, microscope, stills, channels=case.channel)
    found, ends = result.table("shrinkage").set_index("event"), result.table("ends").dropna(subset=["event"])
    events, misses, taken = [], [], set()
    for _, true in movie.ends.groupby(["filament", "end"]):
        pairs = true.merge(ends, on="frame", suffixes=("", "_found"))
        pairs["miss"] = (
            np.hypot(pairs.y_px - pairs.y_px_found, pairs.x_px - pairs.x_px_found) * microscope.pixel_size_um
        )
        close = pairs[(pairs.miss < SAME_END_UM) & ~pairs.event.isin(taken)].event.value_counts()
        error = np.nan
        if len(close) and close.iloc[0] >= len(true) / 2:
            taken.add(close.index[0])
            error = (
                found.velocity_um_per_s[close.index[0]]
                / np.polyfit(true.frame * movie.frame_interval_s, true.lost_um, 1)[0]
                - 1
            )
            misses += pairs.miss[pairs.event == close.index[0]].tolist()
        events.append(error)
    return pd.Series(events), len(found), np.array(misses)


def best_possible_nm(case: Case) -> float:
    """The median error of an unbiased fit at the Cramér-Rao bound, for one IRM frame with all else known."""
    microscope = Microscope(**case.microscope)
    photons = microscope.irm_photons_per_um2 * microscope.illumination.mean() / (1 + microscope.emccd)
    return 674.5 / np.sqrt(photons * microscope.irm_contrast**2 / 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--movies", type=int, default=5, help="movies for each case")
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    arguments, rows = parser.parse_args(), []
    cases = {name: case for name, case in CASES.items() if arguments.only in name}
    trials = iter(on_all_cores(trial, [(case, seed) for case in cases.values() for seed in range(arguments.movies)]))
    for name in cases:
        events, reported, misses = zip(*(next(trials) for _ in range(arguments.movies)), strict=True)
        errors = pd.concat(events)
        row = {"Case": name, "Found": f"{errors.count()} of {len(errors)}", "Unmatched": sum(reported) - errors.count()}
        if errors.count():
            row["Velocity, median error"], row["Velocity, bias"] = (
                f"{errors.abs().median():.1%}",
                f"{errors.mean():+.1%}",
            )
            row["End, median error"] = f"{1000 * np.median(np.concatenate(misses)):.0f} nm"
        if cases[name].channel == "irm":
            row["At the Cramér-Rao bound"] = f"{best_possible_nm(cases[name]):.0f} nm"
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    main()
