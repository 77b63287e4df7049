"""Finding the brain roughly, and its shading, on a coarse grid and before any threshold is known.

The histogram of a whole head with strong shading has no grey and white peaks to analyse. So this
comes first, and uses only what shading leaves alone: relative gradients and local contrast.
"""

from dataclasses import dataclass

import numpy as np

from ..core.volume import Box
from ..imageops.components import Components
from ..imageops.filters import gradient_magnitude, local_mean, smooth
from ..imageops.morphology import dilate, erode, largest_component
from ..imageops.splines import smooth_fit
from .prepare import COARSE

_KNOT_SPACING = 40.0  # mm


@dataclass(frozen=True, eq=False)
class RoughBrain:
    """All arrays are cropped to `box`.

    Attributes:
        core: Deep white matter.
        region: Most of the grey and white matter, and little else.
        field: The grey level that white matter has, or would have, at each place.
        grey: The level of grey matter as a share of that of white, from the layer round the core.
    """

    box: Box
    core: np.ndarray
    region: np.ndarray
    field: np.ndarray
    grey: float


def white_core(image: np.ndarray) -> np.ndarray:
    """Deep white matter: the largest thick body that is even, and brighter than its surroundings."""
    blurred = smooth(image, 0.8)
    head = blurred > 0.18
    unevenness = smooth(gradient_magnitude(np.log(blurred + 0.02), np.ones(3)), 0.7)
    bright = head & (blurred > 1.08 * local_mean(blurred, head, 12 / COARSE))
    if not bright.any():
        return bright
    even = bright & (unevenness <= np.percentile(unevenness[bright], 40) + 1e-3)
    # The fat of a thick neck is even and bright too, but it has air on one side.
    buried = local_mean(head, np.ones_like(head), 12 / COARSE) > 0.85
    bodies = Components.of(erode(even, 1), 26)
    sizes = bodies.overlaps(buried)
    core = bodies.largest(sizes)
    # A thin corpus callosum leaves the other hemisphere a body of its own.
    beside = bodies.overlaps(dilate(core, 16 / COARSE)) > 0
    return bodies.painted(beside & (sizes > 0.3 * sizes.max()))


def rough_brain(image: np.ndarray, core: np.ndarray, box: Box) -> RoughBrain:
    """Grow from the core, and fit the field again to all the white matter met on the way.

    Only white matter is fitted. Sharpening the whole histogram, as N4 does, lifts the cortex into
    the white peak when the contrast is low.
    """
    image, core = image[box], core[box]
    logs = np.log(image + 1e-3)

    def fitted_to(white: np.ndarray) -> np.ndarray:
        return smooth_fit(logs, white, _KNOT_SPACING / COARSE, stiffness=1e-4)

    log_field = fitted_to(core)
    shell = dilate(core, 3) & ~dilate(core, 2)
    region, grey = core, 0.7
    for _ in range(3):
        flat = np.exp(logs - log_field)
        cortex = flat[shell & (flat > 0.4) & (flat < 0.9)]
        grey = float(np.median(cortex)) if cortex.size else grey
        tissue = (flat > 0.74 * grey) & (flat < 1.3)
        seed = largest_component(erode(tissue, 2), counting=core) & dilate(region, 6)
        region = (dilate(seed | core, 3) & tissue) | core
        white = core | erode(region & (flat > 1.03 * local_mean(flat, region, 8 / COARSE)), 1)
        above = logs - fitted_to(white)
        log_field = fitted_to(core | (white & (above > -0.07) & (above < 0.13)))
    return RoughBrain(box, core, region, np.exp(log_field), grey)
