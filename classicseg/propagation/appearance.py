"""The intensity model of a structure, learned from a drawn slice. It is not in the paper.

Lengths are in sides and grey levels in units of the noise; see `plane`. Unless a line says
otherwise, the constants are empirical, on the water phantoms and the mouse cerebella.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..core.volume import bounding_box
from .plane import TRUNCATE, Plane

_RIM = 4  # Sides within and beyond the outline from which the two histograms are taken
_CORE_WEIGHT = 0.25  # The most that the pixels deeper inside count, as a fraction of the rim

_BINS = 96
_RANGE_PERCENTILES = (0.2, 99.8)  # Leave out stray pixels.
# Room on both sides of that range for levels that later slices bring: a fraction of it, plus noise.
_RANGE_MARGIN = 0.3
_NOISE_MARGIN = 2
# A histogram is smoothed by the wider of these, so that a small slice leaves no gaps in it.
_BLUR_BINS = 1.5
_BLUR_NOISE = 0.7

_PRIOR = 2e-4  # Added to every bin of both histograms, which keeps the odds finite
# A level that neither side showed is taken to be foreign, but only mildly: the surroundings get
# this much more, which fades with the mass seen within a few bins.
_UNSEEN_PRIOR = 8e-4
_SEEN_MASS = 5e-4
_SEEN_BINS = 3
_LOG_ODDS_RANGE = (-6, 4)  # So that no one level outweighs the outline's shape

# A structure is homogeneous if the spread of its levels is this small beside that of the whole rim.
_OWN_PERCENTILES = (30, 70)
_NEAR_PERCENTILES = (10, 90)
_HOMOGENEOUS_SPREAD = 0.15
_MOST_MISCLASSIFIED = 0.03  # Fraction of the rim that a separable structure's levels may get wrong


@dataclass(frozen=True, eq=False)
class Appearance:
    """The log odds that a grey level is the structure's and not its surroundings', in a drawn slice.

    It does not drift as the slices go by, so it is what tells where the structure ends. A structure
    `is_separable` if it is homogeneous, and its grey level alone would have given the drawn outline.
    """

    levels: np.ndarray
    log_odds: np.ndarray
    is_separable: bool

    @classmethod
    def of(cls, plane: Plane, inside: np.ndarray) -> "Appearance":
        box = bounding_box(inside, np.ceil(_RIM * plane.scale))
        plane, inside = plane[box], inside[box]
        image = plane.image
        near = plane.distance_to(inside) <= _RIM
        rim = near & (plane.distance_to(~inside) <= _RIM)
        levels, log_odds = _log_odds(image, inside, near, rim)

        own_spread = np.ptp(np.percentile(image[inside], _OWN_PERCENTILES))
        near_spread = np.ptp(np.percentile(image[near], _NEAR_PERCENTILES))
        is_homogeneous = own_spread < _HOMOGENEOUS_SPREAD * near_spread
        misclassified = np.mean((np.interp(image[rim], levels, log_odds) > 0) != inside[rim])
        is_separable = bool(is_homogeneous and misclassified < _MOST_MISCLASSIFIED)
        return cls(levels, log_odds.clip(*_LOG_ODDS_RANGE), is_separable)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return np.interp(image, self.levels, self.log_odds).astype(np.float32)


def _log_odds(
    image: np.ndarray, inside: np.ndarray, near: np.ndarray, rim: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bins' levels, and the log ratio of the smoothed histograms inside and outside."""
    low, high = np.percentile(image[near], _RANGE_PERCENTILES)
    margin = _RANGE_MARGIN * (high - low) + _NOISE_MARGIN
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    blur = max(_BLUR_BINS, _BLUR_NOISE / (edges[1] - edges[0]))
    # Pixels count alike on both sides of the outline, so the odds are even at its own grey level.
    core = inside & ~rim
    core_weight = min(_CORE_WEIGHT * rim.sum() / max(core.sum(), 1), 1)
    weights = (rim + core * core_weight) / (rim.sum() / 2)

    def histogram(part: np.ndarray) -> np.ndarray:
        counts, _ = np.histogram(image, edges, weights=weights * part)
        return scipy.ndimage.gaussian_filter1d(counts, blur, truncate=TRUNCATE)

    own, other = histogram(inside), histogram(~inside)
    seen = scipy.ndimage.gaussian_filter1d(own + other, _SEEN_BINS)
    unseen = _UNSEEN_PRIOR * np.exp(-seen / _SEEN_MASS)
    return (edges[1:] + edges[:-1]) / 2, np.log((own + _PRIOR) / (other + _PRIOR + unseen))
