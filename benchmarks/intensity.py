"""Accuracy of the end intensity on synthetic movies: python benchmarks/intensity.py

The truth is the light of the molecules within 0.5 µm of the end, in the frames where there is at least one.
"""

import numpy as np
import pandas as pd
from harness import analysed, on_all_cores, print_table

from herdimg._model.protein import SPASTIN
from herdimg._synthetic.layout import lay_out
from herdimg._synthetic.microscope import EMCCD_GAIN, Microscope
from herdimg._synthetic.shrinking import shrinkage_movie

CASES = {
    "65 nm pixels": {"pixel_size_um": 0.065},
    "120 nm pixels": {},
    "160 nm pixels": {"pixel_size_um": 0.16},
    "EMCCD": {"emccd": True},
}


def trial(name: str, seed: int) -> pd.DataFrame:
    # Even light and no bleaching, so that every molecule is as bright as the next.
    rng, microscope = np.random.default_rng(seed), Microscope(vignetting=0, bleach_s=1e9, **CASES[name])
    movie = shrinkage_movie(SPASTIN, 100, microscope, lay_out(8, (9, 13), 24, rng), rng, channels=("irm", "protein"))
    result = analysed(
        movie.frames, movie.frame_interval_s, microscope, {"background": movie.background}, channels="irm,protein"
    )
    pairs = movie.ends[movie.ends.molecules >= 1].merge(result.table("ends"), on="frame", suffixes=("", "_found"))
    pairs = pairs[
        np.hypot(pairs.y_px - pairs.y_px_found, pairs.x_px - pairs.x_px_found) * microscope.pixel_size_um < 0.4
    ]
    counts = pairs.molecules * microscope.molecule_photons * (EMCCD_GAIN if microscope.emccd else 1)
    return pd.DataFrame({"case": name, "error": pairs.end_sum / counts - 1})


def main() -> None:
    errors = pd.concat(on_all_cores(trial, [(name, seed) for name in CASES for seed in range(2)])).groupby(
        "case", sort=False
    )
    print_table(
        [
            {"Case": name, "`end_sum`, median error": f"{e.abs().median():.1%}", "Bias": f"{e.mean():+.1%}"}
            for name, e in errors.error
        ]
    )


if __name__ == "__main__":
    main()
