"""Skull stripping: the brain of a head, in any MR contrast."""

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.parameters import checked_parameters
from ..core.progress import Progress, portion, silent
from ..core.segments import BRAIN
from ..core.volume import Volume, uncrop
from ..imageops.labels import mask_on_grid
from .finding import find_brain, prepared, stored_labels
from .found import FoundBrain
from .parameters import BrainParameters
from .prepare import Head
from .result import BrainResult
from .stripped import is_phantom, looks_stripped, shown_brain

_KEPT_WHOLE = (
    "The scan was taken for a stripped brain and kept whole, but no grey and white matter were "
    "found in it. It may be an animal's, or a label map."
)


def extract_brain(
    volume: Volume,
    parameters: BrainParameters | None = None,
    *,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> BrainResult:
    """Skull-strip an MR scan of the head.

    A probabilistic atlas is fitted with grey levels that are learned from the scan, so T1, T2,
    FLAIR, PD and b0 all work, and tumours and cavities stay inside. Thresholds and morphology then
    place the surface. A brain that is already stripped is kept whole.

    Args:
        volume: The scan, in any orientation, type and grey scale. Its voxel size must be true.
        parameters: The settings, or None for the defaults.
        mask: Limits what is labelled; the whole scan is still analysed. It may be on any grid.
        progress: Called with the fraction done and the name of the step. It may raise `Cancelled`.

    Returns:
        1 in the brain, on the grid of `volume`, with the contrast that was found, the quality of
        the fit and the intracranial volume in mL.

    Raises:
        InputError: If the image is CT, a phantom or noise, is constant, has under 8 slices or is
            too large for the memory; if the mask misses the brain; or if the peaks set by hand do
            not fit.

    References:
        Mangin, Coulon and Frouin, "Robust brain segmentation using histogram scale-space analysis
        and mathematical morphology" (1998): peaks (section 3), binarisation (4.1) and openings
        (4.2). The atlas follows Ashburner and Friston, "Unified segmentation" (2005).

    Example:
        >>> from classicseg.data import SAMPLE_HEAD
        >>> result = classicseg.extract_brain(classicseg.read_volume(SAMPLE_HEAD))
        >>> result.contrast, result.warnings
        ('T1', ())
    """
    parameters = checked_parameters(parameters, BrainParameters)
    check_memory(volume.array, "brain")
    progress(0, "Preparing the scan")
    limit = None if mask is None else mask_on_grid(mask, volume)
    head = prepared(volume, parameters)
    found = _found(head, parameters, portion(progress, 0.1, 0.95))
    result = _result(found, head, parameters, volume, limit)
    progress(1, "Done")
    return result


def _found(head: Head, parameters: BrainParameters, progress: Progress) -> FoundBrain | None:
    """None for a stripped brain in which no tissue is found: its outline does not depend on that."""
    needs_tissue = parameters.extent == "tissue"
    try:
        return find_brain(head, parameters, None, needs_tissue, progress)
    except InputError:
        is_by_hand = (parameters.grey_peak, parameters.white_peak) != (None, None)
        if needs_tissue or is_by_hand or not looks_stripped(head.coarse) or is_phantom(head):
            raise
        return None


def _result(
    found: FoundBrain | None,
    head: Head,
    parameters: BrainParameters,
    volume: Volume,
    limit: np.ndarray | None,
) -> BrainResult:
    if found is None:
        labels, warnings = stored_labels(
            head, shown_brain(head).view(np.uint8), volume, limit, True
        )
        return BrainResult(
            volume.with_array(labels), (BRAIN,), (*head.warnings, _KEPT_WHOLE, *warnings),
            peaks=None, histogram=None, already_stripped=True, erosion=None,
        )  # fmt: skip
    part = found.envelope if parameters.extent == "envelope" else found.tissue
    assert part is not None
    brain = uncrop(part.view(np.uint8), found.corrected.box, head.image.shape)
    labels, warnings = stored_labels(head, brain, volume, limit, found.is_stripped)
    return BrainResult(
        volume.with_array(labels),
        (BRAIN,),
        head.warnings + found.warnings + warnings,
        peaks=found.corrected.stored_peaks(),
        histogram=found.corrected.stored_histogram(),
        already_stripped=found.is_stripped,
        erosion=found.erosion,
        contrast=found.contrast,
        quality=found.quality,
        intracranial_ml=found.intracranial_ml,
    )
