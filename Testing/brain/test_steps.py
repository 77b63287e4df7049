import numpy as np
import pytest

from classicseg.brain.binarise import ising_binarise
from classicseg.brain.openings import brain_seed, reconstruct, small_opening
from classicseg.brain.refine import refine_tissue
from classicseg.imageops.splines import smooth_fit

K, J, I_ = np.ogrid[:60, :60, :100]


def ball(centre, radius):
    return (K - 30) ** 2 + (J - 30) ** 2 + (I_ - centre) ** 2 <= radius**2


def rod(first, last, radius):
    return (radius**2 >= (K - 30) ** 2 + (J - 30) ** 2) & (first <= I_) & (last >= I_)


@pytest.mark.parametrize("seed", range(3))
def test_ising_binarisation_is_the_literal_icm(seed):
    image = np.pad(np.random.default_rng(seed).normal(0.5, 0.15, (7, 8, 9)), 1)
    low, high, doubt = 0.5, 0.8, 0.1
    literal = (image > low) & (image < high)
    faces = np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    for parity in (1, 0) * 3:
        for voxel in np.argwhere(image > 0):
            if voxel.sum() % 2 == parity:
                level, inside = image[tuple(voxel)], literal[tuple((voxel + faces).T)].sum()
                literal[tuple(voxel)] = (
                    level < high and (low - level) / doubt + (6 - inside) / 6 < inside / 6
                )
    assert np.array_equal(ising_binarise(image, low, high, grey=10 * doubt), literal)
    assert (literal != ((image > low) & (image < high))).any()


def test_the_openings_keep_a_thin_gyrus_and_cut_a_bridge_to_a_larger_neighbour():
    brain, gyrus, bridge, neck = ball(30, 15), rod(12, 16, 2.3), rod(44, 62, 2.3), ball(78, 18)
    opened = small_opening(brain | gyrus | bridge | neck)
    found = reconstruct(brain_seed(opened, 3, core=ball(30, 5)), opened, 3)
    assert found[ball(30, 14)].all()
    assert found[30, 30, 13]
    assert not found[:, :, 48:].any()


def test_refining_regains_a_long_gyrus_and_gives_marrow_back_to_the_scalp():
    image = np.full((60, 60, 100), 0.2, np.float32)
    image[ball(40, 18) | rod(12, 30, 3.5)] = 0.7
    image[ball(40, 14) | rod(14, 30, 1.5)] = 1
    image[rod(58, 61, 5)] = 0.6  # The valley
    image[rod(62, 99, 6)] = 0.95
    found = refine_tissue(image, ball(40, 18) | rod(58, 66, 5), ball(40, 8), grey=0.7)
    assert found[rod(15, 30, 2)].all()
    assert not found[:, :, 62:].any()


def test_the_field_fit_recovers_shading_from_scattered_noisy_samples():
    rng = np.random.default_rng(0)
    field = 0.3 * np.sin(K / 30) + 0.2 * np.cos(J / 25) + I_ / 300
    fitted = smooth_fit(
        field + rng.normal(0, 0.05, field.shape), rng.random(field.shape) < 0.05, 20, 1e-5
    )
    assert np.abs(fitted - field)[5:-5, 5:-5, 5:-5].max() < 0.015
