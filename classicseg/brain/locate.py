"""Finding a T1 brain roughly, and its bias field, on a coarse grid and before any threshold is known.

The histogram of a whole head with a strong bias field has no grey and white peaks to analyse. So this
comes first, and uses only what the field leaves alone: relative gradients and local contrast.
"""

from dataclasses import dataclass

import numpy as np

from ..core.volume import Box
from ..imageops.components import Components
from ..imageops.filters import gradient_magnitude, local_mean, smooth
from ..imageops.morphology import dilate, erode, largest_component
from ..imageops.splines import smooth_fit
from .prepare import COARSE

# All are empirical, on the research T1 heads of the benchmark. Bright tissue is at 1.
_BLUR, _SLOPE_BLUR = 1.6, 1.4  # mm, against noise
_AIR = 0.18
_LOG_FLOOR = 0.02  # Keeps the noise of air from making steep logarithms
_SURROUNDINGS = 12.0  # mm: reaches from deep white matter into the cortex
_BRIGHTER = 1.08  # White matter over the mean of its surroundings
_HOMOGENEOUS_PERCENT = 40
_BURIED = 0.85  # Fraction of the surroundings that is not air
_CALLOSAL_GAP = 16.0  # mm between the two hemispheres' deep white matter
_OTHER_HEMISPHERE = 0.3  # Its least size, over that of the larger one

_KNOT_SPACING = 40.0  # mm
_STIFFNESS = 1e-4
_ROUNDS = 3
_CORTEX_DEPTHS = (4.0, 6.0)  # mm from the core
_CORTEX_LEVELS = (0.4, 0.9)  # Of white matter
_USUAL_GREY = 0.7  # Of white matter, in gradient-echo T1
_DARKEST_GREY = 0.74  # Of grey matter
_BRIGHTEST_WHITE = 1.3
_EROSION, _GROWTH, _REGROWTH = 4.0, 12.0, 6.0  # mm in each round
_GYRAL_SURROUNDINGS, _GYRAL_BRIGHTER = 8.0, 1.03  # As above, for the thinner white matter of gyri
_LOG_INLIERS = (-0.07, 0.13)  # Partial volume darkens white matter, so the dark side is cut closer.


@dataclass(frozen=True, eq=False)
class RoughBrain:
    """All arrays are cropped to `box`.

    Attributes:
        core: Deep white matter.
        region: Most of the grey and white matter, and little else.
        field: The grey level that white matter has, or would have, at each place.
        grey: The level of grey matter as a fraction of that of white, from the layer round the core.
    """

    box: Box
    core: np.ndarray
    region: np.ndarray
    field: np.ndarray
    grey: float


def white_core(image: np.ndarray) -> np.ndarray:
    """Deep white matter: the largest thick, homogeneous body that is brighter than its surroundings."""
    blurred = smooth(image, _BLUR / COARSE)
    head = blurred > _AIR
    slope = gradient_magnitude(np.log(blurred + _LOG_FLOOR), np.ones(3))
    slope = smooth(slope, _SLOPE_BLUR / COARSE)
    bright = head & (blurred > _BRIGHTER * local_mean(blurred, head, _SURROUNDINGS / COARSE))
    if not bright.any():
        return bright
    homogeneous = bright & (slope <= np.percentile(slope[bright], _HOMOGENEOUS_PERCENT) + 1e-3)
    # The fat of a thick neck is homogeneous and bright too, but it has air on one side.
    buried = local_mean(head, np.ones_like(head), _SURROUNDINGS / COARSE) > _BURIED
    bodies = Components.of(erode(homogeneous, COARSE, COARSE), 26)
    sizes = bodies.overlaps(buried)
    core = bodies.largest(sizes)
    # A thin corpus callosum leaves the other hemisphere a body of its own.
    beside = bodies.overlaps(dilate(core, _CALLOSAL_GAP, COARSE)) > 0
    return bodies.painted(beside & (sizes > _OTHER_HEMISPHERE * sizes.max()))


def rough_brain(image: np.ndarray, core: np.ndarray, box: Box) -> RoughBrain:
    """Grow from the core, and fit the field again to all the white matter met on the way.

    Only white matter is fitted. Sharpening the whole histogram, as N4 does, lifts the cortex into
    the white peak when the contrast is low.
    """
    image, core = image[box], core[box]
    logs = np.log(image + 1e-3)

    def fitted_to(white: np.ndarray) -> np.ndarray:
        return smooth_fit(logs, white, _KNOT_SPACING / COARSE, _STIFFNESS)

    log_field = fitted_to(core)
    inner, outer = (dilate(core, depth, COARSE) for depth in _CORTEX_DEPTHS)
    region, grey = core, _USUAL_GREY
    for _ in range(_ROUNDS):
        corrected = np.exp(logs - log_field)
        cortex = corrected[outer & ~inner & _between(corrected, *_CORTEX_LEVELS)]
        grey = float(np.median(cortex)) if cortex.size else grey
        tissue = _between(corrected, _DARKEST_GREY * grey, _BRIGHTEST_WHITE)
        seed = largest_component(erode(tissue, _EROSION, COARSE), counting=core)
        seed &= dilate(region, _GROWTH, COARSE)
        region = (dilate(seed | core, _REGROWTH, COARSE) & tissue) | core
        surroundings = local_mean(corrected, region, _GYRAL_SURROUNDINGS / COARSE)
        white = core | erode(region & (corrected > _GYRAL_BRIGHTER * surroundings), COARSE, COARSE)
        inliers = _between(logs - fitted_to(white), *_LOG_INLIERS)
        log_field = fitted_to(core | (white & inliers))
    return RoughBrain(box, core, region, np.exp(log_field), grey)


def _between(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return (values > low) & (values < high)
