"""A class for objects that have no even inside, such as nuclei.

The paper's model is piecewise constant. Small, blurred or textured objects make a tail in the
histogram of local modes and no peak, so it would leave them unknown. Their level is read from
their summits instead. A summit is a maximum along the stack too, which tells an object that has
faded with depth from the blur of a bright one in other slices.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from .tracking import Track, fill_in

_BEYOND_NOISE = 3.5  # Spreads. A summit is a mean of 27 voxels, so noise never gets this far.
_LEAST_HEIGHT = 0.2  # Of the stack's range. Less is the tail of an even class.
_FEWEST_WINDOWS = 6
_MEAN_OVER_SUMMIT = 0.75  # For a blurred or textured object, inside its half height
_FASTEST_FADE = 0.8  # From one slice to the next


@dataclass(frozen=True, eq=False)
class Objects:
    """Objects that stand out from an even class, their `floor`.

    Attributes:
        heights: Of their summits above the floor, for each data window; 0 where there is none.
        parts: Even classes that are only some of these objects.
    """

    heights: np.ndarray
    side: int
    floor: Track
    parts: list[Track]

    def track(self) -> Track:
        counts = np.count_nonzero(self.heights, axis=(1, 2))
        logs = np.log(np.where(self.heights, self.heights, 1)).sum(axis=(1, 2))
        stiffness = 20 * counts[counts > 0].mean()
        typical = np.exp(fill_in(logs / np.maximum(counts, 1), counts.astype(float), stiffness))
        height = _MEAN_OVER_SUMMIT * typical
        # At the default three spreads the class reaches down to half the objects' height.
        level = self.floor.level + self.side * height
        return Track(level, height / 6, height / 6, counts, self.side)


def with_objects(tracks: list[Track], objects: Objects | None) -> list[Track]:
    """The objects' class in place of the even ones that are parts of it."""
    if objects is None:
        return tracks
    return [track for track in tracks if track not in objects.parts] + [objects.track()]


def find_objects(tracks: list[Track], centres: np.ndarray, side: int) -> Objects | None:
    """The bright (`side` 1) or dark (-1) objects that no even class explains, if there are any.

    Args:
        tracks: The classes so far.
        centres: The mean at the centre of each data window, indexed by slice, row and column.
    """
    even = sorted((t for t in tracks if not t.open_side), key=lambda t: side * t.typical_level)
    fits = [np.abs(centres - _column(t.level)) <= 2 * _column(t.width) for t in even]
    stray = ~np.isnan(centres) & ~np.logical_or.reduce(fits)
    values = np.nan_to_num(side * centres, nan=-np.inf)
    summits = values == scipy.ndimage.maximum_filter(values, 3, mode="nearest")

    # The base is the outermost true class. Beyond it may lie small "classes" that are only some
    # of the objects, such as those that saturate: fewer windows than the strays that lead to them.
    base = len(even) - 1
    if base > 0 and _is_texture(even[base], even[base - 1], centres):
        base -= 1
    while base > 0:
        beyond = values > _column(
            side * even[base - 1].level + _BEYOND_NOISE * even[base - 1].spread
        )
        tops, _ = scipy.ndimage.label(summits & beyond)
        stray_tops = len(np.unique(tops[stray & (tops > 0)]))
        fitting = sum(fit.sum() for fit in fits[base:])
        if fitting > (stray & beyond).sum() or stray_tops < 0.5 * tops.max():
            break
        base -= 1
    floor = even[base]
    heights = values - _column(side * floor.level)
    beyond = heights > _column(_BEYOND_NOISE * floor.spread)
    if (beyond & (heights > _LEAST_HEIGHT)).sum() < _FEWEST_WINDOWS:
        return None
    summits = _prominent(summits & beyond, heights)
    if not summits.any():
        return None
    return Objects(_without_debris(np.where(summits, heights, 0)), side, floor, even[base + 1 :])


def _is_texture(track: Track, floor: Track, centres: np.ndarray) -> bool:
    """Whether a class is far wider than the next, and not by noise, which a window's mean would lose."""
    height = track.level - floor.level
    wide = track.spread > np.maximum(np.abs(height) / 4, 4 * floor.width)
    if np.average(wide, weights=track.windows) < 0.5:
        return False
    inside = (centres - _column(floor.level)) / _column(height) > 0.5
    even = np.abs(centres - _column(track.level)) < 0.4 * _column(track.spread)
    return bool(2 * even.sum() < inside.sum())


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
        open_ = np.flatnonzero(kept)
        for step in range(1, len(heights)):
            reached = slices[open_] + direction * step
            inside = (reached >= 0) & (reached < len(heights))
            open_, reached = open_[inside], reached[inside]
            there = widened[reached, rows[open_], columns[open_]]
            kept[open_[there > own[open_]]] = False
            open_ = open_[(there <= own[open_]) & (there > 0.75 * own[open_])]
    result = np.zeros_like(summits)
    result[summits] = kept
    return result


def _without_debris(heights: np.ndarray) -> np.ndarray:
    tallest = heights.max(axis=(1, 2))
    least = np.maximum(_least_heights(tallest), _least_heights(tallest[::-1])[::-1])
    return heights * (heights >= _column(np.maximum(least, 1e-9)))


def _least_heights(tallest: np.ndarray) -> np.ndarray:
    """Going one way through the stack, the height under which a summit is debris or noise.

    It sinks as the objects fade, but does not go on sinking through slices that have none.
    """
    least = np.zeros(len(tallest))
    latest, empty = 0.0, 0
    for index, height in enumerate(tallest):
        expected = latest * _FASTEST_FADE ** min(empty + 1, 3)
        least[index] = 0.3 * max(expected, height)
        latest, empty = (
            (max(expected, height), 0) if height >= least[index] else (latest, empty + 1)
        )
    return least
