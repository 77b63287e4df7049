"""Brain extraction from a T1 head, after Mangin, Coulon and Frouin (1998)."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.parameters import checked_parameters
from ..core.progress import Progress, silent
from ..core.segments import BRAIN, Segmentation
from ..core.volume import Volume, uncrop
from ..imageops.histogram import Histogram
from ..imageops.labels import mask_on_grid
from .bias_correction import correct_brain
from .checks import check_view
from .mangin import cut_brain
from .parameters import BrainParameters
from .peaks import Peaks
from .prepare import Head, prepare_head
from .stripped import stripped_brain


@dataclass(frozen=True, eq=False, kw_only=True)
class BrainResult(Segmentation):
    """Grey levels are the scan's own, after bias correction.

    Attributes:
        peaks: Grey and white matter. None for a stripped brain that is not T1.
        histogram: Of the brain and its rim. None likewise.
        already_stripped: Whether the scan held nothing but the brain.
        erosion: The radius in mm that cut the brain free; None if nothing had to be cut.
    """

    peaks: Peaks | None
    histogram: Histogram | None
    already_stripped: bool
    erosion: float | None

    def modes(self) -> dict[str, float]:
        return (
            {"Grey matter": self.peaks.grey, "White matter": self.peaks.white} if self.peaks else {}
        )

    def estimates(self) -> dict[str, Any]:
        return {
            "peaks": self.peaks and asdict(self.peaks),
            "already_stripped": self.already_stripped,
            "erosion_mm": self.erosion,
        }


def extract_brain(
    volume: Volume,
    parameters: BrainParameters | None = None,
    *,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> BrainResult:
    """Find the brain in a T1 head. A brain that is already stripped is kept whole.

    The whole scan is analysed; `mask`, on any grid, only limits what is labelled.
    """
    parameters = checked_parameters(parameters, BrainParameters)
    check_memory(volume.array, "brain")
    progress(0, "Preparing the scan")
    limit = None if mask is None else mask_on_grid(mask, volume)
    head = prepare_head(volume)
    stripped = stripped_brain(head)
    progress(0.1, "Correcting the bias field")
    flat, cut, doubts = None, None, head.warnings
    try:
        flat = correct_brain(head, parameters, stripped)
    except InputError:
        # The outline of a stripped brain does not depend on its contrast.
        if stripped is None or parameters.extent == "tissue":
            raise
        doubts += (
            "The scan was taken for a stripped brain and kept whole, but it shows no grey and "
            "white matter of T1. It may have another contrast, or be a label map.",
        )
    if stripped is not None and parameters.extent == "envelope":
        brain = stripped
    else:
        assert flat is not None
        cut = cut_brain(head, flat, parameters, progress)
        brain = uncrop(
            cut.envelope if parameters.extent == "envelope" else cut.tissue,
            flat.box,
            head.image.shape,
        )
    labels, warnings = stored_labels(
        head, brain.view(np.uint8), volume, limit, stripped is not None
    )
    progress(1, "Done")
    return BrainResult(
        volume.with_array(labels),
        (BRAIN,),
        doubts + (flat.warnings + cut.warnings if flat and cut else ()) + warnings,
        peaks=flat.stored_peaks() if flat else None,
        histogram=flat.stored_histogram() if flat else None,
        already_stripped=stripped is not None,
        erosion=cut.erosion if cut else None,
    )


def stored_labels(
    head: Head, labels: np.ndarray, volume: Volume, limit: np.ndarray | None, was_stripped: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Labels of the prepared head, back in the stored axis order and within the user's mask."""
    labels = labels if head.usable is None else labels * head.usable
    # A head's view ends where its padding begins. A stripped brain reaches that all round.
    cut_off = check_view(labels, head.spacing) if not was_stripped and limit is None else ()
    shape = head.orientation.apply(volume.array).shape
    labels = head.orientation.undo(uncrop(labels, head.box, shape))
    if limit is not None:
        labels *= limit
        if not labels.any():
            raise InputError("The mask does not overlap the brain. Move it, or leave it out.")
    return labels, cut_off or check_view(head.orientation.apply(labels), head.spacing)
