"""Classes with one identity through the stack, as they drift, appear and vanish."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .extraction import Candidate, is_mixture
from .linking import Chain, link_candidates, weight

WIDTHS_BETWEEN_CLASSES = 6  # At the paper's a* of 3, two classes this far apart meet halfway.
_TRIPLET = 3  # Slices that an object must fill to be seen: section 3.1

# The rest are empirical.
_MOST_CLASSES = 30  # Bounds the time and memory of labelling.
_FEWEST_WINDOWS = 4  # For a class, in each slice of a triplet
_SMALLEST_FRACTION = 2e-4  # Of all windows, as a large stack has larger chance clusters
_STIFFNESS = 200.0  # In windows: a class with fewer in a slice leans on the slices beside it.
_SPREAD_STIFFNESS = 10 * _STIFFNESS  # Noise changes more slowly along a stack than level does.
_WIDTH_OVER_LEAST_SPREAD = 20  # Keeps a spread's logarithm finite where there is no noise.

# The test for a peak over the whole stack, also empirical.
_NEAR_SLICES = 4  # Each side of those that show a class, so that not only its lucky slices count
_LINE_STIFFNESS = 300.0  # In slices: too stiff to follow chance peaks
_BIN_EDGES = np.arange(-13, 14) / 4  # Widths from the track: just past the paper's a* of 3
_POOLED_BINS = 3  # Summed, against counting noise
_PEAK_BINS = 2  # Each side of the track, in which the peak's top may lie
_HIGHEST_VALLEY_STIFF = 0.7  # Of the peak, along the stiff line
_HIGHEST_VALLEY_OWN = 0.25  # Along the track itself, which has been drawn through chance peaks too
_VALLEY_SIGNIFICANCE = 3  # Poisson standard deviations by which the peak must top the valley
_VALLEY_VARIANCE = 5  # The valley is the least of many counts, so its variance is weighted up.


@dataclass(frozen=True, eq=False)
class Track:
    """A class in every slice. The first four are as in `Candidate`.

    `open_side` is +1 or -1 for a class of objects, which takes all that is brighter or darker.
    """

    level: np.ndarray
    spread: np.ndarray
    width: np.ndarray
    windows: np.ndarray
    open_side: int = 0

    @property
    def typical_level(self) -> float:
        """The mean level, with each slice weighted by its windows."""
        return float(np.average(self.level, weights=self.windows))


def follow_classes(found: list[list[Candidate]], modes: Sequence[np.ndarray]) -> list[Track]:
    """Link the candidates of each slice into classes, and drop what is no class of the stack.

    Args:
        found: The candidates of each slice.
        modes: All local modes of each slice, in ascending order.
    """
    main, *others = link_candidates(found)
    all_windows = sum(map(len, modes))
    least = max(_FEWEST_WINDOWS * min(len(found), _TRIPLET), _SMALLEST_FRACTION * all_windows)
    others = [chain for chain in others if weight(chain) >= least]
    typical = [_typical(chain) for chain in (main, *others)]
    tracks = [_smoothed(main, len(found))]
    for chain in others:
        # Classes keep their order: a weak one gives way where it meets or crosses a stronger one.
        low, high = _room(_typical(chain), tracks)
        clear = {index: c for index, c in chain.items() if low[index] < c.level < high[index]}
        if weight(clear) < max(least, weight(chain) / 2) or is_mixture(_typical(clear), typical):
            continue
        track = _smoothed(clear, len(found))
        if _is_peak(track, modes):
            tracks.append(replace(track, level=np.clip(track.level, low, high)))
    return tracks[:_MOST_CLASSES]


def for_labelling(tracks: list[Track], slices: int) -> list[Track]:
    """From dark to bright, with the widths that labelling uses, in every slice."""
    tracks = sorted(tracks, key=lambda track: (track.open_side, track.typical_level))
    ready = []
    for track in tracks:
        width = track.width
        gaps = [np.abs(track.level - other.level) for other in tracks if other is not track]
        if gaps:
            # The floor under the spread must not make a class reach past halfway to the next.
            width = np.clip(np.min(gaps, axis=0) / WIDTHS_BETWEEN_CLASSES, track.spread, width)
        # Classes from one triplet have one entry, which serves all slices.
        level, width = np.resize(track.level, slices), np.resize(width, slices)
        ready.append(replace(track, level=level, width=width))
    return ready


def fill_in(values: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
    """A smooth curve near the weighted values: steady drift costs nothing, and the ends stay level."""
    size = len(weights)
    first, last = np.flatnonzero(weights)[[0, -1]]
    weights, values = weights[first : last + 1], values[first : last + 1]
    if len(weights) > 2:
        # Whittaker smoothing: the bands of the penalty on second differences, uppermost first.
        bends = np.ones(len(weights) - 2)
        bands = stiffness * np.array(
            [
                np.pad(bends, (2, 0)),
                np.pad(np.convolve(bends, [-2, -2]), (1, 0)),
                np.convolve(bends, [1, 4, 1]),
            ]
        )
        bands[2] += weights
        curve = scipy.linalg.solveh_banded(bands, weights * values)
        seen = np.flatnonzero(weights)  # Across a long gap a spline would swing.
        values = np.interp(np.arange(len(curve)), seen, curve[seen])
    return np.pad(values, (first, size - 1 - last), "edge")


def _typical(chain: Chain) -> Candidate:
    rows = np.array([(c.level, c.spread, c.width, c.windows) for c in chain.values()])
    level, spread, width = np.average(rows[:, :3], axis=0, weights=rows[:, 3]).tolist()
    return Candidate(level, spread, width, weight(chain))


def _smoothed(chain: Chain, slices: int) -> Track:
    level, log_spread, log_width, windows = np.zeros((4, slices))
    for index, candidate in chain.items():
        least_spread = candidate.width / _WIDTH_OVER_LEAST_SPREAD
        level[index], windows[index] = candidate.level, candidate.windows
        log_spread[index] = np.log(max(candidate.spread, least_spread))
        log_width[index] = np.log(candidate.width)
    spread = np.exp(fill_in(log_spread, windows, _SPREAD_STIFFNESS))
    width = np.exp(fill_in(log_width, windows, _SPREAD_STIFFNESS))
    return Track(fill_in(level, windows, _STIFFNESS), spread, width, windows)


def _room(newcomer: Candidate, tracks: list[Track]) -> tuple[np.ndarray, np.ndarray]:
    """In each slice, the range of levels left free between the classes below and above."""
    slices = len(tracks[0].level)
    low, high = np.full(slices, -np.inf), np.full(slices, np.inf)
    for track in tracks:
        margin = np.minimum(track.width, newcomer.width)
        if track.typical_level < newcomer.level:
            low = np.maximum(low, track.level + margin)
        else:
            high = np.minimum(high, track.level - margin)
    return low, high


def _is_peak(track: Track, modes: Sequence[np.ndarray]) -> bool:
    """Whether the modes of all its slices together pile up along the track.

    One triplet has so few windows that a gradual slope, such as the glow round a bright object,
    shows chance peaks. They do not add up along a stiff line. A class that truly winds passes if
    it stands out far more clearly along its own.
    """
    seen = np.flatnonzero(track.windows)
    reach = np.arange(-_NEAR_SLICES, _NEAR_SLICES + 1)
    near = np.unique(np.clip(seen[:, None] + reach, 0, len(modes) - 1))
    stiff = fill_in(track.level, (track.windows > 0).astype(float), _LINE_STIFFNESS)
    for line, highest in ((stiff, _HIGHEST_VALLEY_STIFF), (track.level, _HIGHEST_VALLEY_OWN)):
        below = [np.searchsorted(modes[i], line[i] + _BIN_EDGES * track.width[i]) for i in near]
        cumulative = np.sum(below, axis=0)
        peak, valley = _peak_and_valley(cumulative[_POOLED_BINS:] - cumulative[:-_POOLED_BINS])
        is_deep = valley < highest * peak
        counting_noise = np.sqrt(peak + _VALLEY_VARIANCE * valley)
        if is_deep and peak - valley > _VALLEY_SIGNIFICANCE * counting_noise:
            return True
    return False


def _peak_and_valley(counts: np.ndarray) -> tuple[int, int]:
    """The count at a histogram's middle peak, and in the shallower of the valleys beside it."""
    start = len(counts) // 2 - _PEAK_BINS
    top = start + int(counts[start : start + 2 * _PEAK_BINS].argmax())
    valleys = []
    for side in (counts[top:], counts[top::-1]):
        before_a_higher_peak = np.maximum.accumulate(side) <= counts[top]
        valleys.append(side[before_a_higher_peak].min())
    return counts[top], max(valleys)
