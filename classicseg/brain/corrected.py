"""The part of a head that holds the brain, free of its bias field, with its grey and white peaks."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from ..core.volume import Box
from ..imageops.histogram import Histogram
from ..imageops.resample import resize_roughly
from .parameters import HeadParameters
from .peaks import Peaks
from .prepare import Head

# What a peak set by hand may be, over the white matter that was found: wide of any MR contrast.
_DARKEST, _BRIGHTEST = 0.1, 2.5
_LEAST_CONTRAST = 0.01


@dataclass(frozen=True, eq=False)
class CorrectedBrain:
    """A box of the head, on the head's own voxels, with white matter at 1.

    Attributes:
        region: Most of the brain and little else, on a coarse grid over the same box.
        peaks: On the scale of `image`.
        histogram: Likewise.
        zero: With `unit`: the scan's grey level is ``zero + unit * image``, but for the bias field.
    """

    box: Box
    image: np.ndarray
    region: np.ndarray
    peaks: Peaks
    histogram: Histogram
    zero: float
    unit: float

    def rough_mask(self) -> np.ndarray:
        return resize_roughly(self.region, self.image.shape)

    def stored_peaks(self) -> Peaks:
        return self.peaks.scaled(self.unit, self.zero)

    def stored_histogram(self) -> Histogram:
        return Histogram(self.zero + self.unit * self.histogram.levels, self.histogram.counts)

    def with_peaks_by_hand(self, parameters: HeadParameters) -> "CorrectedBrain":
        """With the user's peaks in place of those found, and white matter brought to 1."""
        by_hand = {"grey": parameters.grey_peak, "white": parameters.white_peak}
        given = {k: (v - self.zero) / self.unit for k, v in by_hand.items() if v is not None}
        found = self.peaks
        grey, white = given.get("grey", found.grey), given.get("white", found.white)
        in_range = min(grey, white) > _DARKEST and max(grey, white) < _BRIGHTEST * found.white
        in_order = np.sign(found.white - found.grey) * (1 - grey / white) > _LEAST_CONTRAST
        if given and not (in_range and in_order):
            stored = self.stored_peaks()
            raise InputError(
                f"The peaks set by hand do not fit this scan: grey matter is near {stored.grey:.4g} "
                f"and white matter is near {stored.white:.4g} here. Keep them in that order."
            )
        return replace(
            self,
            image=self.image / np.float32(white),
            peaks=replace(found, grey=grey, white=white).scaled(1 / white),
            histogram=Histogram(self.histogram.levels / white, self.histogram.counts),
            unit=self.unit * white,
        )


def fine_box(head: Head, coarse: Box) -> Box:
    """A box of the coarse grid, on the head's own voxels."""
    ratios = np.divide(head.image.shape, head.coarse.shape)
    return tuple(
        slice(round(part.start * ratio), round(part.stop * ratio))
        for part, ratio in zip(coarse, ratios, strict=True)
    )
