"""The boring step of Thiran, Warscotte and Macq: seeds are zones of small steps. Any dimension."""

import numpy as np
import scipy  # Loads scipy.sparse.csgraph only when it is used.

from ..morphology import pairs


def bore_seeds(
    image: np.ndarray, usable: np.ndarray, tolerance: float, least_size: int
) -> np.ndarray:
    """Number from 1 the zones whose face neighbours differ by no more than `tolerance`.

    Zones of fewer than `least_size` voxels are left 0, for the flooding to take.
    """

    def joined(axis: int) -> np.ndarray:
        near, far = pairs(axis)
        return (np.abs(image[near] - image[far]) <= tolerance) & usable[near] & usable[far]

    # Runs along the last axis are the nodes of the graph, which makes it far smaller than the image.
    starts = np.ones(image.shape, bool)
    starts[..., 1:] = ~joined(image.ndim - 1)
    runs = np.cumsum(starts, dtype=np.int32).reshape(image.shape) - 1
    links = [np.empty((2, 0), np.int32)]
    for axis in range(image.ndim - 1):
        near, far = pairs(axis)
        new = joined(axis)
        new[..., 1:] &= ~new[..., :-1] | starts[near][..., 1:] | starts[far][..., 1:]
        links.append(np.array([runs[near][new], runs[far][new]]))
    rows, columns = np.concatenate(links, axis=1)
    count = int(runs.max()) + 1
    graph = scipy.sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (count, count))
    zones = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    kept = np.bincount(zones, np.bincount(runs[usable], minlength=count)) >= least_size
    return (np.cumsum(kept, dtype=np.int32) * kept)[zones][runs]
