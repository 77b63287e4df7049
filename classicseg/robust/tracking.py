"""Classes with one identity through the stack, as they drift, appear and vanish."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .extraction import Candidate, is_mixture
from .linking import Chain, link_candidates, weight

_MOST_CLASSES = 30
_FEWEST_WINDOWS = 4  # For each of the three slices that an object must fill to be seen.
_SMALLEST_SHARE = 2e-4
_STIFFNESS = 200.0  # In windows: a class with fewer in a slice leans on the slices beside it.


@dataclass(frozen=True, eq=False)
class Track:
    """A class in every slice. The first four are as in `Candidate`.

    `open_side` is +1 or -1 for an uneven class, which takes all that is brighter or darker.
    """

    level: np.ndarray
    spread: np.ndarray
    width: np.ndarray
    windows: np.ndarray
    open_side: int = 0

    @property
    def typical_level(self) -> float:
        return float(np.average(self.level, weights=self.windows))


def follow_classes(found: list[list[Candidate]], modes: Sequence[np.ndarray]) -> list[Track]:
    """Link the candidates of each slice into classes, and drop what is no class of the stack.

    Args:
        found: The candidates of each slice.
        modes: All local modes of each slice, in ascending order.
    """
    main, *others = link_candidates(found)
    least = max(_FEWEST_WINDOWS * min(len(found), 3), _SMALLEST_SHARE * sum(map(len, modes)))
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


def fill_in(values: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
    """A smooth curve near the weighted values: steady drift costs nothing, and the ends stay level."""
    size = len(weights)
    first, last = np.flatnonzero(weights)[[0, -1]]
    weights, values = weights[first : last + 1], values[first : last + 1]
    if len(weights) > 2:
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
    table = np.zeros((4, slices))
    for index, c in chain.items():
        table[:, index] = c.level, np.log(max(c.spread, c.width / 20)), np.log(c.width), c.windows
    level, *logs, windows = table
    spread, width = (np.exp(fill_in(row, windows, 10 * _STIFFNESS)) for row in logs)
    return Track(fill_in(level, windows, _STIFFNESS), spread, width, windows)


def _room(newcomer: Candidate, tracks: list[Track]) -> tuple[np.ndarray, np.ndarray]:
    """In each slice, the range of levels left free between the classes below and above."""
    low, high = np.full((2, len(tracks[0].level)), np.inf) * [[-1], [1]]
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
    near = np.unique(np.clip(seen[:, None] + np.arange(-4, 5), 0, len(modes) - 1))
    stiff = fill_in(track.level, (track.windows > 0).astype(float), 300.0)
    edges = np.arange(-13, 14) / 4
    for line, share in ((stiff, 0.7), (track.level, 0.25)):
        below = np.sum(
            [np.searchsorted(modes[i], line[i] + edges * track.width[i]) for i in near], axis=0
        )
        counts = below[3:] - below[:-3]
        middle = len(counts) // 2
        top = middle - 2 + int(counts[middle - 2 : middle + 2].argmax())
        peak = counts[top]
        valley = max(
            side[np.maximum.accumulate(side) <= peak].min()
            for side in (counts[top:], counts[top::-1])
        )
        if valley < share * peak and peak - valley > 3 * np.sqrt(peak + 5 * valley):
            return True
    return False
