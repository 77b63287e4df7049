"""The bias field within the slices, which would split a class. The paper allows only for drift.

Two homogeneous places of one class differ by the bias field alone, in proportion to their level above
that of no signal. A polynomial is fitted to such differences. Pairs that span two classes are outliers.
Where the only homogeneous class is a dark background, it is fitted to the heights of the objects instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from ..imageops.resample import resize
from .local_modes import LocalModes

# The field. Empirical: flexible enough for a coil or a lamp, and too stiff to follow the objects.
DEGREE = 4
# Each term's degree along the three axes. Terms of depth alone are drift, which the classes follow.
_TERMS = np.array(
    [t for t in product(range(DEGREE + 1), repeat=3) if sum(t) <= DEGREE and any(t[1:])]
)
_MOST_LOG_GAIN = 1  # Empirical: a polynomial runs wild where no data hold it.
_REWEIGHTINGS = 3  # Rounds of either fit. Empirical.

# The fit to pairs of windows. All are empirical but `_INLIER`.
# Windows apart. The fit at each lag tells which pairs of the next are alike; with wider steps it can
# lose the tie between two separate bodies of one class.
_LAGS = (2, 4, 7, 11, 16)
_MOST_PAIRS = 8000  # At one lag, along one axis, to bound the time
_FEWEST_PAIRS_PER_TERM = 10  # Fewer would fit the noise.
_ZEROS = -np.geomspace(1, 41, 40) / 20 + 0.05  # No signal is 0 to 2 ranges below the darkest level.
_MODE_ERROR = 0.3  # Standard error of a local mode, in spreads: it is a mean of many voxels.
_LEAST_ERROR = 0.004  # About one level in 256, so that a pair without noise has a finite weight
_WEIGHT_FALLOFF = 1.5  # Narrow, or a faint border between two classes would be taken for a slope.
_RIDGE = 1e-3  # Of the mean diagonal: where no class shows the field, it is taken to be flat.
_LEAST_RIDGE = 1e-9  # Keeps the equations solvable without any signal.
_BLOCK = 64  # Rows. BLAS spreads a larger product over threads, which crawl on a busy machine.
_CACHED = 2048  # Pairs whose rows fit the cache
_INLIER = 3  # Standard errors: the three-sigma rule
_BRIGHT = 0.2  # A class this far above no signal is no background.
_LEAST_COVER = 0.08  # Of all pairs, the fraction that must lie within a bright class
# Of the misfit between like places, the fraction that the field must explain
_LEAST_EXPLAINED = 0.12

# The fit to the heights of objects. All are empirical.
_FEWEST_OBJECTS = 40  # Among fewer, their own differences would pass for a field.
_CELLS = 4  # Along each side of a slice
_LEAST_OCCUPIED = 0.75  # Fraction of the cells that must hold an object, at some depth
_FADING_DEGREE = 6  # Of the polynomial in depth that is set aside first
_USUAL_WEIGHTS = (0.4, 0.3, 0.1, 0.03)  # Prior standard deviations of terms of degree 1 to 4
_LEAST_SCATTER = 1e-4  # Variance of log height: objects differ by 1% at least.


@dataclass(frozen=True, eq=False)
class BiasField:
    """A grey level is ``zero + gain * (true - zero)``, and the gain's logarithm is a polynomial."""

    zero: float
    weights: np.ndarray  # Of `_TERMS`
    slices: int

    def corrected(self, planes: np.ndarray, first: int) -> np.ndarray:
        """Consecutive slices from `first` on, without the field. Each keeps about its mean gain."""
        depths = legvander(centred(first + np.arange(len(planes)), self.slices), DEGREE)
        rows, columns = (legvander(centred(np.arange(n), n), DEGREE) for n in planes.shape[1:])
        coefficients = np.zeros((DEGREE + 1,) * 3)
        coefficients[tuple(_TERMS.T)] = self.weights
        logs = np.einsum("rb,kbc->krc", rows, np.einsum("ka,abc->kbc", depths, coefficients))
        logs = np.einsum("krc,nc->krn", logs.astype(np.float32), columns.astype(np.float32))
        zero = np.float32(self.zero)
        return zero + (planes - zero) * np.exp(-logs.clip(-_MOST_LOG_GAIN, _MOST_LOG_GAIN))

    def corrected_at(
        self, levels: np.ndarray, places: np.ndarray, shape: Sequence[int]
    ) -> np.ndarray:
        """Levels at scattered `places` of the stack, ``(3, n)``, without the field."""
        coefficients = np.zeros((DEGREE + 1,) * 3)
        coefficients[tuple(_TERMS.T)] = self.weights
        depths, rows, columns = (legvander(centred(np.arange(n), n), DEGREE) for n in shape)
        by_row = np.einsum("rb,kbc->krc", rows, np.einsum("ka,abc->kbc", depths, coefficients))
        logs = np.einsum("nc,nc->n", by_row[places[0], places[1]], columns[places[2]])
        gains = np.exp(logs.clip(-_MOST_LOG_GAIN, _MOST_LOG_GAIN))
        return self.zero + (levels - self.zero) / gains


@dataclass(frozen=True, eq=False)
class GridField:
    """A gain about level 0, given by its logarithm on a coarse grid in every slice of the stack."""

    logs: np.ndarray

    def corrected(self, planes: np.ndarray, first: int) -> np.ndarray:
        """Consecutive slices from `first` on, without the field."""
        return planes * resize(np.exp(-self.logs[first : first + len(planes)]), planes.shape)


def terms_at(places: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The polynomial's terms at `places` of a stack, ``(3, n)``, with one row for each place."""
    bases = _bases([centred(np.arange(n), n) for n in shape])
    return bases[0][places[0]] * bases[1][places[1]] * bases[2][places[2]]


def gram(rows: np.ndarray) -> np.ndarray:
    """``rows.T @ rows``, as a sum of products small enough for one thread."""
    blocks = np.pad(rows, ((0, -len(rows) % _BLOCK), (0, 0))).reshape(-1, _BLOCK, rows.shape[1])
    return (np.ascontiguousarray(blocks.swapaxes(1, 2)) @ blocks).sum(axis=0)


def fit_to_classes(
    modes: Sequence[LocalModes], places: Sequence[int], slices: int
) -> BiasField | None:
    """The field that homogeneous classes show, or None if it is slight.

    Args:
        modes: The local modes of some slices.
        places: The index of each of those slices.
        slices: How many the stack has.
    """
    levels = np.array([plane.level for plane in modes], float)
    spreads = np.array([plane.spread for plane in modes], float)
    in_plane = [centred(np.arange(n), n) for n in levels.shape[1:]]
    bases = _bases([centred(np.array(places), slices), *in_plane])

    def basis(index: np.ndarray) -> np.ndarray:
        return bases[0][index[0]] * bases[1][index[1]] * bases[2][index[2]]

    zero, weights = 0.0, np.zeros(len(_TERMS))
    pairs, change = np.empty((2, 3, 0), int), np.empty((0, len(_TERMS)))
    for lag in _LAGS:
        new = np.concatenate([_pairs(levels, axis, lag) for axis in (1, 2)], axis=2)
        pairs = np.concatenate([pairs, new], axis=2)
        change = np.concatenate([change, basis(new[1]) - basis(new[0])])
        if pairs.shape[2] < _FEWEST_PAIRS_PER_TERM * len(_TERMS):
            return None
        here, there = tuple(pairs[0]), tuple(pairs[1])
        step, middle = levels[there] - levels[here], (levels[here] + levels[there]) / 2
        error = _MODE_ERROR * np.hypot(spreads[here], spreads[there]) + _LEAST_ERROR
        for _ in range(_REWEIGHTINGS):
            misfit = (step - (middle - zero) * (change @ weights)) / error
            zero, weights = _fitted(change, step, middle, _robust_weight(misfit) / error**2)

    misfit = (step - (middle - zero) * (change @ weights)) / error
    if not _is_significant(middle - zero, step / error, misfit):
        return None
    return BiasField(zero, weights, slices)


def _is_significant(signal: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether a field is worth correcting, from each pair's misfit without it and with it."""
    importance = signal**2 * (np.abs(after) < _INLIER)
    # The glow round sparse bright objects looks like a bias field, but no bright class bears it out.
    if np.mean((importance > 0) & (signal > _BRIGHT)) < _LEAST_COVER:
        return False
    cost_before = np.minimum(before**2, _INLIER**2) @ importance
    cost_after = np.minimum(after**2, _INLIER**2) @ importance
    return bool(cost_after < (1 - _LEAST_EXPLAINED) * cost_before)


def fit_to_objects(heights: np.ndarray, zero: float, first: int, slices: int) -> BiasField | None:
    """From the summits of many objects of one kind. None unless they are spread over the slices.

    Args:
        heights: Above `zero`, for each data window of the slices from `first` on; 0 off the summits.
    """
    index = np.array(np.nonzero(heights))
    cells = np.unique(_CELLS * index[1:].T // heights.shape[1:], axis=0)
    if index.shape[1] < _FEWEST_OBJECTS or len(cells) < _LEAST_OCCUPIED * _CELLS**2:
        return None
    logs = np.log(heights[tuple(index)].astype(float))
    axes = [centred(first + index[0], slices), *map(centred, index[1:], heights.shape[1:])]
    basis = np.prod(_bases(axes), axis=0)
    # Fading with depth is for the class to follow.
    fading = legvander(centred(index[0] - index[0, 0], np.ptp(index[0]) + 1), _FADING_DEGREE)
    both = np.column_stack([basis, logs])
    both -= fading @ np.linalg.lstsq(fading, both, rcond=None)[0]
    basis, logs = both[:, :-1], both[:, -1]
    # Objects differ by themselves, and the more they do, the less the fit may bend.
    scatter = logs.var()
    usual = np.array(_USUAL_WEIGHTS)[_TERMS.sum(axis=1) - 1]
    for _ in range(_REWEIGHTINGS):
        ridge = np.diag((scatter + _LEAST_SCATTER) / usual**2)
        weights = np.linalg.solve(basis.T @ basis + ridge, basis.T @ logs)
        scatter = np.var(logs - basis @ weights)
    return BiasField(zero, weights, slices)


def _bases(axes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each axis, its factor of every term at the given places."""
    return [legvander(axis, DEGREE)[:, n] for axis, n in zip(axes, _TERMS.T, strict=True)]


def centred(index: np.ndarray, length: int) -> np.ndarray:
    """Indices as places between -1 and 1, where Legendre polynomials are orthogonal."""
    return (2 * index + 1) / length - 1


def _robust_weight(misfit: np.ndarray) -> np.ndarray:
    """The Geman-McClure weight of a misfit in standard errors."""
    return 1 / (1 + (_WEIGHT_FALLOFF * misfit) ** 2) ** 2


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
        sums += gram(rows)
    high, low, zeros = slice(terms), slice(terms, -1), _ZEROS[:, None, None]
    normals = sums[high, high] - 2 * zeros * sums[high, low] + zeros**2 * sums[low, low]
    moments = sums[high, -1:] - zeros * sums[low, -1:]
    ridges = _RIDGE * normals.trace(axis1=1, axis2=2)[:, None, None] / terms + _LEAST_RIDGE
    weights = np.linalg.solve(normals + ridges * np.eye(terms), moments)
    best = int((weights * moments).sum(axis=(1, 2)).argmax())
    return float(_ZEROS[best]), weights[best, :, 0]
