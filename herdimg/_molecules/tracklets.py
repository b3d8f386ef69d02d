"""Spots linked from frame to frame by trackpy, with a search range and a gap memory taken from the data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import trackpy

from .._arrays import Array
from .._errors import NotMeasurable
from .quiet import quiet_trackpy

LONGEST_MEMORY = 15
# Laying the filaments end to end, this far apart, lets one call link them all.
FILAMENT_PITCH_UM = 1e4


@dataclass(frozen=True)
class Motion:
    """`step_um` is the standard deviation of a step, localisation error included.

    The chances are per frame: that a molecule leaves, that one lands within a spot's width of a given place, and
    that one goes dark for 1, 2, … frames, up to the longest gap worth bridging.
    """

    step_um: float
    sigma_um: float
    leaving_chance: float = 0.0
    landing_chance: float = 0.0
    gap_chances: tuple[float, ...] = ()
    washed_out: bool = False

    @property
    def search_um(self) -> float:
        return max(4 * self.step_um, 1.2 * self.sigma_um)


def unrolled(spots: pd.DataFrame) -> Array:
    return (spots.filament * FILAMENT_PITCH_UM + spots.position_um).to_numpy()


def nearest_after(spots: pd.DataFrame, lag: int) -> Array:
    """The distance from each spot to the nearest other one `lag` frames later."""
    frame_pitch = (spots.filament.max() + 1) * FILAMENT_PITCH_UM
    keys = spots.frame.to_numpy() * frame_pitch + unrolled(spots)
    ordered, wanted = np.concatenate([[-np.inf], np.sort(keys), [np.inf]]), keys + lag * frame_pitch
    before, after = (
        np.searchsorted(ordered, wanted) - 1,
        np.searchsorted(ordered, wanted, side="right" if lag == 0 else "left"),
    )
    return np.minimum(wanted - ordered[before], ordered[after] - wanted)


def measure_motion(spots: pd.DataFrame) -> Motion:
    sigma = float(spots.sigma_um.iloc[0])
    distances = nearest_after(spots, 1)
    distances = distances[distances < 20 * sigma]
    if distances.size < 10:
        raise NotMeasurable(
            "no spot lasts from one frame to the next. Either none binds, or the movie needs more light or speed"
        )
    # A high quantile, so that spots that stand still do not set the range for those that move.
    step = float(np.quantile(distances, 0.6)) / 0.84
    for _ in range(10):
        step = max(float(np.quantile(distances[distances <= 4 * step], 0.9)) / 1.645, 0.02 * sigma)
    return _with_chances(spots, Motion(step, sigma))


def _with_chances(spots: pd.DataFrame, motion: Motion) -> Motion:
    """From what becomes of lone spots that are missing in the next frame."""
    lone = (nearest_after(spots, 0) > 3 * motion.search_um) & (spots.frame < spots.frame.max()).to_numpy()
    lost, returns = lone & (nearest_after(spots, 1) > motion.search_um), []
    for gap in range(1, 2 * LONGEST_MEMORY + 1):
        back = lost & (nearest_after(spots, gap + 1) <= motion.search_um)
        returns.append(back.sum())
        lost &= ~back
    # A gap is worth bridging while spots return after it more often than new ones appear there by chance.
    chance = np.mean(returns[LONGEST_MEMORY:])
    in_five = np.convolve(returns, np.ones(5), "valid")[:LONGEST_MEMORY]
    rare = np.flatnonzero(in_five <= 10 * chance + 2 * np.sqrt(5 * chance))
    memory = max(2, int(rare[0]) + 1) if rare.size else LONGEST_MEMORY
    count = max(lone.sum(), 1)
    leaving = (lost.sum() + sum(returns[memory:]) + 1) / count
    watched_um = (spots.groupby("filament").position_um.agg(np.ptp) + 10 * motion.sigma_um).sum()
    per_um = len(spots) / watched_um / (np.ptp(spots.frame) + 1)
    gaps = np.maximum.accumulate(np.maximum(np.subtract(returns[:memory], chance), 1)[::-1])[::-1] / count
    return replace(
        motion, leaving_chance=leaving, landing_chance=leaving * per_um * 2.5 * motion.sigma_um, gap_chances=tuple(gaps)
    )


def link_frames(spots: pd.DataFrame, motion: Motion) -> Array:
    """A tracklet number for each spot. A tracklet has no gaps."""
    frames, positions = spots.frame.to_numpy(), unrolled(spots)
    order = np.argsort(frames, kind="stable")
    by_frame = np.split(
        positions[order, None], np.searchsorted(frames[order], np.arange(frames.min(), frames.max()) + 1)
    )
    try:
        with quiet_trackpy():
            linked = trackpy.link_iter(iter(by_frame), motion.search_um, link_strategy="recursive")
            numbers = np.concatenate([np.asarray(ids, int) for _, ids in linked])
    except trackpy.SubnetOversizeException as error:
        raise NotMeasurable("the molecules are too crowded to track. Use less labelled protein") from error
    # trackpy's numbers depend on the order of sets, so they are replaced by the order of appearance.
    return pd.factorize(numbers[np.argsort(order)])[0]
