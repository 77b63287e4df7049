"""Grey levels with their voxel size, and the noise in them."""

from dataclasses import dataclass

import numpy as np

from ..imageops.intensity import subsampled
from ..imageops.morphology import pairs
from ..imageops.resample import resize
from ..imageops.separable import gaussian, weighted

SAMPLE = 1 << 17
"""Voxels that are enough for a percentile."""

_MIDDLE_HALF = 0.693  # The interquartile mean of a standard normal's absolute value
_TRUNCATE = 3.0  # Standard deviations


@dataclass(frozen=True, eq=False)
class Grid:
    """Grey levels, and the voxels' size in millimetres along each axis."""

    array: np.ndarray
    spacing: np.ndarray

    @property
    def spanned(self) -> np.ndarray:
        """For each axis, whether the image extends along it."""
        return np.array(self.array.shape) > 1

    @property
    def finest(self) -> float:
        return float(self.spacing[self.spanned].min())

    def voxels(self, length: float) -> np.ndarray:
        """A length in voxels along each axis; 0 across a single slice."""
        return np.asarray(length / self.spacing * self.spanned)

    def smoothed(self, sigma: float) -> np.ndarray:
        """Only what is inside counts: continuing the edge would multiply its noise."""
        sizes = zip(self.array.shape, self.voxels(sigma).tolist(), strict=True)
        reaches = ((length, size, int(_TRUNCATE * size + 0.5)) for length, size in sizes)
        return weighted(self.array, [gaussian(*one, False) if one[2] else None for one in reaches])

    def coarser(self, size: float) -> "Grid":
        """The same field of view in voxels of about `size`, along the axes that are finer."""
        old = np.array(self.array.shape)
        new = np.clip(np.rint(old * self.spacing / size), np.minimum(old, 2), old).astype(int)
        return Grid(resize(self.array, tuple(new.tolist())), self.spacing * old / new)

    def noise_gain(self, first: float, second: float | None = None) -> float:
        """What a Gaussian, or the difference of two with these sigmas, leaves of white noise."""
        sigmas = np.maximum([self.voxels(first), self.voxels(second or 0)], 1e-3)
        reach = int(_TRUNCATE * sigmas.max()) + 1
        kernels = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigmas[..., None]) ** 2)
        kernels /= kernels.sum(axis=-1, keepdims=True)
        kernels[1] *= second is not None
        products = np.einsum("aij,bij->abi", kernels, kernels).prod(axis=-1)
        return float(np.sqrt(max(products[0, 0] - 2 * products[0, 1] + products[1, 1], 0)))


def white_noise(array: np.ndarray) -> float:
    """The noise's standard deviation, from mixed differences, which objects hardly raise."""
    across, *others = np.argsort(array.shape, kind="stable")
    steps = array.take(np.arange(0, array.shape[across], 1 + array.size // (4 * SAMPLE)), across)
    axes = [axis for axis in others if array.shape[axis] > 1]
    is_even = np.ones(steps.shape, bool)
    for axis in axes:
        near, far = pairs(axis)
        is_even = is_even[near] & is_even[far] & (steps[near] == steps[far])
        steps = np.diff(steps, axis=axis)
    steps, is_even = np.abs(subsampled(steps, SAMPLE)), subsampled(is_even, SAMPLE)
    # A zeroed or saturated part says nothing of the noise, unless there is hardly anything else.
    # A step that is 0 by chance, as with few grey levels, does count: rescaling would round it off 0.
    if np.mean(is_even) < 0.9:
        steps = steps[~is_even]
    # With few grey levels, a median would jump from one to the next.
    middle = np.sort(steps)[steps.size // 4 : steps.size - steps.size // 4]
    return float(middle.mean() / _MIDDLE_HALF / np.sqrt(2 ** len(axes)))
