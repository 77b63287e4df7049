import numpy as np
import pytest
from scipy.special import ive

from classicseg.brain.peaks import find_peaks, signatures
from classicseg.brain.scale_space import build_scale_space, discrete_gaussians
from classicseg.imageops.histogram import Histogram

LEVELS = np.arange(256.0)


def mixture(*modes):
    """From (mean, deviation, mass) of each Gaussian."""
    return sum(
        1e6 * mass / sd * np.exp(-0.5 * ((LEVELS - mean) / sd) ** 2) for mean, sd, mass in modes
    )


def test_one_gaussian_has_the_hand_shaped_signature():
    space = build_scale_space(mixture((120, 10, 1)))
    ordered = sorted(space.infinity.trajectories, key=lambda trajectory: trajectory.at(0))
    assert [trajectory.name for trajectory in ordered] == ["D2M", "D1M", "D2m", "D1m", "D2M"]
    assert [t.at(0) for t in ordered] == pytest.approx([102.6, 110, 120, 130, 137.4], abs=0.2)
    assert not space.families


def test_a_distant_mode_makes_a_full_family_and_a_close_one_a_childless_family():
    distant = build_scale_space(mixture((80, 8, 1), (160, 8, 0.5)))
    full = max(distant.families, key=lambda family: family.top)
    assert sorted(t.name for t in full.trajectories) == ["D1M", "D1m", "D2M", "D2m"]
    for mode, mean in zip(signatures([distant.infinity, full]), (80, 160), strict=True):
        found = mode.rise.at(0), mode.centre.at(0), mode.fall.at(0)
        assert found == pytest.approx((mean - 8, mean, mean + 8), abs=0.3)

    (childless,) = build_scale_space(mixture((110, 10, 1), (128, 10, 1))).families
    assert sorted(t.name for t in childless.trajectories) == ["D2M", "D2m"]


@pytest.mark.parametrize(
    ("grey", "white", "inversion_recovery"),
    [((120, 9), (150, 7), False), ((128, 10), (148, 8), False), ((70, 11), (160, 9), True)],
    ids=["standard", "one hump", "inversion recovery"],
)
@pytest.mark.parametrize("seed", range(3))
def test_grey_and_white_are_found_in_a_noisy_histogram(grey, white, inversion_recovery, seed):
    expected = mixture(
        (8, 4, 6), (0.38 * grey[0], 0.1 * grey[0], 0.25), (*grey, 1), (*white, 0.8), (215, 20, 0.05)
    )
    peaks = find_peaks(
        Histogram(3 * LEVELS, np.random.default_rng(seed).poisson(expected).astype(float))
    )
    assert (peaks.grey / 3, peaks.white / 3) == pytest.approx((grey[0], white[0]), abs=3.5)
    assert (peaks.grey_spread / 3, peaks.white_spread / 3) == pytest.approx(
        (grey[1], white[1]), rel=0.4
    )
    assert peaks.inversion_recovery == inversion_recovery


@pytest.mark.parametrize("counts", [mixture((8, 4, 6), (120, 10, 1)), np.ones(256), np.eye(256)[0]])
def test_a_histogram_without_two_tissues_has_no_peaks(counts):
    assert find_peaks(Histogram(LEVELS, counts)) is None


def test_the_discrete_gaussian_is_the_scaled_bessel_function_far_into_its_tails():
    scales = np.array([1.0, 37.5, 20_000])
    expected = ive(np.arange(769), scales[:, None])
    assert discrete_gaussians(scales, 768) == pytest.approx(expected, rel=1e-9, abs=1e-250)
