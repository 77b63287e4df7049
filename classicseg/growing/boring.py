"""The boring step of Thiran, Warscotte and Macq: seeds are zones of small steps. Any dimension."""

import numpy as np

from ..core.errors import InputError
from ..denoising.noise import noise_of
from ..imageops.components import joined
from ..imageops.morphology import over_cube, over_faces, pairs
from .parameters import GrowParameters

_LEAST_NOISY_SEED = 20  # Noise makes chance zones, but hardly any this large. Empirical.
_LEAST_CLEAN_SEED = 2  # The paper's: a voxel and one neighbour like it (section 3.1.1)
# The default tolerance, in noise deviations. A zone holds together once a quarter of the steps pass
# in 3D, but needs half in 2D (bond percolation); these let a half and three quarters pass.
_TOLERANCE_3D = 1.0
_TOLERANCE_2D = 1.6
MOST_TOLERANCE = 0.05  # Of a given grey range, so that no seed spans it. Empirical, on Colin27.


def automatic_seeds(
    image: np.ndarray, usable: np.ndarray, parameters: GrowParameters
) -> tuple[np.ndarray, float]:
    """The seeds of an image that is clipped to the grey range, and the tolerance that was used."""
    noise = noise_of(image, usable).deviation
    usual = noise * (_TOLERANCE_3D if np.squeeze(image).ndim > 2 else _TOLERANCE_2D)
    if parameters.darkest is not None and parameters.brightest is not None:
        usual = min(usual, MOST_TOLERANCE * (parameters.brightest - parameters.darkest))
    tolerance = usual if parameters.tolerance is None else parameters.tolerance
    if parameters.seed_margin:
        steps = np.maximum(
            over_faces(np.maximum, image) - image, image - over_faces(np.minimum, image)
        )
        usable = usable & (steps <= tolerance)
        for layer in range(1, parameters.seed_margin):  # In turn, these come near to a ball.
            over_neighbours = over_cube if layer % 2 == 0 else over_faces
            usable = over_neighbours(np.minimum, usable)
    least = parameters.least_seed or (_LEAST_NOISY_SEED if noise else _LEAST_CLEAN_SEED)
    seeds = bore_seeds(image, usable, tolerance, least)
    if not seeds.any():
        raise InputError(
            f"No seeds: no {least} voxels are connected by steps of at most {tolerance:.4g}. "
            "Raise the tolerance, lower the least seed or its margin, or give seeds."
        )
    return seeds, tolerance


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
