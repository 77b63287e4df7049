"""Non-local label transfer from one slice to the next. It is not in the paper.

Lengths are in sides and grey levels in units of the noise; see `plane`. The constants are
empirical, on the mouse cerebella.
"""

import numpy as np

from ..imageops.morphology import pairs

# The shifts that are tried: the 37 points of a 7x7 lattice that lie in a disc, stretched to the reach.
_LATTICE_RADIUS = 3
_DISC_SQUARED_RADIUS = 10
# Three-tap averages, as (distance, weight of each neighbour). The small patch places the outline
# finely, and the large one, made from it, keeps the outline from slipping.
_SMALL_PATCH = ((1, 0.11),)
_LARGE_PATCH = ((1, 0.28), (2, 0.28), (2, 0.28), (1, 0.28))
# A shift's weight falls by e for this much more error than the best one's: a fraction of that
# error, plus a floor for perfect matches.
_RELATIVE_BANDWIDTH = 0.5
_LEAST_BANDWIDTH = 0.2
_SHIFT_PENALTY = 0.72  # About ln 2: a shift by the whole reach has half the weight of none.
_MOST_EXPONENT = 30  # Beyond it a weight is nothing, and would soon be a slow subnormal number.


def transferred(
    source: np.ndarray,
    target: np.ndarray,
    membership: np.ndarray,
    reach: np.ndarray,
    scale: np.ndarray,
) -> np.ndarray:
    """Each pixel takes the membership of the places in the source whose patches match its own.

    `reach` is the search radius in pixels along each axis, and `scale` the pixels per side.
    """
    shifts = _shifts(reach)
    errors = np.square(_shifted(source, shifts) - target)
    errors = _patch_means(errors, _SMALL_PATCH, scale)
    errors += _patch_means(errors, _LARGE_PATCH, scale)
    least = errors.min(axis=0)
    errors -= least
    errors /= _RELATIVE_BANDWIDTH * least + _LEAST_BANDWIDTH
    penalties = _SHIFT_PENALTY * np.square(shifts / reach).sum(axis=1)
    errors += penalties.astype(np.float32)[:, None, None]
    weights = np.exp(-np.minimum(errors, _MOST_EXPONENT, out=errors), out=errors)
    return (weights * _shifted(membership, shifts)).sum(axis=0) / weights.sum(axis=0)


def _shifts(reach: np.ndarray) -> np.ndarray:
    side = 2 * _LATTICE_RADIUS + 1
    lattice = np.argwhere(np.ones((side, side))) - _LATTICE_RADIUS
    disc = lattice[(lattice**2).sum(axis=1) <= _DISC_SQUARED_RADIUS]
    return np.unique(np.rint(disc * reach / _LATTICE_RADIUS).astype(int), axis=0)


def _shifted(pixels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """A stack of copies, one for each shift."""
    margin = int(np.abs(shifts).max())
    rows, columns = (shifts + margin).T
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(pixels, margin, "edge"), pixels.shape)
    return windows[rows, columns]


def _patch_means(
    stack: np.ndarray, averages: tuple[tuple[int, float], ...], scale: np.ndarray
) -> np.ndarray:
    """Three-tap averages in each plane of a stack; several are quicker than one Gaussian filter."""
    for distance, weight in averages:
        for axis, pixels in enumerate(distance * scale, 1):
            # Taps lie on whole pixels. Where that is too far, a lower weight keeps the variance.
            stride = int(np.ceil(pixels))
            near, far = pairs(axis, stride)
            flow = (stack[far] - stack[near]) * np.float32(weight * (pixels / stride) ** 2)
            stack = stack.copy()
            stack[near] += flow
            stack[far] -= flow
    return stack
