import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from classicseg.registration.sampling import affine, apply, grid_under, lattice, sample, sample_each


@pytest.mark.parametrize("shape", [(7, 9), (5, 1, 8), (6, 2, 11)])
@pytest.mark.parametrize("kind", ["f4", "u1"])
def test_sampling_agrees_with_scipy_inside_the_array_and_beyond(shape, kind):
    rng = np.random.default_rng(0)
    array = np.asfortranarray(rng.uniform(0, 255, shape).astype(kind))
    points = rng.uniform(-3, 13, (70_000, len(shape)))
    points[::5] = points[::5].round()
    expected = map_coordinates(array, points.T, float, order=1, mode="nearest")
    assert np.abs(sample(array, points) - expected).max() < 1e-3
    both = sample_each([array, 255 - array], points)
    assert np.abs(both - [expected, 255 - expected]).max() < 1e-3


@pytest.mark.parametrize("shape", [(7, 9), (5, 1, 8), (6, 2, 11)])
def test_a_grid_under_a_matrix_is_the_lattice_moved(shape):
    rng, axes = np.random.default_rng(0), len(shape)
    matrix = affine(rng.normal(size=(axes, axes)), rng.normal(0, 50, axes))
    assert grid_under(matrix, shape) == pytest.approx(apply(matrix, lattice(shape)), abs=1e-4)
