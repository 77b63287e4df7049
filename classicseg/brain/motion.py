"""Head motion, from the ghosts that it leaves in the air beside the head.

Motion throws signal along the phase-encoding axis alone, in ripples across that axis. Noise is alike
on all sides and has no direction. A scan whose background was blanked shows neither.
"""

from itertools import product

import numpy as np

from ..atlas.space import BRAIN_CENTRE
from ..imageops.morphology import dilate, fill_holes, largest_component
from ..registration.sampling import sample
from .prepare import COARSE, Head

# Lengths are in mm. All are empirical, on the benchmark's heads with and without simulated nods.
_SCALP = 0.4  # Of the brain's level
_AIR = (6.0, 22.0)  # From the scalp
_SECTOR = np.cos(np.radians(35))
_FEWEST_POINTS, _MOST_POINTS = 100, 2000
_RIPPLE_STEP, _ACROSS = 2.0, (-2.0, 0.0, 2.0)
_MOST_GHOSTING = (
    0.0115  # Still heads have up to 0.010, and those that nod by 3 degrees 0.013 to 0.05.
)


def check_motion(head: Head, in_box: np.ndarray, depth: np.ndarray) -> tuple[str, ...]:
    """`in_box` and `depth` are the coarse grid's places in the atlas's box, and over its envelope."""
    if (ghosting := ghosting_of(head, in_box, depth)) <= _MOST_GHOSTING:
        return ()
    return (
        f"The air beside the head has ghosts ({ghosting:.1%} of the brain's level), as from head "
        "motion. That blurs grey and white matter, so their volumes may be off by a tenth.",
    )


def ghosting_of(head: Head, in_box: np.ndarray, depth: np.ndarray) -> float:
    """The geometric mean of the excess signal and the ripple on the worst axis, over the brain's level."""
    brain = depth < 0
    level, centre = np.median(head.coarse[brain]), np.argwhere(brain).mean(axis=0)
    solid = fill_holes(
        largest_component(dilate(brain | (head.coarse > _SCALP * level), _AIR[0], COARSE))
    )
    air = dilate(solid, _AIR[1] - _AIR[0], COARSE) & ~solid & (in_box[..., 0] > BRAIN_CENTRE[0])
    points = np.argwhere(air)
    directions = np.abs(points - centre) / np.linalg.norm(points - centre, axis=1, keepdims=True)
    scale = np.divide(head.image.shape, head.coarse.shape)
    signals, ripples = [], []
    for axis in range(3):
        sector = points[directions[:, axis] > _SECTOR]
        if len(sector) >= _FEWEST_POINTS:
            index = (sector[:: len(sector) // _MOST_POINTS + 1] + 0.5) * scale - 0.5
            signals.append(np.median(sample(head.image, index)))
            finest = min(set(range(3)) - {axis}, key=lambda other: head.spacing[other])
            along, across = (_roughness(head, index, one) for one in (axis, finest))
            ripples.append(np.sqrt(max(along**2 - across**2, 0)))
    if not signals:
        return 0.0
    return float(np.sqrt((np.array(signals) - min(signals)) * ripples).max() / level)


def _roughness(head: Head, index: np.ndarray, axis: int) -> float:
    """The median second difference along an axis, after averaging across it."""
    offsets = [np.insert(pair, axis, 0) for pair in product(_ACROSS, repeat=2)]
    patches, step = (
        index[:, None] + offsets / head.spacing,
        np.eye(3)[axis] * _RIPPLE_STEP / head.spacing,
    )
    before, here, after = (sample(head.image, patches + n * step).mean(axis=1) for n in (-1, 0, 1))
    return float(np.median(np.abs(before - 2 * here + after)))
