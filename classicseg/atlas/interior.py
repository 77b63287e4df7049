"""Going on from the head's fit to the ventricles, the deep nuclei and the larger gyri.

Here the atlas is drawn in the scan's own grey levels, and the two are matched by least squares. A
mixture's likelihood would let a faint nucleus such as the pallidum spread over white matter.
"""

from dataclasses import replace

import numpy as np

from ..imageops.filters import smooth
from ..imageops.morphology import dilate, every_other
from ..imageops.resample import resize, resize_roughly
from ..registration.cosine import Deformation, Elasticity
from ..registration.mixture import mixed, moved, rows_at
from .fit import AtlasFit
from .space import NAMES, ROUGH_VOXEL, VENTRICLES, VOXEL, grid_shape

# The classes that share a level, with its first guess as fractions of CSF, grey and white matter.
# The guesses are what T1 scans show; the scan then corrects them.
GROUPS = (
    (NAMES[: NAMES.index("csf") + 1], (0.8, 0.2, 0)),
    (tuple(name for name in VENTRICLES if name != "choroid plexus"), (0.9, 0.1, 0)),
    (("choroid plexus",), (0.5, 0.5, 0)),
    (("cerebral white matter", "cerebellar white matter"), (0, 0, 1)),
    (("cerebral cortex", "hippocampus", "amygdala"), (0, 1, 0)),
    (("cerebellar cortex",), (0, 1, 0)),
    (("caudate", "accumbens"), (0, 0.9, 0.1)),
    (("putamen",), (0, 0.65, 0.35)),
    (("thalamus",), (0, 0.5, 0.5)),
    (("pallidum",), (0, 0.15, 0.85)),
    (("ventral diencephalon", "brain stem", "spinal cord"), (0, 0.15, 0.85)),
)
_FLUID_GROUPS = 3
_DEEP = (*VENTRICLES, *NAMES[NAMES.index("thalamus") :])

# Empirical, on the benchmark's manually labelled scans.
_ELASTICITY = Elasticity(12, 0.7, 2, gain=0.7, momentum=0.4)
_BLURS, _STEPS = (1.5, 0.0), 3  # mm, and steps at each
_GUESS_WEIGHT, _FLUID_GUESS_WEIGHT = 0.05, 1.0  # Over that of the scan
_MISFIT = 0.3  # Of the grey-white contrast
_LEAST_CONTRAST = 0.1  # Of the brain's level
_FLAIR_CONTRAST = (
    0.6  # Its grey matter varies more than it differs from white, so only CSF is trusted.
)
_SPREAD_WEIGHT = 0.3  # Of the variance between the atlas's maps
_INLIERS = 2.0  # Standard deviations
_DEEP_WEIGHT, _DEEP_REACH = 2.0, 8.0  # Extra, within so many mm
_SUBSAMPLING = 3


def fit_interior(fit: AtlasFit) -> AtlasFit:
    """The same fit with a finer deformation."""
    atlas, (csf, grey, white) = fit.atlas, fit.levels
    used = fit.seen & (atlas.envelope < 0) & every_other(fit.seen.shape)
    field = Deformation(used, VOXEL, _ELASTICITY, fit.coefficients, sparseness=2)
    levels = fit.image[used]
    table = np.stack([atlas.probability(names) for names, _ in GROUPS], axis=-1)
    guesses = np.array([fractions for _, fractions in GROUPS]) @ fit.levels
    deep = resize(atlas.probability(_DEEP), grid_shape(ROUGH_VOXEL)) > 0.25
    deep = smooth(dilate(deep, _DEEP_REACH, ROUGH_VOXEL), 1)
    weights = 1 + _DEEP_WEIGHT * resize_roughly(deep, used.shape)[used]
    is_flair = csf < white < grey
    noise = (
        _MISFIT * max(abs(white - grey), _FLAIR_CONTRAST if is_flair else _LEAST_CONTRAST)
    ) ** 2
    start, few = moved(fit.change, field.points), slice(None, None, _SUBSAMPLING)
    for blur in _BLURS:
        places = start + field.displacements()
        means = _group_levels(rows_at(table, VOXEL, places[:, few]), levels[few], guesses)
        drawn, squares = (
            smooth(np.einsum("...k,k", table, m), blur / VOXEL) for m in (means, means**2)
        )
        spread = np.maximum(squares - drawn**2, 0)[..., None]
        for _ in range(_STEPS):
            predicted, slopes = mixed(drawn, VOXEL, places)
            residuals = levels - predicted
            variances = noise + _SPREAD_WEIGHT * rows_at(spread, VOXEL, places)[:, 0]
            field.step(slopes, weights / (variances + (residuals / _INLIERS) ** 2), residuals)
            places = start + field.displacements()
    return replace(fit, coefficients=field.coefficients)


def _group_levels(priors: np.ndarray, levels: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Least squares, drawn towards the guesses: firmly for CSF, whose prior may lie on tissue."""
    normal = np.einsum("na,nb->ab", priors, priors).astype(float)
    firmness = np.where(np.arange(len(guesses)) < _FLUID_GROUPS, _FLUID_GUESS_WEIGHT, _GUESS_WEIGHT)
    ridge = firmness * np.diag(normal) + 1
    moments = np.einsum("na,n->a", priors, levels) + ridge * guesses
    return np.linalg.solve(normal + np.diag(ridge), moments).astype(np.float32)
