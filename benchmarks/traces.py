"""Real kymographs against the traces that M. Kok drew on them: python benchmarks/traces.py FOLDER

FOLDER holds NAME.tif (tubulin and EB channels) and, anywhere below it, NAME_Event_N.txt (column and row of each
vertex), from github.com/mwakok/Microtubule-Dynamic-Instability. Speeds are compared in columns per row.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import herdimg

PIXEL_UM = 0.16
# A trace has whole-pixel vertices, so a shorter stretch gives no usable speed.
FEWEST_ROWS, FEWEST_COLUMNS = 5, 10


def drawn_shrinkages(folder: Path) -> pd.DataFrame:
    tables = []
    for file in sorted(folder.rglob("*_Event_*.txt")):
        vertices = pd.read_csv(file, sep=r"\s+", names=["column", "row"])
        legs = vertices.assign(lost=vertices.column.diff(-1), until=vertices.row.shift(-1))
        legs["run"] = (legs.lost <= 0).cumsum()
        runs = legs[legs.lost > 0].groupby("run").agg(start=("row", "min"), stop=("until", "max"), lost=("lost", "sum"))
        tables.append(runs.assign(movie=file.name.partition("_Event_")[0] + ".tif"))
    drawn = pd.concat(tables, ignore_index=True)
    return drawn[(drawn.stop - drawn.start >= FEWEST_ROWS) & (drawn.lost >= FEWEST_COLUMNS)].reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as results:
        options = {"kind": "kymograph", "channels": "tubulin,protein", "pixel_size_um": PIXEL_UM, "frame_interval_s": 1}
        events = herdimg.run(folder, results, **options).tables["shrinkage"]
    drawn = drawn_shrinkages(folder)
    pairs = drawn.merge(events, on="movie")
    pairs["shared_rows"] = np.minimum(pairs.stop, pairs.stop_s) - np.maximum(pairs.start, pairs.start_s)
    pairs = pairs[pairs.shared_rows > 0].sort_values("shared_rows").drop_duplicates("index", keep="last")
    difference = pairs.velocity_um_per_s / PIXEL_UM / (pairs.lost / (pairs.stop - pairs.start)) - 1
    print(f"{len(pairs)} of {len(drawn)} drawn shrinkages overlap one of our {len(events)} events.")
    print(f"Our speed is {difference.median():+.0%} off in the median, and {difference.abs().median():.0%} in size.")


if __name__ == "__main__":
    main()
