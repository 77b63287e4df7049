"""The brain of a T1 head by thresholds and morphology. Mangin, Coulon and Frouin (1998)."""

import numpy as np

from ..core.errors import InputError
from ..core.progress import Progress
from ..imageops.filters import smooth
from ..imageops.resample import resize, resize_mask, resize_roughly, shape_at
from .binarise import ising_binarise, thresholds
from .checks import NOT_T1, check_volume, has_leaked
from .envelope import envelope_of, without_cord
from .found import FoundBrain
from .openings import brain_seed, reconstruct, small_opening
from .parameters import HeadParameters
from .prepare import FINE, Head
from .refine import refine_tissue
from .stripped import looks_stripped, shown_brain
from .t1_levels import correct_t1

_RETRIES = 2  # Each with 1 mm more erosion, which is what the paper's one such failure needed
_BLUR = 0.6  # mm. Empirical: takes off the noise, and leaves narrow sulci open.


def by_mangin(
    head: Head, parameters: HeadParameters, given: np.ndarray | None, cut: bool, progress: Progress
) -> FoundBrain:
    """The morphology runs on a 1 mm grid, whatever the scan's own.

    `given` is the user's brain mask, if any. That or a stripped brain is kept whole, and has its
    tissue found only with `cut`.
    """
    is_stripped = given is None and looks_stripped(head.coarse)
    known = shown_brain(head) if is_stripped else given
    progress(0, "Correcting the bias field")
    brain, core, warnings = correct_t1(head, parameters, known)  # Section 3
    if known is not None and not cut:
        return FoundBrain(brain, known[brain.box], None, None, is_stripped, warnings)

    progress(0.35, "Binarising")
    image = resize(brain.image, shape_at(brain.image.shape, head.spacing, FINE))
    core, grey = resize_roughly(core, image.shape), brain.peaks.grey
    binary = ising_binarise(image, *thresholds(brain.peaks), grey)  # Section 4.1
    progress(0.45, "Cutting the brain from the scalp")
    opened = small_opening(binary)  # Section 4.2
    seed, erosion = _free_seed(opened, core, brain.region, parameters.erosion)
    tissue = reconstruct(seed, opened, erosion)
    image = smooth(image, _BLUR / FINE)
    if parameters.refine:
        progress(0.55, "Refining the surface")
        tissue = refine_tissue(image, tissue, core, grey)
    progress(0.8, "Filling the ventricles and sulci")
    tissue = without_cord(tissue)
    envelope = envelope_of(tissue, image, grey)
    warnings += _doubts(envelope, tissue, brain.region)
    envelope, tissue = (resize_mask(part, brain.image.shape) for part in (envelope, tissue))
    return FoundBrain(brain, envelope, tissue, erosion, is_stripped, warnings)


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
