"""Each object's outline, at a threshold of its own."""

import numpy as np

from ..core.threads import by_slabs
from ..imageops.components import Components
from ..imageops.labels import label_boxes
from ..imageops.morphology import fill_holes, with_neighbours
from .detection import Blobs, background_spread
from .grid import Grid

# All were chosen on the first embryo of BBBC050 and on phantoms.
_SIGMAS = (0.05, 0.07, 0.1, 0.14, 0.2)  # Typical radii
_MOST_NOISE = 0.04  # Of the median contrast, once the image is smoothed
_EDGE_REACH = 1.2  # Sigmas, and a voxel at least
_EDGE = 0.38  # Of the highest contrast within that reach: a little under the half maximum
_NOISE_FLOOR = 7.0  # The background's standard deviations, which an outline stays above
_ROUNDING = 0.14  # Typical radii: the sigma over which ragged outlines are smoothed
_MAJORITY = 0.45  # Under a half by what smoothing takes off a ball


def outline_sigma(image: Grid, noise: float, blobs: Blobs, radius: float) -> float:
    """The least smoothing that tames the noise. More would round the corners off and widen them."""
    contrast = np.median(blobs.levels[1:])
    sigmas = [radius * fraction for fraction in _SIGMAS]
    enough = (one for one in sigmas if noise * image.noise_gain(one) < _MOST_NOISE * contrast)
    return next(enough, sigmas[-1])


def outlined(
    contrast: Grid, blobs: Blobs, radius: float, sigma: float, threshold: float
) -> np.ndarray:
    """The voxels of each basin that are bright enough for its blob.

    A sharp edge is cut near its half maximum. A gentle slope, such as the blur along the optical
    axis, is followed down to `threshold`, but not into the noise.
    """
    calm = contrast.smoothed(sigma)
    spans = blobs.levels - blobs.bases
    above_noise = np.minimum(_NOISE_FLOOR * background_spread(calm), spans / 2)
    floors = blobs.bases + np.maximum(threshold * spans, above_noise)
    reach = np.maximum(np.rint(contrast.voxels(_EDGE_REACH * sigma)).astype(int), contrast.spanned)

    def is_inside(part: np.ndarray, basins: np.ndarray) -> np.ndarray:
        nearby = part
        for axis in np.repeat(range(3), reach):
            nearby = with_neighbours(np.maximum, nearby, axis)
        edge = _EDGE * np.minimum(nearby, blobs.levels[basins]) + (1 - _EDGE) * blobs.bases[basins]
        return np.asarray((basins > 0) & (part > np.maximum(edge, floors[basins])))

    ragged = Grid(by_slabs(is_inside, calm, blobs.basins, halo=int(reach[0])), contrast.spacing)
    del calm
    return np.asarray(blobs.basins * (ragged.smoothed(_ROUNDING * radius) > _MAJORITY))


def whole_bodies(labels: np.ndarray) -> np.ndarray:
    """Of each label its largest connected part, with the holes filled that nucleoli leave."""
    bodies = np.zeros_like(labels)
    flat = [axis for axis in range(3) if labels.shape[axis] == 1]
    for value, box in label_boxes(labels).items():
        parts = Components.of(labels[box] == value)
        body = parts.largest(parts.sizes())
        bodies[box][body | (filled(body, flat) & (bodies[box] == 0))] = value
    return bodies


def filled(mask: np.ndarray, flat: list[int]) -> np.ndarray:
    """With its holes filled. Those of a single slice are open along a `flat` axis, and get lids."""
    if not flat:
        return fill_holes(mask)
    lids = [(1, 1) if axis == flat[0] else (0, 0) for axis in range(3)]
    return fill_holes(np.pad(mask, lids, constant_values=True)).take([1], flat[0])
