"""Each voxel's tissue, from its grey level and the atlas's priors."""

import numpy as np

from ..brain.peaks import Peaks
from ..imageops.components import Components
from ..imageops.filters import smooth
from ..imageops.morphology import dilate, erode
from .denoising import voxel_size
from .priors import Priors

# Of the way from CSF to grey matter. Their border lies as many standard deviations from each, and
# real cortex varies more than noise alone, being darkest at its surface. The offset and the range
# are empirical, on the benchmark's manually labelled and simulated scans.
_BOUNDARY_OFFSET, _BOUNDARY_RANGE = 0.04, (0.38, 0.5)
# In T2, the ventricles are far brighter than the narrow sulci, whose CSF moves and is mixed.
_BRIGHT_BOUNDARY = 0.65

# Empirical, on the benchmark's manually labelled scans, and on its clinical ones.
_FLOOR = 0.02  # Added to a prior: the atlas is never sure.
_PRIOR_WEIGHT, _MOST_PRIOR_WEIGHT = 0.03, 0.3  # Of the log odds; the noise's variance is added.
_NUCLEI_FROM, _NUCLEI_PULL = 0.28, 2.0  # The pallidum is as white as white matter.
_WHITE_FROM = 0.46  # The white matter of a gyrus is thin, and never reaches its level.
_RIM_PRIOR = 0.35
_STEM_PULL = 0.5
_SULCAL_PULL = 3.0  # In FLAIR, what looks white beside a sulcus is cortex mixed with CSF.
_USUAL_SPREAD = 0.04  # Of grey matter's level
_POSSIBLY_WHITE, _LIKELY_WHITE, _SURELY_WHITE = 0.2, 0.8, 0.99
_CLEAR_OF_NUCLEI = 0.8
_LESION_RIM = 1.8  # Voxels: gives back what the erosion took


def is_tissue(
    image: np.ndarray, csf: float, grey: float, peaks: Peaks, priors: Priors | None
) -> np.ndarray:
    """Grey or white matter, against CSF. The priors count the more, the nearer the levels are."""
    place = (image - csf) / np.float32(grey - csf or 1e-6)
    even_odds = peaks.white_spread / (peaks.white_spread + peaks.grey_spread + 1e-6)
    boundary = float(np.clip(even_odds + _BOUNDARY_OFFSET, *_BOUNDARY_RANGE))
    if priors is None:
        return place > boundary
    tissue = np.minimum(priors.white + priors.cortex + priors.nuclei, 1)
    odds = np.log((tissue + _FLOOR) / (1 - tissue + _FLOOR))
    weight = min((_USUAL_SPREAD * grey / (grey - csf or 1e-6)) ** 2, 1)
    if csf < grey:
        return place + priors.fine(weight * odds) > boundary
    # Bright CSF mixed with dark bone takes every level between, so the rim is left to the atlas.
    is_inside = priors.fine(1 - priors.outside) > _RIM_PRIOR
    return is_inside & (place + priors.fine(weight * odds) > _BRIGHT_BOUNDARY)


def is_white(
    whiteness: np.ndarray,
    noise: float,
    sulci: np.ndarray | None,
    priors: Priors,
    spacing: np.ndarray,
) -> np.ndarray:
    """White against grey matter. `sulci` is the CSF, where that lies on white matter's side of grey."""
    odds = (priors.white + _FLOOR) / (priors.cortex + priors.nuclei + _FLOOR)
    lean = min(_PRIOR_WEIGHT + noise**2, _MOST_PRIOR_WEIGHT) * np.log(odds)
    lean += _STEM_PULL * priors.stem - _NUCLEI_PULL * np.maximum(priors.nuclei - _NUCLEI_FROM, 0)
    if sulci is None:
        return np.minimum(whiteness, 1) + priors.fine(lean) > _WHITE_FROM
    beside = smooth(sulci, voxel_size(spacing) / spacing) * priors.fine(priors.cortex)
    return np.minimum(whiteness, 1) + priors.fine(lean) - _SULCAL_PULL * beside > _WHITE_FROM


def lesions_in(unlike_white: np.ndarray, priors: Priors, spacing: np.ndarray) -> np.ndarray:
    """Bodies that look like grey matter and lie where nearly every head has cerebral white matter.

    An erosion parts them from the cortex, and from the partial volume that lines the ventricles. A
    deep sulcus reaches such places too, but most of its cortex lies elsewhere.
    """
    voxel, white = voxel_size(spacing), priors.fine(priors.cerebral_white)
    candidates = unlike_white & (
        priors.fine(priors.cerebral_white + priors.cortex) > _CLEAR_OF_NUCLEI
    )
    cores = erode(candidates & (white > _POSSIBLY_WHITE), voxel, spacing)
    bodies = Components.of(cores)
    cores &= bodies.painted(2 * bodies.overlaps(white > _LIKELY_WHITE) > bodies.sizes()) | (
        white > _SURELY_WHITE
    )
    return unlike_white & dilate(cores, _LESION_RIM * voxel, spacing) & (white > _POSSIBLY_WHITE)
