"""The same anatomy on a grid that is finer along one axis gives the same fit."""

from functools import cache

import numpy as np
import pytest

from classicseg import Volume, fit_shape_model
from classicseg.data.phantoms import shape_phantom
from Testing.support.phantoms import dice
from Testing.support.shapes import VALUES, trained

SCAN, _ = shape_phantom(9)


@cache
def fitted(axis=0, copies=1):
    finer = np.eye(4)
    finer[2 - axis, [2 - axis, 3]] = 1 / copies, (1 / copies - 1) / 2
    scan = Volume(np.repeat(SCAN.array, copies, axis), SCAN.ijk_to_ras @ finer)
    return fit_shape_model(scan, trained(3).model).labels.array


def dices(found, expected):
    return [dice(found == value, expected == value) for value in VALUES]


@pytest.mark.parametrize("axis", range(3))
def test_tripled_voxels_give_the_same_labels_at_the_original_centres(axis):
    middle = np.take(fitted(axis, 3), range(1, 3 * SCAN.shape[axis], 3), axis)
    assert min(dices(middle, fitted())) >= 0.98


@pytest.mark.parametrize("axis", range(3))
def test_doubled_voxels_differ_only_where_a_border_runs_between_the_two_copies(axis):
    found = fitted(axis, 2)
    first, second = (np.take(found, range(n, found.shape[axis], 2), axis) for n in (0, 1))
    whole = first == second
    assert min(dices(first[whole], fitted()[whole])) >= 0.98
    # The finer grid draws borders inside the original voxels, and the lens is only six of them wide.
    assert np.mean(dices(found, np.repeat(fitted(), 2, axis))) >= 0.975
