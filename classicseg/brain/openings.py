"""The two openings that cut the brain from the binarised head. Mangin et al., section 4.2.

All on a 1 mm grid, so voxels are millimetres.
"""

import numpy as np

from ..core.volume import bounding_box, uncrop
from ..imageops.components import Components
from ..imageops.morphology import (
    CHAMFER_STEP,
    erode,
    geodesic_distance,
    largest_component,
    over_cube,
)
from .prepare import FINE

_ROOT, _TIP = 1, 5  # mm beyond the erosion: the paper has 4 and 8 mm for its 3 mm.


def small_opening(binary: np.ndarray) -> np.ndarray:
    """Remove meninges and noise: whatever a 3x3x3 cube does not fit into."""
    return over_cube(np.maximum, over_cube(np.minimum, binary))


def brain_seed(opened: np.ndarray, erosion: float, core: np.ndarray) -> np.ndarray:
    """What erosion leaves of the brain. With shoulders in view it need not be the largest piece."""
    return largest_component(erode(opened, erosion, FINE), 26, counting=core)


def reconstruct(seed: np.ndarray, opened: np.ndarray, erosion: float) -> np.ndarray:
    """Grow the seed back, then cut off at their root the parts that go on too far to be gyri."""
    root, tip = erosion + _ROOT, erosion + _TIP
    box = bounding_box(seed, int(tip) + 2)
    shape, opened = opened.shape, opened[box]
    distance = geodesic_distance(seed[box], opened, tip)
    branches = Components.of(opened & (distance > root * CHAMFER_STEP), 26)
    too_long = branches.overlaps(opened & (distance > tip * CHAMFER_STEP)) > 0
    return uncrop(opened & ~branches.painted(too_long), box, shape)
