"""Any stored image as the stack that the robust classes work on."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.volume import Box, Orientation, Volume
from ..imageops.intensity import content_box, level_spikes, subsampled
from ..imageops.morphology import pairs
from .bias_field import BiasField, GridField
from .parameters import ClassParameters

# All are empirical.
_RANGE_PERCENTILES = (0.01, 99.99)  # Near the ends, as sparse objects may be all that is bright
_KEPT_LEVELS = (-1, 2)  # One range beyond either end, so that outliers cannot swamp a window's sums
_SPIKE = 1.2  # Of the stack's range: more than any step between two classes
_THICKER = 1.2  # Voxel sides that differ by a smaller factor count as equal.
_MOST_CLEAN_LEVELS = 16  # An image with more distinct grey levels is taken to have noise.
_NOISE_SAMPLE = 1 << 16  # Voxels in which those levels are counted
_LEAST_LIKE_PADDING = 0.01  # Fraction of the voxels at the padding's level that makes it a class's
_SMALL_MASK = 0.5  # Fraction of the stack up to which a mask is sampled by itself


@dataclass(frozen=True, eq=False)
class Stack:
    """The image with its stack axis first, cut to `box`. Its grey level is ``zero + unit * slices``.

    Attributes:
        usable: None if every voxel is.
        wanted: The slices to label, counted in the box.
        spacing: The sides of a voxel, along the axes of `stored`.
        bias_field: What `slices` corrects for, if anything.
    """

    stored: np.ndarray
    usable: np.ndarray | None
    orientation: Orientation
    box: Box
    wanted: range
    zero: float
    unit: float
    spacing: np.ndarray
    bias_field: BiasField | GridField | None = None

    @classmethod
    def of(cls, volume: Volume, usable: np.ndarray | None, parameters: ClassParameters) -> "Stack":
        """The stack of a volume, without blank padding. Chosen slices keep their numbers."""
        orientation = _stack_orientation(volume, parameters.axis)
        whole = orientation.apply(volume.array)
        box = _unpadded(whole)
        if (parameters.first_slice, parameters.last_slice, parameters.triplet) != (None,) * 3:
            box = (slice(0, len(whole)), *box[1:])
        stored = whole[box]
        if usable is not None:
            usable = orientation.apply(usable)[box]
        if usable is not None and not usable.any():
            raise InputError(
                "The image is constant inside the mask, so there is nothing to segment."
            )
        wanted = _wanted_slices(parameters, len(stored))
        spacing = orientation.spacing(volume)
        return cls(stored, usable, orientation, box, wanted, *_range(stored, usable), spacing)

    def slices(self, part: slice) -> np.ndarray:
        """float32, with NaN where a voxel is not usable."""
        exact = np.result_type(self.stored, np.float32)
        planes = np.subtract(self.stored[part], self.zero, dtype=exact, order="C") / self.unit
        planes = planes.clip(*_KEPT_LEVELS).astype(np.float32, copy=False)
        if self.usable is not None:
            planes[~self.usable[part]] = np.nan
        level_spikes(planes, _SPIKE, axes=(1, 2))
        if self.bias_field is None:
            return planes
        return self.bias_field.corrected(planes, part.start)

    def stored_labels(self, labels: np.ndarray, volume: Volume, masked: bool) -> np.ndarray:
        """Back on the volume's grid. Padding is 0, unless the background has its very level."""
        whole = self.orientation.apply(volume.array)
        result = np.zeros(whole.shape, labels.dtype)
        if labels.shape != whole.shape and not masked:
            corner = whole[tuple(0 if part.start else -1 for part in self.box)]
            alike = subsampled(labels)[subsampled(self.stored) == corner]
            if alike.size > _LEAST_LIKE_PADDING * subsampled(labels).size:
                slices = slice(None) if len(self.wanted) == len(labels) else self.wanted
                result[slices] = np.bincount(alike).argmax()
        result[self.box] = labels
        return self.orientation.undo(result)


def _unpadded(array: np.ndarray) -> Box:
    """Without noise, blank slices are no padding but the background class."""
    box = content_box(array, least=1)
    is_noisy = len(np.unique(subsampled(array[box], _NOISE_SAMPLE))) > _MOST_CLEAN_LEVELS
    return box if is_noisy else tuple(slice(0, length) for length in array.shape)


def _stack_orientation(volume: Volume, axis: str) -> Orientation:
    """The stack axis first and as stored, so that slices keep their numbers; the rest standard."""
    standard = Orientation.of(volume)
    if axis != "auto":
        first = "kji".index(axis)
    elif min(volume.shape) == 1:
        first = int(np.argmin(volume.shape))
    else:
        spacing = standard.spacing(volume)
        first = standard.axes[int(np.argmax(spacing > spacing.max() / _THICKER))]
    axes = (first, *(old for old in standard.axes if old != first))
    flipped = [new for new in (1, 2) if standard.axes.index(axes[new]) in standard.flipped]
    return Orientation(axes, tuple(flipped))


def _wanted_slices(parameters: ClassParameters, count: int) -> range:
    for name in ("first_slice", "last_slice", "triplet"):
        if (index := getattr(parameters, name)) is not None and index >= count:
            raise InputError(f"{name} is {index}, but the stack has slices 0 to {count - 1}.")
    last = count - 1 if parameters.last_slice is None else parameters.last_slice
    return range(parameters.first_slice or 0, last + 1)


def _range(stored: np.ndarray, usable: np.ndarray | None) -> tuple[float, float]:
    """The darkest level and the distance to the brightest. A lone spike counts for neither."""
    parts = pairs(int(np.argmax(stored.shape)))
    ours, theirs = (subsampled(stored[part]) for part in parts)
    if usable is not None:
        # A few voxels left out must not change the sample, but a small mask needs one of its own.
        both = subsampled(usable[parts[0]]) & subsampled(usable[parts[1]])
        if both.mean() > _SMALL_MASK:
            ours, theirs = ours[both], theirs[both]
        else:
            inside = stored[usable]
            ours, theirs = (subsampled(inside[part]) for part in pairs(0))
    low = np.percentile(np.maximum(ours, theirs).astype(float), _RANGE_PERCENTILES[0])
    high = np.percentile(np.minimum(ours, theirs).astype(float), _RANGE_PERCENTILES[1])
    if low >= high:
        values = stored if usable is None else stored[usable]
        low, high = float(values.min()), float(values.max())
    return float(low), float(high - low)
