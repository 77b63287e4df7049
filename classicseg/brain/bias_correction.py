"""The part of a head that holds the brain, free of shading, with its grey and white peaks."""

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
_BRIGHTEST = 1.6


@dataclass(frozen=True, eq=False)
class FlatBrain:
    """A box of the head, on the head's own voxels, with white matter at 1.

    Attributes:
        core: Deep white matter, on the coarse grid over the same box.
        region: The rough brain, likewise.
        peaks: On the scale of `image`.
        histogram: On the scale of `image`.
        zero: With `unit`: the scan's grey level is ``zero + unit * image``, but for the shading.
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


def flatten(head: Head, parameters: HeadParameters, known: np.ndarray | None) -> FlatBrain:
    """`known` is a mask of the head's voxels that the box must hold, if there is one."""
    coarse = head.coarse
    cover = np.zeros(coarse.shape, bool) if known is None else resize(known, coarse.shape) > 0
    core = white_core(coarse)
    if core.sum() * COARSE**3 < 1000 * _SMALLEST_CORE:
        raise InputError(f"No white matter was found. {NOT_T1}")
    rough = rough_brain(coarse, core, bounding_box(core | cover, int(60 / COARSE)))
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

    brain = image[resize_roughly(dilate(rough.region[inner], 1), image.shape)]
    histogram = histogram_of(subsampled(brain), 0, _BRIGHTEST)
    peaks, warnings = _peaks(histogram, rough.grey)
    by_hand = {"grey": parameters.grey_peak, "white": parameters.white_peak}
    given = {k: (v - head.zero) / head.unit / level for k, v in by_hand.items() if v is not None}
    peaks = replace(
        peaks, grey=given.get("grey", peaks.grey), white=given.get("white", peaks.white)
    )
    if not 0.1 < peaks.grey < 0.97 * peaks.white < _BRIGHTEST:
        raise InputError(
            "The peaks set by hand do not fit this scan: grey must lie below white, and white "
            f"matter is near {head.zero + head.unit * level:.4g} here."
        )
    white = peaks.white
    return FlatBrain(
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
        return 0.85 < peaks.white < 1.15 and -0.25 < peaks.grey / peaks.white - rough_grey < 0.12

    if peaks := find_peaks(Histogram(histogram.levels, counts), plausible):
        return peaks, ()
    return Peaks(rough_grey, 1.0, 0.1 * rough_grey, 0.06), (
        "The histogram shows no clear grey and white peaks, so their levels were taken from the "
        "image. The scan may not be T1. If it is and the result is wrong, set the peaks by hand.",
    )
