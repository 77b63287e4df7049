"""The scale space of a histogram: trajectories of derivative extrema, gathered in families.

Mangin, Coulon and Frouin, sections 3.1 and 3.2. A scale is the variance of the smoothing in
squared bins, which is the time of the heat equation.
"""

from dataclasses import dataclass, field

import numpy as np

FINEST_SCALE = 1.0
LEAST_LIFETIME = 5.0
"""Extrema that vanish below this scale are noise, and join no family."""

_SCALE_STEP = 1.05  # Empirical: an extremum drifts less in one step than its neighbours are apart.


@dataclass(eq=False)
class Trajectory:
    """One extremum of the first or second derivative, with its position at each scale it lives."""

    order: int
    is_maximum: bool
    positions: list[float] = field(default_factory=list)

    @property
    def name(self) -> str:
        """As in the paper: D1M, D1m, D2M or D2m."""
        return f"D{self.order}{'M' if self.is_maximum else 'm'}"

    def at(self, level: int) -> float:
        """The position at a scale's index, or where the extremum vanished."""
        return self.positions[min(level, len(self.positions) - 1)]


@dataclass(eq=False)
class Family:
    """The trajectories that one cascade of singularities ends.

    A full family has a couple of each order, and a childless one only that of order 2.

    Attributes:
        centre: Its second-derivative minimum, which marks a mode.
        top: Index of the scale of its order 2 singularity.
        volume: The histogram's mass within the order 2 couple's reach of `centre`, judged by
            the lighter side, as the other may hold another mode.
    """

    trajectories: list[Trajectory]
    centre: Trajectory
    top: int
    volume: float


@dataclass(frozen=True, eq=False)
class ScaleSpace:
    """`infinity` is the family that outlives all smoothing."""

    scales: np.ndarray
    infinity: Family
    families: list[Family]


def build_scale_space(counts: np.ndarray) -> ScaleSpace:
    """Smooth until one second-derivative minimum is left, following every extremum on the way."""
    bins = len(counts)
    offsets = np.abs(np.arange(-3 * bins, 3 * bins + 1))
    alive: dict[int, list[Trajectory]] = {}
    couples: list[tuple[Trajectory, Trajectory]] = []
    scales = [FINEST_SCALE]
    kernels: list[np.ndarray] = []
    while True:
        if not kernels:
            kernels = list(discrete_gaussians(scales[-1] * _SCALE_STEP ** np.arange(64), 3 * bins))
        kernel = kernels.pop(0)[offsets]
        smoothed = np.convolve(counts, kernel, "valid")
        for order in (1, 2):
            positions, maxima = _extrema(smoothed, order)
            positions -= 2 * bins + 1
            if order not in alive:
                alive[order] = [Trajectory(order, bool(maximum)) for maximum in maxima]
            else:
                couples += _advance(alive[order], positions)
                if len(positions) > len(alive[order]):  # Rounding on a plateau; never a mode.
                    before = np.array([t.positions[-1] for t in alive[order]])
                    positions = positions[_survivors(positions, before)]
            for trajectory, position in zip(alive[order], positions, strict=True):
                trajectory.positions.append(float(position))
        if len(alive[2]) <= 3:
            break
        scales.append(scales[-1] * _SCALE_STEP)
    lasting = [
        couple for couple in couples if scales[len(couple[0].positions) - 1] >= LEAST_LIFETIME
    ]
    infinity = Family(alive[1] + alive[2], alive[2][1], len(scales) - 1, float(counts.sum()))
    return ScaleSpace(np.array(scales), infinity, _families(lasting, counts))


def discrete_gaussians(scales: np.ndarray, reach: int) -> np.ndarray:
    """For each scale t, ``exp(-t) I_n(t)`` for n up to `reach`, by the Bessel functions' recurrence.

    This kernel solves the heat equation exactly, so it creates no extremum.
    """
    last = reach + 40 + int(7 * np.sqrt(scales.max()))
    ratios = np.zeros((last + 2, len(scales)))
    for order in range(last, 0, -1):
        ratios[order] = scales / (2 * order + scales * ratios[order + 1])
    ratios[0] = 1
    heights = np.cumprod(ratios, axis=0)
    heights[heights < 1e-280] = 0  # Subnormal numbers are slow.
    return (heights[: reach + 1] / (2 * heights.sum(axis=0) - 1)).T


def _extrema(smoothed: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the next derivative changes sign, and whether each such place is a maximum."""
    slope = np.diff(smoothed, order + 1)
    clear = np.flatnonzero(np.abs(slope) > 1e-12 * smoothed[order + 1 :] + 1e-200)
    before, after = slope[clear[:-1]], slope[clear[1:]]
    turns = (before > 0) != (after > 0)
    share = before[turns] / (before[turns] - after[turns])
    return clear[:-1][turns] + share * np.diff(clear)[turns] + (order + 1) / 2, before[turns] > 0


def _advance(alive: list[Trajectory], positions: np.ndarray) -> list[tuple[Trajectory, Trajectory]]:
    """Take out of `alive` the couples that do not reach these positions, and return them."""
    if len(positions) >= len(alive):
        return []
    kept = set(_survivors(np.array([t.positions[-1] for t in alive]), positions))
    ended = [trajectory for index, trajectory in enumerate(alive) if index not in kept]
    alive[:] = [alive[index] for index in sorted(kept)]
    return list(zip(ended[::2], ended[1::2], strict=False))


def _survivors(more: np.ndarray, fewer: np.ndarray) -> list[int]:
    """Match two ordered lists at least total drift, given that extrema vanish in adjacent pairs."""
    skips = 2 * np.arange((len(more) - len(fewer)) // 2 + 1)
    costs = []
    cheapest = np.zeros(len(skips))
    for index, position in enumerate(fewer):
        costs.append(cheapest + np.abs(more[index + skips] - position))
        cheapest = np.minimum.accumulate(costs[-1])
    chosen, most = [], len(skips) - 1
    for index in reversed(range(len(fewer))):
        most = int(costs[index][: most + 1].argmin())
        chosen.append(index + 2 * most)
    return chosen[::-1]


def _families(couples: list[tuple[Trajectory, Trajectory]], counts: np.ndarray) -> list[Family]:
    mass = np.concatenate([[0], np.cumsum(counts)])
    families = []
    for couple in couples:
        if couple[0].order == 2:
            centre, flank = sorted(couple, key=lambda trajectory: trajectory.is_maximum)
            top = len(centre.positions) - 1
            middle, reach = centre.at(top // 2), abs(centre.at(top // 2) - flank.at(top // 2))
            ends = [middle - reach, middle, middle + reach]
            sides = np.diff(np.interp(ends, np.arange(len(mass)) - 0.5, mass))
            families.append(Family(list(couple), centre, top, 2 * float(sides.min())))
    # An order 2 trajectory runs through each order 1 singularity, and links the two couples.
    for couple in couples:
        if couple[0].order == 1:
            level = len(couple[0].positions) - 1
            low, high = sorted(trajectory.at(level) for trajectory in couple)
            for family in families:
                if family.top >= level and any(
                    low < t.at(level) < high for t in family.trajectories[:2]
                ):
                    family.trajectories += couple
                    break
    return families
