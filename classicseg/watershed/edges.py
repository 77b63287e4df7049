"""Reassigning the voxels on edges between watershed basins. It is not in the paper."""

import numpy as np

from ..core.threads import by_slabs, slabs
from .region_graph import ROW_ENDS, sizes_and_means

# Noise deviations between two basins' means that make an edge. Empirical, on the water phantoms.
_CLEAR_EDGE = 2
_ROUNDS = 2  # The voxel at a corner has no face on the basin that it belongs to.


def reassign_edge_voxels(
    basins: np.ndarray, count: int, image: np.ndarray
) -> tuple[np.ndarray, int]:
    """Give a voxel on a clear edge to the neighbouring basin whose grey level is nearest its own.

    Flooding gives it to the smoother side, which shrinks every object in a quiet background. A
    basin that lay astride the edge is emptied, so the labels and their count are returned anew.
    """
    means = sizes_and_means(basins, count, image)[1].astype(np.float32)
    means[0] = np.nan

    def reassigned(owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        owners, values = np.pad(owners, ROW_ENDS), np.pad(values, ROW_ENDS).ravel()
        shape, owners = owners.shape, owners.ravel()
        for _round in range(_ROUNDS):
            owners = _nearest_owners(owners, means, values, (shape[1] * shape[2], shape[2], 1))
        return owners.reshape(shape)[:, :-1, :-1]

    moved = by_slabs(reassigned, basins, image, halo=_ROUNDS)
    kept = np.zeros(count + 1, bool)
    for slab in slabs(moved.shape):
        kept[moved[slab]] = True
    kept[0] = False
    return by_slabs(np.cumsum(kept, dtype=np.int32).take, moved), int(kept.sum())


def _nearest_owners(
    owners: np.ndarray, means: np.ndarray, values: np.ndarray, shifts: tuple[int, ...]
) -> np.ndarray:
    """One round on flat arrays, in which the face neighbours are `shifts` apart."""
    levels = means.take(owners)
    result, best = owners.copy(), np.abs(values - levels)
    for shift in shifts:
        near, far = slice(None, -shift), slice(shift, None)
        apart = levels[near] - levels[far]
        is_clear = np.abs(apart, out=apart) > _CLEAR_EDGE
        for here, there in ((near, far), (far, near)):
            np.abs(np.subtract(values[here], levels[there], out=apart), out=apart)
            nearer = np.flatnonzero((apart < best[here]) & is_clear)
            result[here][nearer], best[here][nearer] = owners[there][nearer], apart[nearer]
    return result
