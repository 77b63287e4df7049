import numpy as np
import pytest

from classicseg import Volume
from classicseg.imageops.drawn import drawn_on_grid
from classicseg.imageops.resample import labels_on_grid
from Testing.support.scans import regridded

FINE = Volume(np.zeros((30, 30, 30), np.uint8))


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("drawn", range(1, 5))
def test_a_slab_thinner_than_the_images_slices_lands_in_one_that_it_touches(axis, drawn):
    thick = regridded(FINE, np.roll([6, 30, 30], axis))
    for first in range(31 - drawn):
        labels = FINE.array.copy()
        np.moveaxis(labels, axis, 0)[first : first + drawn, 5:20, 8:22] = 7
        found = np.moveaxis(drawn_on_grid(Volume(labels), thick, "They"), axis, 0)
        (index,) = np.flatnonzero(found.any(axis=(1, 2)))
        assert first // 5 <= index <= (first + drawn - 1) // 5 and (found == 7).sum() == 15 * 14


@pytest.mark.parametrize("seed", range(5))
def test_a_whole_structure_is_resampled_and_no_more(seed):
    rng = np.random.default_rng(seed)
    offsets = (np.indices(FINE.shape).T - rng.uniform(13, 17, 3)) / rng.uniform(5, 12, 3)
    solid = Volume((np.linalg.norm(offsets, axis=-1) < 1).astype(np.uint8))
    thick = regridded(FINE, rng.permutation([10, 30, 30]))
    assert np.array_equal(drawn_on_grid(solid, thick, "They"), labels_on_grid(solid, thick))
