"""The part of a head that holds the brain, free of its bias field, with its grey and white peaks."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from ..core.volume import Box, bounding_box
from ..imageops.histogram import Histogram, histogram_of
from ..imageops.intensity import subsampled
from ..imageops.morphology import dilate
from ..imageops.resample import resize, resize_roughly
from .checks import NOT_T1, check_contrast
from .locate import rough_brain, white_core
from .parameters import HeadParameters
from .peaks import Peaks, find_peaks
from .prepare import COARSE, Head

_SMALLEST_CORE = 15.0  # mL. An adult's is 150 to 300.
_MARGIN = 24.0  # mm round the rough brain: room for lost gyri, and for the scalp that bounds them.
_BEYOND_CORE = 60.0  # mm from deep white matter to the bottom of the cerebellum
# Empirical, on the research T1 heads of the benchmark. White matter is near 1.
_BRIGHTEST = 1.6
_DARKEST_GREY, _BRIGHTEST_GREY = 0.1, 0.97
_WHITE_TOLERANCE = 0.15
_GREY_TOLERANCE = (-0.25, 0.12)  # About the rough level, which partial volume with white raises
_USUAL_GREY_SPREAD, _USUAL_WHITE_SPREAD = 0.1, 0.06  # Of each tissue's level


@dataclass(frozen=True, eq=False)
class CorrectedBrain:
    """A box of the head, on the head's own voxels, with white matter at 1.

    Attributes:
        core: Deep white matter, on the coarse grid over the same box.
        region: The rough brain, likewise.
        peaks: On the scale of `image`.
        histogram: On the scale of `image`.
        zero: With `unit`: the scan's grey level is ``zero + unit * image``, but for the bias field.
    """

    box: Box
    image: np.ndarray
    core: np.ndarray
    region: np.ndarray
    peaks: Peaks
    histogram: Histogram
    zero: float
    unit: float
    warnings: tuple[str, ...]

    def rough_mask(self) -> np.ndarray:
        return resize_roughly(self.region, self.image.shape)

    def stored_peaks(self) -> Peaks:
        return self.peaks.scaled(self.unit, self.zero)

    def stored_histogram(self) -> Histogram:
        return Histogram(self.zero + self.unit * self.histogram.levels, self.histogram.counts)


def correct_brain(
    head: Head, parameters: HeadParameters, known: np.ndarray | None
) -> CorrectedBrain:
    """`known` is a mask of the head's voxels that the box must hold, if there is one."""
    coarse = head.coarse
    cover = np.zeros(coarse.shape, bool) if known is None else resize(known, coarse.shape) > 0
    core = white_core(coarse)
    if core.sum() * COARSE**3 < 1000 * _SMALLEST_CORE:
        raise InputError(f"No white matter was found. {NOT_T1}")
    rough = rough_brain(coarse, core, bounding_box(core | cover, int(_BEYOND_CORE / COARSE)))
    doubts = check_contrast(coarse[rough.box] / rough.field, rough.region)
    inner = bounding_box(rough.region | cover[rough.box], int(_MARGIN / COARSE))
    box = tuple(
        slice(round((outer.start + part.start) * ratio), round((outer.start + part.stop) * ratio))
        for outer, part, ratio in zip(
            rough.box, inner, np.divide(head.image.shape, coarse.shape), strict=True
        )
    )
    level = float(np.median(rough.field[rough.core]))
    image = head.image[box]
    image = image / (resize(rough.field[inner], image.shape) if parameters.correct_bias else level)

    brain = image[resize_roughly(dilate(rough.region[inner], COARSE, COARSE), image.shape)]
    histogram = histogram_of(subsampled(brain), 0, _BRIGHTEST)
    peaks, warnings = _peaks(histogram, rough.grey)
    by_hand = {"grey": parameters.grey_peak, "white": parameters.white_peak}
    given = {k: (v - head.zero) / head.unit / level for k, v in by_hand.items() if v is not None}
    peaks = replace(
        peaks, grey=given.get("grey", peaks.grey), white=given.get("white", peaks.white)
    )
    if not _DARKEST_GREY < peaks.grey < _BRIGHTEST_GREY * peaks.white < _BRIGHTEST:
        raise InputError(
            "The peaks set by hand do not fit this scan: grey must lie below white, and white "
            f"matter is near {head.zero + head.unit * level:.4g} here."
        )
    white = peaks.white
    return CorrectedBrain(
        box,
        np.minimum(image / white, np.float32(_BRIGHTEST)),
        rough.core[inner],
        rough.region[inner],
        peaks.scaled(1 / white),
        Histogram(histogram.levels / white, histogram.counts),
        head.zero,
        head.unit * level * white,
        doubts + (() if "grey" in given else warnings),
    )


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
