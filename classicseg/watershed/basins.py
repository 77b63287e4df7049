"""The watershed transform. Sijbers et al., after Vincent and Soille.

Immersion gives each voxel to the basin of its lowest neighbour, so it can be done for all voxels at
once: point each at that neighbour, and follow the pointers. Only plateaus need a queue.
"""

from functools import partial
from itertools import compress, product

import numpy as np

from ..core.threads import by_slabs, in_threads, slabs
from ..imageops.components import Components

_LEAST_NORMAL = 1 << 20  # In the upper half of a float64, this keeps it from being subnormal.


def watershed_basins(relief: np.ndarray, connectivity: int = 26) -> tuple[np.ndarray, int]:
    """Label the catchment basin of every regional minimum from 1, and count them.

    Args:
        relief: 3D heights, not below 0. Infinite voxels are outside, and get label 0.
        connectivity: 6 or 26.

    A plateau is split by distance from its exits. Any tie left goes to the first in the array.
    """
    heights = np.pad(relief.astype(np.float32, copy=False), 1, constant_values=np.inf)
    outside = np.isinf(heights)
    flat = by_slabs(lambda part: _lowest(part, connectivity) == part, heights, halo=1) & ~outside
    indices = np.arange(heights.size, dtype=np.int32).reshape(heights.shape)
    pointing = partial(_lowest_neighbour, connectivity)
    below = by_slabs(pointing, heights, flat, indices, halo=1).ravel()
    _drain_plateaus(below, flat.ravel(), neighbour_offsets(heights.shape, connectivity))

    minima = Components.of(flat, connectivity)  # What has not drained is a minimum.
    stays = (flat | outside).ravel()
    np.copyto(below, indices.ravel(), where=stays)
    ends = below.reshape(heights.shape)
    # In place, so that later pointers jump over what earlier ones have found. Whichever value a
    # thread reads lies further down the same path, so their order does not matter.
    waiting = [ends[slab] for slab in slabs(ends.shape)]
    while waiting:
        waiting = list(compress(waiting, list(in_threads(partial(_jump, below), waiting))))
    return by_slabs(minima.labels().ravel().take, ends[1:-1, 1:-1, 1:-1]), minima.count


def neighbour_offsets(shape: tuple[int, ...], connectivity: int) -> np.ndarray:
    """Steps in the flattened array to the neighbours, nearest first."""
    steps = sorted(product((-1, 0, 1), repeat=3), key=np.count_nonzero)[1 : connectivity + 1]
    return np.array(steps) @ [shape[1] * shape[2], shape[2], 1]


def _lowest(values: np.ndarray, connectivity: int) -> np.ndarray:
    """The minimum of each voxel and its neighbours. It means nothing on the array's faces."""
    source = values.ravel()
    for shift in (1, values.shape[2], values[0].size):
        around = source if connectivity == 26 else values.ravel()
        result = np.empty_like(source)
        result[:shift] = source[:shift]
        np.minimum(source[shift:], around[:-shift], out=result[shift:])
        np.minimum(result[:-shift], around[shift:], out=result[:-shift])
        source = result
    return source.reshape(values.shape)


def _lowest_neighbour(
    connectivity: int, heights: np.ndarray, flat: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    # The bits of a positive float sort as it does. At equal height, an exit comes before a flat voxel.
    keys = (heights.view(np.uint32) + np.uint32(_LEAST_NORMAL)).astype(np.uint64)
    keys <<= np.uint64(32)
    keys |= indices.view(np.uint32) | (flat.astype(np.uint32) << np.uint32(31))
    # As floats they sort alike, and their minimum is quicker.
    lowest = _lowest(keys.view(np.float64), connectivity).view(np.uint64)
    return lowest.astype(np.int32) & 0x7FFFFFFF


def _jump(below: np.ndarray, part: np.ndarray) -> bool:
    """Point a part of `below` at what its targets point at, and tell whether that changed it."""
    further = below.take(part)
    changed = not np.array_equal(further, part)
    part[...] = further
    return changed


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
