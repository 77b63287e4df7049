"""Shading within the slices, which would split a class. The paper allows for drift along the stack only.

Two even places of one class differ by the shading alone, in proportion to their level above that of
no signal. A polynomial is fitted to such differences. Pairs that span two classes are outliers.
Where the only even class is a dark background, it is fitted to the heights of the objects instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from .local_modes import LocalModes

SAMPLED_SLICES = 16

_DEGREE = 4
_TERMS = np.array(
    [t for t in product(range(_DEGREE + 1), repeat=3) if sum(t) <= _DEGREE and any(t[1:])]
)
# Windows apart. The fit at each lag tells which pairs of the next are alike; with wider steps it can
# lose the tie between two separate bodies of one class.
_LAGS = (2, 4, 7, 11, 16)
_MOST_PAIRS = 8000  # At one lag, along one axis
# Where no signal may lie: up to two ranges below the darkest level.
_ZEROS = -np.geomspace(1, 41, 40) / 20 + 0.05
_CACHED = 512  # Pairs whose rows fit the cache
_LEAST_COVER = 0.08  # Of all pairs, the share that must lie within a bright class
_LEAST_GAIN = 0.12  # Of the misfit between like places, the share that shading must explain
_FEWEST_OBJECTS = 40
_CELLS = 4  # Along each side of a slice. Most cells must hold an object, at some depth.
_USUAL_WEIGHTS = (0.4, 0.3, 0.1, 0.03)  # Of terms of degree 1 to 4


@dataclass(frozen=True, eq=False)
class Shading:
    """A grey level is ``zero + gain * (true - zero)``, and the gain's logarithm is a polynomial."""

    zero: float
    weights: np.ndarray  # Of `_TERMS`
    slices: int

    def removed(self, planes: np.ndarray, first: int) -> np.ndarray:
        """From consecutive slices, each of which keeps about its own mean gain."""
        depths = legvander(_centred(first + np.arange(len(planes)), self.slices), _DEGREE)
        rows, columns = (legvander(_centred(np.arange(n), n), _DEGREE) for n in planes.shape[1:])
        coefficients = np.zeros((_DEGREE + 1,) * 3)
        coefficients[tuple(_TERMS.T)] = self.weights
        logs = np.einsum("rb,kbc->krc", rows, np.einsum("ka,abc->kbc", depths, coefficients))
        logs = np.einsum("krc,nc->krn", logs.astype(np.float32), columns.astype(np.float32))
        zero = np.float32(self.zero)
        return zero + (planes - zero) * np.exp(-logs.clip(-1, 1))


def shading_of(modes: Sequence[LocalModes], places: Sequence[int], slices: int) -> Shading | None:
    """From the local modes of some slices, on a scale where the stack's range is 1. None if it is slight."""
    levels, spreads = (
        np.array([getattr(m, name) for m in modes], float) for name in ("level", "spread")
    )
    axes = [
        _centred(np.array(places), slices),
        *(_centred(np.arange(n), n) for n in levels.shape[1:]),
    ]
    bases = _bases(axes)

    def basis(index: np.ndarray) -> np.ndarray:
        return bases[0][index[0]] * bases[1][index[1]] * bases[2][index[2]]

    zero, weights = 0.0, np.zeros(len(_TERMS))
    pairs, change = np.empty((2, 3, 0), int), np.empty((0, len(_TERMS)))
    for lag in _LAGS:
        new = np.concatenate([_pairs(levels, axis, lag) for axis in (1, 2)], axis=2)
        pairs = np.concatenate([pairs, new], axis=2)
        change = np.concatenate([change, basis(new[1]) - basis(new[0])])
        if pairs.shape[2] < 10 * len(_TERMS):
            return None
        (here, there), noise = ([part[tuple(end)] for end in pairs] for part in (levels, spreads))
        step, middle = there - here, (here + there) / 2
        doubt = 0.3 * np.hypot(*noise) + 0.004
        for _ in range(3):
            misfit = (step - (middle - zero) * (change @ weights)) / doubt
            zero, weights = _fitted(change, step, middle, _trust(misfit) / doubt**2)

    misfit = (step - (middle - zero) * (change @ weights)) / doubt
    signal = (middle - zero) ** 2 * (np.abs(misfit) < 3)
    # The glow round sparse bright objects looks like shading too, but no bright class bears it out.
    cover = np.mean((signal > 0) & (middle - zero > 0.2))
    before, after = (np.minimum(part**2, 9) @ signal for part in (step / doubt, misfit))
    if cover < _LEAST_COVER or after >= (1 - _LEAST_GAIN) * before:
        return None
    return Shading(zero, weights, slices)


def shading_of_objects(heights: np.ndarray, zero: float, first: int, slices: int) -> Shading | None:
    """From the summits of many objects of one kind. None unless they are spread over the slices.

    Args:
        heights: Above `zero`, for each data window of the slices from `first` on; 0 off the summits.
    """
    index = np.array(np.nonzero(heights))
    cells = np.unique(_CELLS * index[1:].T // heights.shape[1:], axis=0)
    if index.shape[1] < _FEWEST_OBJECTS or len(cells) < 0.75 * _CELLS**2:
        return None
    logs = np.log(heights[tuple(index)].astype(float))
    axes = [_centred(first + index[0], slices), *map(_centred, index[1:], heights.shape[1:])]
    basis = np.prod(_bases(axes), axis=0)
    # Fading with depth is for the class to follow.
    fading = legvander(_centred(index[0] - index[0, 0], np.ptp(index[0]) + 1), 6)
    both = np.column_stack([basis, logs])
    both -= fading @ np.linalg.lstsq(fading, both, rcond=None)[0]
    basis, logs = both[:, :-1], both[:, -1]
    # Objects differ by themselves, and the more they do, the less the fit may bend.
    scatter = logs.var()
    for _ in range(3):
        ridge = np.diag((scatter + 1e-4) / np.array(_USUAL_WEIGHTS)[_TERMS.sum(axis=1) - 1] ** 2)
        weights = np.linalg.solve(basis.T @ basis + ridge, basis.T @ logs)
        scatter = np.var(logs - basis @ weights)
    return Shading(zero, weights, slices)


def _bases(axes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each axis, its factor of every term at the given places."""
    return [legvander(axis, _DEGREE)[:, n] for axis, n in zip(axes, _TERMS.T, strict=True)]


def _centred(index: np.ndarray, length: int) -> np.ndarray:
    return (2 * index + 1) / length - 1


def _trust(misfit: np.ndarray) -> np.ndarray:
    """Narrow, or a faint border between two classes would be taken for a slope."""
    return 1 / (1 + (1.5 * misfit) ** 2) ** 2


def _pairs(levels: np.ndarray, axis: int, lag: int) -> np.ndarray:
    """Indices of usable windows, and of those `lag` further on: ``(2, 3, n)``."""
    known = ~np.isnan(np.moveaxis(levels, axis, 0))
    first = np.array(np.nonzero(np.moveaxis(known[:-lag] & known[lag:], 0, axis)))
    # Each place draws its own lot, so that a few unusable windows leave the choice of the rest alone.
    lots = np.random.default_rng(lag).random(levels.shape)[tuple(first)]
    first = first[:, np.argsort(lots)[:_MOST_PAIRS]]
    return np.array([first, first + lag * np.eye(3, dtype=int)[axis][:, None]])


def _fitted(
    change: np.ndarray, step: np.ndarray, middle: np.ndarray, trust: np.ndarray
) -> tuple[float, np.ndarray]:
    """Least squares for ``step = (middle - zero) * (change @ weights)``, at the best of `_ZEROS`."""
    terms, root = change.shape[1], np.sqrt(trust)
    sums = np.zeros((2 * terms + 1,) * 2)
    for start in range(0, len(step), _CACHED):
        part = slice(start, start + _CACHED)
        rows = change[part] * root[part, None]
        rows = np.column_stack([rows * middle[part, None], rows, step[part] * root[part]])
        sums += rows.T @ rows
    high, low, zeros = slice(terms), slice(terms, -1), _ZEROS[:, None, None]
    normals = sums[high, high] - 2 * zeros * sums[high, low] + zeros**2 * sums[low, low]
    moments = sums[high, -1:] - zeros * sums[low, -1:]
    # Where no class shows the shading, it is taken to be none.
    ridges = 1e-3 * normals.trace(axis1=1, axis2=2)[:, None, None] / terms + 1e-9
    weights = np.linalg.solve(normals + ridges * np.eye(terms), moments)
    best = int((weights * moments).sum(axis=(1, 2)).argmax())
    return float(_ZEROS[best]), weights[best, :, 0]
