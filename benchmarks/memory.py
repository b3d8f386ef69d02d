"""Time and peak memory of `herdimg run` on a short and a ten times longer synthetic movie: python benchmarks/memory.py

The longer one fills 4.5 GB of a temporary folder. Needs Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from harness import print_table

from herdimg._model.protein import SPASTIN
from herdimg._synthetic.layout import lay_out
from herdimg._synthetic.microscope import Microscope
from herdimg._synthetic.shrinking import shrinkage_movie

SIZE, SCENES = 512, 86


def write(path: Path, frames: int) -> None:
    """One shrinkage of 30 filaments, slowed down: each scene is repeated with fresh noise."""
    rng, microscope = np.random.default_rng(0), Microscope(field_um=SIZE * 0.12, irm_contrast=-0.05)
    movie = shrinkage_movie(SPASTIN, 0, microscope, lay_out(30, (9, 13), microscope.field_um, rng), rng, frames=SCENES)
    noise = rng.integers(0, 200, (2 * SIZE, 2 * SIZE), np.uint16)

    def planes():
        for when in np.linspace(0, SCENES - 1.001, frames):
            (y, x), scene, share = rng.integers(0, SIZE, 2), int(when), np.float32(when % 1)
            blend = movie.frames[scene, 0] * (1 - share) + movie.frames[scene + 1, 0] * share
            yield blend.astype(np.uint16) + noise[y : y + SIZE, x : x + SIZE]

    metadata = {"axes": "TYX", "PhysicalSizeX": 0.12, "TimeIncrement": movie.frame_interval_s * SCENES / frames}
    tifffile.imwrite(
        path, planes(), shape=(frames, SIZE, SIZE), dtype=np.uint16, bigtiff=True, ome=True, metadata=metadata
    )


def main() -> None:
    rows = []
    for frames in (860, 8600):
        with tempfile.TemporaryDirectory() as folder:
            movie, results = Path(folder, "movie.ome.tif"), Path(folder, "results")
            write(movie, frames)
            start = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, "-m", "herdimg", "run", movie, "-o", results], stdout=subprocess.DEVNULL
            )
            peak = os.wait4(process.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            row = {
                "Frames": frames,
                "File": f"{movie.stat().st_size / 1e9:.2f} GB",
                "Events": len(pd.read_csv(results / "shrinkage.csv")),
            }
            rows.append(row | {"Time": f"{time.perf_counter() - start:.0f} s", "Peak memory": f"{peak / 1e9:.2f} GB"})
    print_table(rows)


if __name__ == "__main__":
    main()
