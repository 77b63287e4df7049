"""The settings of brain extraction."""

from dataclasses import dataclass

from ..core.errors import InputError
from ..core.parameters import Parameters, _, parameter


@dataclass(frozen=True, kw_only=True)
class HeadParameters(Parameters):
    """How a head is read. Brain extraction and tissue classes share these."""

    algorithm: str = parameter(
        "auto",
        _("atlas fits any MR contrast; mangin needs T1 and no atlas; auto takes that for animals"),
        choices=("auto", "atlas", "mangin"),
    )
    grey_peak: float | None = parameter(
        None,
        _("Level of grey matter, in place of the peak found in the histogram"),
        kind=float,
        unit="grey levels",
    )
    white_peak: float | None = parameter(
        None,
        _("Level of white matter, in place of the peak found in the histogram"),
        kind=float,
        unit="grey levels",
    )
    correct_bias: bool = parameter(True, _("Correct the bias field first"))
    erosion: float = parameter(
        3.0, _("Radius of the erosion that cuts the brain from the scalp"), low=1, high=8, unit="mm"
    )
    refine: bool = parameter(
        True, _("Move the surface that the atlas or the openings give onto the image's edges")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        grey, white = self.grey_peak, self.white_peak
        if self.algorithm == "mangin" and grey is not None and white is not None and grey >= white:
            raise InputError(
                f"grey_peak ({grey:g}) must be below white_peak ({white:g}) in a T1 scan."
            )


@dataclass(frozen=True, kw_only=True)
class BrainParameters(HeadParameters):
    """Settings of `extract_brain`."""

    extent: str = parameter(
        "envelope",
        _("envelope fills the ventricles and sulci; tissue is grey and white matter alone"),
        choices=("envelope", "tissue"),
    )
