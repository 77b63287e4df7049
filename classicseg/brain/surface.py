"""The last millimetres of the envelope: Mangin's binarisation and openings, held near the atlas's.

The atlas alone is smooth, and clips a gyrus here and there. Morphology alone leaks, and cuts out
lesions. So the surface lies between the two, and follows the atlas wherever they are far apart.
All on the fine grid, with white matter at 1; `depth` is the signed distance to the atlas's envelope.
"""

import numpy as np

from ..imageops.filters import smooth
from ..imageops.morphology import close, distance_to, erode, largest_component
from .binarise import ising_binarise
from .openings import reconstruct, small_opening
from .prepare import FINE

# Empirical, on the clinical and research heads of the benchmark. Lengths are in mm.
_LOW, _HIGH = 0.78, 1.3  # Of the darkest and the brightest tissue
_SURELY_INSIDE, _SURELY_OUTSIDE, _FURTHEST_TISSUE = -6.0, 7.0, 3.0
_SULCUS_RADIUS = 7.0
_RIM, _BRIGHT_RIM = 2.1, 0.3  # Round the tissue. Bright CSF is part of that already.
_SMOOTHING = 1.5
_IMAGE_WEIGHT = 0.55
_MOST_GROWTH = 4.0
_LESION = (2.0, 5.0)  # Tissue that stays so far below the atlas's surface has a lesion above it.
_BONE_PULL = 2.0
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


def refined_depth(
    image: np.ndarray, depth: np.ndarray, tissue: np.ndarray, csf: float, grey: float
) -> np.ndarray:
    """The signed distance to the final envelope, near it. Bone is peeled off where it differs from CSF."""
    closed, rim = close(tissue, _SULCUS_RADIUS, FINE), _BRIGHT_RIM if csf > min(grey, 1) else _RIM
    outwards = distance_to(closed, _LESION[1] + _RIM, FINE)
    inwards = distance_to(~closed, _MOST_GROWTH, FINE)
    own = smooth(np.where(closed, FINE / 2 - inwards, outwards - FINE / 2), _SMOOTHING / FINE) - rim
    shift = np.maximum(own - depth, -_MOST_GROWTH)
    shift *= np.clip((_LESION[1] - shift) / (_LESION[1] - _LESION[0]), 0, 1)
    depth = depth + _IMAGE_WEIGHT * shift
    if _DARKEST_CSF * grey < csf < min(grey, 1):
        darkness = 1 - image / (_BONE_FROM * min(csf, _BRIGHTEST_BONE * grey))
        depth += _BONE_PULL * smooth(np.maximum(darkness, 0), _SMOOTHING / FINE)
    return depth


def grey_and_white(image: np.ndarray, csf: float, grey: float) -> np.ndarray:
    """What is nearer to their levels than to that of CSF, and not as dark as bone."""
    if csf > max(grey, 1):
        return (image > _LOW * min(grey, 1)) & (image < max((csf + grey) / 2, _HIGH * grey))
    return image > (csf + min(grey, 1)) / 2
