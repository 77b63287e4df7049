"""Connected components by runs along the last axis, which are far fewer than voxels."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Components:
    """The components of a 3D mask, numbered from 1 in the order of their first voxels.

    `bounds` has the start and the stop of each run in turn, in the flattened mask.
    `owners` has each run's component.
    """

    shape: tuple[int, ...]
    bounds: np.ndarray
    owners: np.ndarray
    count: int

    @classmethod
    def of(cls, mask: np.ndarray, connectivity: int = 6) -> "Components":
        """6- or 26-connected."""
        rows, width = mask.shape[1], mask.shape[2] + 1  # One more, so that no run spans two rows
        changes = np.empty((*mask.shape[:2], width), bool)
        changes[..., 0], changes[..., -1] = mask[..., 0], mask[..., -1]
        np.not_equal(mask[..., 1:], mask[..., :-1], out=changes[..., 1:-1])
        bounds = np.flatnonzero(changes)
        starts, stops = bounds[::2].copy(), bounds[1::2].copy()
        row, slack = starts // width % rows, int(connectivity == 26)
        roots = np.arange(len(starts))
        for down, deeper in [(1, 0), (0, 1), (1, 1), (-1, 1)][: 2 + 2 * slack]:
            shift = (down + deeper * rows) * width
            first = np.searchsorted(stops, starts + shift - slack, "right")
            counts = np.searchsorted(starts, stops + shift + slack) - first
            counts *= (row + down >= 0) & (row + down < rows)
            own = np.repeat(np.arange(len(starts)), counts)
            other = np.arange(len(own)) + (first - np.cumsum(counts) + counts)[own]
            roots = joined(roots, own, other)
        numbers = np.cumsum(roots == np.arange(len(roots)), dtype=np.int32)
        return cls(
            mask.shape, bounds - bounds // width, numbers[roots], int(numbers.max(initial=0))
        )

    def sizes(self) -> np.ndarray:
        """By component. Entry 0 is 0."""
        lengths = self.bounds[1::2] - self.bounds[::2]
        return np.bincount(self.owners, lengths, self.count + 1).astype(np.intp)

    def overlaps(self, part: np.ndarray) -> np.ndarray:
        """How many voxels of another mask lie in each component. Entry 0 is 0."""
        before = np.searchsorted(np.flatnonzero(part), self.bounds)
        return np.bincount(self.owners, before[1::2] - before[::2], self.count + 1).astype(np.intp)

    def painted(self, values: np.ndarray) -> np.ndarray:
        """An array that has ``values[n]`` in component n, and ``values[0]`` elsewhere."""
        each = np.full(len(self.bounds) + 1, values[0])
        each[1::2] = values[self.owners]
        lengths = np.diff(self.bounds, prepend=0, append=np.prod(self.shape))
        return np.repeat(each, lengths).reshape(self.shape)

    def largest(self, sizes: np.ndarray) -> np.ndarray:
        """The mask of the component with the most of `sizes`. Empty if none has any."""
        return self.painted((np.arange(len(sizes)) == sizes.argmax()) & (sizes > 0))

    def labels(self) -> np.ndarray:
        return self.painted(np.arange(self.count + 1, dtype=np.int32))


def joined(roots: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Union-find for arrays: each node's lowest fellow, once these pairs of nodes are linked too."""
    while True:
        first, second = roots[first], roots[second]
        apart = np.flatnonzero(first != second)
        if not len(apart):
            return roots
        first, second = first[apart], second[apart]
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        roots = roots_of(roots)


def roots_of(parents: np.ndarray) -> np.ndarray:
    """Where following the parents ends, for each node."""
    while not np.array_equal(further := parents[parents], parents):
        parents = further
    return parents
