"""The significant classes in one histogram of local modes. Section 3.2.1 of the paper."""

from dataclasses import dataclass

import numpy as np

from ..imageops.estimators import shortest_half

_FEWEST_WINDOWS = 3
_MOST_CANDIDATES = 40
_REMOVED = 1.0  # Spreads each side. The paper's 2 eats into a class 2.25 away, as in its table 1.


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
    """Take out the densest cluster again and again, until only the share `leftover` remains.

    Args:
        levels: The local modes in ascending order, on a scale where the stack's range is 1.
        spreads: The standard deviation that goes with each.
        leftover: The paper's c.
        least_contrast: The smallest difference in level that makes two classes.

    Returns:
        The clusters that are peaks of their own and no mixture of others, from dark to bright.
    """
    found: list[Candidate] = []
    least_width = least_contrast / 1.5
    left = np.ones(len(levels), bool)
    for _ in range(_MOST_CANDIDATES):
        if left.sum() <= max(leftover * len(levels), _FEWEST_WINDOWS - 1):
            break
        members = np.flatnonzero(left)[densest_window(levels[left], least_width / 10)]
        width = max(float(shortest_half(spreads[members])[0]), least_width)
        level = float(np.median(levels[members]))
        removed = np.abs(levels - level) <= _REMOVED * width
        left[members] = False
        left[removed] = False
        candidate = _centred(levels, spreads, level, width, least_width)
        if candidate.windows >= _FEWEST_WINDOWS and all(
            _apart(levels, candidate, c) for c in found
        ):
            found.append(candidate)
    return sorted((c for c in found if not is_mixture(c, found)), key=lambda c: c.level)


def densest_window(ordered: np.ndarray, least_width: float) -> slice:
    """Of the shortest runs that hold 50%, 40%, 30% and 20% of the values, the most compact."""
    best, densest = slice(0, len(ordered)), -1.0
    for share in (0.5, 0.4, 0.3, 0.2):
        size = min(max(int(share * len(ordered)) + 1, _FEWEST_WINDOWS), len(ordered))
        widths = ordered[size - 1 :] - ordered[: len(ordered) - size + 1]
        start = int(widths.argmin())
        compactness = size / max(widths[start], least_width)
        if compactness > densest:
            best, densest = slice(start, start + size), compactness
    return best


def _centred(
    levels: np.ndarray, spreads: np.ndarray, level: float, width: float, least_width: float
) -> Candidate:
    """Climb to the middle of the peak: a short run of modes places it only roughly."""
    near = slice(0, 0)
    for _ in range(5):
        near = slice(*np.searchsorted(levels, [level - 0.6 * width, level + 0.6 * width]))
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
    reach = min(0.5 * new.width, gap / 4)
    places = np.linspace(new.level, old.level, 17)
    counts = np.searchsorted(levels, places + reach) - np.searchsorted(levels, places - reach)
    peak, valley = counts[0], counts[1:-1].min()
    return bool(valley < 0.7 * peak and peak - valley > 1.7 * np.sqrt(peak + 3 * valley))


def is_mixture(middle: Candidate, classes: list[Candidate]) -> bool:
    """Windows across an edge make peaks between two classes, with a spread that gives them away."""
    return any(
        middle.spread
        > max(0.16 * (above.level - below.level), 1.3 * max(below.spread, above.spread))
        for below in classes
        for above in classes
        if below.level < middle.level < above.level
    )
