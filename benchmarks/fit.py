"""How often the fit's intervals hold the truth, on synthetic tables: python benchmarks/fit.py [--experiments N]

An experiment has 3 replicates that differ by 5%, each with 12 events at 6 concentrations that scatter by 15%. The
kinetics are measured to 8%. In the last two rows the events are those of the exact lattice gas on 5 µm filaments.
"""

import argparse
import time

import numpy as np
import pandas as pd
from harness import on_all_cores, print_table

import herdimg
from herdimg._estimate import lognormal
from herdimg._model.gillespie import ensemble
from herdimg._model.protein import SPASTIN
from herdimg._model.steady import half_slowdown_nM, herding_velocity, langmuir_velocity

WEAK = herdimg.Protein(v0_um_per_s=0.25, v1_ratio=0.2, diffusion_um2_per_s=0.003, dwell_s=5, landing_per_um_nM_min=0.5)
FAST = herdimg.Protein(v0_um_per_s=0.8, v1_ratio=0.02, diffusion_um2_per_s=0.1, dwell_s=1.5, landing_per_um_nM_min=3)
CASES = {
    "spastin": (SPASTIN, "mean field", "steady"),
    "v₁/v₀ = 0.2, τ = 5 s, D = 0.003 µm²/s": (WEAK, "mean field", "steady"),
    "v₁/v₀ = 0.02, τ = 1.5 s, D = 0.1 µm²/s": (FAST, "mean field", "steady"),
    "no herding: Langmuir binding with spastin's kinetics": (SPASTIN, "langmuir", "steady"),
    "spastin on 5 µm, steady fit": (SPASTIN, "lattice gas", "steady"),
    "spastin on 5 µm, finite-length fit": (SPASTIN, "lattice gas", "finite-length"),
}
DOSES, REPLICATES, EVENTS, LENGTH_UM = np.array([0, 0.15, 0.5, 1.5, 4, 13]), 3, 12, 5.0


def velocities(protein: herdimg.Protein, source: str, rng: np.random.Generator) -> pd.DataFrame:
    tables = []
    for concentration in DOSES * (13_700 if source == "langmuir" else half_slowdown_nM(protein)):
        mean = (langmuir_velocity if source == "langmuir" else herding_velocity)(protein, concentration)
        events = mean * rng.normal(1, 0.15, REPLICATES * EVENTS)
        if source == "lattice gas":
            times = np.linspace(0, 2.5 * LENGTH_UM / mean, 60)
            lost_um = ensemble(protein, concentration, times, False, events.size, int(rng.integers(2**31)))[0] * 0.008
            events = np.array([LENGTH_UM / np.interp(LENGTH_UM, path, times) for path in lost_um])
        replicate = np.repeat(np.arange(REPLICATES), EVENTS)
        velocity = events * rng.normal(1, 0.05, REPLICATES)[replicate]
        tables.append(
            pd.DataFrame({"concentration_nM": concentration, "replicate": replicate, "velocity_um_per_s": velocity})
        )
    return pd.concat(tables, ignore_index=True).assign(distance_um=LENGTH_UM)


def trial(name: str, seed: int) -> dict:
    (protein, source, model), rng = CASES[name], np.random.default_rng(seed)
    names = ("dwell_s", "diffusion_um2_per_s", "landing_per_um_nM_min")
    kinetics = {n: lognormal(value := getattr(protein, n) * rng.lognormal(0, 0.08), 0.08 * value, "") for n in names}
    fit = herdimg.fit_herding(velocities(protein, source, rng), settings=herdimg.Settings(model=model), **kinetics)
    truth = {
        "v0_um_per_s": protein.v0_um_per_s,
        "v1_ratio": protein.v1_ratio,
        "half_slowdown_nM": half_slowdown_nM(protein),
    }
    found = {"case": name, "called herding": "accounts for it" in fit.verdict}
    if source != "langmuir":
        found |= {n: float(getattr(fit, n).low <= true <= getattr(fit, n).high) for n, true in truth.items()}
        found["half slowdown, over the true one"] = fit.half_slowdown_nM.value / truth["half_slowdown_nM"]
    return found


def time_one_fit() -> None:
    table = velocities(SPASTIN, "mean field", np.random.default_rng(0))
    kinetics = {
        "dwell_s": lognormal(17.7, 1.4, ""),
        "diffusion_um2_per_s": lognormal(0.008, 5e-4, ""),
        "landing_per_um_nM_min": lognormal(0.031, 0.002, ""),
    }
    for model in ("steady", "finite-length"):
        start = time.perf_counter()
        fit = herdimg.fit_herding(table, settings=herdimg.Settings(model=model), **kinetics)
        for concentration in table.concentration_nM.unique():
            herdimg.simulate_end_occupancy(fit.protein, concentration)
        print(f"One {model} fit, with intervals and Gillespie check: {time.perf_counter() - start:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=200, help="for each case; a fifth of it for the lattice gas")
    count = parser.parse_args().experiments
    cases = [
        (name, seed)
        for name, case in CASES.items()
        for seed in range(count // 5 if case[1] == "lattice gas" else count)
    ]
    groups = pd.DataFrame(on_all_cores(trial, cases)).groupby("case", sort=False)
    print_table(
        [
            {"Case": name, "Experiments": groups.size()[name]}
            | {column: f"{share:.0%}" for column, share in row.dropna().items()}
            for name, row in groups.mean().iterrows()
        ]
    )
    time_one_fit()


if __name__ == "__main__":
    main()
