"""The brain of a T1 head by thresholds and morphology. Mangin, Coulon and Frouin (1998), section 4."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.progress import Progress
from ..imageops.filters import smooth
from ..imageops.resample import resize, resize_mask, resize_roughly, shape_at
from .bias_correction import CorrectedBrain
from .binarise import ising_binarise, thresholds
from .checks import NOT_T1, check_volume, has_leaked
from .envelope import envelope_of, without_cord
from .openings import brain_seed, reconstruct, small_opening
from .parameters import HeadParameters
from .prepare import FINE, Head
from .refine import refine_tissue

_RETRIES = 2  # Each with 1 mm more erosion, which is what the paper's one such failure needed
_DOUBT = 0.1  # Of grey matter: about its standard deviation. The paper gives no Ising weight.
_BLUR = 0.6  # mm. Empirical: takes off the noise, and leaves narrow sulci open.


@dataclass(frozen=True, eq=False)
class Cut:
    """The brain cut from the head. Both masks are on the voxels of the `CorrectedBrain`."""

    envelope: np.ndarray
    tissue: np.ndarray
    erosion: float
    warnings: tuple[str, ...]


def cut_brain(
    head: Head, brain: CorrectedBrain, parameters: HeadParameters, progress: Progress
) -> Cut:
    """The paper's morphology, on a 1 mm grid whatever the scan's own."""
    progress(0.4, "Binarising")
    image = resize(brain.image, shape_at(brain.image.shape, head.spacing, FINE))
    core, grey = resize_roughly(brain.core, image.shape), brain.peaks.grey
    binary = ising_binarise(image, *thresholds(brain.peaks), doubt=_DOUBT * grey)
    progress(0.5, "Cutting the brain from the scalp")
    opened = small_opening(binary)
    seed, erosion = _free_seed(opened, core, brain.region, parameters.erosion)
    tissue = reconstruct(seed, opened, erosion)
    image = smooth(image, _BLUR / FINE)
    if parameters.refine:
        progress(0.6, "Refining the surface")
        tissue = refine_tissue(image, tissue, core, grey)
    progress(0.8, "Filling the ventricles and sulci")
    tissue = without_cord(tissue)
    envelope = envelope_of(tissue, image, grey)
    warnings = _doubts(envelope, tissue, brain.region)
    envelope, tissue = (resize_mask(part, brain.image.shape) for part in (envelope, tissue))
    return Cut(envelope, tissue, erosion, warnings)


def _free_seed(
    opened: np.ndarray, core: np.ndarray, rough: np.ndarray, least: float
) -> tuple[np.ndarray, float]:
    """The seed of the least erosion that parts it from the scalp, and that erosion."""
    for retry in range(_RETRIES + 1):
        erosion = least + retry
        seed = brain_seed(opened, erosion, core)
        if not has_leaked(seed, rough):
            break
    if not seed.any():
        raise InputError(f"Nothing is left after an erosion of {erosion:g} mm. {NOT_T1}")
    return seed, erosion


def _doubts(envelope: np.ndarray, tissue: np.ndarray, rough: np.ndarray) -> tuple[str, ...]:
    warnings = check_volume(np.count_nonzero(envelope) * FINE**3 / 1000)
    if has_leaked(tissue, rough):
        warnings += (
            "The brain may still be joined to the scalp or neck. "
            "Look at the result, and try a larger erosion.",
        )
    return warnings
