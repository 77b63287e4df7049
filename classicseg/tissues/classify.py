"""CSF, grey matter and white matter of a T1 scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..brain.bias_correction import correct_brain
from ..brain.checks import check_mask
from ..brain.extract import stored_labels
from ..brain.mangin import cut_brain
from ..brain.parameters import HeadParameters
from ..brain.prepare import prepare_head
from ..brain.stripped import stripped_brain
from ..core.limits import check_memory
from ..core.parameters import _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.segments import CSF, GREY_MATTER, WHITE_MATTER, Segmentation
from ..core.volume import Volume, bounding_box, uncrop
from ..imageops.histogram import Histogram
from ..imageops.labels import mask_on_grid
from ..imageops.morphology import dilate
from .bias_field import residual_bias
from .levels import denoised, tissue_levels, voxel_size

_SEGMENTS = (CSF, GREY_MATTER, WHITE_MATTER)
# A folded sheet thinner than two voxels never reaches its tissue's level, and the cortex is such a
# sheet in CSF. So grey matter gets a little over half.
_BOUNDARY = 0.47


@dataclass(frozen=True, kw_only=True)
class TissueParameters(HeadParameters):
    """Settings of `segment_tissues`."""

    locality: float = parameter(
        8.0,
        _("Distance over which the levels of grey and white matter may vary"),
        low=4,
        high=200,
        unit="mm",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class TissueResult(Segmentation):
    """1 is CSF, 2 grey matter and 3 white matter.

    Attributes:
        levels: The grey level of each pure tissue, after bias correction.
        histogram: Of the brain, on the same scale.
        brain_source: "mask", "stripped" or "extracted".
    """

    levels: tuple[float, ...]
    histogram: Histogram
    brain_source: str

    def modes(self) -> dict[str, float]:
        return {segment.name: level for segment, level in zip(_SEGMENTS, self.levels, strict=True)}

    def estimates(self) -> dict[str, Any]:
        return {"levels": self.modes(), "brain_source": self.brain_source}


def segment_tissues(
    volume: Volume,
    parameters: TissueParameters | None = None,
    *,
    brain_mask: Volume | None = None,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> TissueResult:
    """Label CSF, grey and white matter in a raw T1 head or a stripped brain.

    Args:
        volume: The scan.
        parameters: Settings; the defaults suit adult scans.
        brain_mask: Every voxel in it gets a tissue, and no brain is extracted. On any grid.
        mask: Limits what is labelled, and may take in more than brain. On any grid.
        progress: See `Progress`.
    """
    parameters = checked_parameters(parameters, TissueParameters)
    check_memory(volume.array, "tissues")
    progress(0, "Preparing the scan")
    given, limit = (None if m is None else mask_on_grid(m, volume) for m in (brain_mask, mask))
    head = prepare_head(volume, given)
    known = stripped_brain(head) if given is None else head.orientation.apply(given)[head.box]
    progress(0.08, "Correcting the bias field")
    flat = correct_brain(head, parameters, known)
    warnings = head.warnings + flat.warnings
    if known is None:
        cut = cut_brain(head, flat, parameters, portion(progress, 0, 0.7))
        brain, warnings = cut.envelope, warnings + cut.warnings
        # The envelope holds some dura and veins, which are as bright as grey matter.
        solid = dilate(cut.tissue, max(1.5, voxel_size(head.spacing)), head.spacing)
    else:
        brain = solid = known[flat.box]
        warnings += () if given is None else check_mask(known, head.spacing)

    progress(0.7, "Measuring the tissues")
    # Levels come from all the brain in view, however small a part is to be labelled.
    sampled = brain | flat.rough_mask()
    box = bounding_box(sampled, 1)
    image, grey = flat.image[box], flat.peaks.grey
    if parameters.correct_bias and (parameters.grey_peak, parameters.white_peak) == (None, None):
        image = image / residual_bias(image, sampled[box], grey, head.spacing)
    image = denoised(image, sampled[box], grey, head.spacing)
    progress(0.8, "Measuring the tissues")
    levels = tissue_levels(image, sampled[box], grey, head.spacing, parameters.locality)
    progress(0.95, "Labelling")
    above_csf = solid[box] & (image > levels.csf + _BOUNDARY * (levels.grey - levels.csf))
    white = above_csf & (image > (levels.grey_map + levels.white_map) / 2)
    white &= ~levels.nuclei
    labels = (1 + above_csf.view(np.uint8) + white) * brain[box]
    labels, more = stored_labels(
        head,
        uncrop(uncrop(labels, box, brain.shape), flat.box, head.image.shape),
        volume,
        limit,
        known is not None,
    )
    progress(1, "Done")
    return TissueResult(
        volume.with_array(labels),
        _SEGMENTS,
        warnings + more,
        levels=tuple(flat.zero + flat.unit * level for level in (levels.csf, levels.grey, 1.0)),
        histogram=flat.stored_histogram(),
        brain_source="extracted" if known is None else "stripped" if given is None else "mask",
    )
