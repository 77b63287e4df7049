"""Whether the scan is a T1 head, and whether what was found can be a brain."""

import numpy as np

from ..core.errors import InputError
from ..core.volume import bounding_box
from ..imageops.morphology import close, dilate, distance_to, fill_holes
from ..imageops.planes import sides
from ..imageops.resample import resize_roughly
from .prepare import COARSE

NOT_T1 = (
    "With no atlas, the method needs a T1-weighted MR scan of the head. "
    "If this is a human head, check its voxel size, and leave the algorithm at auto."
)

LARGEST_BRAIN = 2600.0  # mL, with room for a generous mask and for a template's scaling
_POSSIBLE = (150.0, 3200.0)  # mL: from a newborn cut by the view, to a template's enlarged brain
_USUAL = (350.0, 2300.0)  # mL: from a newborn to the largest adults
_DEEPEST = 60.0  # mm. At this depth even the largest brain is round enough.
# Empirical: wide of what the research T1 heads of the benchmark have. Lengths are in mm.
_CLOSING = 10.0
_LEAST_DEPTH = 12.0
_LEAST_ROUNDNESS, _USUAL_ROUNDNESS = 0.45, 0.55  # They have 0.6 to 0.8.
_GREY_LEVELS, _LEAST_GREY = (0.45, 0.93), 0.15  # Of white matter, and the fraction at such levels
_CORTEX_DEPTH, _WHITE_DEPTHS = 4.0, (8.0, 20.0)
_BRIGHTEST_CORTEX, _USUAL_CORTEX = 0.97, 0.85  # Of the level beneath it. They have 0.7 to 0.8.
_STRAY_FROM, _MOST_STRAY = 10.0, 0.03
_STEM = 1100.0  # mm2: half a ball on a smaller cut has under 1% of a brain's volume.


def check_contrast(image: np.ndarray, region: np.ndarray) -> tuple[str, ...]:
    """In T1 the rough brain is one round body, white inside and grey outside.

    The arrays are on the coarse grid, and `image` has the supposed white matter at 1.
    """
    closed = fill_holes(close(region, _CLOSING, COARSE))
    box = bounding_box(closed, 1)
    image, depth = image[box], distance_to(~closed[box], _DEEPEST, COARSE)
    radius_of_ball = COARSE * (3 * np.count_nonzero(closed) / (4 * np.pi)) ** (1 / 3)
    roundness = depth.max() / radius_of_ball
    if depth.max() < _LEAST_DEPTH or roundness < _LEAST_ROUNDNESS:
        raise InputError(f"Nothing in the image has the shape of a brain. {NOT_T1}")
    inside = image[depth > COARSE]
    if np.mean((inside > _GREY_LEVELS[0]) & (inside < _GREY_LEVELS[1])) < _LEAST_GREY:
        raise InputError(f"The brain shows no grey-white contrast, as in CT. {NOT_T1}")
    beneath = np.median(image[(depth > _WHITE_DEPTHS[0]) & (depth < _WHITE_DEPTHS[1])])
    cortex = np.median(image[(depth > 0) & (depth <= _CORTEX_DEPTH)]) / beneath
    if cortex > _BRIGHTEST_CORTEX:
        raise InputError(
            f"The cortex is as bright as the white matter or brighter, as in T2. {NOT_T1}"
        )
    if cortex > _USUAL_CORTEX or roundness < _USUAL_ROUNDNESS:
        return (f"The contrast or shape is unusual for T1, so look at the result. {NOT_T1}",)
    return ()


def has_leaked(brain: np.ndarray, rough: np.ndarray) -> bool:
    """Whether much of a mask lies far from the rough brain, which is eroded more."""
    brain = resize_roughly(brain, rough.shape)
    stray = brain & ~dilate(rough, _STRAY_FROM, COARSE)
    return bool(np.count_nonzero(stray) > _MOST_STRAY * np.count_nonzero(brain))


def check_view(brain: np.ndarray, spacing: np.ndarray) -> tuple[str, ...]:
    """Warn if a side of the image cuts off enough to matter. The brain stem leaves most views."""
    areas = [np.count_nonzero(one) for one in sides(brain)] * (spacing.prod() / spacing).repeat(2)
    if areas.max() <= _STEM:
        return ()
    return (
        "The brain touches the edge of the image, so part of it may be missing from the volumes.",
    )


def check_mask(brain: np.ndarray, spacing: np.ndarray) -> tuple[str, ...]:
    """Warn of a given brain mask that must hold more than a brain."""
    if (millilitres := np.count_nonzero(brain) * spacing.prod() / 1000) <= LARGEST_BRAIN:
        return ()
    return (
        f"The brain mask has {millilitres:.0f} mL, more than any brain, and all of it was counted "
        "as tissue. Check the mask, or leave it out.",
    )


def check_volume(millilitres: float) -> tuple[str, ...]:
    """Refuse what cannot be a brain, and warn of what is rare."""
    if not _POSSIBLE[0] <= millilitres <= _POSSIBLE[1]:
        raise InputError(
            f"No brain was found: the best candidate has {millilitres:.0f} mL. Check the voxel size."
        )
    if not _USUAL[0] <= millilitres <= _USUAL[1]:
        return (
            f"The brain has {millilitres:.0f} mL, outside the {_USUAL[0]:.0f} to {_USUAL[1]:.0f} mL "
            "that people have. Look at the result.",
        )
    return ()
