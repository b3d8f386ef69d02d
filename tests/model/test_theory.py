from dataclasses import replace

import numpy as np
import pytest

import herdimg
from herdimg._model import steady
from herdimg._model.protein import SPASTIN, Scaled


@pytest.mark.parametrize(
    ("parameters", "occupancy", "decay"),
    [
        ((2, 0.001, 0.00366, 0), 0.444540, 0.279525),
        ((2, 0.001, 0.00366, 0.04), 0.078385, 0.463458),
        ((0.5, 0.01, 0.05, 0), 0.667119, 0.695938),
        ((10, 0.01, 0.1, 0), 0.418563, 0.073176),
        ((1, 0.1, 0.5, 0.3), 0.513048, 0.823104),
    ],
)
def test_steady_state_matches_values_computed_apart(parameters, occupancy, decay):
    p = Scaled(*parameters)
    assert steady.end_occupancy(p) == pytest.approx(occupancy, abs=1e-6)
    assert steady.decay_per_site(p, steady.end_occupancy(p)) == pytest.approx(decay, abs=1e-6)


def test_root_is_the_physical_one_and_meets_the_papers_boundary_condition(rng):
    hop, detach, load = 10 ** rng.uniform([-4, -7, -7], [5, 2, 3], (20_000, 3)).T
    v1 = rng.choice([0, 1e-3, 0.3, 0.999, 1], hop.size)
    y = steady.end_occupancy(Scaled(hop, detach, load, v1))
    bulk, speed = load / (1 + load), 1 - (1 - v1) * y
    assert ((bulk <= y) & (y < 1)).all()
    diffusive = (speed + np.sqrt(4 * hop * detach * (1 + load) + speed**2)) / 2 * (y - bulk)
    terms = np.array([diffusive, -speed * y, -detach * load * (1 - y), (detach + v1) * y])
    assert (np.abs(terms.sum(axis=0)) <= 1e-7 * np.abs(terms).max(axis=0)).all()


def test_the_papers_two_limits():
    c, k, v1 = 0.02, 0.3, 0.1
    assert steady.end_occupancy(Scaled(2, 1e-12, c, v1)) == pytest.approx(c / (c + v1))
    assert steady.end_occupancy(Scaled(1e-12, k, c, v1)) == pytest.approx(
        c * (k * c + k + 1) / (k * (c + 1) ** 2 + c + v1)
    )


def test_spastin_in_physical_units():
    table = herdimg.predict(SPASTIN, [0, 1e-6, 10, 50, 1000]).set_index("concentration_nM")
    assert table.enrichment[[10, 50]].round().tolist() == [229, 118]
    assert table.enrichment[0] == pytest.approx(table.end_occupancy[1e-6] / table.bulk_occupancy[1e-6], rel=1e-5)
    assert table.width_nm[50] == pytest.approx(31, abs=0.5)
    assert table.velocity_um_per_s[[0, 1000]].tolist() == pytest.approx([0.452, 0.163 * 0.452], abs=3e-4)
    assert steady.half_slowdown_nM(SPASTIN) == pytest.approx(74, abs=0.5)
    assert steady.langmuir_velocity(SPASTIN, 13_700) == pytest.approx(0.226, abs=5e-4)


@pytest.mark.parametrize(("length", "expected"), [(5, [0.943, 0.764, 0.409]), (10, [0.910, 0.678, 0.353])])
def test_mean_velocity_over_a_finite_length(length, expected):
    table = herdimg.predict(SPASTIN, [10, 50, 250], length_um=length)
    assert (table.mean_velocity_um_per_s / 0.452).tolist() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("wrong", [{"v1_ratio": 1.2}, {"dwell_s": 0}, {"diffusion_um2_per_s": np.nan}])
def test_impossible_parameters_are_named(wrong):
    with pytest.raises(herdimg.InputError, match=next(iter(wrong))):
        replace(SPASTIN, **wrong)
