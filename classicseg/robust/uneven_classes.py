"""A class for objects that are not homogeneous, such as nuclei.

The paper's model is piecewise constant. Small, blurred or textured objects make a tail in the
histogram of local modes and no peak, so it would leave them unknown. Their level is read from
their summits instead. A summit is a maximum along the stack too, which tells an object that has
faded with depth from the blur of a bright one in other slices.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .bias_field import fit_to_objects
from .parameters import ClassParameters
from .stack import Stack
from .tracking import WIDTHS_BETWEEN_CLASSES, Track, fill_in

_BRIGHT, _DARK = 1, -1
_INLIER = 2  # Widths within which a window belongs to a class: the paper's section 2
_BEYOND_NOISE = 3.5  # Spreads. A summit is a mean of 27 voxels, so noise never gets this far.
_SMALLEST_HEIGHT = 1e-9  # Anything above zero

# The rest are empirical.
_LEAST_HEIGHT = 0.2  # Of the stack's range. Less is the tail of a homogeneous class.
_FEWEST_WINDOWS = 6  # Of that height. Fewer may be a speck.
_MEAN_OVER_SUMMIT = 0.75  # For a blurred or textured object, inside its half height
_STIFFNESS = 20  # In slices' worth of summits: objects differ, so their level is read over many.
_LEAST_STRAY_SUMMITS = 0.5  # A class is only some of the objects if this fraction fits no class.
_HIGHEST_SADDLE = 0.75  # Of a summit's height. With less of a dip, it is the blur of a higher one.
# Texture has a spread above both of these, in most of its windows.
_TEXTURE_OF_HEIGHT = 0.25
_TEXTURE_OF_FLOOR_WIDTH = 4
_NOISE_OF_MEAN = 0.4  # Spreads: about two standard errors of a mean of 27 voxels
_FASTEST_FADE = 0.8  # From one slice to the next
_MOST_FADES = 3  # Slices for which fading is assumed to go on where no object shows it
_DEBRIS = 0.3  # Of the tallest summit expected in a slice


@dataclass(frozen=True, eq=False)
class Objects:
    """Objects that stand out from a homogeneous class, their `floor`.

    Attributes:
        heights: Of their summits above the floor, for each data window; 0 where there is none.
        side: 1 for bright objects, -1 for dark.
        parts: Homogeneous classes that are only some of these objects.
    """

    heights: np.ndarray
    side: int
    floor: Track
    parts: list[Track]

    def track(self) -> Track:
        """Their class, whose level follows the geometric mean of the summits in each slice."""
        counts = np.count_nonzero(self.heights, axis=(1, 2))
        logs = np.log(np.where(self.heights, self.heights, 1)).sum(axis=(1, 2))
        stiffness = _STIFFNESS * counts[counts > 0].mean()
        typical = np.exp(fill_in(logs / np.maximum(counts, 1), counts.astype(float), stiffness))
        height = _MEAN_OVER_SUMMIT * typical
        # At the default three spreads the class reaches down to half the objects' height.
        level = self.floor.level + self.side * height
        spread = height / WIDTHS_BETWEEN_CLASSES
        return Track(level, spread, spread, counts, self.side)


def add_object_classes(
    stack: Stack,
    tracks: list[Track],
    centre_means: Sequence[np.ndarray],
    parameters: ClassParameters,
) -> tuple[Stack, list[Track]]:
    """Add a class for bright objects and one for dark, where there are any.

    If the background is the only homogeneous class and showed no bias field, the bright objects
    may show one. The stack that is returned then corrects for it.
    """
    centres = np.array(centre_means)
    bright = find_objects(tracks, centres, _BRIGHT)
    may_correct = (
        parameters.correct_bias and stack.bias_field is None and parameters.triplet is None
    )
    if may_correct and bright and len(tracks) == 1 + len(bright.parts):
        first, zero = stack.wanted.start, bright.floor.typical_level
        field = fit_to_objects(bright.heights, zero, first, len(stack.stored))
        if field is not None:
            stack = replace(stack, bias_field=field)
            centres = field.corrected(centres, first)
            bright = find_objects(tracks, centres, _BRIGHT)
    tracks = _with_objects(tracks, bright)
    return stack, _with_objects(tracks, find_objects(tracks, centres, _DARK))


def _with_objects(tracks: list[Track], objects: Objects | None) -> list[Track]:
    """The objects' class in place of the homogeneous ones that are parts of it."""
    if objects is None:
        return tracks
    return [track for track in tracks if track not in objects.parts] + [objects.track()]


def find_objects(tracks: list[Track], centres: np.ndarray, side: int) -> Objects | None:
    """The bright (`side` 1) or dark (-1) objects that no homogeneous class explains, if there are any.

    Args:
        tracks: The classes so far.
        centres: The mean at the centre of each data window, indexed by slice, row and column.
    """
    homogeneous = [track for track in tracks if not track.open_side]
    homogeneous.sort(key=lambda track: side * track.typical_level)
    values = np.nan_to_num(side * centres, nan=-np.inf)
    summits = values == scipy.ndimage.maximum_filter(values, 3, mode="nearest")
    base = _floor_index(homogeneous, centres, values, summits, side)
    floor, parts = homogeneous[base], homogeneous[base + 1 :]
    heights = values - _column(side * floor.level)
    beyond = heights > _column(_BEYOND_NOISE * floor.spread)
    if (beyond & (heights > _LEAST_HEIGHT)).sum() < _FEWEST_WINDOWS:
        return None
    summits = _prominent(summits & beyond, heights)
    if not summits.any():
        return None
    return Objects(_without_debris(np.where(summits, heights, 0)), side, floor, parts)


def _floor_index(
    tracks: list[Track], centres: np.ndarray, values: np.ndarray, summits: np.ndarray, side: int
) -> int:
    """Which is the outermost true class. `tracks` and `values` rise towards the objects' `side`.

    Beyond it may lie small "classes" that are only some of the objects, such as those that
    saturate. They have fewer windows than the strays that lead up to them.
    """
    fits = [np.abs(centres - _column(t.level)) <= _INLIER * _column(t.width) for t in tracks]
    stray = ~np.isnan(centres) & ~np.logical_or.reduce(fits)
    base = len(tracks) - 1
    if base > 0 and _is_texture(tracks[base], tracks[base - 1], centres):
        base -= 1
    while base > 0:
        inner = tracks[base - 1]
        beyond = values > _column(side * inner.level + _BEYOND_NOISE * inner.spread)
        tops, top_count = scipy.ndimage.label(summits & beyond)
        stray_tops = len(np.unique(tops[stray & (tops > 0)]))
        fitting = sum(fit.sum() for fit in fits[base:])
        if fitting > (stray & beyond).sum() or stray_tops < _LEAST_STRAY_SUMMITS * top_count:
            break
        base -= 1
    return base


def _is_texture(track: Track, floor: Track, centres: np.ndarray) -> bool:
    """Whether a class is far wider than the next, and not by noise, which a window's mean would lose."""
    height = track.level - floor.level
    least = np.maximum(_TEXTURE_OF_HEIGHT * np.abs(height), _TEXTURE_OF_FLOOR_WIDTH * floor.width)
    if np.average(track.spread > least, weights=track.windows) < 0.5:
        return False
    inside = (centres - _column(floor.level)) / _column(height) > 0.5
    at_level = np.abs(centres - _column(track.level)) < _NOISE_OF_MEAN * _column(track.spread)
    return bool(at_level.sum() < inside.sum() / 2)


def _column(per_slice: np.ndarray) -> np.ndarray:
    return per_slice[:, None, None].astype(np.float32)


def _prominent(summits: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The summits from which the stack falls by a quarter, both ways, before it rises higher."""
    slices, rows, columns = np.nonzero(summits)
    own = heights[summits]
    kept = np.ones(len(own), bool)
    # Blur spreads sideways.
    widened = scipy.ndimage.maximum_filter(heights, (1, 3, 3), mode="nearest")
    for direction in (1, -1):
        undecided = np.flatnonzero(kept)
        for step in range(1, len(heights)):
            reached = slices[undecided] + direction * step
            inside = (reached >= 0) & (reached < len(heights))
            undecided, reached = undecided[inside], reached[inside]
            there = widened[reached, rows[undecided], columns[undecided]]
            kept[undecided[there > own[undecided]]] = False
            undecided = undecided[
                (there <= own[undecided]) & (there > _HIGHEST_SADDLE * own[undecided])
            ]
    result = np.zeros_like(summits)
    result[summits] = kept
    return result


def _without_debris(heights: np.ndarray) -> np.ndarray:
    tallest = heights.max(axis=(1, 2))
    least = np.maximum(_least_heights(tallest), _least_heights(tallest[::-1])[::-1])
    return heights * (heights >= _column(np.maximum(least, _SMALLEST_HEIGHT)))


def _least_heights(tallest: np.ndarray) -> np.ndarray:
    """Going one way through the stack, the height under which a summit is debris or noise.

    It sinks as the objects fade, but does not go on sinking through slices that have none.
    """
    least = np.zeros(len(tallest))
    latest, empty = 0.0, 0
    for index, height in enumerate(tallest):
        expected = latest * _FASTEST_FADE ** min(empty + 1, _MOST_FADES)
        least[index] = _DEBRIS * max(expected, height)
        if height >= least[index]:
            latest, empty = max(expected, height), 0
        else:
            empty += 1
    return least
