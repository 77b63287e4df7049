"""The grey levels of the pure tissues, and how they vary over the brain. White matter is near 1.

As in the robust classes, levels are read only where the image is locally even, and a class's level
is allowed to drift: here in all three directions. Thalamus, putamen and cerebellar cortex are much
brighter than the cerebral cortex, and one threshold for the whole brain would call them white.
"""

from dataclasses import dataclass

import numpy as np

from ..core.threads import by_slabs
from ..imageops.estimators import NORMAL_SCALE, shortest_half
from ..imageops.filters import gradient_magnitude, local_mean, smooth
from ..imageops.morphology import dilate, erode, over_faces, pairs

_ROUNDS = 2
_NUCLEUS_RADIUS = 3.0  # mm
_PRIOR = 0.02  # A place with a smaller share of pure voxels round it takes the whole brain's level.


@dataclass(frozen=True, eq=False)
class TissueLevels:
    """`nuclei` is grey matter that its level alone would call white."""

    csf: float
    grey: float
    grey_map: np.ndarray
    white_map: np.ndarray
    nuclei: np.ndarray


def voxel_size(spacing: np.ndarray) -> float:
    """The scale of noise and partial volume in mm. One axis alone, thick or upsampled, leaves it."""
    return float(np.median(spacing))


def denoised(image: np.ndarray, brain: np.ndarray, grey: float, spacing: np.ndarray) -> np.ndarray:
    """Average each voxel with those of its six neighbours that differ by no more than noise."""
    voxel = voxel_size(spacing)
    white = brain & (smooth(image, 0.7 * voxel / spacing) > (1 + grey) / 2)
    white = erode(white, 1.5 * voxel, spacing)
    if not white.any():
        return image
    residuals = (over_faces(np.add, image) - 7 * image)[white]
    tolerance = np.float32(1.5 * NORMAL_SCALE * np.median(np.abs(residuals)) / np.sqrt(42) + 1e-6)

    def average(values: np.ndarray, guide: np.ndarray) -> np.ndarray:
        total, weight = values.copy(), np.ones_like(values)
        for axis, size in enumerate(spacing):
            near, far = pairs(axis)
            alike = np.exp(-0.5 * np.minimum(((guide[near] - guide[far]) / tolerance) ** 2, 50))
            alike *= np.float32(0.5 * voxel / size)
            for here, there in ((near, far), (far, near)):
                total[here] += alike * values[there]
                weight[here] += alike
        return total / weight

    return by_slabs(average, image, smooth(image, 0.5 * voxel / spacing), halo=1)


def tissue_levels(
    image: np.ndarray, brain: np.ndarray, grey: float, spacing: np.ndarray, locality: float
) -> TissueLevels:
    """Start from the histogram's peaks, and let the even voxels of each tissue correct them."""
    voxel = voxel_size(spacing)
    blurred = smooth(image, 0.5 * voxel / spacing)
    slope = gradient_magnitude(blurred, spacing)

    def evenest(tissue: np.ndarray, share: float) -> np.ndarray:
        slopes = slope[tissue]
        return tissue & (slope <= np.quantile(slopes, share)) if slopes.size else tissue

    def level_map(pure: np.ndarray, usual: float) -> np.ndarray:
        usual = float(np.median(image[pure])) if pure.any() else usual
        return usual + local_mean(image - usual, pure, locality / spacing, prior=_PRIOR)

    # Most sulci are too narrow for pure CSF. It is the darker mode, which small ventricles just make.
    dark = blurred[evenest(erode(brain & (image < 0.7 * grey), voxel, spacing), 0.3)]
    csf = (
        float(shortest_half(dark[dark <= np.quantile(dark, 0.4)])[0])
        if dark.size > 30
        else 0.35 * grey
    )
    grey_map, white_map = np.array(grey, np.float32), np.array(1, np.float32)
    for _ in range(_ROUNDS):
        bright = image > (grey_map + white_map) / 2
        between = brain & ~bright & (image > csf + 0.7 * (grey_map - csf))
        # Partial volume is thin. A thick body well short of white is a deep nucleus.
        dim = brain & (image > grey_map) & (blurred < white_map - 0.23 * (white_map - grey_map))
        nuclei = (
            dilate(erode(dim, _NUCLEUS_RADIUS, spacing), _NUCLEUS_RADIUS - voxel / 2, spacing)
            & bright
        )
        grey_map = level_map(evenest(between, 0.25) | nuclei, grey)
        white_map = level_map(evenest(erode(brain & bright & ~nuclei, voxel, spacing), 0.5), 1.0)
    return TissueLevels(csf, grey, grey_map, white_map, nuclei)
