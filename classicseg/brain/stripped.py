"""Telling a brain that is already stripped from a head."""

import numpy as np

from ..core.volume import bounding_box, uncrop
from ..imageops.morphology import close, distance_to, fill_holes
from .checks import LARGEST_BRAIN
from .prepare import COARSE, Head

_NARROW_SULCUS = 2.0  # mm, radius
_MOST_DARK = 0.17  # Stripped brains have up to 0.1.


def stripped_brain(head: Head) -> np.ndarray | None:
    """All that the scan shows, with ventricles and narrow sulci filled; None if it is a head."""
    if not _is_stripped(head.coarse):
        return None
    shown = head.image > 1e-3  # Interpolation can leave a trace where the background was.
    box = bounding_box(shown)
    return uncrop(fill_holes(close(shown[box], _NARROW_SULCUS, head.spacing)), box, shown.shape)


def _depth_profile(coarse: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The median grey level of each layer under a region's surface, from the second to 24 mm."""
    depth = np.rint(distance_to(~region, 24 + COARSE, COARSE) / COARSE)
    layers = [coarse[depth == layer] for layer in range(2, int(24 / COARSE) + 1)]
    return np.array([np.median(layer) for layer in layers if layer.size > 100])


def _is_stripped(coarse: np.ndarray) -> bool:
    """A blank background, and no scalp and dark skull under the surface of what is left.

    A defaced or masked head has the blank background too, but keeps the dip of its skull.
    """
    shown = coarse > 0.02
    if (coarse < 1e-3).mean() < 0.05 or shown.sum() * COARSE**3 > 1000 * LARGEST_BRAIN:
        return False
    region = fill_holes(shown)
    profile = _depth_profile(coarse, region)
    if len(profile) < 3:
        return False
    peak_so_far = np.maximum.accumulate(profile)
    peak_to_come = np.maximum.accumulate(profile[::-1])[::-1]
    # A child's thin skull makes a faint dip. That counts where too much is dark for a brain's CSF.
    share = 0.98 if np.mean(coarse[region] < 0.2) > _MOST_DARK else 0.85
    dips = profile < share * np.minimum(peak_so_far, peak_to_come)
    return bool(not dips.any() and profile[1] > 0.4 * profile.max())
