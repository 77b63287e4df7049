"""The part of an image that is searched, in a standard axis order and grey scale."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.volume import Box, Orientation, Volume, bounding_box, nested_box, uncrop
from ..imageops.intensity import content_box, subsampled, without_spikes
from ..imageops.morphology import over_faces
from .grid import SAMPLE, Grid, white_noise

_RANGE = (1, 99.99)  # Percentiles. Objects may take up very little of a stack.
_LEAST_LENGTH = 4  # Voxels along two axes: an object, and background beside it
# The rest were chosen on phantoms.
_FLAT = 4.0  # Standard deviations of the noise within which a background lies
_LOPSIDED = 4.0  # How much further the dark tail reaches than the bright one, if objects are dark


@dataclass(frozen=True, eq=False)
class Field:
    """`image` runs from about 0 to 1, with bright objects. `usable` is None for everywhere.

    `noise` is its standard deviation, taken as white.
    """

    image: Grid
    noise: float
    usable: np.ndarray | None
    volume: Volume
    box: Box

    @classmethod
    def of(cls, volume: Volume, usable: np.ndarray | None, dark: bool) -> "Field":
        if sorted(volume.shape)[1] < _LEAST_LENGTH:
            size = " x ".join(map(str, volume.shape[::-1]))
            raise InputError(f"The image is too small to hold objects: it has {size} voxels.")
        orientation = Orientation.of(volume)
        array = orientation.apply(volume.array)
        box = _without_padding(array)
        if usable is not None:
            usable = orientation.apply(usable)
            if usable[box].any():
                box = nested_box(box, bounding_box(usable[box], _LEAST_LENGTH))
            usable = usable[box]
        array = _normalised(array[box], usable, dark)
        _raise_zeroed(array)
        return cls(
            Grid(array, orientation.spacing(volume)), white_noise(array), usable, volume, box
        )

    def looks_inverted(self) -> bool:
        """Whether most of the image is bright, and the little that differs is dark."""
        low, middle, high = np.percentile(subsampled(self.image.array, SAMPLE), [1, 50, 99])
        return bool(middle - low > _LOPSIDED * (high - middle))

    def stored(self, labels: np.ndarray) -> Volume:
        """Labels of the field, on the input's grid."""
        orientation = Orientation.of(self.volume)
        whole = uncrop(labels, self.box, orientation.apply(self.volume.array).shape)
        return self.volume.with_array(orientation.undo(whole))

    def at_edge(self, labels: np.ndarray) -> np.ndarray:
        """The labels that reach the field's sides, or voxels that were left out."""
        axes = np.flatnonzero(self.image.spanned)
        found = [labels.take([0, -1], axis).ravel() for axis in axes]
        if self.usable is not None:
            found.append(labels[over_faces(np.maximum, ~self.usable)])
        return np.unique(np.concatenate(found))


def _without_padding(array: np.ndarray) -> Box:
    """Blank slices are padding beside noise, and are the background of an image that has none."""
    box = content_box(array)
    inner = array[box]
    if inner.shape != array.shape:
        faces = [inner.take([0, -1], axis).ravel() for axis in range(3) if inner.shape[axis] > 1]
        _, counts = np.unique(np.concatenate(faces), return_counts=True)
        if 2 * counts.max() > counts.sum():
            return tuple(slice(0, length) for length in array.shape)
    return box


def _normalised(array: np.ndarray, usable: np.ndarray | None, dark: bool) -> np.ndarray:
    """Voxels that are left out get the level of the background."""
    values = subsampled(array if usable is None else array[usable], SAMPLE).astype(float)
    sign = -1 if dark else 1
    low, background = np.percentile(sign * values, [_RANGE[0], 25]) if values.size else (0, 0)
    scale = float(np.ptp(values) if values.size else 0) or 1.0
    levels = np.empty(array.shape, np.float32)
    for source, target in zip(array, levels, strict=True):  # In float64, but never all at once
        target[...] = (sign * source.astype(float) - low) / scale
    if usable is not None:
        levels[~usable] = (background - low) / scale
    levels = without_spikes(levels)
    high = float(np.percentile(subsampled(levels, SAMPLE), _RANGE[1]))
    levels /= high if high > 0 else float(levels.max()) or 1.0
    return levels


def _raise_zeroed(levels: np.ndarray) -> None:
    """In place: a blanked part far below a flat background gets its level, so that it has no edge."""
    sample = subsampled(levels, SAMPLE)
    blank = sample.min()
    rest = sample[sample > blank]
    if not rest.size or sample.size - rest.size < sample.size / 100:
        return
    low, background, upper, high = np.percentile(rest, [2, 20, 40, 99.9])
    spread = upper - low
    if spread < _FLAT * white_noise(levels) and min(low - blank, high - upper) > _FLAT * spread:
        levels[levels <= blank] = background
        levels -= low
