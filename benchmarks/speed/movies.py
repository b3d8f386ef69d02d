"""A shrinkage movie of 512 × 512 × 1000 with 30 filaments: its kymographs, and its whole analysis."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from skimage.measure import profile_line
from timing import compared, fastest, run_afresh

import herdimg
from herdimg._model.protein import SPASTIN
from herdimg._synthetic.experiment import Writer
from herdimg._synthetic.layout import lay_out
from herdimg._synthetic.microscope import Microscope
from herdimg._synthetic.shrinking import shrinkage_movie

SIZE, FRAMES, FILAMENTS, INTERVAL_S = 512, 1000, 30, 0.102
MICROSCOPE = Microscope(field_um=SIZE * Microscope.pixel_size_um)
# The ends take most of the recording to shrink.
VELOCITY_UM_PER_S = 0.096


def movie_in(scratch: Path) -> Path:
    folder = scratch / "shrinkage"
    if not (folder / "experiment.csv").exists():
        rng, slow = np.random.default_rng(0), replace(SPASTIN, v0_um_per_s=VELOCITY_UM_PER_S)
        polymers = lay_out(FILAMENTS, (9, 13), MICROSCOPE.field_um, rng)
        movie = shrinkage_movie(slow, 0, MICROSCOPE, polymers, rng, frames=FRAMES)
        writer = Writer(folder, MICROSCOPE)
        writer.tiff("movie.tif", movie.frames, INTERVAL_S)
        writer.tiff("background.tif", movie.background)
        (folder / "experiment.csv").write_text("file,background\nmovie.tif,background.tif\n")
    return folder / "movie.tif"


def kymograph_rows(scratch: Path) -> list[dict]:
    path, pixel = movie_in(scratch), MICROSCOPE.pixel_size_um
    stack = tifffile.imread(path)
    contrast = herdimg.remove_background(stack, pixel, background=tifffile.imread(path.with_name("background.tif")))
    drift = herdimg.measure_drift(contrast, pixel)
    filaments = herdimg.find_filaments(contrast, pixel, drift_px=drift)

    frame = np.empty_like(stack[0])

    def from_file() -> None:
        with herdimg.open_movie(path) as movie:
            herdimg.make_kymographs(movie.channel(), filaments, pixel, drift_px=drift)

    def frame_by_frame() -> None:
        """The least that reading can cost: each frame goes over the last, in the processor's cache."""
        with path.open("rb", buffering=0) as file:
            while file.readinto(frame):
                pass

    def from_memory() -> None:
        herdimg.make_kymographs(stack, filaments, pixel, drift_px=drift)

    def peer() -> None:
        """Straight lines, with no drift and no background taken off, which is less work than ours."""
        for filament in filaments:
            np.array([profile_line(frame, *filament.points_px[[0, -1]], linewidth=3, order=1) for frame in stack])

    from_memory()
    (in_memory,), (by_loop,) = fastest(from_memory, rounds=9), fastest(peer, rounds=1)
    with_reading, reading, streaming = fastest(from_file, lambda: tifffile.imread(path), frame_by_frame, rounds=25)
    work = f"Kymographs of {len(filaments)} filaments"
    return [
        compared(f"{work}, from memory", in_memory, "`profile_line` loop", by_loop),
        compared(f"{work}, from the file", with_reading, "`tifffile.imread`", reading),
        compared("The same", with_reading, "its bytes read into one frame", streaming),
    ]


def shrinkage_rows(scratch: Path) -> list[dict]:
    folder, results = movie_in(scratch).parent, scratch / "results"
    run_afresh(folder, results)
    (warm,) = fastest(lambda: run_afresh(folder, results))
    (cold,) = fastest(lambda: run_afresh(folder, results, cold=True), rounds=1)
    found = f"{len(pd.read_csv(results / 'shrinkage.csv'))} events for {2 * FILAMENTS} ends"
    return [
        compared(f"`herdimg run` on that movie, {cache}", ours, "its recording", FRAMES * INTERVAL_S, found)
        for cache, ours in (("warm", warm), ("cold", cold))
    ]
