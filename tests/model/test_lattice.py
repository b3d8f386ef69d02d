from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import null_space

import herdimg
from herdimg._model.lattice import Lattice
from herdimg._model.protein import SPASTIN, Scaled


def exact_end_occupancy(p, size):
    """From the master equation of a lattice whose far side is refilled at equilibrium."""
    states = list(product([0, 1], repeat=size))
    rates = np.zeros((len(states),) * 2)
    for origin, state in enumerate(states):
        moves = [((*state[:i], 1 - n, *state[i + 1 :]), p.detach * (1 if n else p.load)) for i, n in enumerate(state)]
        moves += [((*state[:i], state[i + 1], state[i], *state[i + 2 :]), p.hop) for i in range(size - 1)]
        moves += [
            ((*state[1:], new), (p.v1 if state[0] else 1) * chance) for new, chance in enumerate([1 - p.bulk, p.bulk])
        ]
        for target, rate in moves:
            rates[states.index(target), origin] += rate
            rates[origin, origin] -= rate
    chances = null_space(rates)[:, 0]
    return chances @ [state[0] for state in states] / chances.sum()


@pytest.mark.parametrize("p", [Scaled(0.7, 0.05, 0.2, 0.0), Scaled(2.0, 0.3, 0.6, 0.35)])
def test_tiny_lattice_agrees_with_its_master_equation(p, rng):
    lattice, duration = Lattice(p, np.zeros(5, bool), rng), 1e6
    occupancy = lattice.advance(duration) / duration
    assert occupancy == pytest.approx(exact_end_occupancy(p, 5), abs=0.004)
    assert lattice.end / duration == pytest.approx(1 - (1 - p.v1) * occupancy, abs=0.004)


def test_lattice_gas_differs_from_the_mean_field_by_the_known_amount():
    # D̄ = 0.5, k̄ = 0.01, c̄ = 0.05, where the mean field gives 0.667.
    protein = herdimg.Protein(
        v0_um_per_s=1, v1_ratio=0, diffusion_um2_per_s=0.004, dwell_s=0.8, landing_per_um_nM_min=60
    )
    found = herdimg.simulate_end_occupancy(protein, 0.05 / 0.0064, target_se=0.0015)
    assert found.se <= 0.0015
    assert found.value == pytest.approx(0.688, abs=0.006)


def test_the_seed_decides_the_result():
    quick = replace(SPASTIN, dwell_s=1)
    first, again, other = (herdimg.simulate_end_occupancy(quick, 500, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_a_simulation_that_cannot_settle_is_refused():
    with pytest.raises(herdimg.NotMeasurable, match="to settle"):
        herdimg.simulate_end_occupancy(replace(SPASTIN, diffusion_um2_per_s=1, dwell_s=600), 1000)
