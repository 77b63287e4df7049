"""The structure-adaptive Gaussian of Sijbers et al., equations 1 and 2. Levels are in units of noise."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from ..core.progress import Progress
from ..core.threads import in_threads
from ..core.volume import Box
from .kernels import MARGIN, PAIRS, inner, structure_tensor

Kernel = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

_REACH = 2  # The paper's 5x5x5 window
# On BrainWeb, the nearest 28 of its 62 pairs of offsets leave as low an error as all of them.
_NEAREST_PAIRS = 28
_LEAST_WEIGHT = 1 / 3  # A farther pair is kept if it weighs this in a homogeneous region.
_TIE = 1.001  # Squared distances within this ratio are equal, whatever the rounding of the spacing.
# These two fit the cache, and are large enough for threads not to wait on each other.
_TILE = (24, 20, 256)
_RUN_WEIGHTS = 1 << 17
_PRODUCT_WEIGHTS = 43_000  # BLAS spreads a larger matrix product over threads of its own.
_MOST_EXPONENT = 30  # Beyond it a weight is nothing, and would soon be a slow subnormal number.


def whole_window(shape: tuple[int, ...]) -> np.ndarray:
    """One of each pair of opposite offsets in the paper's window, as rows."""
    reach = [range(-_REACH, _REACH + 1) if length > 1 else [0] for length in shape]
    return np.array([offset for offset in product(*reach) if offset > (0, 0, 0)]).reshape(-1, 3)


def round_window(shape: tuple[int, ...], steps: np.ndarray, width: float) -> np.ndarray:
    """`whole_window` without the corners that a kernel of this width gives little weight."""
    offsets = whole_window(shape)
    squares = np.square(offsets * steps).sum(axis=1)
    nearest = np.sort(squares)[:_NEAREST_PAIRS].max(initial=0)
    return offsets[squares <= _TIE * max(nearest, -2 * np.log(_LEAST_WEIGHT) * width**2)]


def adaptive_filter(
    image: np.ndarray,
    steps: np.ndarray,
    kernel: Kernel,
    width: float,
    offsets: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    """Average each voxel with those at `offsets` and their opposites, by a kernel of its own.

    `steps` are the relative voxel sides.
    """
    if not len(offsets):
        return image.copy()
    # The factors that turn Q's `PAIRS` into -d'Qd / 2 at each offset d
    lengths = offsets * steps
    factors = [-lengths[:, a] * lengths[:, b] / (2 if a == b else 1) for a, b in PAIRS]
    terms = np.column_stack(factors).astype(np.float32)
    padded = np.pad(image, MARGIN, "edge")
    result = image.copy()

    def filter_tile(tile: Box) -> None:
        block = padded[tuple(slice(part.start, part.stop + 2 * MARGIN) for part in tile)]
        if (columns := _varied_columns(block)) is not None:
            block = np.ascontiguousarray(block[..., columns.start : columns.stop + 2 * MARGIN])
            form = kernel(*structure_tensor(block, steps), width)
            result[tile][..., columns] = _window_means(block, form, terms, offsets)

    tiles = list(product(*map(_even_parts, image.shape, _TILE)))
    for done, _ in enumerate(in_threads(filter_tile, tiles)):
        progress(done / len(tiles), "Denoising")
    return result


def _even_parts(length: int, longest: int) -> list[slice]:
    count = -(-length // longest)
    return [slice(length * n // count, length * (n + 1) // count) for n in range(count)]


def _varied_columns(block: np.ndarray) -> slice | None:
    """Along the last axis, inside the margin: all but the ends where the filter sees one level."""
    low, high = block.min(axis=(0, 1)), block.max(axis=(0, 1))
    changes = np.flatnonzero(np.maximum(high[:-1], high[1:]) > np.minimum(low[:-1], low[1:]))
    if not len(changes):
        return None
    return slice(max(changes[0] + 1 - 2 * MARGIN, 0), min(changes[-1] + 1, len(low) - 2 * MARGIN))


def _window_means(
    block: np.ndarray, form: np.ndarray, terms: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Equation 1 inside the block's margin, for all offsets at once and a run of voxels at a time."""
    shape = form.shape[1:]
    form = form.reshape(len(PAIRS), shape[0], -1)
    windows = _windows(block, shape)
    ahead, behind = (_REACH + offsets).T, (_REACH - offsets).T
    means = np.empty(form.shape[1:], np.float32)
    for run in _runs(means.shape, _RUN_WEIGHTS // len(terms)):
        own_form = form[:, run[0], run[1]].reshape(len(PAIRS), -1)
        weights = np.empty((len(terms), own_form.shape[1]), np.float32)
        for part in _even_parts(own_form.shape[1], _PRODUCT_WEIGHTS // len(terms)):
            np.matmul(terms, own_form[:, part], out=weights[:, part])
        np.exp(weights.clip(-_MOST_EXPONENT, 0, out=weights), out=weights)
        both = windows[(*ahead, *run)]  # An offset and its opposite weigh alike.
        both += windows[(*behind, *run)]
        centres = windows[_REACH, _REACH, _REACH][run]
        total = np.einsum("on,on->n", weights, both.reshape(weights.shape)) + centres.ravel()
        means[run] = (total / (2 * weights.sum(axis=0) + 1)).reshape(centres.shape)
    return means.reshape(shape)


def _runs(shape: tuple[int, ...], longest: int) -> Iterator[tuple[slice, slice]]:
    """Several planes or part of one, in an array of planes by pixels."""
    planes, pixels = shape
    return product(_even_parts(planes, max(longest // pixels, 1)), _even_parts(pixels, longest))


def _windows(block: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The voxels inside the margin at each offset: three axes of offsets, the plane, its pixels."""
    # With a copy for each offset along the rows, any shifted plane is one run in memory.
    reached = inner(block, MARGIN - _REACH)
    side = 2 * _REACH + 1
    copies = np.array([reached[..., first : first + shape[2]] for first in range(side)])
    copy, plane, row, pixel = copies.strides
    return np.lib.stride_tricks.as_strided(
        copies,
        (side, side, side, shape[0], shape[1] * shape[2]),
        (plane, row, copy, plane, pixel),
        writeable=False,
    )
