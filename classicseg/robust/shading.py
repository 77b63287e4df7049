"""Shading within the slices, which would split a class. The paper allows for drift along the stack only.

Two even places of one class differ by the shading alone, in proportion to their level above that of
no signal. A polynomial is fitted to such differences. Pairs that span two classes are outliers.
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
_LAGS = (2, 4, 8, 16)  # Windows apart. The fit at each lag tells which pairs of the next are alike.
_MOST_PAIRS = 2500  # At one lag, along one axis
_ZEROS = (
    -np.geomspace(1, 41, 40) / 20 + 0.05
)  # Where no signal may lie, up to two ranges below the darkest
_LEAST_COVER = 0.08  # Of all pairs, the share that must lie within a bright class
_LEAST_GAIN = 0.12  # Of the misfit between like places, the share that shading must explain


@dataclass(frozen=True, eq=False)
class Shading:
    """A grey level is ``zero + gain * (true - zero)``, and the gain's logarithm is a polynomial."""

    zero: float
    coefficients: np.ndarray
    slices: int

    def removed(self, planes: np.ndarray, first: int) -> np.ndarray:
        """From consecutive slices, each of which keeps about its own mean gain."""
        depths = legvander(_centred(first + np.arange(len(planes)), self.slices), _DEGREE)
        rows, columns = (legvander(_centred(np.arange(n), n), _DEGREE) for n in planes.shape[1:])
        logs = np.einsum("rb,kbc->krc", rows, np.einsum("ka,abc->kbc", depths, self.coefficients))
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
    bases = [
        legvander(axis, _DEGREE)[:, powers] for axis, powers in zip(axes, _TERMS.T, strict=True)
    ]

    def basis(index: np.ndarray) -> np.ndarray:
        return bases[0][index[0]] * bases[1][index[1]] * bases[2][index[2]]

    zero, weights = 0.0, np.zeros(len(_TERMS))
    pairs = np.empty((2, 3, 0), int)
    for lag in _LAGS:
        pairs = np.concatenate([pairs, *(_pairs(levels, axis, lag) for axis in (1, 2))], axis=2)
        if pairs.shape[2] < 10 * len(_TERMS):
            return None
        (here, there), noise = ([part[tuple(end)] for end in pairs] for part in (levels, spreads))
        step, middle, change = there - here, (here + there) / 2, basis(pairs[1]) - basis(pairs[0])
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
    coefficients = np.zeros((_DEGREE + 1,) * 3)
    coefficients[tuple(_TERMS.T)] = weights
    return Shading(zero, coefficients, slices)


def _centred(index: np.ndarray, length: int) -> np.ndarray:
    return (2 * index + 1) / length - 1


def _trust(misfit: np.ndarray) -> np.ndarray:
    """Narrow, or a faint border between two classes would be taken for a slope."""
    return 1 / (1 + (1.5 * misfit) ** 2) ** 2


def _pairs(levels: np.ndarray, axis: int, lag: int) -> np.ndarray:
    """Indices of usable windows, and of those `lag` further on: ``(2, 3, n)``."""
    known = ~np.isnan(np.moveaxis(levels, axis, 0))
    first = np.array(np.nonzero(np.moveaxis(known[:-lag] & known[lag:], 0, axis)))
    first = first[:, np.random.default_rng(lag).permutation(first.shape[1])[:_MOST_PAIRS]]
    return np.array([first, first + lag * np.eye(3, dtype=int)[axis][:, None]])


def _fitted(
    change: np.ndarray, step: np.ndarray, middle: np.ndarray, trust: np.ndarray
) -> tuple[float, np.ndarray]:
    """Least squares for ``step = (middle - zero) * (change @ weights)``, at the best of `_ZEROS`."""
    normals = [(change * (trust * middle**n)[:, None]).T @ change for n in range(3)]
    moments = [change.T @ (trust * step * middle**n) for n in range(2)]
    tried = []
    for zero in _ZEROS:
        normal = normals[2] - 2 * zero * normals[1] + zero**2 * normals[0]
        moment = moments[1] - zero * moments[0]
        # Where no class shows the shading, it is taken to be none.
        ridge = (1e-3 * normal.trace() / len(normal) + 1e-9) * np.eye(len(normal))
        weights = np.linalg.solve(normal + ridge, moment)
        tried.append((-weights @ moment, float(zero), weights))
    return min(tried, key=lambda one: one[0])[1:]
