"""CSF, grey matter and white matter of an MR scan."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..brain.finding import find_brain, prepared, stored_labels
from ..brain.found import FoundBrain
from ..brain.parameters import HeadParameters
from ..brain.prepare import Head
from ..core.limits import check_memory
from ..core.parameters import _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.threads import together
from ..core.volume import Box, Volume, bounding_box, nested_box, uncrop
from ..imageops.labels import mask_on_grid
from ..imageops.morphology import dilate, erode
from .bias_field import residual_bias
from .denoising import denoised, voxel_size
from .labelling import is_tissue, is_white, lesions_in
from .levels import TissueLevels
from .priors import Priors, priors_for
from .result import SEGMENTS, TissueResult

_USUAL_CSF = 0.35  # Of grey matter, in T1
_BEYOND_TISSUE = 1.5  # mm of partial volume. Further out, what looks grey is dura or a vein.
_BRIGHT_RIM = 2.0  # mm, likewise
# Of white matter's level. In the benchmark, research T1 has over 0.16, and T1 with gadolinium under 0.08.
_WEAK_CONTRAST, _LEAST_CONTRAST = 0.12, 0.02
_WEAK_CSF_CONTRAST = 0.3
_FLAIR_LESION = 1.12  # Of grey matter. Empirical: two standard deviations of the cortex.
_FLAIR_GREY = 1.06  # The least in the benchmark's FLAIR scans that have few lesions


@dataclass(frozen=True, kw_only=True)
class TissueParameters(HeadParameters):
    """Settings of `segment_tissues`."""

    locality: float = parameter(
        8.0,
        _("Distance over which the levels of grey and white matter may vary"),
        low=4,
        high=200,
        unit="mm",
    )


@dataclass(frozen=True, eq=False)
class Tissues:
    """The arrays fill `box` of the head's voxels. `image` and the levels have white matter at 1."""

    box: Box
    labels: np.ndarray
    image: np.ndarray
    priors: Priors | None
    csf: float
    grey: float
    lesion_ml: float | None


def segment_tissues(
    volume: Volume,
    parameters: TissueParameters | None = None,
    *,
    brain_mask: Volume | None = None,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> TissueResult:
    """Label CSF, grey and white matter in a T1, T2, FLAIR or PD scan, raw or skull-stripped.

    The brain is found as by `extract_brain`. Each voxel then goes to the tissue whose local grey
    level is nearer, with the fitted atlas as a prior. So the deep nuclei are grey, and white matter
    stays white where age or disease has changed its level.

    Args:
        volume: The scan, in any orientation, type and grey scale. Its voxel size must be true.
        parameters: The settings, or None for the defaults.
        brain_mask: Every voxel in it gets a tissue, and no brain is extracted. On any grid.
        mask: Limits what is labelled, and may take in more than brain. On any grid.
        progress: Called with the fraction done and the name of the step. It may raise `Cancelled`.

    Returns:
        1 for CSF, 2 for grey and 3 for white matter, on the grid of `volume`, with their grey
        levels, the contrast, the quality of the fit, and the intracranial and lesion volumes in mL.

    Raises:
        InputError: As `extract_brain` does, or if a mask is empty or misses the brain.

    References:
        Local levels follow Garza-Jinich, Meer and Medina, "Robust retrieval of three-dimensional
        structures from image stacks" (1999), sections 2 and 3.1. The atlas follows Ashburner and
        Friston, "Unified segmentation" (2005).

    Example:
        >>> from classicseg.data import SAMPLE_HEAD
        >>> result = classicseg.segment_tissues(classicseg.read_volume(SAMPLE_HEAD))
        >>> [one.name for one in classicseg.measure_volumes(result)]
        ['CSF', 'Grey matter', 'White matter']
    """
    parameters = checked_parameters(parameters, TissueParameters)
    check_memory(volume.array, "tissues")
    progress(0, "Preparing the scan")
    given, limit = (None if m is None else mask_on_grid(m, volume) for m in (brain_mask, mask))
    head = prepared(volume, parameters, given)
    given = head.mask_of(given)
    found = find_brain(head, parameters, given, False, portion(progress, 0.05, 0.6))
    tissues = classify(found, head.spacing, parameters, portion(progress, 0.6, 0.95))
    result = _result(tissues, found, head, volume, given, limit)
    progress(1, "Done")
    return result


def classify(
    found: FoundBrain, spacing: np.ndarray, parameters: TissueParameters, progress: Progress
) -> Tissues:
    # Levels come from all the brain in view, however small a part is to be labelled.
    sampled = found.envelope | found.corrected.rough_mask()
    inner = bounding_box(sampled, 1)
    box = nested_box(found.corrected.box, inner)
    image, sampled, brain = found.corrected.image[inner], sampled[inner], found.envelope[inner]
    grey = found.corrected.peaks.grey
    if found.contrast == "FLAIR" and grey < _FLAIR_GREY:
        # Lesions have raised white matter's level.
        image, grey = image * np.float32(_FLAIR_GREY / grey), _FLAIR_GREY
    elif abs(1 - grey) < _LEAST_CONTRAST:
        grey = 1 + float(np.copysign(_LEAST_CONTRAST, grey - 1))

    progress(0, "Fitting the atlas to the nuclei")
    csf = _USUAL_CSF * grey if found.csf is None else found.csf
    priors, cleaned = together(
        lambda: None if found.fit is None else priors_for(found.fit, spacing, box),
        partial(_cleaned, image, sampled, spacing, csf, grey, parameters),
    )
    progress(0.5, "Measuring the tissues")
    image, levels = cleaned
    whiteness, noise = levels.whiteness(parameters.locality, priors)

    progress(0.8, "Labelling")
    tissue = brain & is_tissue(image, levels.csf, grey, found.corrected.peaks, priors)
    if found.tissue is not None:
        tissue &= dilate(found.tissue[inner], max(_BEYOND_TISSUE, voxel_size(spacing)), spacing)
        if levels.csf > grey:  # Bright CSF mixed with dark bone takes every level between.
            tissue &= erode(brain, _BRIGHT_RIM, spacing)
    if priors is None:
        white, lesion_ml = tissue & (whiteness > 0.5), None
    else:
        sulci = ~tissue if found.contrast == "FLAIR" else None
        white = tissue & is_white(whiteness, noise, sulci, priors, spacing)
        lesions = lesions_in(tissue & (whiteness < 0.5), priors, spacing)
        white |= lesions
        if found.contrast == "FLAIR":  # Its tissues overlap, but lesions outshine both.
            lesions &= image > _FLAIR_LESION * grey
        lesion_ml = float(np.count_nonzero(lesions) * spacing.prod() / 1000)
    labels = brain.view(np.uint8) + tissue + white
    return Tissues(box, labels, image, priors, levels.csf, grey, lesion_ml)


def _cleaned(
    image: np.ndarray,
    brain: np.ndarray,
    spacing: np.ndarray,
    csf: float,
    grey: float,
    parameters: TissueParameters,
) -> tuple[np.ndarray, TissueLevels]:
    """Rid of its noise and of what is left of the bias field, and the levels in that."""
    is_by_hand = (parameters.grey_peak, parameters.white_peak) != (None, None)
    if parameters.correct_bias and not is_by_hand and abs(1 - grey) > _WEAK_CONTRAST:
        image = image / residual_bias(image, brain, grey, spacing)
    image = denoised(image, brain, grey, spacing)
    return image, TissueLevels(image, brain, spacing, csf, grey)


def check_contrast(csf: float, grey: float, contrast: str | None) -> tuple[str, ...]:
    if contrast == "FLAIR" or abs(1 - grey) < _WEAK_CONTRAST:
        weak = "grey and white matter"
    elif abs(csf - grey) < _WEAK_CSF_CONTRAST * grey:
        weak = "grey matter and CSF"
    else:
        return ()
    return (
        f"The contrast between {weak} is too weak to trust in this scan, so their border rests "
        "much on the atlas. Take those volumes from a 3D T1 scan if there is one.",
    )


def _result(
    tissues: Tissues,
    found: FoundBrain,
    head: Head,
    volume: Volume,
    given: np.ndarray | None,
    limit: np.ndarray | None,
) -> TissueResult:
    brain, is_known = found.corrected, found.is_stripped or given is not None
    labels = uncrop(tissues.labels, tissues.box, head.image.shape)
    labels, cut_off = stored_labels(head, labels, volume, limit, is_known)
    warnings = head.warnings + found.warnings
    warnings += check_contrast(tissues.csf, brain.peaks.grey, found.contrast)
    source = "mask" if given is not None else "stripped" if found.is_stripped else "extracted"
    return TissueResult(
        volume.with_array(labels),
        SEGMENTS,
        warnings + cut_off,
        levels=tuple(brain.zero + brain.unit * one for one in (tissues.csf, brain.peaks.grey, 1.0)),
        histogram=brain.stored_histogram(),
        brain_source=source,
        contrast=found.contrast,
        quality=found.quality,
        intracranial_ml=found.intracranial_ml,
        lesion_ml=tissues.lesion_ml,
    )
