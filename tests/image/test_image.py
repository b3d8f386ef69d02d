import numpy as np
import pytest
from drawing import rod
from scipy import ndimage

import herdimg
from herdimg._image import curves
from herdimg._image.blocks import block_means
from herdimg._image.defects import without_hot_pixels

PIXEL, SHAPE = 0.1, (110, 120)


def tips(filament):
    return filament.points_px[curves.body(filament)][[0, -1]]


def test_crossing_filaments_are_followed_through_and_dirt_is_not_one(rng):
    rods = [((20, 15), (85, 100)), ((90, 25), (25, 90))]
    y, x = np.indices(SHAPE)
    image = sum(rod(SHAPE, *ends) for ends in rods) + 6 * np.exp(-((y - 15) ** 2 + (x - 55) ** 2) / 5)
    found = herdimg.find_filaments(rng.normal(image, 0.15)[None], PIXEL)
    assert np.allclose([tips(filament) for filament in found], rods, atol=1.6)


def test_two_bright_filaments_are_not_joined_by_a_third(rng):
    beads = 1 + 3 * (np.sin(np.indices(SHAPE)[1] / 1.7) > 0.7)
    image = beads * (rod(SHAPE, (40, 10), (40, 110)) + rod(SHAPE, (53, 10), (53, 110)))
    assert len(herdimg.find_filaments(rng.normal(image, 0.01)[None], PIXEL)) == 2


def test_noise_and_a_blank_image_hold_no_filament(rng):
    assert herdimg.find_filaments(rng.normal(size=(8, 256, 256)), PIXEL) == []
    assert herdimg.find_filaments(np.zeros((8, 64, 64)), PIXEL) == []


def test_a_curved_filament_is_sampled_at_even_arc_length(rng):
    y, x = np.indices(SHAPE)
    radius, angle = np.hypot(y - 190, x - 60), np.arctan2(x - 60, 190 - y)
    arc = np.exp(-0.5 * ((radius - 150) / 1.2) ** 2) * (np.abs(angle) < 0.25)
    (filament,) = herdimg.find_filaments(rng.normal(arc, 0.02)[None], PIXEL)
    assert filament.length_um == pytest.approx(7.5, abs=0.15)
    (row,) = herdimg.make_kymographs((arc * 150 * angle)[None], [filament], PIXEL, width_um=0.3)[0]
    (flat,) = herdimg.make_kymographs(arc[None], [filament], PIXEL, width_um=0.3)[0]
    inner = np.flatnonzero(curves.body(filament))[4:-4]
    assert np.polyfit(inner, row[inner] / flat[inner], 1)[0] == pytest.approx(1, abs=0.003)


def shrinking(shifts, rods):
    left = np.linspace(1, 0.3, len(shifts))
    return np.array(
        [
            sum(rod(SHAPE, a + s, a + s + f * np.subtract(b, a)) for a, b in rods)
            for s, f in zip(shifts, left, strict=True)
        ]
    )


def test_drift_is_measured_and_shrinkage_is_not_taken_for_it(rng):
    true = np.outer(np.linspace(0, 1, 48), [3.3, -2.1])
    movie = shrinking(true, [((20, 20), (30, 100)), ((45, 20), (100, 60))])
    assert np.abs(herdimg.measure_drift(rng.normal(movie, 0.15), PIXEL) - true).max() < 0.2
    lone = shrinking(0 * true, [((20, 20), (80, 100))])
    assert np.abs(herdimg.measure_drift(rng.normal(lone, 0.15), PIXEL)).max() < 0.2


@pytest.mark.parametrize("contrast", [-0.02, 0.03])
@pytest.mark.parametrize("recorded", [True, False])
def test_irm_background_is_removed(contrast, recorded, rng):
    x = np.indices(SHAPE)[1]
    dust = ndimage.gaussian_filter(rng.normal(size=SHAPE), 3)
    lamp = 3e4 * (1 - x / 400) * (1 + 0.04 * np.sin(x / 5) + 0.01 * dust / dust.std())
    filaments = shrinking(np.zeros((32, 2)), [((30, 15), (70, 105))])
    movie = rng.poisson(lamp * (1 + contrast * filaments) * rng.normal(1, 0.03, (32, 1, 1)))
    frames = herdimg.remove_background(movie, PIXEL, background=lamp if recorded else None)
    early, truth = np.mean([frames[i] for i in range(4)], axis=0), filaments[:4].mean(axis=0)
    extension = (truth > 0.5) & (x > 60)
    assert early[extension].sum() / truth[extension].sum() == pytest.approx(abs(contrast), rel=0.12)
    assert np.abs(early[truth < 0.01]).mean() < 0.003


def test_a_hot_pixel_is_mended_and_a_sharp_spot_is_not(rng):
    y, x = np.indices((40, 40))
    movie = rng.normal(100 + 900 * np.exp(-((y - 10) ** 2 + (x - 10) ** 2) / (2 * 0.75**2)), 5, (8, 40, 40))
    movie[:, 30, 30] += 900
    frame = without_hot_pixels(movie, block_means(movie))[0][3]
    assert frame[[10, 30], [10, 30]] == pytest.approx([1000, 100], abs=20)
