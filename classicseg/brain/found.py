"""What either way of skull stripping gives."""

from dataclasses import dataclass

import numpy as np

from ..atlas.fit import AtlasFit
from .corrected import CorrectedBrain


@dataclass(frozen=True, eq=False)
class FoundBrain:
    """The masks are on the voxels of `corrected`.

    Attributes:
        envelope: The brain with its ventricles and sulci.
        tissue: Grey and white matter, roughly. None if nothing had to be cut.
        erosion: The radius in mm that cut them free, likewise.
        is_stripped: Whether the scan held nothing but the brain.
        csf: The level of CSF on the scale of `corrected`. This and the rest are None with no atlas.
        contrast: "T1", "T2", "FLAIR" or "PD".
    """

    corrected: CorrectedBrain
    envelope: np.ndarray
    tissue: np.ndarray | None
    erosion: float | None
    is_stripped: bool
    warnings: tuple[str, ...]
    csf: float | None = None
    contrast: str | None = None
    fit: AtlasFit | None = None
    quality: float | None = None
    intracranial_ml: float | None = None
