"""Where a propagated structure is unsure, and whether it is worth a warning."""

import numpy as np
import scipy

from ...imageops.filters import smooth
from ...imageops.planes import SliceKey
from .cues import Evidence

RUNS_ON, NO_BORDER, AT_EDGE = "runs on", "no border", "at the edge"
_TEXTS = {
    RUNS_ON: "{name} runs on far beyond its drawn slices, and may be too large or cut short.",
    NO_BORDER: "{name} ends on no visible border, so its volume is partly a guess.",
    AT_EDGE: "{name} reaches the edge of the image or the mask, and may be cut off.",
}
_ADVICE = " Draw it in another slice, best a crossing one."

# Chosen on the mouse cerebella, MICCAI's structures and the sarcomas; docs/benchmark.md says how
# many poor results they catch.
_BLUR = 0.7  # Voxel sides, before edges are measured
_FAR = 0.3  # Radii from every drawn slice, beyond which a border rests on the image
_VISIBLE = 0.09  # The step in level across a voxel at which a border is half visible
_MOST_UNSEEN = 0.25  # The fraction of the surface that may be both far and not visible
_MOST_GROWTH = 1.8  # Times the volume of the shape prior
_SOFTNESS = 2.5  # Log odds
_SLAB = 0.3  # Radii: the deviation of the slab round a slice in which drawing it settles doubts
_LEAST_AREA = 0.2  # Of the largest slice. In a smaller one, there may be nothing to draw.


def warning_texts(doubts: tuple[str, ...], name: str) -> tuple[str, ...]:
    return tuple(
        _TEXTS[doubt].format(name=name) + ("" if doubt == AT_EDGE else _ADVICE)
        for doubt in doubts
        if doubt in _TEXTS
    )


def doubts_of(evidence: Evidence, found: np.ndarray) -> tuple[str, ...]:
    """For a structure as fractions of the working grid's voxels."""
    has_grown = found.sum() > _MOST_GROWTH * np.count_nonzero(evidence.cues["shape"] > 0)
    surface, unseen = _unseen_surface(evidence, found)
    is_guessed = unseen.sum() > _MOST_UNSEEN * surface.sum()
    return (RUNS_ON,) * bool(has_grown) + (NO_BORDER,) * bool(is_guessed)


def uncertainty(evidence: Evidence, log_odds: np.ndarray, found: np.ndarray) -> np.ndarray:
    """From 0 to about 1: where the odds are even, or the prior or the tracking disagree."""
    grid, cues = evidence.grid, evidence.cues
    chance = scipy.special.expit(log_odds / _SOFTNESS)
    followed = (cues["tracked"] + cues["not tracked"] + 1) / 2
    near = np.minimum(4 * smooth(found, _SLAB * grid.radius / grid.spacing), 1)
    disputed = np.abs(followed - found) + np.abs((cues["shape"] > 0) - found)
    return near * (2 * chance * (1 - chance) + disputed / 4) * (1 - grid.decided)


def most_doubtful_slice(
    evidence: Evidence, doubt: np.ndarray, found: np.ndarray
) -> SliceKey | None:
    """The slice of the working grid whose drawing would settle most, or None if all are drawn."""
    grid = evidence.grid
    best, most = None, 0.0
    for axis in range(3):
        others = tuple({0, 1, 2} - {axis})
        areas, gains = found.sum(axis=others), np.zeros(grid.shape[axis])
        for index in np.flatnonzero(areas >= _LEAST_AREA * areas.max()).tolist():
            if (axis, index) not in grid.outlines:
                # A slice settles what lies near it, unless a drawn one is nearer still.
                offsets = np.abs(grid.offsets(axis, index))
                settled = np.exp(-0.5 * np.square(offsets / (_SLAB * grid.radius)))
                gains[index] = (doubt * settled)[offsets < grid.distance].sum()
        if gains.max() > most:
            best, most = (axis, int(gains.argmax())), float(gains.max())
    return best


def _unseen_surface(evidence: Evidence, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The area in each voxel, and that of it which is far from the outlines and lies on no edge."""
    grid = evidence.grid
    steps, blur = grid.spacing / grid.side, _BLUR * grid.side / grid.spacing
    normal = np.stack(np.gradient(smooth(found, blur), *steps))
    slope = np.stack(np.gradient(smooth(grid.levels, blur), *steps))
    surface = np.linalg.norm(normal, axis=0)
    across = np.abs((normal * slope).sum(axis=0)) / np.maximum(surface, 1e-6)
    is_far = (grid.distance > _FAR * grid.radius) & (grid.decided < 0.5)
    return surface, surface * is_far / (1 + np.square(across / _VISIBLE))
