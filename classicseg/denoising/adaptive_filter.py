"""The structure-adaptive Gaussian of Sijbers et al., equations 1 and 2. Levels are in units of noise."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from ..core.progress import Progress
from ..core.threads import by_slabs, in_threads
from ..imageops.filters import smooth
from .kernels import MARGIN, PAIRS, inner, structure_tensor

Kernel = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

_REACH = 2  # The paper's 5x5x5 window
_TILE = (24, 16, 88)  # Fits the cache, and is large enough for threads not to wait on each other.
# The width in voxels of each further smoothing, and the change in noise units up to which it is taken.
# Several gentle ones leave fewer basins and a lower error than one strong one. Empirical, on BrainWeb.
_RIPPLES = ((1.0, 0.3), (2.5, 0.3), (1.0, 0.2), (1.0, 0.15), (1.0, 0.15))
_MOST_EXPONENT = 30  # Beyond it a weight is nothing, and would soon be a slow subnormal number.


def adaptive_filter(
    image: np.ndarray, steps: np.ndarray, kernel: Kernel, width: float, progress: Progress
) -> np.ndarray:
    """Average each voxel's window with its own kernel. `steps` are the relative voxel sides."""
    offsets, terms = _half_window(image.shape, steps)
    padded = np.pad(image, MARGIN, "edge")
    result = np.empty_like(image)

    def filter_tile(corner: tuple[int, ...]) -> None:
        spans = list(zip(corner, _TILE, strict=True))
        block = padded[
            tuple(slice(start, start + side + 2 * MARGIN) for start, side in spans)
        ].copy()
        tile = tuple(slice(start, start + side) for start, side in spans)
        total = inner(block, MARGIN).copy()
        if block.min() < block.max():
            form = kernel(*structure_tensor(block, steps), width)
            # A stack of small products, which BLAS does not spread over threads of its own.
            form = form.reshape(6, len(total), -1).swapaxes(0, 1)
            weight = np.full_like(total, 0.5)
            # An offset and its opposite weigh alike.
            for offset, term in zip(offsets, terms, strict=True):
                weights = np.exp(np.clip(term @ form, -_MOST_EXPONENT, 0)).reshape(total.shape)
                both = inner(block, MARGIN, offset) + inner(block, MARGIN, -offset)
                both *= weights
                total += both
                weight += weights
            total /= 2 * weight
        result[tile] = total

    corners = list(
        product(*(range(0, n, side) for n, side in zip(image.shape, _TILE, strict=True)))
    )
    for done, _ in enumerate(in_threads(filter_tile, corners)):
        progress(done / len(corners), "Denoising")
    return result


def without_ripple(image: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Smooth more widely wherever that changes the image by well under its noise.

    A 5x5x5 window leaves a faint ripple in homogeneous regions, and each dip of it would be a basin.
    """

    def blend(
        ripple: float, sharp: np.ndarray, change: np.ndarray, energy: np.ndarray
    ) -> np.ndarray:
        return sharp + change * np.exp(-np.minimum(energy / np.float32(ripple**2), _MOST_EXPONENT))

    for sigma, ripple in _RIPPLES:
        change = smooth(image, sigma / steps) - image
        energy = smooth(np.square(change), 1 / steps)
        image = by_slabs(partial(blend, ripple), image, change, energy)
    return image


def _half_window(shape: tuple[int, ...], steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of each pair of opposite offsets d, and the factors that turn Q's `PAIRS` into -d'Qd / 2."""
    reach = [range(-_REACH, _REACH + 1) if length > 1 else [0] for length in shape]
    offsets = np.array([offset for offset in product(*reach) if offset > (0, 0, 0)])
    lengths = offsets * steps
    terms = [-lengths[:, a] * lengths[:, b] / (2 if a == b else 1) for a, b in PAIRS]
    return offsets, np.array(terms, np.float32).T
