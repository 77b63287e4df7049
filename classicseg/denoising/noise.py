"""The standard deviation of an image's noise."""

from dataclasses import dataclass

import numpy as np

from ..imageops.estimators import NORMAL_SCALE
from ..imageops.intensity import content_box

# The noise of the complex signal over that of its magnitude where it is 0: 1 / sqrt(2 - pi / 2).
_RAYLEIGH = 1.53
# Rayleigh noise has its mean 1.9 deviations above its 0.1th percentile; Gaussian noise has 3.1.
_FLOOR_PERCENTILE = 0.1
_RAYLEIGH_MEAN = (1.6, 2.2)
_RAYLEIGH_PEAK = 5.5  # Deviations over its mean that Rayleigh noise passes once in 100,000 voxels
_TRIM = 3  # Deviations beyond which a difference is an edge, and not noise
_TRIMMED_DEVIATION = 0.9866  # Of a standard normal variable that is cut off there

# The rest is empirical, on the benchmark's heads and phantoms.
_BLOCK = 6  # Voxels along a block's side: enough for a median, and small enough to miss most edges
_MOST_BLOCKS = 20_000  # Bounds the time on a large image
# The background is the blocks up to this percentile of brightness, plus this much of the noise.
_DARKEST_PERCENTILE = 5
_DARKEST_MARGIN = 0.5
_LEAST_BACKGROUND = 0.1  # Fraction of the blocks; fewer are more likely dark tissue.
_AGREEMENT = (0.7, 3)  # The background's estimate over that from tissue, for it to be believed
_ROUGHEST = 0.15  # A block's median difference over its level, above which it is not tissue
_LEAST_SMOOTH = 0.1  # Fraction of the bright blocks that must pass, for that test to be used
_CHANCE_ROUGHNESS = 2.5  # How far chance lifts a block's median difference over a quiet block's
_TOP_PERCENTILE = 99  # Keeps a few extreme blocks from setting the first level of brightness
_LEVEL_ROUNDS = 8  # Enough for that level to settle


@dataclass(frozen=True)
class Noise:
    """An image's noise.

    Attributes:
        deviation: Its standard deviation, in grey levels.
        source: Where that comes from: "background", "tissue" or "given".
    """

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
    in_background = _in_background(flat, means, in_tissue)
    if in_background is not None:
        return Noise(in_background, "background")
    return Noise(in_tissue, "tissue")


def _in_background(blocks: np.ndarray, means: np.ndarray, in_tissue: float) -> float | None:
    """From the darkest blocks, or None if they are not air with Rayleigh noise."""
    darkest = blocks[
        means <= np.percentile(means, _DARKEST_PERCENTILE) + _DARKEST_MARGIN * in_tissue
    ]
    is_large = len(darkest) >= _LEAST_BACKGROUND * len(blocks)
    # A few bright voxels, where a block grazes the object, hardly raise its mean but do its spread.
    peaks = darkest.max(axis=1) - darkest.mean()
    darkest = darkest[peaks <= max(_RAYLEIGH_PEAK * np.median(darkest.std(axis=1)), peaks.min())]
    spread = float(darkest.std())
    above_floor = (darkest.mean() - np.percentile(darkest, _FLOOR_PERCENTILE)) / spread
    deviation = _RAYLEIGH * spread
    is_rayleigh = _RAYLEIGH_MEAN[0] < above_floor < _RAYLEIGH_MEAN[1]
    agrees = _AGREEMENT[0] * in_tissue < deviation < _AGREEMENT[1] * in_tissue
    return deviation if is_large and is_rayleigh and agrees else None


def _blocks(array: np.ndarray, usable: np.ndarray | None) -> np.ndarray:
    """A regular sample of small blocks, stacked along a new first axis."""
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
    roughness = np.median(differences, axis=1)
    smooth = roughness < _ROUGHEST * heights
    if (
        np.mean(smooth[heights >= _bright_level(heights)]) < _LEAST_SMOOTH
    ):  # The whole image is that noisy.
        smooth[:] = True
    bright = heights >= _bright_level(heights[smooth])
    # Where the signal is weak, only the blocks that are quiet by chance have passed so far.
    smooth |= roughness < _CHANCE_ROUGHNESS * np.median(roughness[smooth & bright])
    sizes = differences[smooth & bright].ravel()
    # A trimmed root mean square, as the median of whole numbers moves in coarse steps.
    inliers = sizes[sizes <= _TRIM * NORMAL_SCALE * np.median(sizes)]
    return float(np.sqrt(np.mean(inliers**2)) / _TRIMMED_DEVIATION)


def _bright_level(heights: np.ndarray) -> float:
    """Half the median of what is over it: a level that does not depend on the amount of air."""
    level = min(np.percentile(heights, _TOP_PERCENTILE), heights.mean())
    for _ in range(_LEVEL_ROUNDS):
        level = np.median(heights[heights >= level]) / 2
    return float(level)
