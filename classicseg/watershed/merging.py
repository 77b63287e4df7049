"""Merging volume primitives, smallest first, by Student's t. Sijbers et al., equation 8."""

import heapq
from array import array
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.progress import Progress
from ..core.threads import in_threads, slabs
from ..imageops.components import roots_of
from ..imageops.morphology import pairs

_ROUNDING = 1e-9  # So that 0.29 of 100 basins is 29, which floating point makes 28.999...
_REPORTED = 4096  # Merges between two reports of progress


@dataclass(frozen=True, eq=False)
class MergeOrder:
    """Basins are numbered 1 to `count`. Merge n puts region `absorbed[n]` into region `into[n]`."""

    count: int
    absorbed: np.ndarray
    into: np.ndarray

    def regions(self, level: float) -> np.ndarray:
        """Each basin's region, numbered from 1, once the fraction `level` of them is merged away."""
        done = merges_at(self.count, level)
        home = np.arange(self.count + 1, dtype=np.int32)
        home[self.absorbed[:done]] = self.into[:done]
        home = roots_of(home)
        return (np.cumsum(home == np.arange(len(home)), dtype=np.int32) - 1)[home]


def merges_at(count: int, level: float) -> int:
    return int(count * level + _ROUNDING)


def touching_pairs(labels: np.ndarray) -> np.ndarray:
    """Each pair of labels above 0 that share a face, once, as rows of (lower, higher)."""

    def pairs_in(slab: slice) -> np.ndarray:
        part = labels[slab.start : slab.stop + 1]
        keys = []
        for near, far in map(pairs, range(3)):
            differ = part[near] != part[far]
            a, b = part[near][differ], part[far][differ]
            keys.append(np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b))
        return _distinct(np.concatenate(keys))

    keys = _distinct(np.concatenate(list(in_threads(pairs_in, slabs(labels.shape, least=8)))))
    keys = keys[keys >> 32 > 0]
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF]).astype(np.int32)


def _distinct(keys: np.ndarray) -> np.ndarray:
    keys.sort()  # Several times quicker than np.unique, which hashes.
    return keys[np.diff(keys, prepend=-1) != 0]


def merge_order(
    basins: np.ndarray,
    count: int,
    image: np.ndarray,
    least_variance: float,
    level: float,
    progress: Progress,
) -> MergeOrder:
    """Merge the smallest region with its most similar neighbour, until the fraction `level` is merged.

    `least_variance` is a floor under the pooled variance, for regions of one voxel or one value.
    Of regions equally small or alike, the lower number goes first.
    """
    # Views of compact arrays: lists of Python numbers would be scattered all over the memory.
    moments: list[Any] = [column.data for column in _moments(basins, count, image)]
    size, mean, scatter = moments
    others, ends = (column.data for column in _adjacency(basins, count))
    home = np.arange(count + 1, dtype=np.int32).data
    # The neighbours of what a region has absorbed
    gained: defaultdict[int, array[int]] = defaultdict(lambda: array("i"))
    # A size and a region in one number, so that the smallest comes first
    queue = [voxels << 32 | region for region, voxels in enumerate(size) if region]
    heapq.heapify(queue)
    absorbed: list[int] = []
    into: list[int] = []
    wanted = merges_at(count, level)
    while queue and len(absorbed) < wanted:
        n, region = divmod(heapq.heappop(queue), 1 << 32)
        if n != size[region]:  # It has grown since it was queued.
            heapq.heappush(queue, size[region] << 32 | region)
            continue
        beside = set()
        for other in (*others[ends[region] : ends[region + 1]], *gained.pop(region, ())):
            while home[other] != other:
                home[other] = home[home[other]]
                other = home[other]
            beside.add(other)
        beside.discard(region)
        best, least, own_mean, own_scatter = 0, np.inf, mean[region], scatter[region]
        for other in beside:
            m, apart = size[other], mean[other] - own_mean
            variance = (own_scatter + scatter[other]) / (n + m - 2 or 1)
            if variance < least_variance:
                variance = least_variance
            t_squared = apart * apart * n * m / ((n + m) * variance)
            if t_squared < least or (t_squared == least and other < best):
                best, least = other, t_squared
        if best:
            m, apart = size[best], own_mean - mean[best]
            size[best], home[region] = n + m, best
            mean[best] += apart * n / (n + m)
            scatter[best] += own_scatter + apart * apart * n * m / (n + m)
            gained[best].extend(beside)
            absorbed.append(region)
            into.append(best)
            if len(absorbed) % _REPORTED == 0:
                progress(len(absorbed) / wanted, "Merging")
    return MergeOrder(count, np.array(absorbed, np.int32), np.array(into, np.int32))


def _adjacency(basins: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours of all basins in one array, and where those of each begin in it."""
    edges = touching_pairs(basins)
    keys = np.concatenate([edges @ [1 << 32, 1], edges @ [1, 1 << 32]])
    keys.sort()
    return keys.astype(np.int32), np.searchsorted(keys, np.arange(count + 2) << 32)


def _moments(basins: np.ndarray, count: int, image: np.ndarray) -> tuple[np.ndarray, ...]:
    """Voxels, mean and sum of squared deviations of every label."""
    labels, values = basins.ravel().astype(np.intp), image.ravel().astype(float)
    size = np.bincount(labels, minlength=count + 1)
    mean = np.bincount(labels, values, count + 1) / np.maximum(size, 1)
    values -= mean[labels]
    return size, mean, np.bincount(labels, np.square(values, out=values), count + 1)
