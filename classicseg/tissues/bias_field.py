"""The shading that is left once the brain is known.

The first field rests on whichever white matter was found in the whole head, and is least sure far from
it: in the cerebellum and at the poles. This one rests on both tissues all through the brain.
"""

import numpy as np

from ..imageops.filters import gradient_magnitude
from ..imageops.resample import resize, shape_at
from ..imageops.splines import smooth_fit

_GRID = 2.0  # mm
_KNOT_SPACING = 70.0  # mm. Closer knots would take dim gyral white matter for shading.
_ROUNDS = 6


def residual_bias(
    image: np.ndarray, brain: np.ndarray, grey: float, spacing: np.ndarray
) -> np.ndarray:
    """The field to divide by. White matter is at 1; the contrast is held, or the fit would shrink it."""
    shape = shape_at(image.shape, spacing, _GRID)
    logs = np.log(resize(image, shape) + np.float32(0.01))
    inside = resize(brain, shape) > 0.9
    if not inside.any():
        return np.ones((), np.float32)
    slope = gradient_magnitude(logs, np.ones(3))[inside]
    even = 1 / (1 + (slope / (np.median(slope) + 1e-6)) ** 4)
    values, field = logs[inside], np.zeros(shape, np.float32)
    gap = -np.log(grey)
    targets, weights = np.zeros((2, *shape), np.float32)
    for _ in range(_ROUNDS):
        flat = values - field[inside]
        white, cortex = (even * np.exp(-0.5 * ((flat + by) / (0.25 * gap)) ** 2) for by in (0, gap))
        weights[inside] = white + cortex + 1e-12
        targets[inside] = values + gap * cortex / (white + cortex + 1e-12)
        field = smooth_fit(targets, weights, _KNOT_SPACING / _GRID, stiffness=1e-4)
    return resize(np.exp(field), image.shape)
