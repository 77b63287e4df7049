"""An image whose one axis is finely sampled, as interleaved images with nearly cubic voxels."""

from dataclasses import dataclass

import numpy as np

from ..core.volume import Box


@dataclass(frozen=True)
class Subgrids:
    """`count` grids, each of every `count`-th slice along an array axis. One is the grid itself."""

    axis: int = 0
    count: int = 1

    def views(self, array: np.ndarray) -> list[np.ndarray]:
        """The voxels of each grid, without a copy."""
        before = (slice(None),) * self.axis
        firsts = range(min(self.count, array.shape[self.axis]))
        return [array[(*before, slice(first, None, self.count))] for first in firsts]

    def steps(self, fine_steps: np.ndarray) -> np.ndarray:
        """The voxel sides of one such grid, over the finest of them."""
        steps = fine_steps.copy()
        steps[self.axis] *= self.count
        return steps / steps.min()

    def aligned(self, box: Box) -> Box:
        """The box, widened to begin on the first grid."""
        parts = list(box)
        start = parts[self.axis].start or 0
        parts[self.axis] = slice(start - start % self.count, parts[self.axis].stop)
        return tuple(parts)

    def mean(self, array: np.ndarray) -> np.ndarray:
        """Each run of `count` slices as one. The last run may be shorter."""
        if self.count == 1:
            return array
        length = array.shape[self.axis]
        starts = np.arange(0, length, self.count)
        sums = np.add.reduceat(array, starts, self.axis, np.float32)
        np.moveaxis(sums, self.axis, -1)[...] /= np.diff(starts, append=length)
        return sums

    def repeated(self, coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """An array on the grid of `mean`, back on the fine grid of `shape`."""
        if self.count == 1:
            return coarse
        return coarse.take(np.arange(shape[self.axis]) // self.count, self.axis)
