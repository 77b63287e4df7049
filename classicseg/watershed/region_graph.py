"""Regions with their grey-level moments, and which of them share a face."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ..core.threads import in_threads, slabs

ROW_ENDS = ((0, 0), (0, 1), (0, 1))
"""Padding with label 0, after which no shift of the flat array joins two rows or two planes."""

_LOW = 0xFFFFFFFF  # A pair of regions is one number: the first << 32 | the second.


class RegionGraph:
    """By region: `size` in voxels, `mean`, and `scatter`, the sum of squared deviations.

    The neighbours of region n are ``links[starts[n] : starts[n + 1]]``. Region 0 has none.
    """

    def __init__(self, moments: Sequence[np.ndarray], pairs: np.ndarray) -> None:
        self.size, self.mean, self.scatter = self.moments = moments
        self._link(np.concatenate([pairs, (pairs & _LOW) << 32 | pairs >> 32]))

    @classmethod
    def of(cls, labels: np.ndarray, count: int, image: np.ndarray) -> "RegionGraph":
        """Of the labels from 1 to `count`."""
        return cls(_moments(labels, count, image), _touching_pairs(labels))

    def neighbours(self, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of each region in turn, and how many each has."""
        starts = self.starts[regions]
        counts = self.starts[regions + 1] - starts
        places = np.repeat(starts - np.cumsum(counts) + counts, counts)
        places += np.arange(len(places))
        return self.links[places], counts

    def gains(self, sources: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """Each source's voxels, and the sums of their deviations from its target's mean and squares."""
        size, apart = self.size[sources], self.mean[sources] - self.mean[targets]
        return [size, size * apart, self.scatter[sources] + size * apart * apart]

    def grown(self, regions: np.ndarray, gains: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The size, mean and scatter that the regions would have with sums of `gains`."""
        voxels, deviations, squares = gains
        size = self.size[regions] + voxels
        shift = deviations / size
        scatter = self.scatter[regions] + squares - shift * deviations
        return [size, self.mean[regions] + shift, scatter]

    def merge(self, sources: np.ndarray, targets: np.ndarray) -> None:
        """Put each source into its target. No region may be both."""
        regions, places = np.unique(targets, return_inverse=True)
        gains = [np.bincount(places, column) for column in self.gains(sources, targets)]
        for column, new in zip(self.moments, self.grown(regions, gains), strict=True):
            column[regions] = new
        home = np.arange(len(self.size))
        home[sources] = targets
        pairs = np.repeat(home << 32, np.diff(self.starts))
        others = home.take(self.links)
        is_between = pairs >> 32 != others
        pairs |= others
        self._link(pairs.compress(is_between))

    def _link(self, pairs: np.ndarray) -> None:
        pairs = _distinct(pairs)
        self.links = pairs & _LOW
        self.starts = np.searchsorted(pairs, np.arange(len(self.size) + 1) << 32)


def _touching_pairs(labels: np.ndarray) -> np.ndarray:
    """Each pair of labels above 0 that share a face, once, the lower first."""

    def pairs_in(slab: slice) -> np.ndarray:
        part = labels[slab.start : slab.stop + 1]
        part = np.pad(part, ROW_ENDS)
        flat, keys = part.ravel(), []
        along = flat[:-1] != flat[1:]
        for shift in (1, part.shape[2], part[0].size):
            near, far = flat[:-shift], flat[shift:]
            differ = near != far
            if shift > 1:  # Only where the pair is not that of the voxel before
                differ[1:] &= along[: len(differ[1:])] | along[shift:]
            places = np.flatnonzero(differ)
            a, b = near[places], far[places]
            keys.append(np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b))
        return _distinct(np.concatenate(keys))

    keys = _distinct(np.concatenate(list(in_threads(pairs_in, slabs(labels.shape, least=8)))))
    return keys[keys > _LOW]


def _distinct(keys: np.ndarray) -> np.ndarray:
    keys.sort()  # Several times quicker than np.unique, which hashes.
    is_new = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    return keys.compress(is_new)


def sizes_and_means(
    labels: np.ndarray, count: int, image: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The voxels and the mean grey level of every label from 0 to `count`."""
    size, total = _sums(labels, count, lambda slab: [None, image[slab].ravel()])
    return size, total / np.maximum(size, 1)


def _moments(labels: np.ndarray, count: int, image: np.ndarray) -> list[np.ndarray]:
    """Voxels, mean and sum of squared deviations of every label."""
    size, mean = sizes_and_means(labels, count, image)

    def squares(slab: slice) -> list[np.ndarray | None]:
        deviations = mean.take(labels[slab].ravel())
        deviations -= image[slab].ravel()
        return [np.square(deviations, out=deviations)]

    return [size, mean, *_sums(labels, count, squares)]


def _sums(
    labels: np.ndarray, count: int, weights: Callable[[slice], list[np.ndarray | None]]
) -> np.ndarray:
    """A row of sums by label for each of a slab's `weights`, of which None counts the voxels."""

    def sums_in(slab: slice) -> np.ndarray:
        part = labels[slab].ravel().astype(np.intp)
        return np.array([np.bincount(part, one, count + 1) for one in weights(slab)], float)

    return reduce(np.add, in_threads(sums_in, slabs(labels.shape, least=8)))
