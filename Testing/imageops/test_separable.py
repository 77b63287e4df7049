import numpy as np
import pytest
from scipy import ndimage

from classicseg.imageops import separable
from classicseg.imageops.filters import smooth
from classicseg.imageops.resample import resize
from classicseg.registration.sampling import blur, regrid


@pytest.fixture(params=range(4))
def array(request, monkeypatch):
    monkeypatch.setattr(separable, "_SLAB_VOXELS", 1)
    monkeypatch.setattr(separable, "_ONE_THREAD", 5000)
    rng = np.random.default_rng(request.param)
    return rng.random(rng.permutation([6, 40, 70]), np.float32)


def test_smoothing_is_scipys_with_either_edge(array):
    sigmas = (0.1, 0.7, 3.1)
    expected = ndimage.gaussian_filter(array, sigmas, mode="nearest", truncate=3)
    assert np.abs(smooth(array, np.array(sigmas)) - expected).max() < 1e-5
    total, weight = (
        ndimage.gaussian_filter(a, 1.5, mode="constant") for a in (array, array * 0 + 1)
    )
    assert np.abs(blur(np.array([array, 2 * array]), 1.5, 3)[1] - 2 * total / weight).max() < 1e-3


def test_shrinking_averages_and_enlarging_interpolates(array):
    k, j, i = array.shape
    blocks = array.reshape(k // 2, 2, j // 2, 2, i // 2, 2).mean(axis=(1, 3, 5))
    assert np.abs(resize(array, blocks.shape) - blocks).max() < 1e-5
    larger = ndimage.zoom(array, (1.5, 1, 2.3), order=1, mode="nearest", grid_mode=True)
    assert np.abs(resize(array, larger.shape) - larger).max() < 1e-5
    plane = ndimage.zoom(array[0], (2.5, 1.5), order=1, mode="nearest")
    assert np.abs(regrid(array[0], plane.shape) - plane).max() < 1e-5
