"""The standard deviation of an image's noise."""

from dataclasses import dataclass

import numpy as np

from ..imageops.estimators import NORMAL_SCALE
from ..imageops.intensity import content_box

_RAYLEIGH = 1.53  # The noise of the complex signal over that of its magnitude where it is 0.
_BLOCK = 6
_ROUGHEST = 0.15
_MOST_BLOCKS = 20_000


@dataclass(frozen=True)
class Noise:
    """`source` is "background", "tissue" or "given"."""

    deviation: float
    source: str


def noise_of(array: np.ndarray, usable: np.ndarray | None = None) -> Noise:
    """From the Rayleigh background of a magnitude image, as in Sijbers et al., or else from tissue.

    Stripped, defaced and filtered scans have no such background, and neither has microscopy.
    Works in any number of dimensions.
    """
    box = content_box(array)
    blocks = _blocks(array[box], None if usable is None else usable[box])
    flat = blocks.reshape(len(blocks), int(np.prod(blocks.shape[1:])))
    varied = np.ptp(flat, axis=1) > 0  # NaN, where a voxel is not usable, fails this too.
    blocks, flat = blocks[varied], flat[varied]
    if not len(blocks):
        return Noise(0.0, "tissue")
    means = flat.mean(axis=1)
    in_tissue = _in_tissue(_differences(blocks), means - flat.min())

    darkest = flat[means <= np.percentile(means, 5) + 0.5 * in_tissue]
    spread = float(darkest.std())
    above_floor = (darkest.mean() - np.percentile(darkest, 0.1)) / spread
    # Rayleigh noise has its mean 1.9 deviations above its floor; Gaussian noise has 3.1.
    is_air = len(darkest) >= 0.1 * len(flat) and 1.6 < above_floor < 2.2
    if is_air and 0.7 * in_tissue < _RAYLEIGH * spread < 3 * in_tissue:
        return Noise(_RAYLEIGH * spread, "background")
    return Noise(in_tissue, "tissue")


def _blocks(array: np.ndarray, usable: np.ndarray | None) -> np.ndarray:
    """An even sample of small blocks, stacked along a new first axis."""
    sides = np.minimum(array.shape, _BLOCK)
    skip = int(np.ceil((array.size / sides.prod() / _MOST_BLOCKS) ** (1 / array.ndim)))
    starts = tuple(slice(None, None, int(side) * skip) for side in sides)

    def cut(whole: np.ndarray) -> np.ndarray:
        windows = np.lib.stride_tricks.sliding_window_view(whole, tuple(sides))
        return windows[starts].reshape(-1, *sides)

    blocks = cut(array).astype(float)
    return blocks if usable is None else np.where(cut(usable), blocks, np.nan)


def _differences(blocks: np.ndarray) -> np.ndarray:
    """A difference along every axis in turn cancels slopes and most edges, and keeps the noise."""
    for axis in range(1, blocks.ndim):
        if blocks.shape[axis] > 1:
            blocks = np.diff(blocks, axis=axis) / np.sqrt(2)
    return np.abs(blocks).reshape(len(blocks), -1)


def _in_tissue(differences: np.ndarray, heights: np.ndarray) -> float:
    """From the bright blocks. Those with hardly more signal than noise are air, as in MP2RAGE."""
    even = np.median(differences, axis=1) < _ROUGHEST * heights
    if np.mean(even[_bright(heights)]) < 0.1:  # The whole image is that noisy.
        even[:] = True
    sizes = differences[even][_bright(heights[even])].ravel()
    # A trimmed root mean square, as the median of whole numbers moves in coarse steps.
    inliers = sizes[sizes <= 3 * NORMAL_SCALE * np.median(sizes)]
    return float(np.sqrt(np.mean(inliers**2)) / 0.9866)


def _bright(heights: np.ndarray) -> np.ndarray:
    """Over half the median of what is over it: a level that does not depend on the share of air."""
    level = min(np.percentile(heights, 99), heights.mean())
    for _ in range(8):
        level = np.median(heights[heights >= level]) / 2
    return heights >= level
