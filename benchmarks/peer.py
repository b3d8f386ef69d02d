"""Our estimators beside those of lumicks.pylake, on the same synthetic tracks: python benchmarks/peer.py

It needs `pip install lumicks.pylake "cachetools<6"`, which herdimg does not.
"""

import numpy as np
import pandas as pd
from harness import print_table
from lumicks import pylake
from lumicks.pylake.detail.pixel_calibration import PositionUnit
from lumicks.pylake.kymotracker.detail.msd_estimation import estimate_diffusion_cve

import herdimg

TRACKS, FRAMES, INTERVAL_S, SHORTEST_S, LONGEST_S = 150, 170, 0.102, 0.306, 30.6


def main() -> None:
    rng, frame = np.random.default_rng(0), np.arange(FRAMES)
    fine = rng.normal(0, np.sqrt(2 * 0.008 * INTERVAL_S / 10), (TRACKS, FRAMES * 10)).cumsum(axis=1)
    positions = rng.normal(fine.reshape(TRACKS, FRAMES, 10).mean(axis=2), 0.03)
    table = pd.concat(
        pd.DataFrame({"track": n, "time_s": frame * INTERVAL_S, "position_um": x}) for n, x in enumerate(positions)
    )
    theirs = np.mean([estimate_diffusion_cve(frame, x, INTERVAL_S, 1 / 6, PositionUnit.um).value for x in positions])
    compared = {"Diffusion (µm²/s)": (herdimg.estimate_diffusion(table), theirs)}

    dwell = np.floor(rng.exponential(17.7, 400) / INTERVAL_S) * INTERVAL_S
    dwell = dwell[(dwell > SHORTEST_S + 1e-9) | np.isclose(dwell, SHORTEST_S)].clip(SHORTEST_S)
    dwell = dwell[dwell <= LONGEST_S]
    ours = herdimg.estimate_dwell(dwell, False, shortest_s=SHORTEST_S, longest_s=LONGEST_S, frame_interval_s=INTERVAL_S)
    model = pylake.DwelltimeModel(
        dwell, min_observation_time=SHORTEST_S, max_observation_time=LONGEST_S, discretization_timestep=INTERVAL_S
    )
    compared["Truncated dwell time (s)"] = (ours, model.lifetimes[0])
    print(f"lumicks.pylake {pylake.__version__}")
    print_table(
        [
            {"Quantity": name, "herdimg": f"{e.value:.4g} ± {e.se:.2g}", "pylake": f"{value:.4g}"}
            for name, (e, value) in compared.items()
        ]
    )


if __name__ == "__main__":
    main()
