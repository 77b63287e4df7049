import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from classicseg.registration.sampling import sample


@pytest.mark.parametrize("shape", [(7, 9), (5, 1, 8), (6, 2, 11)])
@pytest.mark.parametrize("kind", ["f4", "u1"])
def test_sampling_agrees_with_scipy_inside_the_array_and_beyond(shape, kind):
    rng = np.random.default_rng(0)
    array = np.asfortranarray(rng.uniform(0, 255, shape).astype(kind))
    points = rng.uniform(-3, 13, (70_000, len(shape)))
    points[::5] = points[::5].round()
    expected = map_coordinates(array, points.T, float, order=1, mode="nearest")
    assert np.abs(sample(array, points) - expected).max() < 1e-3
