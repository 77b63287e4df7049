import numpy as np
import pytest
from scipy import ndimage

from classicseg.imageops.components import Components


@pytest.mark.parametrize("connectivity", [6, 26])
@pytest.mark.parametrize("seed", range(12))
def test_components_are_scipys(connectivity, seed):
    rng = np.random.default_rng(seed)
    mask, part = rng.random((2, *rng.integers(1, 14, 3))) < [0, 0.1, 0.2, 0.35, 0.6, 1][seed % 6]
    labels, count = ndimage.label(mask, np.ones((3, 3, 3)) if connectivity == 26 else None)
    found = Components.of(mask, connectivity)
    assert found.count == count and np.array_equal(found.labels(), labels)
    assert np.array_equal(found.sizes(), np.bincount(labels[mask], minlength=count + 1))
    assert np.array_equal(
        found.overlaps(part), np.bincount(labels[mask & part], minlength=count + 1)
    )
