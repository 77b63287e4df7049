"""The brain of a head in any MR contrast, from the fitted atlas."""

from dataclasses import replace

import numpy as np

from ..atlas.fit import AtlasFit
from ..atlas.space import VOXEL, Tissue
from ..core.progress import Progress
from ..core.threads import together
from ..core.volume import Box, bounding_box
from ..imageops.estimators import NORMAL_SCALE
from ..imageops.histogram import histogram_of
from ..imageops.intensity import subsampled
from ..imageops.morphology import fill_holes, largest_component
from ..imageops.resample import resize, resize_mask, resize_roughly, shape_at
from ..registration.mixture import rows_at
from ..registration.sampling import sample
from .assessment import check_quality, check_skull, contrast_of
from .checks import check_volume
from .corrected import CorrectedBrain, fine_box
from .found import FoundBrain
from .motion import check_motion
from .parameters import HeadParameters
from .peaks import Peaks
from .prepare import COARSE, FINE, Head
from .stripped import has_no_scalp, shown_brain
from .surface import grey_and_white, surface_shift, tissue_near_atlas

_MARGIN = 9.0  # mm round the atlas's envelope: all that the surface looks at
_SURE = 0.8  # The prior of the voxels from which a tissue's spread is read
_HEADROOM = 1.6  # The histogram's top, over white matter; more where grey or CSF is brighter
_PAST_MODE = 1.25
_SAMPLES = 1 << 18  # Enough for a smooth histogram


def by_atlas(
    head: Head,
    fit: AtlasFit,
    quality: float,
    parameters: HeadParameters,
    given: np.ndarray | None,
    cut: bool,
    progress: Progress,
) -> FoundBrain:
    """`given` and `cut` are as for `by_mangin`."""
    progress(0, "Correcting the bias field")
    in_box = fit.in_box(
        head.spacing, tuple(slice(0, n) for n in head.image.shape), head.coarse.shape
    )
    depth = sample(fit.atlas.envelope, fit.in_atlas(in_box))
    is_stripped = has_no_scalp(head.coarse, depth)
    found, motion = together(
        lambda: _brain(head, fit, depth, is_stripped, parameters, given, cut, progress),
        lambda: () if is_stripped else check_motion(head, in_box, depth),
    )
    intracranial = _intracranial_ml(found, head.spacing, measured=given is None and not is_stripped)
    warnings = check_quality(quality) + motion + found.warnings + check_volume(intracranial)
    return replace(found, warnings=warnings, quality=quality, intracranial_ml=intracranial)


def _brain(
    head: Head,
    fit: AtlasFit,
    head_depth: np.ndarray,
    is_stripped: bool,
    parameters: HeadParameters,
    given: np.ndarray | None,
    cut: bool,
    progress: Progress,
) -> FoundBrain:
    """`head_depth` is the distance to the atlas's envelope, on the head's coarse grid."""
    known = shown_brain(head) if is_stripped and given is None else given
    box = _box_round(head, head_depth, known)
    in_box = fit.in_box(head.spacing, box, shape_at(head.image[box].shape, head.spacing, COARSE))
    places = fit.in_atlas(in_box)
    depth = sample(fit.atlas.envelope, places)
    inside, (white, grey) = depth < 0, np.zeros((2, *depth.shape), bool)
    priors = rows_at(fit.atlas.fine_priors, VOXEL, (places[inside].T + 0.5) * VOXEL)
    white[inside], grey[inside] = (priors[:, one] > _SURE for one in (Tissue.WHITE, Tissue.GREY))
    brain, csf = _corrected(
        head, box, fit.bias_at(in_box), fit.levels, inside, grey, white, parameters
    )
    found = FoundBrain(
        brain, resize_roughly(inside, brain.image.shape) if known is None else known[box], None, None,
        is_stripped and given is None, (), csf, contrast_of(*fit.levels), fit,
    )  # fmt: skip

    def skull() -> tuple[str, ...]:
        if is_stripped:
            return ()
        return check_skull(head.image[box], brain.image, head.spacing, depth, brain.peaks.grey)

    if known is not None and not cut:
        return replace(found, warnings=skull())
    progress(0.3, "Finding the brain's surface")
    warnings, surfaced = together(
        skull, lambda: _with_surface(found, depth, head.spacing, parameters, keep=known is not None)
    )
    return replace(surfaced, warnings=warnings)


def _box_round(head: Head, depth: np.ndarray, known: np.ndarray | None) -> Box:
    wanted = depth < _MARGIN
    if known is not None:
        wanted |= resize(known, depth.shape) > 0
    return fine_box(head, bounding_box(wanted, 1))


def _corrected(
    head: Head,
    box: Box,
    bias: np.ndarray,
    levels: tuple[float, float, float],
    region: np.ndarray,
    sure_grey: np.ndarray,
    sure_white: np.ndarray,
    parameters: HeadParameters,
) -> tuple[CorrectedBrain, float]:
    """With the level of CSF. The field and the masks are on a coarse grid over the box."""
    csf, grey, white = levels
    usual = float(np.median(bias[sure_white if sure_white.any() else region]))
    image = head.image[box]
    image = image / (
        resize(white * bias, image.shape) if parameters.correct_bias else white * usual
    )

    def inside(mask: np.ndarray) -> np.ndarray:
        chosen = resize_roughly(mask if mask.any() else region, image.shape)
        return subsampled(image[chosen], _SAMPLES)

    def spread(mask: np.ndarray, level: float) -> float:
        return float(NORMAL_SCALE * np.median(np.abs(inside(mask) - level)))

    peaks = Peaks(grey / white, 1.0, spread(sure_grey, grey / white), spread(sure_white, 1))
    histogram = histogram_of(inside(region), 0, max(_HEADROOM, _PAST_MODE * max(levels) / white))
    found = CorrectedBrain(
        box, image, region, peaks, histogram, head.zero, head.unit * usual * white
    )
    brain = found.with_peaks_by_hand(parameters)
    return brain, csf / white * found.unit / brain.unit


def _with_surface(
    found: FoundBrain,
    depth: np.ndarray,
    spacing: np.ndarray,
    parameters: HeadParameters,
    keep: bool,
) -> FoundBrain:
    assert found.csf is not None
    shape, csf, grey = found.corrected.image.shape, found.csf, found.corrected.peaks.grey
    image = resize(found.corrected.image, shape_at(shape, spacing, FINE))
    depth = resize(depth, image.shape)
    tissue = tissue_near_atlas(image, depth, csf, grey, parameters.erosion)
    if parameters.refine:
        shift = surface_shift(image, depth, tissue, csf, grey, spacing.max())
        depth += resize(shift, depth.shape)
    envelope = found.envelope if keep else fill_holes(largest_component(resize(depth, shape) < 0))
    tissue = resize_mask(tissue & grey_and_white(image, csf, grey), shape) & envelope
    return replace(found, envelope=envelope, tissue=tissue, erosion=parameters.erosion)


def _intracranial_ml(found: FoundBrain, spacing: np.ndarray, measured: bool) -> float:
    """The envelope, and the atlas's where the scan does not reach or was stripped."""
    fit = found.fit
    assert fit is not None
    wanted = (fit.atlas.envelope < _MARGIN) & (~fit.seen if measured else True)
    places = fit.in_atlas((np.argwhere(wanted).astype(np.float32) + 0.5) * VOXEL)
    voxels = np.count_nonzero(sample(fit.atlas.envelope, places) < 0)
    estimated = voxels * VOXEL**3 / np.linalg.det(fit.pose)
    return float(estimated + measured * np.count_nonzero(found.envelope) * spacing.prod()) / 1000
