"""What tissue classification reports beside its labels."""

from dataclasses import dataclass
from typing import Any

from ..brain.result import HeadResult
from ..core.segments import CSF, GREY_MATTER, WHITE_MATTER
from ..imageops.histogram import Histogram

SEGMENTS = (CSF, GREY_MATTER, WHITE_MATTER)


@dataclass(frozen=True, eq=False, kw_only=True)
class TissueResult(HeadResult):
    """1 is CSF, 2 grey matter and 3 white matter.

    Attributes:
        levels: The grey level of each pure tissue, after bias correction.
        histogram: Of the brain, on the same scale.
        brain_source: "mask", "stripped" or "extracted".
        contrast: "T1", "T2", "FLAIR" or "PD". This and the rest are None with no atlas.
        quality: From 0 to 1: how well the atlas predicts the grey levels deep in the brain.
        intracranial_ml: The intracranial volume. It is estimated where the scan shows no skull.
        lesion_ml: The part of the white matter that looks like grey: dark in T1, bright in FLAIR.
    """

    levels: tuple[float, ...]
    histogram: Histogram
    brain_source: str
    lesion_ml: float | None = None

    def modes(self) -> dict[str, float]:
        """The level of each tissue, by its name."""
        return {segment.name: level for segment, level in zip(SEGMENTS, self.levels, strict=True)}

    def estimates(self) -> dict[str, Any]:
        """The attributes but the histogram, as JSON can hold them."""
        own = {
            "levels": self.modes(),
            "brain_source": self.brain_source,
            "lesion_ml": self.lesion_ml,
        }
        return super().estimates() | own

    def summary(self) -> dict[str, Any]:
        """The figures of the whole scan by heading, for people."""
        lesions = {} if self.lesion_ml is None else {"White matter lesions (mL)": self.lesion_ml}
        return super().summary() | lesions
