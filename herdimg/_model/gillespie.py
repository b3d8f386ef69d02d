"""The steady end occupancy of the lattice gas, to set beside that of the mean field."""

import numpy as np
from scipy import stats

from .._arrays import Array
from .._errors import NotMeasurable, require_positive
from .._estimate import Estimate, symmetric
from .lattice import Lattice
from .protein import Protein, Scaled, scaled
from .steady import decay_per_site, end_occupancy

REPLICAS = 24
SETTLING_TIMES = 4
MAX_EVENTS = 1.5e8


def _relaxation_time(p: Scaled) -> float:
    """An upper bound: no molecule is remembered for longer than binding and unbinding take to renew a site."""
    return float(1 / (p.detach * (1 + p.load)))


def steady_profile(p: Scaled) -> Array:
    occupancy = end_occupancy(p)
    decay = decay_per_site(p, occupancy)
    sites = np.arange(int(min(64 + 15 / float(decay), 1e6)))
    return p.bulk + (occupancy - p.bulk) * np.exp(-decay * sites)


def settled_lattice(p: Scaled, rng: np.random.Generator) -> Lattice:
    """A lattice gas that has run for long enough to forget that it began at the mean-field profile."""
    profile = steady_profile(p)
    lattice = Lattice(p, rng.random(profile.size) < profile, rng)
    lattice.advance(SETTLING_TIMES * _relaxation_time(p))
    return lattice


def simulate_end_occupancy(
    protein: Protein, concentration_nM: float, *, target_se: float = 0.004, seed: int = 0
) -> Estimate:
    """The steady occupancy of a shrinking end, by Gillespie simulation of the exact lattice gas.

    Independent filaments run until the error among them falls to `target_se`, or a fixed budget of events is
    spent. Raises `NotMeasurable` if that budget does not suffice to reach the steady state.
    """
    require_positive(target_se=target_se)
    p = scaled(protein, concentration_nM)
    if p.load == 0:
        return Estimate(0.0, 0.0, 0.0, 0.0)
    profile, relaxation = steady_profile(p), _relaxation_time(p)
    event_rate = 1 + profile.sum() * (2 * p.hop + p.detach) + profile.size * p.detach * p.load
    affordable = MAX_EVENTS / event_rate - REPLICAS * SETTLING_TIMES * relaxation
    replicas = REPLICAS
    if affordable < REPLICAS * relaxation:
        replicas = int(MAX_EVENTS / event_rate / ((SETTLING_TIMES + 1) * relaxation))
        affordable = replicas * relaxation
    if replicas < 5:
        raise NotMeasurable(
            f"At {concentration_nM:g} nM the lattice gas would need more than {MAX_EVENTS:.1e} events to settle: "
            "the protein hops too often within one dwell time."
        )
    streams = np.random.SeedSequence([seed, int(np.float64(concentration_nM).view(np.uint64))]).spawn(replicas)
    lattices = [settled_lattice(p, np.random.default_rng(stream)) for stream in streams]
    longest = affordable / replicas
    occupied, elapsed, goal = np.zeros(replicas), 0.0, min(max(4 * relaxation, 2000), longest)
    while True:
        occupied += [lattice.advance(goal - elapsed) for lattice in lattices]
        elapsed = goal
        se = float(np.std(occupied / elapsed, ddof=1) / np.sqrt(replicas))
        if se <= target_se or elapsed >= longest:
            return symmetric(occupied.mean() / elapsed, se, "", stats.t.ppf(0.975, replicas - 1))
        goal = min(1.2 * elapsed * (se / target_se) ** 2, longest)
