"""The best fit of the atlas to a scan, and how good it is."""

from functools import partial

import numpy as np

from ..core.progress import Progress
from ..core.threads import together
from ..registration.mixture import rows_at
from ..registration.sampling import sample
from .fit import AtlasFit, fit_atlas
from .pose import HEAD, STRIPPED, TURNED, UPRIGHT, find_pose
from .silhouette import silhouette_of
from .space import VOXEL, every_fourth
from .stored import HeadAtlas

# Measured on the benchmark's heads: right fits score 0.45 to 0.85, and fits that were forced to
# lie back to front, or to take the scalp for cortex, 0.1 to 0.4.
_SURE = 0.5
"""With this quality, no other pose is tried."""
_DEPTH = 6.0  # mm. Further out, any round body fits.
_FEWEST_POINTS = 200
_DARKEST_TISSUE = 0.4  # With the brain near 1. Grey and white matter have 0.8 to 1.4.
_MOST_STRETCH = 1.5  # Of one axis over another. Heads differ from the atlas by up to 1.15.


def best_fit(
    atlas: HeadAtlas,
    image: np.ndarray,
    spacing: np.ndarray,
    stripped_first: bool,
    progress: Progress,
) -> tuple[AtlasFit | None, float]:
    """Try the likely poses first, and the others only while the fit is poor. Gives its quality too.

    Args:
        atlas: What to fit.
        image: In the standard axis order, with no signal at 0 and bright tissue at 1.
        spacing: Of its voxels, mm.
        stripped_first: Whether the scan looks skull-stripped.
        progress: Told of each attempt.
    """
    scan = silhouette_of(image, spacing)
    best, best_quality = None, 0.0
    if not scan.solid.any():
        return best, best_quality
    subjects = [STRIPPED, HEAD] if stripped_first else [HEAD]
    if not stripped_first and scan.millilitres < STRIPPED.largest:
        subjects.append(STRIPPED)
    attempts = [(one, UPRIGHT) for one in subjects] + [(subjects[0], TURNED)]
    for number, (subject, orientations) in enumerate(attempts):
        progress(number / len(attempts), "Fitting the atlas")
        pose, _ = together(partial(find_pose, atlas, scan, subject, orientations), atlas.prepare)
        fit = fit_atlas(atlas, image, spacing, pose)
        if fit is not None and (quality := quality_of(fit)) > best_quality:
            best, best_quality = fit, quality
        if best_quality >= _SURE:
            break
    return best, best_quality


def quality_of(fit: AtlasFit) -> float:
    """From 0 to 1: the correlation, deep in the brain, of the scan with what the atlas predicts.

    Levels beyond those of the three tissues are clipped, so that vessels and tumours count little.
    """
    stretches = np.linalg.svd((fit.change @ fit.pose)[:3, :3], compute_uv=False)
    if min(fit.levels[1:]) < _DARKEST_TISSUE or stretches[0] > _MOST_STRETCH * stretches[2]:
        return 0.0
    used = fit.seen & (fit.atlas.envelope < 0) & every_fourth(fit.seen.shape)
    places = fit.in_atlas((np.argwhere(used).astype(np.float32) + 0.5) * VOXEL)
    deep = sample(fit.atlas.envelope, places) < -_DEPTH
    levels = fit.image[used][deep].clip(min(fit.levels), max(fit.levels)).astype(float)
    if levels.size < _FEWEST_POINTS or levels.var() < 1e-8:
        return 0.0
    priors = rows_at(fit.atlas.fine_priors, VOXEL, (places[deep].T + 0.5) * VOXEL).astype(float)
    normal, moments = np.einsum("na,nb->ab", priors, priors), np.einsum("na,n->a", priors, levels)
    predicted = np.einsum("na,a->n", priors, np.linalg.lstsq(normal, moments, rcond=1e-9)[0])
    return float(np.sqrt(max(1 - np.var(levels - predicted) / levels.var(), 0)))
