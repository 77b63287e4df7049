"""Classes of an image whose levels are a continuum, such as a head. It is not in the paper.

Cortex is thinner than a data window, and white matter is no constant, so the peaks of one triplet
come and go with the noise. Here one histogram is taken of the whole stack's homogeneous voxels,
after a bias field has been fitted that makes its peaks sharpest.

The constants were chosen on MICCAI's brains, the research heads and three of IXI's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ..imageops.estimators import NORMAL_SCALE
from ..imageops.filters import gradient_magnitude
from ..imageops.morphology import over_cube, over_faces
from ..imageops.resample import resize
from ..imageops.splines import smooth_fit
from .bias_field import GridField
from .stack import Stack
from .tracking import Track

_MOST_VOXELS = 1_600_000  # Of the coarse image: 2 mm voxels for a head
_FEWEST_VOXELS = 30_000  # Of its foreground. Fewer give no steady histogram.
_FOREGROUND = 0.37  # Of the median of the voxels above the mean, which is level 1 here
# The mean of those voxels over their median. Heads have up to 1.35, and nuclei in their glow over 1.5.
_MOST_SKEW = 1.5
_AIR = 0.2  # Of that median. Noise in the air round a head stays under this.
_LEAST_FOREGROUND = 0.12  # Of all voxels. Less is sparse objects, as in microscopy.
_LEAST_BACKGROUND = 0.1  # Likewise, air or masked out. With less, the foreground is no body.
_LEAST_INTERIOR = 0.12  # Of the foreground, two voxels deep in it. Less is noise or thin objects.
_LEAST_OUTLINE = 0.08  # Levels a voxel at the foreground's border. Less is an uneven background.
_QUIET_PERCENTILE = 15  # Of the interior's gradients: what noise alone gives
_EDGE = 3.5  # Times that gradient. Gaussian noise exceeds it in 1 voxel of 50.
_LEAST_EDGES = 0.13  # Of the interior. Heads have 0.2 to 0.6, and homogeneous bodies under 0.1.
_HOMOGENEOUS_PERCENTILE = 24  # Of the foreground's gradients: a voxel with this one counts 0.6.
_LEAST_WEIGHT = 0.01  # A voxel with less is left out of the field, for speed.

# The bias field: for each stage, the width of the histogram's kernel in log levels, and the rounds.
# Wide kernels see a strong field whole.
_STAGES = ((0.3, 6), (0.15, 8), (0.07, 12))
_SPANS = 2  # Of the spline. One misses the field of a head coil; three lift cortex towards white.
_FIELD_CELLS = 24  # Along the longest axis
_STIFFNESS = 1.5e-5
_OVERSHOOT = 2.5  # Each round takes so many mean shift steps, which are far too cautious.
_MOST_LOG_GAIN = 1
_BINS_IN_KERNEL = 8

_BINS, _MOST_LEVEL = 1600, 4.0
_KERNEL = 0.03  # Levels
# Of the histogram, for a class beside the main one: for the larger side, and for the other. Heads
# have 0.08 to 0.6 on the one and under 0.12 on the other, so that none lies near either limit.
_LEAST_SHOULDERS = (0.025, 0.25)
_SHOULDER_QUANTILE = 0.23  # From its far end, as its near end is partial volume with the main class
_DARK_CLASS = 0.3  # Of the darkest tissue's level: CSF in T1, bone, and the rim of any tissue
# Two peaks of this mass with a valley this low are homogeneous bodies, each of which is a peak.
_DISTINCT_MASS, _DISTINCT_VALLEY = 0.15, 0.25
_REACH = 1.35  # Times the brightest class's level. Beyond lies the unknown, as fat is in the paper.
_NOISE_SLICES = 9
_LEAST_NOISE = 1e-3  # Of the stack's range


@dataclass(frozen=True, eq=False)
class Continuum:
    """A stack in coarse voxels, on a scale with the background at 0 and the bright tissue near 1.

    Attributes:
        image: NaN where nothing is usable.
        weights: How homogeneous each voxel of the foreground is, from 0 to 1.
        unit: The level of the stack that is 1 here.
        spacing: The coarse voxel's sides.
    """

    image: np.ndarray
    weights: np.ndarray
    unit: float
    spacing: np.ndarray

    @classmethod
    def of(cls, stack: Stack) -> "Continuum | None":
        """None if the stack is too small or is made of homogeneous bodies or sparse objects."""
        image, spacing = _coarse(stack)
        known = image[~np.isnan(image)]
        if known.size < _FEWEST_VOXELS or known.min() == known.max():
            return None
        unit = _bright_level(known)
        if unit <= 0 or known[known >= known.mean(dtype=float)].mean() > _MOST_SKEW * unit:
            return None
        image /= unit
        foreground = image > _FOREGROUND
        count = np.count_nonzero(foreground)
        if count < _FEWEST_VOXELS:
            return None
        gradient = gradient_magnitude(np.nan_to_num(image), spacing)
        steepness = gradient / np.fmax(image, _FOREGROUND)
        interior = over_faces(np.minimum, over_cube(np.minimum, foreground))
        if count < _LEAST_FOREGROUND * known.size or interior.sum() < _LEAST_INTERIOR * count:
            return None
        if np.mean(~(image > _AIR)) < _LEAST_BACKGROUND:
            return None
        outline = gradient[foreground & ~over_faces(np.minimum, foreground)]
        if not outline.size or np.median(outline) * spacing.min() < _LEAST_OUTLINE:
            return None
        # Noise may or may not grow with the signal, and must pass for edges in neither case.
        for inner in (gradient[interior], steepness[interior]):
            if np.mean(inner > _EDGE * np.percentile(inner, _QUIET_PERCENTILE)) < _LEAST_EDGES:
                return None
        return cls(image, _homogeneity(image, steepness), unit, spacing)

    def log_bias(self) -> np.ndarray:
        """On a grid of cubes over the stack. As in N3 (Sled et al. 1998), each round moves every level
        towards its histogram's nearest peak, and keeps the smooth part of those moves."""
        step = np.maximum(np.rint(2 * self.spacing.min() / self.spacing), 1).astype(int)
        sample = tuple(slice(one // 2, None, one) for one in step)
        used = self.weights[sample] > _LEAST_WEIGHT
        logs, weights = np.log(self.image[sample][used]), self.weights[sample][used]
        lengths = self.spacing * self.image.shape
        shape = tuple(
            np.maximum(np.rint(_FIELD_CELLS * lengths / lengths.max()), 2).astype(int).tolist()
        )
        places = (np.argwhere(used) * step + step // 2 + 0.5) / self.image.shape * shape
        cells = np.ravel_multi_index(tuple(places.astype(int).T), shape)
        totals = np.bincount(cells, weights, np.prod(shape))
        extent = np.ptp(places, axis=0).max()
        field = np.zeros(shape, np.float32)
        for width, rounds in _STAGES:
            for _ in range(rounds):
                corrected = logs - field.ravel()[cells]
                moves = _OVERSHOOT * _mean_shift(corrected, weights, width)
                means = np.bincount(cells, weights * moves, len(totals)) / np.maximum(totals, 1e-9)
                wanted = field - means.reshape(shape)
                knots = max(extent / _SPANS, 1)
                field = smooth_fit(wanted, totals.reshape(shape), knots, _STIFFNESS)
                field -= np.average(field.ravel(), weights=totals)
        return field.clip(-_MOST_LOG_GAIN, _MOST_LOG_GAIN)

    def corrected(self, log_bias: np.ndarray) -> "Continuum":
        return replace(self, image=self.image * np.exp(-resize(log_bias, self.image.shape)))

    @cached_property
    def density(self) -> np.ndarray:
        """The smoothed histogram of the homogeneous foreground, which sums to 1."""
        used = self.weights > 0
        counts, _ = np.histogram(
            self.image[used], _BINS, (0, _MOST_LEVEL), weights=self.weights[used]
        )
        density = scipy.ndimage.gaussian_filter1d(
            counts.astype(float), _KERNEL * _BINS / _MOST_LEVEL
        )
        return density / density.sum()

    @property
    def has_distinct_peaks(self) -> bool:
        density = self.density
        below, above = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
        mass = np.cumsum(density)
        between = (mass > _DISTINCT_MASS) & (mass < 1 - _DISTINCT_MASS)
        return bool((between & (density < _DISTINCT_VALLEY * np.minimum(below, above))).any())

    def levels(self) -> np.ndarray:
        """Of the classes, in ascending order: the background, a dark one, and up to three tissues.

        The main peak is taken to be symmetric. What is left on either side is a class if there is
        much of it, whether it makes a peak of its own or only a shoulder.
        """
        density, top = self.density, int(self.density.argmax())
        sides = np.pad(density, _BINS)[top + _BINS + np.outer((-1, 1), np.arange(_BINS))]
        excesses = np.cumsum(sides - sides.min(axis=0), axis=1)
        bins = [top]
        for side, least in zip(np.argsort(-excesses[:, -1]), _LEAST_SHOULDERS, strict=True):
            if (mass := excesses[side, -1]) > least:
                apart = np.interp((1 - _SHOULDER_QUANTILE) * mass, excesses[side], np.arange(_BINS))
                bins.append(top + (2 * side - 1) * (apart + 0.5))
        tissues = (np.sort(bins) + 0.5) * _MOST_LEVEL / _BINS
        dark = self.image[self.image <= _DARK_CLASS * tissues[0]]
        if dark.size < _LEAST_BACKGROUND * np.count_nonzero(self.weights):
            return np.r_[_DARK_CLASS * tissues[0], tissues]
        background = float(np.median(dark))
        return np.r_[background, background + _DARK_CLASS * (tissues[0] - background), tissues]


def continuum_classes(
    stack: Stack, correct_bias: bool
) -> tuple[Stack, list[Track], np.ndarray] | None:
    """The corrected stack, its classes, and the levels of its homogeneous voxels.

    The last class stands for what is too bright for the others. None if the stack is no continuum.
    """
    continuum = Continuum.of(stack)
    if continuum is None:
        return None
    count = len(stack.wanted)
    if correct_bias:
        logs = continuum.log_bias()
        continuum = continuum.corrected(logs)
        margins = (stack.wanted.start, len(stack.stored) - stack.wanted.stop)
        logs = np.pad(resize(logs, (count, *logs.shape[1:])), (margins, (0, 0), (0, 0)), "edge")
        stack = replace(stack, bias_field=GridField(logs))
    if continuum.has_distinct_peaks:
        return None
    levels = continuum.unit * continuum.levels()
    spread = np.full(count, _noise(stack, above=_FOREGROUND * continuum.unit))
    tracks = [
        Track(np.full(count, level), spread, spread, np.ones(count))
        for level in (*levels, (2 * _REACH - 1) * levels[-1])
    ]
    return stack, tracks, continuum.unit * continuum.image[continuum.weights > _LEAST_WEIGHT]


def _bright_level(image: np.ndarray) -> float:
    """The median of the voxels above the mean."""
    return float(np.median(image[image >= np.nanmean(image, dtype=float)]))


def _homogeneity(image: np.ndarray, steepness: np.ndarray) -> np.ndarray:
    """A Gaussian of the relative gradient in the foreground, and 0 elsewhere."""
    foreground = image > _FOREGROUND
    usual = max(float(np.percentile(steepness[foreground], _HOMOGENEOUS_PERCENTILE)), 1e-9)
    return (foreground * np.exp(-0.5 * np.minimum(steepness / usual, 8) ** 2)).astype(np.float32)


def _noise(stack: Stack, above: float) -> float:
    """A standard deviation, from the differences between neighbours in the foreground."""
    places = np.linspace(stack.wanted[0], stack.wanted[-1], _NOISE_SLICES + 2)[1:-1].astype(int)
    planes = np.concatenate([stack.slices(slice(index, index + 1)) for index in places.tolist()])
    near, far = planes[..., :-1], planes[..., 1:]
    differences = np.abs(far - near)[np.minimum(near, far) > above]
    usual = float(np.median(differences)) if differences.size else 0
    return max(NORMAL_SCALE * usual / 2**0.5, _LEAST_NOISE)


def _coarse(stack: Stack) -> tuple[np.ndarray, np.ndarray]:
    """Means over blocks that are about cubes, made slab by slab."""
    shape = np.array([len(stack.wanted), *stack.stored.shape[1:]])
    spacing = stack.spacing
    side = max((np.prod(shape * spacing) / _MOST_VOXELS) ** (1 / 3), spacing.min())
    steps = np.clip(np.ceil(np.round(side / spacing, 2) - 0.2), 1, shape).astype(int)
    rows, columns = np.maximum(shape[1:] // steps[1:], 1).tolist()
    planes = []
    for first in stack.wanted[:: steps[0]]:
        slab = stack.slices(slice(first, min(first + steps[0], stack.wanted.stop))).mean(axis=0)
        known = ~np.isnan(slab)
        total, count = (
            resize(one[None], (1, rows, columns))[0] for one in (np.where(known, slab, 0), known)
        )
        planes.append(np.where(count > 0.99, total, np.nan))
    image = np.array(planes, np.float32)
    return image, spacing * shape / image.shape


def _mean_shift(values: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    """Each value's step towards the mean of those round it, under a Gaussian kernel."""
    size = width / _BINS_IN_KERNEL
    bins = ((values - values.min()) / size).astype(np.intp)
    counts = np.bincount(bins, weights)
    density, slope = (
        scipy.ndimage.gaussian_filter1d(counts, _BINS_IN_KERNEL, order=order, mode="constant")
        for order in (0, 1)
    )
    return (_BINS_IN_KERNEL**2 * size * slope / (density + 1e-9))[bins]
