"""The bias field that is left once the brain is known.

The first field is fitted on a coarse grid, where few voxels are of one tissue. This one rests on the
homogeneous voxels of both tissues all through the brain.
"""

import numpy as np

from ..imageops.filters import gradient_magnitude
from ..imageops.resample import resize, shape_at
from ..imageops.splines import smooth_fit

_GRID = 2.0  # mm
_KNOT_SPACING = 70.0  # mm. Closer knots would take dim gyral white matter for a field.
# Empirical, on the benchmark's manually labelled and simulated scans.
_ROUNDS = 6
_STIFFNESS = 1e-4
_LOG_FLOOR = 0.01
_WHOLLY_INSIDE = 0.9
_WIDTH = 0.25  # Of each tissue's peak, over the gap between the two


def residual_bias(
    image: np.ndarray, brain: np.ndarray, grey: float, spacing: np.ndarray
) -> np.ndarray:
    """The field to divide by. White matter is at 1; the contrast is held, or the fit would shrink it."""
    shape = shape_at(image.shape, spacing, _GRID)
    logs = np.log(resize(image, shape) + np.float32(_LOG_FLOOR))
    inside = resize(brain, shape) > _WHOLLY_INSIDE
    if not inside.any():
        return np.ones((), np.float32)
    slope = gradient_magnitude(logs, np.ones(3))[inside]
    homogeneity = 1 / (1 + (slope / (np.median(slope) + 1e-6)) ** 4)
    values, field = logs[inside], np.zeros(shape, np.float32)
    gap = -np.log(grey)
    targets, weights = np.zeros((2, *shape), np.float32)
    for _ in range(_ROUNDS):
        corrected = values - field[inside]
        white = homogeneity * np.exp(-0.5 * (corrected / (_WIDTH * gap)) ** 2)
        cortex = homogeneity * np.exp(-0.5 * ((corrected + gap) / (_WIDTH * gap)) ** 2)
        weights[inside] = white + cortex + 1e-12
        targets[inside] = values + gap * cortex / (white + cortex + 1e-12)
        field = smooth_fit(targets, weights, _KNOT_SPACING / _GRID, _STIFFNESS)
    return resize(np.exp(field), image.shape)
