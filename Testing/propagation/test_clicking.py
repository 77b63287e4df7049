import numpy as np
import pytest

from classicseg.propagation.clicking import BasinIndex
from classicseg.watershed.basins import watershed_basins


@pytest.mark.parametrize("seed", range(4))
def test_the_index_finds_every_voxel_of_some_basins_but_those_in_spared_slices(seed):
    rng = np.random.default_rng(seed)
    basins, count = watershed_basins(rng.random((12, 9, 10), np.float32))
    index = BasinIndex(basins, count)
    for _ in range(10):
        members = np.isin(np.arange(count + 1), rng.integers(1, count + 1, 3))
        wanted = members[basins]
        assert np.array_equal(index.voxels_of(members, []), np.flatnonzero(wanted))
        wanted[5] = wanted[:, :, 3] = False
        assert np.array_equal(index.voxels_of(members, [(0, 5), (2, 3)]), np.flatnonzero(wanted))
