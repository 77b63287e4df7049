"""The significant classes in one histogram of local modes. Section 3.2.1 of the paper."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..imageops.estimators import shortest_half

_WINDOW_FRACTIONS = (0.5, 0.4, 0.3, 0.2)  # The paper's b: section 3.2.1, steps 2 and 5
_REMOVED = 1.0  # Spreads each side. The paper's 2 eats into a class 2.25 away, as in its table 1.

# The rest are empirical.
_FEWEST_WINDOWS = 3  # Fewer make no cluster.
_MOST_CANDIDATES = 40  # Bounds the time spent on a histogram without peaks.
# Classes are told apart from this many widths, which sets a width's floor.
_CONTRAST_IN_WIDTHS = 1.5
_RUNS_IN_A_WIDTH = 10  # A run counts as no shorter, or equal values would be infinitely compact.
_MEAN_SHIFT_ROUNDS = 5  # It starts near the peak.
_MEAN_SHIFT_RADIUS = 0.6  # Widths: clear of the next class
_VALLEY_SAMPLES = 17  # Places from one peak to the other
_VALLEY_RADIUS = 0.5  # Widths each side of a place, within which modes are counted
_VALLEY_RADIUS_OF_GAP = 0.25  # At most, so that the middle count takes in neither peak
_HIGHEST_VALLEY = 0.7  # Of the peak
_VALLEY_SIGNIFICANCE = 1.7  # Poisson standard deviations by which the peak must top the valley
_VALLEY_VARIANCE = 3  # The valley is the least of many counts, so its variance is weighted up.
# A window across an edge has a spread that grows with the step, and exceeds that of either side.
_MIXTURE_SPREAD_OF_STEP = 0.16
_MIXTURE_SPREAD_OF_SIDES = 1.3


@dataclass(frozen=True)
class Candidate:
    """A class as one triplet shows it, and the number of windows that speak for it.

    `width` is the spread with a floor, which stands in for the noise where there is little or none.
    """

    level: float
    spread: float
    width: float
    windows: int


def extract_classes(
    levels: np.ndarray, spreads: np.ndarray, leftover: float, least_contrast: float
) -> list[Candidate]:
    """Take out the densest cluster again and again, until only the fraction `leftover` remains.

    Args:
        levels: The local modes in ascending order, on a scale where the stack's range is 1.
        spreads: The standard deviation that goes with each.
        leftover: The paper's c.
        least_contrast: The smallest difference in level that makes two classes.

    Returns:
        The clusters that are peaks of their own and no mixture of others, from dark to bright.
    """
    found: list[Candidate] = []
    least_width = least_contrast / _CONTRAST_IN_WIDTHS
    left = np.ones(len(levels), bool)
    for _ in range(_MOST_CANDIDATES):
        if left.sum() <= max(leftover * len(levels), _FEWEST_WINDOWS - 1):
            break
        densest = densest_window(levels[left], least_width / _RUNS_IN_A_WIDTH)
        members = np.flatnonzero(left)[densest]
        width = max(float(shortest_half(spreads[members])[0]), least_width)
        level = float(np.median(levels[members]))
        removed = np.abs(levels - level) <= _REMOVED * width
        left[members] = False
        left[removed] = False
        candidate = _centred(levels, spreads, level, width, least_width)
        if candidate.windows < _FEWEST_WINDOWS:
            continue
        if all(_apart(levels, candidate, earlier) for earlier in found):
            found.append(candidate)
    return sorted((c for c in found if not is_mixture(c, found)), key=lambda c: c.level)


def densest_window(ordered: np.ndarray, least_width: float) -> slice:
    """Of the shortest runs that hold 50%, 40%, 30% and 20% of the values, the most compact."""
    best, densest = slice(0, len(ordered)), -1.0
    for fraction in _WINDOW_FRACTIONS:
        size = min(max(int(fraction * len(ordered)) + 1, _FEWEST_WINDOWS), len(ordered))
        widths = ordered[size - 1 :] - ordered[: len(ordered) - size + 1]
        start = int(widths.argmin())
        compactness = size / max(widths[start], least_width)
        if compactness > densest:
            best, densest = slice(start, start + size), compactness
    return best


def _centred(
    levels: np.ndarray, spreads: np.ndarray, level: float, width: float, least_width: float
) -> Candidate:
    """Mean shift to the middle of the peak: a short run of modes places it only roughly."""
    near, radius = slice(0, 0), _MEAN_SHIFT_RADIUS * width
    for _ in range(_MEAN_SHIFT_ROUNDS):
        near = slice(*np.searchsorted(levels, [level - radius, level + radius]))
        if near.start == near.stop:
            return Candidate(level, width, width, 0)
        level = float(levels[near].mean())
    spread = float(np.median(spreads[near]))
    return Candidate(level, spread, max(spread, least_width), int(near.stop - near.start))


def _apart(levels: np.ndarray, new: Candidate, old: Candidate) -> bool:
    """Whether a real valley lies between the two. If not, the new one is a flank of the old."""
    gap = abs(new.level - old.level)
    if gap < max(new.width, old.width):
        return False
    reach = min(_VALLEY_RADIUS * new.width, _VALLEY_RADIUS_OF_GAP * gap)
    places = np.linspace(new.level, old.level, _VALLEY_SAMPLES)
    counts = np.searchsorted(levels, places + reach) - np.searchsorted(levels, places - reach)
    peak, valley = counts[0], counts[1:-1].min()
    is_deep = valley < _HIGHEST_VALLEY * peak
    counting_noise = np.sqrt(peak + _VALLEY_VARIANCE * valley)
    return bool(is_deep and peak - valley > _VALLEY_SIGNIFICANCE * counting_noise)


def is_mixture(middle: Candidate, classes: list[Candidate]) -> bool:
    """Whether a peak is the partial volume of two classes, which its spread gives away."""
    for below, above in product(classes, repeat=2):
        if below.level < middle.level < above.level:
            by_step = _MIXTURE_SPREAD_OF_STEP * (above.level - below.level)
            by_sides = _MIXTURE_SPREAD_OF_SIDES * max(below.spread, above.spread)
            if middle.spread > max(by_step, by_sides):
                return True
    return False
