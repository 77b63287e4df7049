"""Small grey-level filters that several methods share."""

import numpy as np

from ..core.threads import by_slabs
from .resample import resize
from .separable import gaussian, weighted

_TRUNCATE = 3.0


def smooth(array: np.ndarray, sigma: float | np.ndarray) -> np.ndarray:
    """Gaussian smoothing in float32, with `sigma` in voxels, for all axes or for each."""
    sizes = zip(array.shape, np.broadcast_to(sigma, 3).tolist(), strict=True)
    reaches = ((length, size, int(_TRUNCATE * size + 0.5)) for length, size in sizes)
    return weighted(array, [gaussian(*one, extend=True) if one[2] else None for one in reaches])


def local_mean(
    array: np.ndarray, where: np.ndarray, sigma: float | np.ndarray, prior: float = 1e-4
) -> np.ndarray:
    """The Gaussian-weighted mean of the values in a mask, for a `sigma` of several voxels.

    It falls to 0 where the mask's share of the neighbourhood is small beside `prior`. So wide a
    mean has no fine detail, and is computed on a coarser grid.
    """
    factor = np.maximum(np.divide(sigma, 2), 1)
    small = tuple(max(round(length), 1) for length in np.divide(array.shape, factor))
    total, weight = (smooth(resize(part, small), sigma / factor) for part in (array * where, where))
    return resize(total / (weight + prior), array.shape)


def gradient_magnitude(array: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The steepness in grey levels per unit of `spacing`, by central differences."""

    def steepness(slab: np.ndarray) -> np.ndarray:
        squares = np.zeros(slab.shape, np.float32)
        for axis, size in enumerate(spacing):
            if slab.shape[axis] > 1:
                squares += np.square(np.gradient(slab, float(size), axis=axis))
        return np.sqrt(squares)

    return by_slabs(steepness, array, halo=1)
