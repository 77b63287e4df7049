"""Reassigning the voxels on edges between watershed basins. It is not in the paper."""

import numpy as np

from ..core.threads import by_slabs
from ..imageops.morphology import pairs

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
    labels = basins.ravel().astype(np.intp)
    sizes = np.bincount(labels, minlength=count + 1)
    sums = np.bincount(labels, image.ravel(), count + 1)
    means = (sums / np.maximum(sizes, 1)).astype(np.float32)
    means[0] = np.nan

    def reassigned(owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        levels = means.take(owners)
        result, best = owners.copy(), np.abs(values - levels)
        for axis in range(3):
            for here, there in (pairs(axis), pairs(axis)[::-1]):
                apart = np.abs(values[here] - levels[there])
                nearer = (apart < best[here]) & (np.abs(levels[here] - levels[there]) > _CLEAR_EDGE)
                np.copyto(result[here], owners[there], where=nearer)
                np.copyto(best[here], apart, where=nearer)
        return result

    moved = basins
    for _round in range(_ROUNDS):
        moved = by_slabs(reassigned, moved, image, halo=1)
    kept = np.bincount(moved.ravel(), minlength=count + 1) > 0
    kept[0] = False
    return np.cumsum(kept, dtype=np.int32).take(moved), int(kept.sum())
