"""A synthetic single-molecule movie: molecules that land, diffuse, blink, bleach and leave on stable filaments."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Array
from .._model.protein import Protein
from .layout import SPACING_UM, Polymer
from .microscope import Microscope

INSTANTS = 6
AGGREGATES_PER_UM2, FEWEST_AGGREGATES, FLUOROPHORES = 0.015, 6, 25
STRAYS_PER_UM2_FRAME, STRAY_FRAMES = 5e-5, 6.0


@dataclass(frozen=True)
class MoleculeMovie:
    """`visits` has the true ``start_s``, ``stop_s``, ``landed`` and ``censored`` of each molecule on a filament.

    `spots` has a row of (frame, y, x) in pixels for each of them and each frame that it lights throughout.
    """

    frames: Array
    filament_image: Array
    visits: pd.DataFrame
    spots: Array


def walks(
    protein: Protein,
    microscope: Microscope,
    polymers: list[Polymer],
    rng: np.random.Generator,
    frames: int,
    frame_interval_s: float,
    concentration_nM: float,
    loaded_per_um: float | None,
) -> tuple[list[Array], list[tuple]]:
    """For each molecule: rows of (frame, y, x, photons), several to an exposure; and its visit."""
    duration, step_s = frames * frame_interval_s, frame_interval_s / INSTANTS
    landing = protein.landing_per_um_nM_min / 60 * concentration_nM
    loaded = landing * protein.dwell_s if loaded_per_um is None else loaded_per_um
    sources, visits = [], []
    for polymer in polymers:
        length = polymer.length_um
        starts = np.append(
            np.zeros(rng.poisson(loaded * length)), rng.uniform(0, duration, rng.poisson(landing * length * duration))
        )
        for start in starts:
            stop = start + min(rng.exponential(protein.dwell_s), rng.exponential(microscope.bleach_s))
            visits.append((start, min(stop, duration), start > 0, stop > duration))
            frame = np.arange(round(start / step_s), min(round(stop / step_s), frames * INSTANTS)) // INSTANTS
            free = rng.uniform(0, length) + np.cumsum(
                rng.normal(0, np.sqrt(2 * protein.diffusion_um2_per_s * step_s), frame.size)
            )
            along = length * np.arccos(np.cos(np.pi * free / length)) / np.pi  # folded back at both ends
            lit = rng.random(frames)[frame] >= microscope.blink_chance
            photons = microscope.molecule_photons / INSTANTS * rng.lognormal(0, microscope.brightness_scatter) * lit
            sources.append(np.column_stack([frame, polymer.at(along), photons]))
    return sources, visits


def molecule_movie(
    protein: Protein,
    microscope: Microscope,
    polymers: list[Polymer],
    rng: np.random.Generator,
    *,
    frames: int,
    frame_interval_s: float,
    concentration_nM: float = 0.0,
    loaded_per_um: float | None = None,
) -> MoleculeMovie:
    """The filaments start with `loaded_per_um` molecules, or in equilibrium with the solution."""
    glass = _on_the_glass(microscope, frames, frame_interval_s, rng)
    sources, visits = walks(
        protein, microscope, polymers, rng, frames, frame_interval_s, concentration_nM, loaded_per_um
    )
    table = np.vstack([glass, *sources])
    table = table[np.argsort(table[:, 0], kind="stable")]
    drift, movie = microscope.drift(frames, rng), np.empty((frames, *microscope.shape), np.uint16)
    for frame_number, rows in enumerate(np.split(table, np.searchsorted(table[:, 0], np.arange(1, frames)))):
        movie[frame_number] = microscope.tirf_frame(
            microscope.image(rows[:, 1:3] + drift[frame_number], rows[:, 3]), rng
        )
    points = np.vstack([polymer.points_um for polymer in polymers])
    still = microscope.irm_frame(
        microscope.irm_lamp(rng), microscope.image(points, np.full(len(points), SPACING_UM)), rng
    )
    spots = np.vstack([np.empty((0, 3)), *map(_mean_places, sources)])
    spots[:, 1:] = (spots[:, 1:] + drift[spots[:, 0].astype(int)]) / microscope.pixel_size_um
    return MoleculeMovie(movie, still, pd.DataFrame(visits, columns=["start_s", "stop_s", "landed", "censored"]), spots)


def _mean_places(source: Array) -> Array:
    lit = source[source[:, 3] > 0]
    _, firsts, counts = np.unique(lit[:, 0], return_index=True, return_counts=True)
    return lit[firsts[counts == INSTANTS, None] + np.arange(INSTANTS), :3].mean(axis=1)


def _on_the_glass(microscope: Microscope, frames: int, frame_interval_s: float, rng: np.random.Generator) -> Array:
    """Rows of (frame, y, x, photons): aggregates that bleach one fluorophore at a time, and passing molecules."""
    area, all_frames, spots = microscope.field_um**2, np.arange(frames), []
    for _ in range(max(round(AGGREGATES_PER_UM2 * area), FEWEST_AGGREGATES)):
        lives = rng.exponential(microscope.bleach_s / frame_interval_s, FLUOROPHORES)
        spots.append((all_frames, (lives > all_frames[:, None]).sum(axis=1)))
    for first in rng.integers(0, frames, rng.poisson(STRAYS_PER_UM2_FRAME * area * frames)):
        present = all_frames[first : first + rng.geometric(1 / STRAY_FRAMES)]
        spots.append((present, np.ones(present.size)))
    rows = [
        np.column_stack(
            [
                frame,
                np.tile(rng.uniform(0, microscope.field_um, 2), (frame.size, 1)),
                count * microscope.molecule_photons,
            ]
        )
        for frame, count in spots
    ]
    return np.vstack(rows or [np.empty((0, 4))])
