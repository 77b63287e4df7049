"""The bias field and the peaks of a T1 brain, with no atlas. Mangin, Coulon and Frouin, section 3."""

from dataclasses import replace

import numpy as np

from ..core.errors import InputError
from ..core.volume import bounding_box, nested_box
from ..imageops.histogram import Histogram, histogram_of
from ..imageops.intensity import subsampled
from ..imageops.morphology import dilate
from ..imageops.resample import resize, resize_roughly
from .checks import NOT_T1, check_contrast
from .corrected import CorrectedBrain, fine_box
from .locate import rough_brain, white_core
from .parameters import HeadParameters
from .peaks import Peaks, find_peaks
from .prepare import COARSE, Head

_SMALLEST_CORE = 15.0  # mL. An adult's is 150 to 300.
_MARGIN = 24.0  # mm round the rough brain: room for lost gyri, and for the scalp that bounds them.
_BEYOND_CORE = 60.0  # mm from deep white matter to the bottom of the cerebellum
# Empirical, on the research T1 heads of the benchmark. White matter is near 1.
_BRIGHTEST = 1.6
_WHITE_TOLERANCE = 0.15
_GREY_TOLERANCE = (-0.25, 0.12)  # About the rough level, which partial volume with white raises
_USUAL_GREY_SPREAD, _USUAL_WHITE_SPREAD = 0.1, 0.06  # Of each tissue's level


def correct_t1(
    head: Head, parameters: HeadParameters, known: np.ndarray | None
) -> tuple[CorrectedBrain, np.ndarray, tuple[str, ...]]:
    """The corrected brain, its deep white matter on the coarse grid, and warnings.

    `known` is a mask of the head's voxels that the box must hold, if there is one.
    """
    coarse = head.coarse
    cover = np.zeros(coarse.shape, bool) if known is None else resize(known, coarse.shape) > 0
    core = white_core(coarse)
    if core.sum() * COARSE**3 < 1000 * _SMALLEST_CORE:
        raise InputError(f"No white matter was found. {NOT_T1}")
    rough = rough_brain(coarse, core, bounding_box(core | cover, int(_BEYOND_CORE / COARSE)))
    warnings = check_contrast(coarse[rough.box] / rough.field, rough.region)

    inner = bounding_box(rough.region | cover[rough.box], int(_MARGIN / COARSE))
    box = fine_box(head, nested_box(rough.box, inner))
    level, region = float(np.median(rough.field[rough.core])), rough.region[inner]
    image = head.image[box]
    image = image / (resize(rough.field[inner], image.shape) if parameters.correct_bias else level)

    inside = resize_roughly(dilate(region, COARSE, COARSE), image.shape)
    histogram = histogram_of(subsampled(image[inside]), 0, _BRIGHTEST)
    peaks, doubts = _peaks(histogram, rough.grey)
    brain = CorrectedBrain(box, image, region, peaks, histogram, head.zero, head.unit * level)
    brain = brain.with_peaks_by_hand(parameters)
    brain = replace(brain, image=np.minimum(brain.image, np.float32(_BRIGHTEST)))
    return brain, rough.core[inner], warnings + (doubts if parameters.grey_peak is None else ())


def _peaks(histogram: Histogram, rough_grey: float) -> tuple[Peaks, tuple[str, ...]]:
    counts = histogram.counts.copy()
    counts[0] += counts.sum()  # The analysis expects a background mode that outlives all others.

    def plausible(peaks: Peaks) -> bool:
        low, high = _GREY_TOLERANCE
        is_grey_near = low < peaks.grey / peaks.white - rough_grey < high
        return is_grey_near and abs(peaks.white - 1) < _WHITE_TOLERANCE

    if peaks := find_peaks(Histogram(histogram.levels, counts), plausible):
        return peaks, ()
    return Peaks(rough_grey, 1.0, _USUAL_GREY_SPREAD * rough_grey, _USUAL_WHITE_SPREAD), (
        "The histogram shows no clear grey and white peaks, so their levels were taken from the "
        "image. The scan may not be T1. If it is and the result is wrong, set the peaks by hand.",
    )
