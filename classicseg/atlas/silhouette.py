"""A scan as the search for its pose sees it: coarse, roughly free of bias field, and outlined."""

from dataclasses import dataclass

import numpy as np

from ..imageops.filters import local_mean
from ..imageops.morphology import close, dilate, largest_component
from ..imageops.resample import resize, shape_at
from .space import ROUGH_VOXEL

# Empirical, on the heads of the benchmark. Levels have bright tissue at 1; lengths are in mm.
_SURELY_TISSUE, _SURELY_AIR = 0.35, 0.1
_CLEAR_OF_HEAD = 8.0
_OVER_NOISE = 1.8  # Times the median of air
_NOISY_AIR = 0.2  # With a smaller fraction of it above zero, the background was blanked.
_BIAS_SCALE = 24.0
_DEEPEST_BIAS = 0.25  # Of the median field
_TISSUE_FROM = 0.3  # Of the local mean
_SKULL_RADIUS = 6.0


@dataclass(frozen=True, eq=False)
class Silhouette:
    """`image` is over its local mean, and `solid` is the filled head. `spacing` is near 4 mm."""

    image: np.ndarray
    solid: np.ndarray
    spacing: np.ndarray

    @property
    def millilitres(self) -> float:
        return float(np.count_nonzero(self.solid) * self.spacing.prod() / 1000)


def silhouette_of(image: np.ndarray, spacing: np.ndarray) -> Silhouette:
    """`image` has no signal at 0, and bright tissue at 1."""
    small = resize(image, shape_at(image.shape, spacing, ROUGH_VOXEL))
    air = small[~dilate(_filled(small > _SURELY_TISSUE), _CLEAR_OF_HEAD, ROUGH_VOXEL)]
    noise = air[air > 1e-3]
    is_noisy = noise.size > _NOISY_AIR * air.size
    floor = min(_OVER_NOISE * float(np.median(noise)), _SURELY_TISSUE) if is_noisy else 0.0
    tissue, corrected = small > max(floor, _SURELY_AIR), small
    for _ in range(2):
        if tissue.any():
            field = local_mean(small, tissue, _BIAS_SCALE / ROUGH_VOXEL, prior=1e-3)
            corrected = small / np.maximum(field, _DEEPEST_BIAS * np.median(field[tissue]))
            tissue = (corrected > _TISSUE_FROM) & (small > floor)
    return Silhouette(corrected, _filled(tissue), spacing * image.shape / small.shape)


def _filled(tissue: np.ndarray) -> np.ndarray:
    """What has tissue on both sides along two axes, so that a slab open at its ends is filled too."""
    body = largest_component(close(tissue, _SKULL_RADIUS, ROUGH_VOXEL))
    enclosed = np.zeros(body.shape, np.uint8)
    for axis in range(3):
        behind = np.flip(np.maximum.accumulate(np.flip(body, axis), axis), axis)
        enclosed += np.maximum.accumulate(body, axis) & behind
    return enclosed >= 2
