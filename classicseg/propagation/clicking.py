"""The voxels of a clicked primitive, found without a pass over the whole image."""

from collections.abc import Iterable

import numpy as np

from ..imageops.planes import SliceKey


class BasinIndex:
    """The first and the last slice of each of `count` basins, along array axis 0."""

    def __init__(self, basins: np.ndarray, count: int) -> None:
        self._basins = basins
        self._first, self._last = np.full(count + 1, len(basins)), np.zeros(count + 1, int)
        for index, plane in enumerate(basins):
            flat = plane.ravel()
            present = np.append(flat[0], flat[1:][flat[1:] != flat[:-1]])
            self._first[present] = np.minimum(self._first[present], index)
            self._last[present] = index

    def voxels_of(self, members: np.ndarray, spared: Iterable[SliceKey]) -> np.ndarray:
        """Flat indices of the basins whose entries in `members` are set, but for some slices."""
        first, last = self._first[members].min(), self._last[members].max()
        voxels = np.flatnonzero(members.take(self._basins[first : last + 1]))
        voxels += first * self._basins[0].size
        for axis, index in spared:
            voxels = voxels[np.unravel_index(voxels, self._basins.shape)[axis] != index]
        return voxels
