"""Moving voxels from one grid to another."""

import numpy as np
import scipy

from ..core.limits import check_size
from ..core.volume import Volume, corner_voxels, shifted
from .separable import Weights, tent, weighted


def labels_on_grid(labels: Volume, grid: Volume) -> np.ndarray:
    """The labels at the voxels of `grid`: nearest neighbour in world space, 0 outside."""
    if labels.same_grid(grid):
        return labels.array
    matrix = np.linalg.inv(labels.index_to_ras) @ grid.index_to_ras
    return scipy.ndimage.affine_transform(
        labels.array, matrix, output_shape=grid.shape, order=0, mode="grid-constant"
    )


def resize(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The same field of view in another number of voxels, as float32.

    Shrinking averages the voxels covered, and enlarging interpolates linearly.
    """
    if array.shape == shape:
        return np.asarray(array, np.float32)

    def along(old: int, new: int) -> Weights | None:
        step = old / new
        return (
            None if old == new else tent(old, (step - 1) / 2, step, new, (max(step, 1) + 1) / 2, 1)
        )

    return weighted(array, list(map(along, array.shape, shape)))


def resize_mask(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`resize` for a mask. The level is just off one half, which rounding could tip either way."""
    return mask if mask.shape == shape else resize(mask, shape) > 0.499


def resize_roughly(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """By the nearest voxel: far quicker than `resize_mask`, where steps in the outline do no harm."""
    for axis in (2, 1, 0):
        nearest = (2 * np.arange(shape[axis]) + 1) * mask.shape[axis] // (2 * shape[axis])
        mask = mask.take(nearest, axis)
    return mask


def shape_at(
    shape: tuple[int, ...], spacing: np.ndarray | float, voxel_size: float
) -> tuple[int, ...]:
    """How many cubic voxels of `voxel_size` cover the same field of view."""
    return tuple(max(int(length + 0.51), 2) for length in np.multiply(shape, spacing) / voxel_size)


def covering_grid(volumes: list[Volume]) -> Volume:
    """An empty volume on the voxels of the first, extended to hold all the others."""
    grid = volumes[0]
    reach = np.concatenate([grid.to_index(v.to_ras(corner_voxels(v.shape))) for v in volumes])
    first, last = np.rint(reach.min(axis=0)), np.rint(reach.max(axis=0))
    shape = (last - first + 1).astype(int)
    check_size(shape[::-1], "The grid that holds all the segments")
    return Volume(np.zeros(shape, np.uint8), shifted(grid.ijk_to_ras, first[::-1]))
