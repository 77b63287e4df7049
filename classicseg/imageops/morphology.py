"""Binary morphology by whole-array shifts. Radii and distances are in millimetres.

scipy and SimpleITK have these operations, but take seconds on a head where shifts of bytes take
tens of milliseconds.
"""

import math
from itertools import pairwise

import numpy as np

from ..core.threads import by_slabs
from .components import Components
from .planes import plane_of

CHAMFER_STEP = 3
"""What `geodesic_distance` counts for a step through a face; edges count 4 and corners 5."""

_FAR = 250  # Leaves room to add a step without overflowing a byte.
_UNITS_IN_RADIUS = (
    180  # For voxels that are not cubes: the most whose square, doubled, fits 16 bits
)
_ROUNDING = 1e-6

Spacing = float | np.ndarray
"""The voxel size in millimetres: of cubes, or along each array axis."""


def pairs(axis: int, step: int = 1) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Indices of all voxels that have a neighbour `step` further on, and of those neighbours."""
    before = (slice(None),) * axis
    return (*before, slice(None, -step)), (*before, slice(step, None))


def with_neighbours(combine: np.ufunc, array: np.ndarray, axis: int) -> np.ndarray:
    """Combine each voxel with its two neighbours along one axis, where they exist."""
    array = np.ascontiguousarray(array)
    result = array.copy()
    _take_in_neighbours(combine, result, array, axis)
    return result


def _take_in_neighbours(
    combine: np.ufunc, result: np.ndarray, array: np.ndarray, axis: int
) -> None:
    """Both are contiguous. As one long run numpy is far quicker, so the ends are put back after."""
    shift, ours, theirs = math.prod(array.shape[axis + 1 :]), result.ravel(), array.ravel()
    near, far = slice(None, -shift), slice(shift, None)
    for here, there, end in ((near, far, -1), (far, near, 0)):
        side = plane_of((axis, end))
        kept = result[side].copy()
        combine(ours[here], theirs[there], out=ours[here])
        result[side] = kept


def over_cube(combine: np.ufunc, array: np.ndarray) -> np.ndarray:
    """Sum, minimum or maximum over each voxel's 3x3x3 cube, as far as it is inside the array."""
    for axis in range(array.ndim):
        array = with_neighbours(combine, array, axis)
    return array


def distance_to(mask: np.ndarray, reach: float, spacing: Spacing) -> np.ndarray:
    """The Euclidean distance to the mask. Beyond `reach` it is only known to be larger."""
    squared, _, unit = _squared_distance(mask, reach, spacing)
    return np.sqrt(squared, dtype=np.float32) * np.float32(unit)


def dilate(mask: np.ndarray, radius: float, spacing: Spacing) -> np.ndarray:
    """All voxels within a Euclidean distance of the mask."""
    squared, limit, _ = _squared_distance(mask, radius, spacing)
    return squared <= limit


def erode(mask: np.ndarray, radius: float, spacing: Spacing) -> np.ndarray:
    """Voxels deeper in the mask than `radius`. The edge of the array does not erode."""
    return ~dilate(~mask, radius, spacing)


def close(mask: np.ndarray, radius: float, spacing: Spacing) -> np.ndarray:
    """Fill the gaps that a ball cannot enter. Beyond the array, all is empty."""
    margins = (radius / np.broadcast_to(spacing, 3)).astype(int) + 1
    padded = np.pad(mask, margins[:, None])
    closed = erode(dilate(padded, radius, spacing), radius, spacing)
    return closed[tuple(slice(margin, -margin) for margin in margins)]


def _squared_distance(
    mask: np.ndarray, radius: float, spacing: Spacing
) -> tuple[np.ndarray, int, float]:
    """In whole numbers: the squared distances, the squared radius, and the mm of their unit."""
    sizes = np.broadcast_to(np.asarray(spacing, float), 3)
    is_cubic = np.ptp(sizes) == 0
    unit = float(sizes[0]) if is_cubic or radius == 0 else radius / _UNITS_IN_RADIUS
    limit = int((radius / unit) ** 2 + _ROUNDING)
    reaches = (radius / sizes + _ROUNDING).astype(int).tolist()
    kind = np.min_scalar_type(2 * limit + 2)

    def spread(squared: np.ndarray, axis: int, size: float, reach: int) -> np.ndarray:
        nearest = squared.copy()
        for step in range(1, min(reach, squared.shape[axis] - 1) + 1):
            moved = squared + kind.type(round((step * size / unit) ** 2))
            near, far = pairs(axis, step)
            np.minimum(nearest[near], moved[far], out=nearest[near])
            np.minimum(nearest[far], moved[near], out=nearest[far])
        return nearest

    def within(slab: np.ndarray) -> np.ndarray:
        squared = np.multiply(~slab, limit + 1, dtype=kind)
        for axis in (0, 1):
            squared = spread(squared, axis, sizes[axis], reaches[axis])
        # With a wall after each row, the last axis is one long run, which numpy is far quicker at.
        walled = np.full((*slab.shape[:2], slab.shape[2] + reaches[2]), limit + 1, kind)
        walled[..., : slab.shape[2]] = squared
        squared = spread(walled.ravel(), 0, sizes[2], reaches[2])
        return squared.reshape(walled.shape)[..., : slab.shape[2]]

    return by_slabs(within, mask, halo=reaches[0]), limit, unit


def largest_component(
    mask: np.ndarray, connectivity: int = 6, counting: np.ndarray | None = None
) -> np.ndarray:
    """The component with the most voxels, or with the most voxels of the mask `counting`."""
    parts = Components.of(mask, connectivity)
    return parts.largest(parts.sizes() if counting is None else parts.overlaps(counting))


def fill_holes(mask: np.ndarray) -> np.ndarray:
    """Add whatever cannot be reached from outside the array."""
    parts = Components.of(np.pad(~mask, 1, constant_values=True))
    return parts.painted(np.arange(parts.count + 1) != 1)[1:-1, 1:-1, 1:-1]


def geodesic_distance(seed: np.ndarray, within: np.ndarray, reach: float) -> np.ndarray:
    """3-4-5 chamfer distance from `seed` along paths inside `within`, in `CHAMFER_STEP` a voxel.

    It is exact up to `reach` voxels (80 at most), and more than that everywhere else.
    """
    wall = np.multiply(~(within | seed), _FAR, dtype=np.uint8)
    distance = np.multiply(~seed, _FAR, dtype=np.uint8)
    for _ in range(int(reach)):
        distance = by_slabs(_chamfer_step, distance, wall, halo=1)
    return distance


def _chamfer_step(distance: np.ndarray, wall: np.ndarray) -> np.ndarray:
    # by_turns[n]: the least distance among the neighbours that lie off along at most n axes.
    by_turns = [distance]
    for axis in range(3):
        moved = [with_neighbours(np.minimum, least, axis) for least in by_turns]
        kept = [np.minimum(a, b) for (_, a), b in zip(pairwise(by_turns), moved, strict=False)]
        by_turns = [distance, *kept, moved[-1]]
    for turns in (1, 2, 3):
        distance = np.minimum(distance, by_turns[turns] + np.uint8(CHAMFER_STEP + turns - 1))
    return np.maximum(distance, wall)


def over_faces(combine: np.ufunc, array: np.ndarray) -> np.ndarray:
    """Sum, minimum or maximum over each voxel and its six face neighbours."""
    array = np.ascontiguousarray(array)
    result = array.copy()
    for axis in range(array.ndim):
        _take_in_neighbours(combine, result, array, axis)
    return result


def every_other(shape: tuple[int, ...]) -> np.ndarray:
    """A mask of half the voxels, as on a chessboard."""
    k, j, i = (index % 2 == 1 for index in np.ogrid[tuple(map(slice, shape))])
    return k ^ j ^ i
