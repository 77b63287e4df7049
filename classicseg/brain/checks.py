"""Whether the scan is a T1 head, and whether what was found can be a brain."""

import numpy as np

from ..errors import InputError
from ..morphology import close, dilate, erode, fill_holes

NOT_T1 = (
    "This method needs a T1-weighted MR scan of the head; T2, FLAIR and CT do not work. "
    "If it is T1, check its voxel size."
)

_POSSIBLE = (150.0, 3200.0)  # mL: from a newborn cut by the view, to a template's enlarged brain
_USUAL = (800.0, 2300.0)
_MOST_STRAY = 0.03


def check_contrast(flat: np.ndarray, core: np.ndarray, region: np.ndarray) -> None:
    """In T1 the brain is white inside and grey outside, and what lies in its hollows is dark.

    The arrays are on the coarse grid, and `flat` has the supposed white matter at 1.
    """
    closed = fill_holes(close(region, 4))
    inside = flat[erode(closed, 1)]
    if not inside.size:
        raise InputError(f"No brain was found. {NOT_T1}")
    if np.mean((inside > 0.45) & (inside < 0.93)) < 0.15:
        raise InputError(f"The brain shows no grey-white contrast, as in CT. {NOT_T1}")
    deep_core = np.mean(erode(closed, 4)[core])
    if np.mean(inside > 1.25) > 0.04 or deep_core < 0.6:
        raise InputError(f"CSF or cortex is brighter than white matter, as in T2. {NOT_T1}")


def has_leaked(brain: np.ndarray, rough: np.ndarray) -> bool:
    """Whether much of a coarse mask lies over 10 mm from the rough brain, which is eroded more."""
    return bool(np.count_nonzero(brain & ~dilate(rough, 5)) > _MOST_STRAY * np.count_nonzero(brain))


def check_volume(millilitres: float) -> tuple[str, ...]:
    """Refuse what cannot be a brain, and warn of what is rare."""
    if not _POSSIBLE[0] <= millilitres <= _POSSIBLE[1]:
        raise InputError(
            f"No brain was found: the best candidate has {millilitres:.0f} mL. {NOT_T1}"
        )
    if not _USUAL[0] <= millilitres <= _USUAL[1]:
        return (
            f"The brain has {millilitres:.0f} mL, outside the {_USUAL[0]:.0f} to {_USUAL[1]:.0f} mL "
            "of an adult. Look at the result.",
        )
    return ()
