"""The grey and white matter modes of a T1 histogram, read from its scale space.

Mangin, Coulon and Frouin, sections 3.2 and 3.3.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..imageops.histogram import Histogram
from .scale_space import LEAST_LIFETIME, Family, ScaleSpace, Trajectory, build_scale_space

_INVERSION_RECOVERY_RATIO = 0.25  # Section 3.2
_FAINTEST_MODE = 0.05  # Of the other. Empirical: the valley beside a lone mode has a family too.
_FLANK_SCALE = 4 * LEAST_LIFETIME  # Twice as wide as the noise that joins no family
_WIDEST_SCALE = 100.0  # Above this a mode can stand still only because two others pull alike.


@dataclass(frozen=True)
class Peaks:
    """Means and standard deviations of grey and white matter, in grey levels."""

    grey: float
    white: float
    grey_spread: float
    white_spread: float
    inversion_recovery: bool = False

    def scaled(self, factor: float, zero: float = 0.0) -> "Peaks":
        """The same peaks on the scale ``zero + factor * level``."""
        return Peaks(
            zero + factor * self.grey,
            zero + factor * self.white,
            factor * self.grey_spread,
            factor * self.white_spread,
            self.inversion_recovery,
        )


@dataclass(frozen=True, eq=False)
class Signature:
    """A mode's D2m trajectory, with the D1M before it and the D1m after it where they exist."""

    rise: Trajectory | None
    centre: Trajectory
    fall: Trajectory | None


def find_peaks(
    histogram: Histogram, plausible: Callable[[Peaks], bool] = lambda peaks: True
) -> Peaks | None:
    """Grey and white matter, or None if there are not two plausible modes beside the background.

    The inversion-recovery test says which reading of the families to try first.
    """
    space = build_scale_space(histogram.counts)
    if len(space.families) < 2:
        return None
    likely = is_inversion_recovery(space)
    readings = (_read(histogram, space, sequence) for sequence in (likely, not likely))
    return next((peaks for peaks in readings if peaks and plausible(peaks)), None)


def _read(histogram: Histogram, space: ScaleSpace, inversion_recovery: bool) -> Peaks | None:
    families = _biggest_two(space) if inversion_recovery else _standard_families(space)
    modes = signatures([space.infinity, *families])
    if len(modes) < 3:
        return None
    grey, white = modes[-2:]
    under = min(family.top for family in families if family.centre in (grey.centre, white.centre))
    under = min(under, int(np.searchsorted(space.scales, _WIDEST_SCALE)))
    grey_mean, grey_spread = _measure(space, grey.centre, grey.rise, under)
    white_mean, white_spread = _measure(space, white.centre, white.fall, under)
    heights = np.interp([grey_mean, white_mean], np.arange(len(histogram.counts)), histogram.counts)
    if heights.min() < _FAINTEST_MODE * heights.max():
        return None
    first, width = histogram.levels[0], histogram.levels[1] - histogram.levels[0]
    return Peaks(
        float(first + width * grey_mean),
        float(first + width * white_mean),
        float(width * grey_spread),
        float(width * white_spread),
        inversion_recovery,
    )


def is_inversion_recovery(space: ScaleSpace) -> bool:
    """In such scans grey and white lie so far apart that they never live long as one mode.

    The paper's ratio is taken between widths of smoothing. Between variances, even three evenly
    spaced modes fall short of it.
    """
    lower, higher = sorted(np.sqrt(space.scales[family.top]) for family in _biggest_two(space))
    return bool(lower / higher > _INVERSION_RECOVERY_RATIO)


def signatures(families: list[Family]) -> list[Signature]:
    """Match the pattern D2M, D1M, D2m, D1m, D2M round each D2m, from dark to bright."""
    ordered = sorted((t for family in families for t in family.trajectories), key=lambda t: t.at(0))

    def beside(others: list[Trajectory], name: str) -> Trajectory | None:
        # The D2M that parts two modes can be missing from a partial signature, or stand in the way.
        nearest = next((other for other in others if other.name != "D2M"), None)
        return nearest if nearest and nearest.name == name else None

    return [
        Signature(beside(ordered[:index][::-1], "D1M"), centre, beside(ordered[index + 1 :], "D1m"))
        for index, centre in enumerate(ordered)
        if centre.name == "D2m"
    ]


def select_scale(space: ScaleSpace, centre: Trajectory, under: int) -> int:
    """The first minimum of the drift velocity on the way down from the scale with index `under`."""
    speed = np.abs(np.diff(centre.positions[: under + 1]) / np.diff(space.scales[: under + 1]))
    finest = min(int(np.searchsorted(space.scales, LEAST_LIFETIME)), under)
    for level in range(under - 2, finest, -1):
        if speed[level + 1] >= speed[level] <= speed[level - 1]:
            return level
    return finest


def _biggest_two(space: ScaleSpace) -> list[Family]:
    return sorted(space.families, key=lambda family: family.volume)[-2:]


def _standard_families(space: ScaleSpace) -> list[Family]:
    """The brain mode, the family that splits it in two, and that of CSF. Empty if none splits it."""
    brain = max(space.families, key=lambda family: family.top)
    background, mode = signatures([space.infinity, brain])
    rise, fall = mode.rise or mode.centre, mode.fall or mode.centre
    valley = background.fall or background.centre

    def highest(low: Trajectory, high: Trajectory) -> list[Family]:
        between = [
            family
            for family in space.families
            if family is not brain and low.at(0) < family.centre.at(0) < high.at(0)
        ]
        return sorted(between, key=lambda family: family.top)[-1:]

    split = highest(rise, fall)
    return [brain, *split, *highest(valley, rise)] if split else []


def _measure(
    space: ScaleSpace, centre: Trajectory, flank: Trajectory | None, under: int
) -> tuple[float, float]:
    """Mean and standard deviation in bins."""
    level = select_scale(space, centre, under)
    mean = centre.at(level)
    if flank is None:
        return mean, float(np.sqrt(space.scales[under]))
    # Smoothing moves a flank outwards, so it is read as low as it stays clear of the noise.
    clear = int(np.searchsorted(space.scales, _FLANK_SCALE))
    return mean, max(abs(flank.at(clear) - mean), 1.0)
