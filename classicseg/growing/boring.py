"""The boring step of Thiran, Warscotte and Macq: seeds are zones of small steps. Any dimension."""

import numpy as np

from ..imageops.components import joined
from ..imageops.morphology import pairs


def bore_seeds(
    image: np.ndarray, usable: np.ndarray, tolerance: float, least_size: int
) -> np.ndarray:
    """Number from 1 the zones whose face neighbours differ by no more than `tolerance`.

    Zones of fewer than `least_size` voxels are left 0, for the flooding to take.
    """

    def alike(axis: int) -> np.ndarray:
        near, far = pairs(axis)
        return (np.abs(image[near] - image[far]) <= tolerance) & usable[near] & usable[far]

    # Runs along the last axis are the nodes of the graph, which makes it far smaller than the image.
    starts = np.ones(image.shape, bool)
    starts[..., 1:] = ~alike(image.ndim - 1)
    runs = np.cumsum(starts, dtype=np.int32).reshape(image.shape) - 1
    count = int(runs.max()) + 1
    zones = np.arange(count, dtype=np.int32)
    for axis in range(image.ndim - 1):
        near, far = pairs(axis)
        new = alike(axis)
        new[..., 1:] &= ~new[..., :-1] | starts[near][..., 1:] | starts[far][..., 1:]
        zones = joined(zones, runs[near][new], runs[far][new])
    kept = np.bincount(zones, np.bincount(runs[usable], minlength=count)) >= least_size
    return (np.cumsum(kept, dtype=np.int32) * kept)[zones][runs]
