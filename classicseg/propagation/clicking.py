"""The voxels of a clicked primitive, found without a pass over the whole image."""

from collections.abc import Iterable

import numpy as np
import scipy

from ..imageops.planes import SliceKey, plane_of


class BasinIndex:
    """The bounding box of each basin."""

    def __init__(self, basins: np.ndarray) -> None:
        self._basins = basins
        boxes = scipy.ndimage.find_objects(basins)
        self._boxes = np.array([[(part.start, part.stop) for part in box] for box in boxes])

    def voxels_of(self, members: np.ndarray, spared: Iterable[SliceKey]) -> np.ndarray:
        """Flat indices of the basins whose entries in `members` are set, but for some slices."""
        boxes = self._boxes[members[1:]]
        first, stop = boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)
        inside = members.take(self._basins[tuple(map(slice, first, stop))])
        for axis, index in spared:
            if first[axis] <= index < stop[axis]:
                inside[plane_of((axis, index - first[axis]))] = False
        return np.ravel_multi_index(tuple((np.argwhere(inside) + first).T), self._basins.shape)
