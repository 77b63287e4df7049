"""A class for objects that have no even inside, such as nuclei.

The paper's model is piecewise constant. Small, blurred or textured objects make a tail in the
histogram of local modes and no peak, so it would leave them unknown. Their level is read from
their summits instead. A summit is a maximum along the stack too, which tells an object that has
faded with depth from the blur of a bright one in other slices.
"""

import numpy as np
import scipy

from .tracking import Track, fill_in

_BEYOND_NOISE = 3.5  # Spreads. A summit is a mean of 27 voxels, so noise never gets this far.
_LEAST_HEIGHT = 0.2  # Of the stack's range. Less is the tail of an even class.
_FEWEST_WINDOWS = 6
_MEAN_OVER_SUMMIT = 0.75  # For a blurred or textured object, inside its half height
_FASTEST_FADE = 0.8  # From one slice to the next


def with_uneven_classes(tracks: list[Track], centres: np.ndarray) -> list[Track]:
    """Add a bright and a dark uneven class, where the even ones leave such objects unexplained.

    Args:
        tracks: The even classes.
        centres: The mean at the centre of each data window, indexed by slice, row and column.
    """
    for side in (1, -1):
        tracks = _with_one(tracks, centres, side)
    return tracks


def _with_one(tracks: list[Track], centres: np.ndarray, side: int) -> list[Track]:
    even = sorted((t for t in tracks if not t.open_side), key=lambda t: side * t.typical_level)
    fits = [np.abs(centres - _column(t.level)) <= 2 * _column(t.width) for t in even]
    stray = ~np.isnan(centres) & ~np.logical_or.reduce(fits)
    values = np.nan_to_num(side * centres, nan=-np.inf)
    summits = values == scipy.ndimage.maximum_filter(values, 3, mode="nearest")

    # The base is the outermost true class. Beyond it may lie small "classes" that are only some
    # of the objects, such as those that saturate: fewer windows than the strays that lead to them.
    base = len(even) - 1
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
        return tracks
    summits = _prominent(summits & beyond, heights)
    if not summits.any():
        return tracks
    height, counts = _summit_heights(np.where(summits, heights, 0))
    height *= _MEAN_OVER_SUMMIT
    # At the default three spreads the class reaches down to half the objects' height.
    uneven = Track(floor.level + side * height, height / 6, height / 6, counts, side)
    return [track for track in tracks if track not in even[base + 1 :]] + [uneven]


def _column(per_slice: np.ndarray) -> np.ndarray:
    return per_slice[:, None, None].astype(np.float32)


def _prominent(summits: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The summits from which the stack falls by a quarter, both ways, before it rises higher."""
    slices, rows, columns = np.nonzero(summits)
    own = heights[summits]
    kept = np.ones(len(own), bool)
    widened = scipy.ndimage.maximum_filter(
        heights, (1, 3, 3), mode="nearest"
    )  # Blur spreads sideways.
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


def _summit_heights(heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The typical height in every slice, and the number of summits that count in each."""
    tallest = heights.max(axis=(1, 2))
    least = np.maximum(_least_heights(tallest), _least_heights(tallest[::-1])[::-1])
    counted = heights >= _column(np.maximum(least, 1e-9))
    counts = counted.sum(axis=(1, 2))
    logs = np.log(np.where(counted, heights, 1)).sum(axis=(1, 2)) / np.maximum(counts, 1)
    return np.exp(fill_in(logs, counts.astype(float), 20 * counts[counts > 0].mean())), counts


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
