"""The paper's 3x3x3 analysis windows, on a grid through the whole stack."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..core.errors import InputError
from ..core.threads import in_threads, slabs, with_halo
from .stack import Stack

# All are empirical.
_MOST_WINDOWS = 400_000  # More would cost time and change no estimate.
_FEWEST_WINDOWS = 9  # Fewer make no histogram.
_FLAT_PERCENTILE = 30  # Of the slopes. Even in a folded cortex, so many windows cross no edge.
_LEAST_SLOPE = 1e-3  # Of the stack's range a voxel: what counts as flat where there is no noise
_LEAST_HOMOGENEITY = 0.01  # A window with less has no say in any estimate.


@dataclass(frozen=True, eq=False)
class Windows:
    """One entry for each window.

    Attributes:
        places: Its slice, row and column in the stack, of shape (3, windows).
        mean: Its grey level.
        noise: The standard deviation about the plane that fits it.
        homogeneity: 1 where that plane is level, falling to 0 on an edge.
    """

    places: np.ndarray
    mean: np.ndarray
    noise: np.ndarray
    homogeneity: np.ndarray

    def homogeneous(self) -> "Windows":
        """Those that lie inside one class, in place of the paper's censoring by spread."""
        kept = self.homogeneity > _LEAST_HOMOGENEITY
        return Windows(
            self.places[:, kept], self.mean[kept], self.noise[kept], self.homogeneity[kept]
        )


def sample_windows(stack: Stack) -> Windows:
    """The windows of the wanted slices that have no unusable pixel in their middle slice.

    Raises:
        InputError: If there are too few.
    """
    shape = (len(stack.wanted), *stack.stored.shape[1:])
    stride = int(np.ceil(np.sqrt(np.prod(shape, dtype=float) / _MOST_WINDOWS)))
    rows, columns = (np.arange(1 + (n - 3) % stride // 2, n - 1, stride) for n in shape[1:])

    def measure(slab: slice) -> np.ndarray:
        first = stack.wanted.start
        wide, own = with_halo(slice(first + slab.start, first + slab.stop))
        planes = stack.slices(wide)
        near = np.array([planes[:, rows + step] for step in (-1, 0, 1)])
        near = np.array([near[..., columns + step] for step in (-1, 0, 1)])
        return _moments(near, np.arange(own.start, own.stop))

    mean, noise, slope = np.concatenate(list(in_threads(measure, slabs(shape, least=4))), axis=1)
    known = ~np.isnan(mean)
    if known.sum() < _FEWEST_WINDOWS:
        raise InputError(
            "No homogeneous region was found to estimate a class from. The image, mask or chosen "
            "slices may be too small: a class needs about 9 x 9 voxels."
        )
    index = np.nonzero(known)
    places = np.array([index[0] + stack.wanted.start, rows[index[1]], columns[index[2]]], np.int32)
    mean, noise, slope = mean[known], noise[known], slope[known]
    # Noise grows with the signal, and a blanked background has none: the bright windows set the bar.
    flat = np.percentile(slope[mean >= np.float32(mean.mean(dtype=float))], _FLAT_PERCENTILE)
    return Windows(places, mean, noise, np.exp(-((slope / max(float(flat), _LEAST_SLOPE)) ** 2)))


def _moments(near: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Mean, noise and slope, from grey levels by column step, row step, slice, row and column."""
    middle = near[:, :, middles]
    # At either end of the stack, a lopsided triplet would lag behind the drift.
    reach = (middles > 0) & (middles < near.shape[2] - 1)
    before, after = (near[:, :, middles + step * reach] for step in (-1, 1))
    cube = np.array([np.where(np.isnan(one), middle, one) for one in (before, middle, after)])
    mean = cube.mean(axis=(0, 1, 2))
    cube -= mean
    steps = np.array(list(product((-1, 0, 1), repeat=3)), np.float32)
    voxels = cube.reshape(len(steps), *mean.shape)
    squares = (steps[:, 0] ** 2).sum()
    slope = np.square(np.einsum("na,n...->a...", steps, voxels) / squares).sum(axis=0)
    residual = np.einsum("n...,n...->...", voxels, voxels) - squares * slope
    freedom = len(steps) - 4  # A plane in three dimensions has four coefficients.
    return np.array([mean, np.sqrt(residual.clip(0) / freedom), np.sqrt(slope)])
