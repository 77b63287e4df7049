"""The evidence that a voxel is the structure. Each cue is positive for it and negative against."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...imageops.filters import gradient_magnitude, smooth
from .grid import Grid
from .odds import Odds
from .prior import beyond_the_slices, shape_prior
from .tracking import course_of, tracked
from .walker import Walker

Cues = dict[str, np.ndarray]

# All constants here were chosen on the mouse cerebella, MICCAI's structures and the sarcomas.
# The prior's surface is uncertain by the sum of three lengths; between slices, and beyond them:
_DOUBT_IN_SIDES = (0.4, 1.0)
_DOUBT_PER_DISTANCE = 0.15  # From the nearest drawn slice
_DOUBT_IN_RADII = (0.01, 0.04)
# Weights of a drawn slice's pixels away from the outline, beside 1 on it
_CORE_WEIGHT, _FAR_WEIGHT = 0.3, 0.01
_COARSE_BLUR, _TEXTURE_BLUR, _DETAIL_BLUR = 1.5, 1.5, 2.5  # Voxel sides
_FEATURE_PERCENTILES = (1, 99)
_ON_RIM = 0.3  # Of `Grid.rim`
_LEAST_RANGE = 0.02  # Levels; a feature that varies less is not stretched.
_SECTION_PRIOR = 2  # Undecided pixels added to a primitive's section, so that a speck says little
_SURROUNDINGS = 0.35  # Radii: the deviation of the band along an estimate that is sampled in 3D
_SMOOTHNESS = 0.2  # Radii
_NEAR_OUTLINE = 2.5  # The power of `Grid.rim` within which an outline's visibility is judged
# Intensities count by this much plus so many times the visibility, which makes 1 for a usual one.
_LEAST_TRUST, _TRUST_GAIN = 0.1, 2.2


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the drawn slices say, on the working grid.

    Attributes:
        cues: Those that do not depend on an estimate.
        beyond: Where there are drawn slices on one side only; it broadcasts over the grid.
        visibility: How well intensities tell the two sides of the outlines apart, from 0 to 1.
    """

    grid: Grid
    cues: Cues
    beyond: np.ndarray
    visibility: float
    walker: Walker

    @classmethod
    def of(cls, grid: Grid) -> "Evidence":
        beyond, drawn = beyond_the_slices(grid), np.isfinite(grid.depth)
        inside = grid.inside * (grid.rim + _CORE_WEIGHT * drawn)
        outside = (1 - grid.inside) * (grid.rim + _FAR_WEIGHT * drawn)
        local = Odds.locally(grid, inside, outside)(grid.levels)
        visibility = _visibility(grid, local)

        odds = {
            name: Odds.everywhere(levels, inside, outside)(levels)
            for name, levels in _features(grid).items()
        } | {"local intensity": local}
        followed = 2 * tracked(grid, local) - 1
        ends, swells = course_of(grid, followed > 0)
        shape = np.arcsinh(shape_prior(grid, swells) / _doubt(grid, beyond))
        votes = grid.by_primitive((2 * grid.inside - 1) * drawn)
        cues = {name: _trust(visibility) * values for name, values in odds.items()} | {
            "constant": np.ones((1, 1, 1), np.float32),
            "shape": shape,
            "inside the shape": np.maximum(shape, 0),
            "tracked": np.maximum(followed, 0),
            "not tracked": np.minimum(followed, 0),
            # Tracking that comes to an end by itself may overrule the prior.
            "tracked to an end": ends * np.maximum(followed, 0) * (1 - np.minimum(shape, 0)),
            "primitive's section": votes / (grid.by_primitive(drawn) + _SECTION_PRIOR),
        }
        return cls(grid, cues, beyond, visibility, Walker.on(grid, beyond))

    def given(self, estimate: np.ndarray) -> Cues:
        """All cues, with those that come from an estimate of the probabilities.

        Its intensities in 3D tell which levels are common round the structure, and would let it leak.
        """
        grid, found = self.grid, (estimate > 0.5).astype(np.float32)
        inside, outside = self.samples(found)
        trust = _trust(self.visibility)
        return self.cues | {
            "intensity in 3D": trust * Odds.everywhere(grid.levels, inside, outside)(grid.levels),
            "local intensity in 3D": trust * Odds.locally(grid, inside, outside)(grid.levels),
            "smoothness": 4 * smooth(found, _SMOOTHNESS * grid.radius / grid.spacing) - 2,
            "primitive's mean": 4 * grid.primitive_means(estimate) - 2,
        }

    def samples(self, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weights for histograms inside and outside a mask, which are highest at its surface."""
        found = found.astype(np.float32)
        near = smooth(found, _SURROUNDINGS * self.grid.radius / self.grid.spacing)
        return found * (1 + _CORE_WEIGHT - near), (1 - found) * near


def _doubt(grid: Grid, beyond: np.ndarray) -> np.ndarray:
    near = np.multiply(_DOUBT_IN_SIDES, grid.side) + np.multiply(_DOUBT_IN_RADII, grid.radius)
    return near.astype(np.float32)[beyond.astype(int)] + _DOUBT_PER_DISTANCE * grid.distance


def _features(grid: Grid) -> Cues:
    """Images whose histograms may tell the structure from its surroundings, each as levels."""
    in_voxels = grid.side / grid.spacing
    steepness = gradient_magnitude(grid.levels, grid.spacing / grid.side)

    def stretched(values: np.ndarray) -> np.ndarray:
        low, high = np.percentile(
            values[grid.rim >= _ON_RIM * grid.rim.max()], _FEATURE_PERCENTILES
        )
        return (values - float(low)) / max(float(high - low), _LEAST_RANGE)

    return {
        "intensity": grid.levels,
        "coarse intensity": smooth(grid.levels, _COARSE_BLUR * in_voxels),
        "texture": stretched(np.sqrt(smooth(steepness, _TEXTURE_BLUR * in_voxels))),
        "detail": stretched(grid.levels - smooth(grid.levels, _DETAIL_BLUR * in_voxels)),
    }


def _visibility(grid: Grid, odds: np.ndarray) -> float:
    """The mean probability by intensity just inside the outlines, less that just outside."""
    drawn = grid.rim > 0.01
    near, inside = grid.rim[drawn] ** _NEAR_OUTLINE, grid.inside[drawn]
    chances = scipy.special.expit(odds[drawn])
    within, without = near * inside, near * (1 - inside)
    if not within.any() or not without.any():
        return 0
    return max(float(np.average(chances, weights=within) - np.average(chances, weights=without)), 0)


def _trust(visibility: float) -> float:
    return _LEAST_TRUST + _TRUST_GAIN * visibility
