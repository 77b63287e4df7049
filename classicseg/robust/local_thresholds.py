"""One class for objects of any brightness on a background, each cut relative to its own height."""

from itertools import product

import numpy as np
import scipy
from numpy.polynomial.legendre import legvander

from ..core.progress import Progress
from ..core.threads import in_threads, slabs, with_halo
from ..imageops.filters import smooth
from ..imageops.morphology import over_cube
from .bias_field import centred, gram
from .labelling import OUTSIDE
from .parameters import ClassParameters
from .potts import label_in_slabs
from .stack import Stack
from .tracking import Track, fill_in
from .windows import Windows

_HALF = 0.5  # A blurred edge lies at half the height of its step.

# The rest are empirical.
# Of an object's mean height. Nuclei are brightest in the middle, and people draw them well outside
# their half height: chosen on the embryo nuclei.
_CUT = 0.37
_MOST_COVER = 0.12  # Of the windows. Heads and stripped brains fill over 0.2 of their view.
# Of the objects' windows, the fraction at a class's level if it is a true one
_LEAST_PLATEAU = 0.45
_PLATEAU_REACH = 0.4  # Of the noise: about two standard errors of a mean of 27 voxels
_BEYOND_NOISE = 2.0  # Of the noise in one voxel, which smoothing divides by four or more
_LEAST_PROMINENCE = 1.0  # Likewise: a summit must stand this far above its surroundings,
_HIGHEST_SADDLE = 0.7  # and they must lie under this fraction of its height.
_LOWEST_CUT = 0.8  # Likewise of the noise
_FAINTEST = 0.004  # Of the stack's range: one grey level in 256
_LEVEL_RATIO = 0.85  # From one trial threshold to the next
_DEBRIS = 0.1  # Of the tallest summit in the slices near by
_FADE = 0.8  # From one slice to the next, at the fastest
_SMOOTHING = 1.0  # Pixels
_HALO = 3  # Slices that the smoothing reaches
_CELLS = 1 << 22  # Of the grid on which thresholds are found, to bound time and memory,
_STRIDES = (2, 4)  # as far as these steps allow: a wider one would miss small objects.
_FEWEST_CELLS = 4  # Fewer are a speck.
_FEWEST_VOXELS = 16  # Likewise
_DEGREE = 3  # Of the background's polynomial: a lamp's unevenness, and too stiff for an object
_BACKGROUND_CELLS = 8000  # To which it is fitted
_LEAST_UNEVENNESS = 2  # Of the noise. Less is the objects' glow, whose fit dips in the corners.
_TRIMMINGS = 4
_INLIER = 3  # Median absolute misfits: two standard deviations
_VOID_HEIGHT = 0.3  # Of the slice's lowest threshold. A hole that is no brighter stays a hole.
_STIFFNESS = 20  # In slices' worth of voxels: objects differ, so their level is read over many.


def objects_on_background(
    tracks: list[Track], windows: Windows, first: int
) -> tuple[Track, int] | None:
    """The background and the objects' side, 1 for bright and -1 for dark, if that is all there is.

    Sparse objects that are blurred or textured make peaks too, but few of their windows lie on them.
    """
    slices = windows.places[0] - first
    floor = max(tracks, key=lambda track: track.windows.sum())
    heights = windows.mean - floor.level[slices]
    side = 1 if heights.max() >= -heights.min() else -1
    if len(tracks) == 1:
        return (floor, side) if (side * heights).max() > _BEYOND_NOISE * floor.spread[0] else None
    if floor is not tracks[0 if side > 0 else -1]:
        return None
    others = [track for track in tracks if track is not floor]
    step = min(abs(track.typical_level - floor.typical_level) for track in others)
    inside = side * heights > _HALF * step
    if not 0 < inside.mean() < _MOST_COVER:
        return None
    means, slices = windows.mean[inside], slices[inside]
    on_plateau = [
        np.abs(means - track.level[slices]) < _PLATEAU_REACH * track.spread[0] for track in others
    ]
    return (floor, side) if np.any(on_plateau, axis=0).mean() < _LEAST_PLATEAU else None


def label_objects(
    stack: Stack, floor: Track, side: int, parameters: ClassParameters, progress: Progress
) -> tuple[np.ndarray, list[Track]]:
    """The labels of the wanted slices, and the two classes from dark to bright."""
    shape = (len(stack.wanted), *stack.stored.shape[1:])
    stride = int(np.clip(np.ceil(np.sqrt(np.prod(shape, dtype=float) / _CELLS)), *_STRIDES))
    sigma = _SMOOTHING * np.minimum(stack.spacing[1:].min() / stack.spacing, 1)
    background, objects = (1, 2) if side > 0 else (2, 1)

    # For each slice, the coefficients of the background's unevenness by power of row and column
    surface = np.zeros((shape[0], _DEGREE + 1, _DEGREE + 1), np.float32)
    powers = [legvander(centred(np.arange(n), n), _DEGREE).astype(np.float32) for n in shape]

    def heights_of(slab: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        wanted = stack.wanted[slab]
        raw = stack.slices(slice(wanted.start, wanted.stop))
        raw -= floor.level[slab, None, None].astype(np.float32)
        raw *= side
        if surface.any():
            raw -= np.einsum("krc,nc->krn", powers[1] @ surface[slab], powers[2])
        outside = np.isnan(raw)
        raw[outside] = 0
        return smooth(raw, sigma), raw, outside

    def cells_of(slab: slice) -> np.ndarray:
        wide, own = with_halo(slab, _HALO)
        return heights_of(wide)[0][own, stride // 2 :: stride, stride // 2 :: stride].copy()

    cells = np.concatenate(list(in_threads(cells_of, slabs(shape, least=2 * _HALO))))
    if parameters.correct_bias:
        rows, columns = (one[stride // 2 :: stride] for one in powers[1:])
        surface[:] = _unevenness(cells, [powers[0], rows, columns], float(floor.spread[0]))
        for plane, coefficients in zip(cells, surface, strict=True):
            plane -= np.einsum("rc,nc->rn", rows @ coefficients, columns)
    thresholds = _thresholds(cells, float(floor.spread[0]), progress)
    rows, columns = (
        np.minimum(np.arange(n) // stride, m - 1)
        for n, m in zip(shape[1:], cells.shape[1:], strict=True)
    )
    sums = np.zeros((3, shape[0]))

    def label(slab: slice) -> np.ndarray:
        wide, own = with_halo(slab, _HALO)
        smoothed, raw, outside = heights_of(wide)
        found = np.empty(raw.shape, bool)
        for place, cuts in enumerate(thresholds[wide]):
            found[place] = (smoothed if parameters.polish else raw)[place] > cuts[rows][:, columns]
        if parameters.polish:
            piece = scipy.ndimage.label(found)[0][found]
            found[found] = np.bincount(piece)[piece] >= _FEWEST_VOXELS
        smoothed, raw, outside, found = (one[own] for one in (smoothed, raw, outside, found))
        labels = np.full(raw.shape, background, np.uint8)
        for place, (index, inside) in enumerate(enumerate(found, slab.start)):
            if inside.any():
                # A dim patch inside an object, such as a nucleolus, belongs to it; a void does not.
                around = scipy.ndimage.label(np.pad(~inside, 1, constant_values=True))[0]
                holes = around[1:-1, 1:-1] > 1
                inside |= holes & (smoothed[place] > _VOID_HEIGHT * thresholds[index].min())
            labels[place][inside] = objects
            values = raw[place][inside].astype(float)
            sums[:, index] = len(values), values.sum(), np.square(values).sum()
        labels[outside] = OUTSIDE
        return labels

    labels = label_in_slabs(stack, label, lambda done, step: progress((1 + done) / 2, step))
    counts = sums[0]
    if not counts.any():
        return np.where(labels == OUTSIDE, labels, np.uint8(1)), [floor]
    mean, square = sums[1:] / np.maximum(counts, 1)
    stiffness = _STIFFNESS * counts[counts > 0].mean()
    height = np.exp(fill_in(np.log(np.maximum(mean, _FAINTEST)), counts, stiffness))
    spread = np.sqrt((square - mean**2).clip(0))
    return labels, [floor, Track(floor.level + side * height, spread, spread, counts)][::side]


def _unevenness(heights: np.ndarray, powers: list[np.ndarray], noise: float) -> np.ndarray:
    """The polynomial that fits the background's cells, by trimmed least squares, slice by slice."""
    rng = np.random.default_rng(0)
    places = [rng.integers(0, length, _BACKGROUND_CELLS) for length in heights.shape]
    values = heights[tuple(places)].astype(float)
    terms = np.array([t for t in product(range(_DEGREE + 1), repeat=3) if sum(t) <= _DEGREE]).T
    basis = np.prod([p[at][:, n] for p, at, n in zip(powers, places, terms, strict=True)], axis=0)
    weights, is_used = np.zeros(terms.shape[1]), values != 0  # Unusable cells are at 0.
    misfit = np.abs(values)
    for _ in range(_TRIMMINGS if is_used.any() else 0):
        kept = is_used & (misfit <= _INLIER * np.median(misfit[is_used]))
        sums = gram(np.column_stack([basis, values])[kept])
        weights = np.linalg.solve(sums[:-1, :-1] + np.eye(len(weights)), sums[:-1, -1])
        misfit = np.abs(values - np.einsum("nt,t->n", basis, weights))
    coefficients = np.zeros((_DEGREE + 1,) * 3)
    if np.einsum("nt,t->n", basis, weights).std() > _LEAST_UNEVENNESS * noise:
        coefficients[tuple(terms)] = weights
    return np.einsum("ka,abc->kbc", powers[0], coefficients)


def _thresholds(heights: np.ndarray, noise: float, progress: Progress) -> np.ndarray:
    """The threshold for each cell in or beside an object, and infinity elsewhere.

    As a trial threshold falls, each connected component grows until the threshold is `_CUT` of its mean
    height, or until it meets one that has stopped. So the haze of a bright object is left out, and
    a dim object beside it is kept.
    """
    lowest = max(_LOWEST_CUT * noise, _FAINTEST)
    count = int(np.log(lowest / max(float(heights.max()), lowest)) / np.log(_LEVEL_RATIO))
    tallest = heights.max(axis=(1, 2)).clip(0)
    along = np.arange(len(heights))
    expected = np.array([(tallest * _FADE ** np.abs(along - index)).max() for index in along])
    thresholds, stopped = np.zeros(heights.size, np.float32), np.zeros(heights.size, bool)
    for done, level in enumerate(lowest / _LEVEL_RATIO ** np.arange(count, -1, -1.0)):
        progress(done / (count + 1) / 2, "Finding thresholds")
        above = heights > np.float32(level)
        pieces, number = scipy.ndimage.label(above)
        cells = np.flatnonzero(above)
        piece, own = pieces.ravel()[cells] - 1, heights.ravel()[cells]
        sizes = np.bincount(piece, minlength=number)
        cut = _CUT * np.bincount(piece, own, number) / sizes
        summit = np.zeros(number, np.float32)
        np.maximum.at(summit, piece, own)
        is_tall = own > _DEBRIS * expected[cells // heights[0].size]
        is_object = (
            (np.bincount(piece, stopped[cells], number) == 0)
            & (np.bincount(piece, is_tall, number) >= _FEWEST_CELLS)
            & (level < _HIGHEST_SADDLE * summit)
            & (summit - level > _LEAST_PROMINENCE * noise)
            & (summit > _BEYOND_NOISE * noise)
        )
        thresholds[cells[is_object[piece]]] = np.maximum(cut, level)[piece[is_object[piece]]]
        stopped[cells[(is_object & (cut >= level))[piece]]] = True
    inside = thresholds.reshape(heights.shape)
    widened = np.where(inside > 0, inside, over_cube(np.maximum, inside))
    widened[widened == 0] = np.inf
    return widened
