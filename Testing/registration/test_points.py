import numpy as np
import pytest

from classicseg.registration.points import iterative_closest_points, similarity
from classicseg.registration.sampling import affine, apply, rotation


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_similarity_is_recovered(dimensions):
    rng = np.random.default_rng(dimensions)
    matrix = affine(
        1.3 * rotation(rng.normal(size=2 * dimensions - 3)), rng.normal(size=dimensions)
    )
    points = rng.normal(size=(9, dimensions))
    assert similarity(points, apply(matrix, points)) == pytest.approx(matrix)


def test_closest_points_recover_a_large_turn_without_correspondence():
    rng = np.random.default_rng(0)
    points = rng.exponential(size=(200, 3)) * [9, 5, 2]
    points -= points.mean(axis=0)
    matrix = affine(1.1 * rotation(np.array([2.0, -1, 0.5])), [5, -8, 3])
    shuffled = rng.permutation(apply(matrix, points))
    assert iterative_closest_points([points], [shuffled]) == pytest.approx(matrix, abs=1e-6)
