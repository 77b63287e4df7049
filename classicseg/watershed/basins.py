"""The watershed transform. Sijbers et al., after Vincent and Soille.

Immersion gives each voxel to the basin of its lowest neighbour, so it can be done for all voxels at
once: point each at that neighbour, and follow the pointers. Only plateaus need a queue.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from ..core.threads import by_slabs
from ..imageops.components import Components
from ..imageops.morphology import over_cube, over_faces


def watershed_basins(relief: np.ndarray, connectivity: int = 26) -> tuple[np.ndarray, int]:
    """Label the catchment basin of every regional minimum from 1, and count them.

    Args:
        relief: 3D heights, not below 0. Infinite voxels are outside, and get label 0.
        connectivity: 6 or 26.

    A plateau is split by distance from its exits. Any tie left goes to the first in the array.
    """
    heights = np.pad(relief.astype(np.float32, copy=False), 1, constant_values=np.inf)
    lowest = partial(over_cube if connectivity == 26 else over_faces, np.minimum)
    outside = np.isinf(heights)
    flat = (by_slabs(lowest, heights, halo=1) == heights) & ~outside
    indices = np.arange(heights.size, dtype=np.int32).reshape(heights.shape)
    below = by_slabs(partial(_lowest_neighbour, lowest), heights, flat, indices, halo=1).ravel()
    _drain_plateaus(below, flat.ravel(), neighbour_offsets(heights.shape, connectivity))

    minima = Components.of(flat, connectivity)  # What has not drained is a minimum.
    stays = (flat | outside).ravel()
    below[stays] = indices.ravel()[stays]
    ends: np.ndarray = below.reshape(heights.shape)
    while not np.array_equal(further := by_slabs(ends.ravel().take, ends), ends):
        ends = further
    return by_slabs(minima.labels().ravel().take, ends[1:-1, 1:-1, 1:-1]), minima.count


def neighbour_offsets(shape: tuple[int, ...], connectivity: int) -> np.ndarray:
    """Steps in the flattened array to the neighbours, nearest first."""
    steps = sorted(product((-1, 0, 1), repeat=3), key=np.count_nonzero)[1 : connectivity + 1]
    return np.array(steps) @ [shape[1] * shape[2], shape[2], 1]


def _lowest_neighbour(
    lowest: Callable[[np.ndarray], np.ndarray],
    heights: np.ndarray,
    flat: np.ndarray,
    indices: np.ndarray,
) -> np.ndarray:
    # The bits of a positive float sort as it does. At equal height, an exit comes before a flat voxel.
    keys = heights.view(np.uint32).astype(np.uint64) << np.uint64(32)
    keys |= indices.view(np.uint32) | (flat.astype(np.uint32) << np.uint32(31))
    return (lowest(keys) & np.uint64(0x7FFFFFFF)).astype(np.int32)


def _drain_plateaus(below: np.ndarray, flat: np.ndarray, offsets: np.ndarray) -> None:
    """Front by front from the exits, point flat voxels at the front before, and clear their flag."""
    front = np.flatnonzero(flat)
    front = front[~flat[below[front]]]
    flat[front] = False
    while len(front):
        reached = []
        for offset in offsets:
            sources = front[flat[front + offset]]  # Flat neighbours are always equally high.
            reached.append(sources + offset)
            below[reached[-1]], flat[reached[-1]] = sources, False
        front = np.concatenate(reached)
