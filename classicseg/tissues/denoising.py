"""Taking off the noise before voxels are classified. White matter is near 1."""

import numpy as np

from ..core.threads import by_slabs
from ..imageops.estimators import NORMAL_SCALE
from ..imageops.filters import smooth
from ..imageops.morphology import erode, pairs

# Empirical, on the benchmark's manually labelled and simulated scans. Lengths are in voxels.
_WHITE_BLUR, _WHITE_DEPTH = 0.7, 1.5
_GUIDE_BLUR = 0.5
_TOLERANCE = 1.5  # Standard deviations of the noise
_NEIGHBOUR_WEIGHT = 0.5
_LAPLACIAN_GAIN = np.sqrt(6**2 + 6)  # On white noise
_UNDERFLOW = 50


def voxel_size(spacing: np.ndarray) -> float:
    """The scale of noise and partial volume in mm. One axis alone, thick or upsampled, leaves it."""
    return float(np.median(spacing))


def denoised(image: np.ndarray, brain: np.ndarray, grey: float, spacing: np.ndarray) -> np.ndarray:
    """Average each voxel with those of its six neighbours that differ by no more than noise."""
    voxel = voxel_size(spacing)
    is_white = np.abs(smooth(image, _WHITE_BLUR * voxel / spacing) - 1) < abs(1 - grey) / 2
    white = erode(brain & is_white, _WHITE_DEPTH * voxel, spacing)
    if not white.any():
        return image
    # Along an axis that is finer than the others, the nearest voxels may share their noise.
    steps = np.maximum(np.rint(voxel / spacing), 1).astype(int).tolist()
    around = sum(
        np.roll(image, sign * n, axis)[white] for axis, n in enumerate(steps) for sign in (1, -1)
    )
    laplacian = around - 6 * image[white]
    noise = NORMAL_SCALE * np.median(np.abs(laplacian)) / _LAPLACIAN_GAIN
    tolerance = np.float32(_TOLERANCE * noise + 1e-6)

    def average(values: np.ndarray, guide: np.ndarray) -> np.ndarray:
        total, weight = values.copy(), np.ones_like(values)
        for axis, size in enumerate(spacing):
            near, far = pairs(axis, steps[axis])
            squares = np.square((guide[near] - guide[far]) / tolerance)
            alike = np.exp(-0.5 * np.minimum(squares, _UNDERFLOW))
            alike *= np.float32(_NEIGHBOUR_WEIGHT * voxel / (size * steps[axis]))
            for here, there in ((near, far), (far, near)):
                total[here] += alike * values[there]
                weight[here] += alike
        return total / weight

    return by_slabs(
        average, image, smooth(image, _GUIDE_BLUR * np.minimum(voxel / spacing, 1)), halo=steps[0]
    )
