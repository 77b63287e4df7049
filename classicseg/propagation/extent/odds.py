"""The log odds that a level is the structure's, from weighted histograms inside and outside it."""

from dataclasses import dataclass

import numpy as np
import scipy

from .grid import LEVEL_RANGE, Grid

_BINS = 28  # With a blur of one bin: coarse enough for an outline of a hundred pixels
# Added to the histograms, in all. The surroundings get more: a level that neither showed is foreign.
_PRIOR_INSIDE, _PRIOR_OUTSIDE = 0.02, 0.04
_ODDS_RANGE = (-4, 3)  # So that no one level outweighs everything else
# Local histograms are kept in cells, and blurred over about 0.5 radii.
_CELL = 0.36  # Radii
_CELL_BLUR = 1.4  # Cells
_GLOBAL_SHARE = 0.15  # Of the best-filled cell: the weight of the global histogram in each


@dataclass(frozen=True, eq=False)
class Odds:
    """`table` has the log odds of each bin, for each cell of a lattice that spans the grid."""

    table: np.ndarray

    @classmethod
    def everywhere(cls, levels: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> "Odds":
        """One table for the whole grid. `inside` and `outside` are each voxel's weights."""
        return cls._of((1, 1, 1), levels, inside, outside)

    @classmethod
    def locally(cls, grid: Grid, inside: np.ndarray, outside: np.ndarray) -> "Odds":
        """A structure has other neighbours on each side, so the nearest samples count most."""
        cells = np.ceil(grid.spacing * grid.shape / (_CELL * grid.radius)).astype(int)
        return cls._of(tuple(np.minimum(cells, grid.shape)), grid.levels, inside, outside)

    @classmethod
    def _of(
        cls, cells: tuple[int, ...], levels: np.ndarray, inside: np.ndarray, outside: np.ndarray
    ) -> "Odds":
        slots = _cell_numbers(levels.shape, cells) * _BINS + np.rint(_bins(levels)).astype(np.intp)

        def densities(weights: np.ndarray) -> np.ndarray:
            sums = np.bincount(slots.ravel(), weights.ravel(), np.prod(cells) * _BINS)
            counts = sums.reshape(*cells, _BINS).astype(np.float32) + np.float32(1e-12)
            counts = scipy.ndimage.gaussian_filter(counts, (*[_CELL_BLUR] * 3, 1), mode="nearest")
            totals = counts.sum(axis=-1, keepdims=True)
            share = _GLOBAL_SHARE * totals.max()
            return (counts + share * counts.sum(axis=(0, 1, 2)) / totals.sum()) / (totals + share)

        ratio = (densities(inside) + _PRIOR_INSIDE / _BINS) / (
            densities(outside) + _PRIOR_OUTSIDE / _BINS
        )
        return cls(np.log(ratio).clip(*_ODDS_RANGE).astype(np.float32))

    def __call__(self, levels: np.ndarray, where: np.ndarray | None = None) -> np.ndarray:
        """For a volume that spans the grid, in any voxels; or for its voxels in the mask `where`."""
        cells = _cell_numbers(levels.shape if where is None else where.shape, self.table.shape[:3])
        place = _bins(levels)
        lower = np.minimum(place.astype(np.intp), _BINS - 2)
        slots = (cells if where is None else cells[where]) * _BINS + lower
        below, above = self.table.take(slots), self.table.take(slots + 1)
        return below + (place - lower.astype(np.float32)) * (above - below)


def _bins(levels: np.ndarray) -> np.ndarray:
    low, high = LEVEL_RANGE
    return np.clip((levels - low) * ((_BINS - 1) / (high - low)), 0, _BINS - 1)


def _cell_numbers(shape: tuple[int, ...], cells: tuple[int, ...]) -> np.ndarray:
    k, j, i = np.ix_(
        *(
            ((np.arange(length) + 0.5) * count / length).astype(np.int32)
            for length, count in zip(shape, cells, strict=True)
        )
    )
    return (k * np.int32(cells[1]) + j) * np.int32(cells[2]) + i
