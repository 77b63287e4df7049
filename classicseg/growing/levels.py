"""The whole grey levels whose steps number the queues."""

import numpy as np

from ..core.threads import by_slabs
from ..imageops.intensity import content_box, subsampled
from .flooding import TOP_LEVEL

_LEVELS = 255  # As in an image of 8 bits. There is a queue for each step size.
_RANGE_PERCENTILES = (0.1, 99.9)  # The range that is cut into levels, less a few extreme voxels
_SAMPLE = 1 << 18  # Voxels from which that range is taken


def whole_levels(image: np.ndarray) -> np.ndarray:
    """The image's own levels if it has few, whatever their scale; or else 255 over its range."""
    sample = subsampled(image[content_box(image)], _SAMPLE).astype(float)
    low, high = np.percentile(sample, _RANGE_PERCENTILES, method="nearest").tolist()
    if low == high:
        sample = np.unique(image).astype(float)
        low, high = sample[[0, -1]].tolist()
    gaps = np.diff(np.sort(sample))  # np.unique would load numpy.ma, which takes longer.
    gap = float(gaps[gaps > 0].min())
    step = gap if (high - low) / gap <= 2 * _LEVELS else (high - low) / _LEVELS

    def quantised(slab: np.ndarray) -> np.ndarray:
        levels = np.subtract(slab, low, dtype=np.result_type(slab, np.float32)) / step
        np.rint(levels, out=levels).clip(-_LEVELS, TOP_LEVEL - 2 - _LEVELS, out=levels)
        return levels.astype(np.int16) + _LEVELS

    return by_slabs(quantised, image)
