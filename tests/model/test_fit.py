from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import herdimg
from herdimg._estimate import lognormal
from herdimg._model.pooling import pool_velocities
from herdimg._model.protein import SPASTIN
from herdimg._model.steady import half_slowdown_nM, herding_velocity, langmuir_velocity

CONCENTRATIONS = [0, 10, 30, 100, 300, 1000]


def velocities(protein, rng, curve=herding_velocity, concentrations=CONCENTRATIONS, events=20):
    c = np.repeat(concentrations, events)
    return pd.DataFrame({"concentration_nM": c, "velocity_um_per_s": curve(protein, c) * rng.normal(1, 0.1, c.size)})


def kinetics(protein, rng=None):
    names = ("dwell_s", "diffusion_um2_per_s", "landing_per_um_nM_min")
    values = {name: getattr(protein, name) * (rng.lognormal(0, 0.07) if rng else 1) for name in names}
    return {name: lognormal(value, 0.07 * value, "") for name, value in values.items()}


def test_intervals_cover_the_truth_and_are_no_wider_than_the_scatter(rng):
    protein = replace(SPASTIN, v1_ratio=0.2, landing_per_um_nM_min=1.0)
    fits = [herdimg.fit_herding(velocities(protein, rng), **kinetics(protein, rng)) for _ in range(30)]
    truth = {"v0_um_per_s": 0.452, "v1_ratio": 0.2, "half_slowdown_nM": half_slowdown_nM(protein)}
    for name, true in truth.items():
        found = [getattr(fit, name) for fit in fits]
        assert sum(e.low <= true <= e.high for e in found) >= 25
        assert np.std([e.value for e in found]) == pytest.approx(np.mean([e.se for e in found]), rel=0.4)


def test_spastin_herds_and_its_v1_interval_is_one_sided(rng):
    fit = herdimg.fit_herding(velocities(SPASTIN, rng), **kinetics(SPASTIN))
    assert fit.v1_ratio.low == 0 < fit.v1_ratio.high < 0.01
    assert "herding with the measured kinetics accounts for it" in fit.verdict
    assert (fit.curves.herding_low_um_per_s < fit.curves.herding_high_um_per_s).all()


def test_without_kinetics_only_the_half_slowdown_is_claimed(rng):
    fit = herdimg.fit_herding(velocities(SPASTIN, rng))
    assert fit.half_slowdown_nM.low < 73.6 < fit.half_slowdown_nM.high < 100
    assert fit.protein is None
    assert "langmuir_um_per_s" not in fit.curves
    assert "cannot show that it herds" in fit.verdict


def test_binding_at_equilibrium_is_not_called_herding(rng):
    table = velocities(SPASTIN, rng, langmuir_velocity, [0, 3e3, 1e4, 3e4, 1e5])
    assert herdimg.fit_herding(table, **kinetics(SPASTIN)).verdict.startswith("No herding")


def test_kinetics_that_contradict_the_curve_are_reported(rng):
    fit = herdimg.fit_herding(velocities(SPASTIN, rng), **kinetics(replace(SPASTIN, dwell_s=4)))
    assert any("kinetics and the velocity curve disagree" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"concentrations": [0, 50]}, "3 or more concentrations"),
        ({"curve": lambda _, c: 0.3 + c / 2000}, "speeds shrinkage up"),
        ({"curve": lambda _, c: np.full(c.size, 0.3)}, "does not measurably slow"),
        ({"concentrations": [0, 50, 500], "events": 1}, "errors cannot be estimated"),
    ],
)
def test_tables_that_cannot_be_fitted_say_why(options, message, rng):
    with pytest.raises(herdimg.NotMeasurable, match=message):
        herdimg.fit_herding(velocities(SPASTIN, rng, **options))


def test_many_filaments_of_one_day_count_as_one_experiment(rng):
    days = {"a": (0.3, 500), "b": (0.4, 10), "c": (0.5, 10)}
    rows = [(0, day, speed + 1e-4 * rng.normal()) for day, (speed, count) in days.items() for _ in range(count)]
    rows += [(0, "A ", 0.3)]
    pooled = pool_velocities(pd.DataFrame(rows, columns=["concentration_nM", "replicate", "velocity_um_per_s"])).iloc[0]
    assert pooled.velocity_um_per_s == pytest.approx(0.4, abs=1e-3)
    assert pooled.velocity_se_um_per_s == pytest.approx(0.1 / np.sqrt(3), rel=0.01)
