"""Telling a brain that is already skull-stripped from a head."""

import numpy as np

from ..core.volume import bounding_box, uncrop
from ..imageops.morphology import close, distance_to, erode, fill_holes
from .checks import LARGEST_BRAIN
from .prepare import COARSE, Head

BLANK = 1e-3
"""Interpolation can leave this much where the background was."""

# Empirical, on the benchmark's stripped brains and on its heads with a blanked background.
_SHOWN = 0.02
_LEAST_BLANK = 0.05  # Of the image
_NARROW_SULCUS = 2.0  # mm, radius
_SKULL_DEPTH = 24.0  # mm: scalp and skull are never thicker.
_FEWEST_IN_LAYER, _FEWEST_LAYERS = 100, 3
_DARK, _MOST_DARK = 0.2, 0.17  # A level, and the fraction below it. Stripped brains have up to 0.1.
_DIP, _FAINT_DIP = 0.85, 0.98
_DARKEST_SURFACE = 0.4  # Of the brightest layer
_LEAST_TEXTURE = 0.05  # The interquartile range over the level. Brains have 0.1 or more.
_SULCUS_RADIUS, _CORE_DEPTH = 4.0, 10.0  # mm
_LEAST_CORE = 0.3  # The fraction at that depth. A brain has about half.
_SCALP_DEPTHS = (6.0, 14.0)  # mm beyond the envelope
_MOST_SCALP = 0.1  # The fraction there that a loose mask may leave


def shown_brain(head: Head) -> np.ndarray:
    """All that a stripped scan shows, with ventricles and narrow sulci filled."""
    shown = head.image > BLANK
    box = bounding_box(shown)
    return uncrop(fill_holes(close(shown[box], _NARROW_SULCUS, head.spacing)), box, shown.shape)


def is_phantom(head: Head) -> bool:
    """Whether what stands on a blank background is a thin shell, or has one level all through."""
    shown = head.coarse > _DARK
    low, high = np.percentile(head.coarse[shown], [25, 75])
    core = erode(close(shown, _SULCUS_RADIUS, COARSE), _CORE_DEPTH, COARSE)
    return bool(high - low < _LEAST_TEXTURE * high or core.sum() < _LEAST_CORE * shown.sum())


def has_no_scalp(coarse: np.ndarray, depth: np.ndarray) -> bool:
    """Whether all is blank where the atlas has the scalp. `depth` is the distance to its envelope."""
    scalp = (depth > _SCALP_DEPTHS[0]) & (depth < _SCALP_DEPTHS[1])
    is_blanked = np.mean(coarse < BLANK) >= _LEAST_BLANK
    return bool(is_blanked and (coarse[scalp] > BLANK).sum() <= _MOST_SCALP * scalp.sum())


def looks_stripped(coarse: np.ndarray) -> bool:
    """With no atlas: a blank background, and no dark skull under the surface of what is left.

    A defaced or masked head has the blank background too, but keeps the dip of its skull.
    """
    shown = coarse > _SHOWN
    if np.mean(coarse < BLANK) < _LEAST_BLANK or shown.sum() * COARSE**3 > 1000 * LARGEST_BRAIN:
        return False
    region = fill_holes(shown)
    profile = _depth_profile(coarse, region)
    if len(profile) < _FEWEST_LAYERS:
        return False
    peak_so_far = np.maximum.accumulate(profile)
    peak_to_come = np.maximum.accumulate(profile[::-1])[::-1]
    # A child's thin skull makes a faint dip. That counts where too much is dark for a brain's CSF.
    dip = _FAINT_DIP if np.mean(coarse[region] < _DARK) > _MOST_DARK else _DIP
    has_skull = (profile < dip * np.minimum(peak_so_far, peak_to_come)).any()
    return bool(not has_skull and profile[1] > _DARKEST_SURFACE * profile.max())


def _depth_profile(coarse: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The median grey level of each layer under a region's surface, from the second on."""
    depth = np.rint(distance_to(~region, _SKULL_DEPTH + COARSE, COARSE) / COARSE)
    layers = [coarse[depth == layer] for layer in range(2, int(_SKULL_DEPTH / COARSE) + 1)]
    return np.array([np.median(layer) for layer in layers if layer.size > _FEWEST_IN_LAYER])
