"""Linear filters and resampling, as one banded matrix along each axis.

Small matrix products are several times quicker than scipy's filters. They must stay small: BLAS
spreads a large one over threads of its own, which crawl on a busy machine.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ..core.threads import in_threads

_ROWS = 32
_ONE_THREAD = 1 << 18  # Multiplications
_SLAB_VOXELS = 1 << 18

Block = tuple[slice, slice, np.ndarray]
"""Some outputs, the inputs that they draw on, and the matrix between them."""


@dataclass(frozen=True, eq=False)
class Weights:
    """Output n is the mean of the inputs from `firsts[n]` on, weighted by `taps[n]`.

    Taps beyond the `length` inputs fall on the nearest one.
    """

    firsts: np.ndarray
    taps: np.ndarray
    length: int
    _blocks: dict[int, list[Block]] = field(default_factory=dict)

    def blocks(self, rows: int) -> list[Block]:
        """The matrix in pieces of so many outputs."""
        if rows not in self._blocks:
            parts = (slice(start, start + rows) for start in range(0, len(self.taps), rows))
            self._blocks[rows] = [self._block(part) for part in parts]
        return self._blocks[rows]

    def _block(self, rows: slice) -> Block:
        taps = self.taps[rows]
        columns = (self.firsts[rows, None] + np.arange(taps.shape[1])).clip(0, self.length - 1)
        first, stop = int(columns.min()), int(columns.max()) + 1
        matrix = np.zeros((len(taps), stop - first), np.float32)
        shares = taps / taps.sum(axis=1, keepdims=True)
        np.add.at(matrix, (np.arange(len(taps))[:, None], columns - first), shares)
        return rows, slice(first, stop), matrix


@lru_cache(maxsize=256)
def gaussian(length: int, sigma: float, reach: int, extend: bool) -> Weights:
    """With `extend` the edge goes on beyond the array. Without, only what is inside counts."""
    steps = np.arange(-reach, reach + 1)
    places = np.arange(length)[:, None] + steps
    counted = extend | ((places >= 0) & (places < length))
    return Weights(places[:, 0], np.exp(-0.5 * (steps / sigma) ** 2) * counted, length)


@lru_cache(maxsize=256)
def tent(length: int, first: float, step: float, count: int, radius: float, cap: float) -> Weights:
    """At the places ``first + n * step``: weights that fall to 0 at `radius`, and are `cap` at most."""
    centres = first + step * np.arange(count)
    firsts = np.floor(centres - radius).astype(int) + 1
    places = firsts[:, None] + np.arange(int(np.ceil(2 * radius)))
    taps = np.clip(radius - np.abs(places - centres[:, None]), 0, cap)
    return Weights(firsts, taps * ((places >= 0) & (places < length)), length)


def weighted(array: np.ndarray, weights: Sequence[Weights | None]) -> np.ndarray:
    """float32, with the last two or three axes each passed through its weights, or left for None."""
    lengths = array.shape[-len(weights) :]
    new = [old if one is None else len(one.taps) for old, one in zip(lengths, weights, strict=True)]
    result = np.empty((*array.shape[: -len(weights)], *new), np.float32)
    if len(weights) == 2:
        _in_planes(array.astype(np.float32, copy=False), weights, result)
        return result
    plane = max(lengths[1] * lengths[2], new[1] * new[2])
    rows = min(max(_SLAB_VOXELS // plane, 4), _ROWS)
    if weights[0] is None:
        parts = (slice(start, start + rows) for start in range(0, new[0], rows))
        slabs: Sequence[tuple[slice, slice, np.ndarray | None]] = [(p, p, None) for p in parts]
    else:
        slabs = weights[0].blocks(rows)

    def run(job: tuple[tuple[int, ...], tuple[slice, slice, np.ndarray | None]]) -> None:
        channel, (target, source, matrix) = job
        slab = np.ascontiguousarray(array[channel][source], np.float32)
        if matrix is not None:
            mixed = np.empty((len(matrix), *slab.shape[1:]), np.float32)
            _down(matrix, slab.swapaxes(0, 1), mixed.swapaxes(0, 1))
            slab = mixed
        _in_planes(slab, weights[1:], result[channel][target])

    jobs = [(channel, slab) for channel in np.ndindex(array.shape[:-3]) for slab in slabs]
    is_large = max(array.size, result.size) > _SLAB_VOXELS
    for _ in (in_threads if is_large else map)(run, jobs):
        pass
    return result


def _in_planes(planes: np.ndarray, weights: Sequence[Weights | None], out: np.ndarray) -> None:
    down, across = weights
    if down is not None:
        mixed = out if across is None else np.empty((*out.shape[:-1], planes.shape[-1]), np.float32)
        for target, source, matrix in down.blocks(_ROWS):
            _down(matrix, planes[..., source, :], mixed[..., target, :])
        planes = mixed
    if across is not None:
        for target, source, matrix in across.blocks(_ROWS):
            _down(matrix, planes[..., source].swapaxes(-1, -2), out[..., target].swapaxes(-1, -2))
    elif down is None:
        out[...] = planes


def _down(matrix: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    step = max(_ONE_THREAD // matrix.size, 1)
    for start in range(0, source.shape[-1], step):
        columns = np.s_[..., start : start + step]
        np.matmul(matrix, source[columns], out=target[columns])
