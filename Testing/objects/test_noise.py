import numpy as np
import pytest

from classicseg.objects.grid import white_noise


@pytest.mark.parametrize("deviation", [0.6, 1, 1.3, 3])
def test_the_noise_of_few_grey_levels_survives_rescaling_and_a_blanked_part(deviation):
    levels = np.rint(np.random.default_rng(0).normal(20, deviation, (8, 60, 60)))
    noise = white_noise(levels)
    assert noise == pytest.approx(levels.std(), abs=0.15)
    assert white_noise(np.rint(244.7 * levels)) / 244.7 == pytest.approx(noise, rel=0.01)
    assert white_noise(np.pad(levels, ((0, 0), (0, 90), (0, 0)))) == pytest.approx(noise, rel=0.01)
