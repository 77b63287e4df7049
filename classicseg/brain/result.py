"""What `brain` and `tissues` report beside their labels."""

from dataclasses import asdict, dataclass
from typing import Any

from ..core.segments import Segmentation
from ..imageops.histogram import Histogram
from .peaks import Peaks


@dataclass(frozen=True, eq=False, kw_only=True)
class HeadResult(Segmentation):
    """What the atlas's fit adds. All are None where no atlas was used.

    Attributes:
        contrast: "T1", "T2", "FLAIR" or "PD".
        quality: From 0 to 1: how well the atlas predicts the grey levels deep in the brain.
        intracranial_ml: The intracranial volume. It is estimated where the scan shows no skull.
    """

    contrast: str | None = None
    quality: float | None = None
    intracranial_ml: float | None = None

    def estimates(self) -> dict[str, Any]:
        """The contrast, the quality and the intracranial volume, as JSON can hold them."""
        names = ("contrast", "quality", "intracranial_ml")
        return {name: getattr(self, name) for name in names}

    def summary(self) -> dict[str, Any]:
        """The same by heading, for people."""
        figures = {
            "Contrast": self.contrast,
            "Quality": self.quality,
            "Intracranial volume (mL)": self.intracranial_ml,
        }
        return {heading: value for heading, value in figures.items() if value is not None}


@dataclass(frozen=True, eq=False, kw_only=True)
class BrainResult(HeadResult):
    """A brain mask. Grey levels are the scan's own, after bias correction.

    Attributes:
        peaks: Grey and white matter. None for a stripped brain that shows neither.
        histogram: Of the brain and its rim. None likewise.
        already_stripped: Whether the scan held nothing but the brain.
        erosion: The radius in mm that cut the brain free; None if nothing had to be cut.
        contrast: "T1", "T2", "FLAIR" or "PD". This and the next two are None with no atlas.
        quality: From 0 to 1: how well the atlas predicts the grey levels deep in the brain.
        intracranial_ml: The intracranial volume. It is estimated where the scan shows no skull.
    """

    peaks: Peaks | None
    histogram: Histogram | None
    already_stripped: bool
    erosion: float | None

    def modes(self) -> dict[str, float]:
        """The grey level of each peak, by the tissue's name."""
        if self.peaks is None:
            return {}
        return {"Grey matter": self.peaks.grey, "White matter": self.peaks.white}

    def estimates(self) -> dict[str, Any]:
        """The attributes but the histogram, as JSON can hold them."""
        return super().estimates() | {
            "peaks": self.peaks and asdict(self.peaks),
            "already_stripped": self.already_stripped,
            "erosion_mm": self.erosion,
        }
