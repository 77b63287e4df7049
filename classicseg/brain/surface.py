"""The last millimetres of the envelope: Mangin's binarisation and openings, held near the atlas's.

The atlas alone is smooth, and clips a gyrus here and there. Morphology alone leaks, and cuts out
lesions. So the surface lies between the two, and follows the atlas wherever they are far apart.
Inputs are on the fine grid, with white matter at 1; `depth` is the signed distance to the atlas's envelope.
"""

import numpy as np

from ..imageops.filters import smooth
from ..imageops.morphology import close, distance_to, erode, largest_component
from ..imageops.resample import resize, resize_mask, shape_at
from .binarise import ising_binarise
from .openings import reconstruct, small_opening
from .prepare import FINE

# Empirical, on the clinical and research heads of the benchmark. Lengths are in mm.
_LOW, _HIGH = 0.78, 1.3  # Of the darkest and the brightest tissue
_SURELY_INSIDE, _SURELY_OUTSIDE, _FURTHEST_TISSUE = -6.0, 7.0, 3.0
_SULCUS_RADIUS = 7.0
_RIM = 1.95  # Round the tissue
# Bright cortex crosses the threshold further out, as does bright CSF.
_FLAIR_RIM, _BRIGHT_RIM = 1.8, 0.1
_THICK_SLICE = 2.5
_GRID, _SMOOTHING = 1.4, 1.5
_GROWING, _SHRINKING = 0.65, 0.85  # The tissue's weight, where it lies outside and inside the atlas
_MOST_GROWTH = 4.0
_LESION = (2.0, 4.5)  # Tissue that stays so far below the atlas's surface has a lesion above it.
_BONE_PULL = 1.25
_BONE_FROM, _BRIGHTEST_BONE = 0.8, 0.5  # Of CSF, and of grey matter
_DARKEST_CSF = 0.22  # Of grey matter. Below this, as in FLAIR, bone cannot be told from it.


def tissue_near_atlas(
    image: np.ndarray, depth: np.ndarray, csf: float, grey: float, erosion: float
) -> np.ndarray:
    """What is as bright as brain and hangs on it, with everything deep filled in."""
    darkest, brightest = min(grey, 1), max(csf, grey, 1)
    binary = ising_binarise(image, _LOW * darkest, _HIGH * brightest, darkest)
    opened = small_opening(binary & (depth < _SURELY_OUTSIDE)) | (depth < _SURELY_INSIDE)
    seed = largest_component(erode(opened, erosion, FINE) & (depth < 0), 26)
    return reconstruct(seed, opened, erosion) & (depth < _FURTHEST_TISSUE) if seed.any() else seed


def surface_shift(
    image: np.ndarray,
    depth: np.ndarray,
    tissue: np.ndarray,
    csf: float,
    grey: float,
    thickness: float,
) -> np.ndarray:
    """How far inwards of the atlas's the envelope lies, in mm, on a grid of `_GRID` mm.

    Bone is peeled off where it differs from CSF, and the slices' `thickness` in mm does not mix them.
    """
    shape, sigma = shape_at(image.shape, FINE, _GRID), _SMOOTHING / _GRID
    closed = close(resize_mask(tissue, shape), _SULCUS_RADIUS, _GRID)
    outwards = distance_to(closed, _LESION[1] + _RIM + _GRID, _GRID)
    inwards = distance_to(~closed, _MOST_GROWTH + _GRID, _GRID)
    own = smooth(np.where(closed, _GRID / 2 - inwards, outwards - _GRID / 2), sigma)
    is_bright, is_nulled = csf > min(grey, 1), csf < _DARKEST_CSF * grey
    rim = _BRIGHT_RIM if is_bright else _FLAIR_RIM if grey > 1 else _RIM
    shift = np.maximum(own - rim - resize(depth, shape), -_MOST_GROWTH)
    is_sound = np.clip((_LESION[1] - shift) / (_LESION[1] - _LESION[0]), 0, 1)
    shift *= np.where(shift < 0, np.float32(_GROWING), _SHRINKING * is_sound)
    if not (is_bright or is_nulled) and thickness < _THICK_SLICE:
        darkness = 1 - image / (_BONE_FROM * min(csf, _BRIGHTEST_BONE * grey))
        shift += _BONE_PULL * smooth(resize(np.maximum(darkness, 0), shape), sigma)
    return shift


def grey_and_white(image: np.ndarray, csf: float, grey: float) -> np.ndarray:
    """What is nearer to their levels than to that of CSF, and not as dark as bone."""
    if csf > max(grey, 1):
        return (image > _LOW * min(grey, 1)) & (image < max((csf + grey) / 2, _HIGH * grey))
    return image > (csf + min(grey, 1)) / 2
