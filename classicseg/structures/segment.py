"""The structures of a brain, with no training by the user."""

from dataclasses import dataclass

import numpy as np

from ..brain.finding import find_brain, prepared, stored_labels
from ..brain.found import FoundBrain
from ..brain.prepare import Head
from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.threads import together
from ..core.volume import Volume, uncrop
from ..imageops.labels import mask_on_grid
from ..tissues.classify import TissueParameters, Tissues, check_contrast, classify
from .deep import DeepView, deep_classes, deep_view
from .labelling import combined, fit_scores
from .model import structure_model
from .names import VALUES, structure_segments
from .result import StructureResult

_DOUBTFUL = 0.25  # Empirical: the benchmark's T1 scans score more for every structure.
_MOST_TURN = 0.5  # The cosine of 60 degrees: further than a head turns in a coil
_THICK_SLICE = 3.5  # mm: half the height of the smallest nuclei


@dataclass(frozen=True, kw_only=True)
class StructureParameters(Parameters):
    """Settings of `segment_structures`."""

    cortex: bool = parameter(True, _("Label the cortex and the white matter too"))


def segment_structures(
    volume: Volume,
    parameters: StructureParameters | None = None,
    *,
    brain_mask: Volume | None = None,
    progress: Progress = silent,
) -> StructureResult:
    """Label the ventricles, deep nuclei, hippocampi, cortex and white matter of a human brain.

    The head atlas is deformed onto the scan. A model of where each structure then lies decides the
    voxels, with grey levels that are learned from the scan. T1 is best; T2 and FLAIR work too.

    Args:
        volume: The scan, raw or skull-stripped. Its orientation must be true, or sides are swapped.
        parameters: The settings, or None for the defaults.
        brain_mask: Is used in place of skull stripping. It may be on any grid.
        progress: Called with the fraction done and the name of the step. It may raise `Cancelled`.

    Returns:
        FreeSurfer's label values on the grid of `volume`, with each structure's fit score, and the
        intracranial volume in mL.

    Raises:
        InputError: As `extract_brain` does, or if the scan does not show the middle of a human brain.

    References:
        The task is that of Duta and Sonka, "Segmentation and interpretation of MR brain images: an
        improved active shape model" (1998), section IV. The method follows Puonti, Iglesias and Van
        Leemput, "Fast and sequence-adaptive whole-brain segmentation" (2016).

    Example:
        >>> from classicseg.data import SAMPLE_HEAD
        >>> result = classicseg.segment_structures(classicseg.read_volume(SAMPLE_HEAD))
        >>> result.segments[4].name, result.segments[4].value
        ('Left thalamus', 10)
    """
    parameters = checked_parameters(parameters, StructureParameters)
    check_memory(volume.array, "structures")
    head, found, tissues, view = together(
        lambda: analysed(volume, brain_mask, portion(progress, 0, 0.8)),
        lambda: structure_model().prepare(),
    )[0]
    progress(0.8, "Labelling the structures")
    deep, predicted = deep_classes(view, structure_model())
    labels = combined(tissues, view, deep, parameters.cortex)
    values = [segment.value for segment in structure_segments(parameters.cortex)]
    scores = fit_scores(labels, tissues, view, predicted, values)
    result = _result(labels, scores, parameters, head, found, tissues, volume)
    progress(1, "Done")
    return result


def analysed(
    volume: Volume, brain_mask: Volume | None, progress: Progress
) -> tuple[Head, FoundBrain, Tissues, DeepView]:
    """All that comes before the model, and so is the same in training."""
    progress(0, "Preparing the scan")
    settings = TissueParameters(algorithm="atlas")
    given = None if brain_mask is None else mask_on_grid(brain_mask, volume)
    head = prepared(volume, settings, given)
    if not head.is_human_sized:
        raise InputError(
            "The field of view is not that of a human head, and the built-in model is of the human "
            "brain. Check the voxel size, or train a shape model of your own."
        )
    given = head.mask_of(given)
    found = find_brain(head, settings, given, False, portion(progress, 0.05, 0.6))
    tissues = classify(found, head.spacing, settings, portion(progress, 0.6, 1))
    if (view := deep_view(tissues, head.spacing)) is None:
        raise InputError(
            "The scan does not show the middle of the brain, where the structures are."
        )
    return head, found, tissues, view


def _result(
    labels: np.ndarray,
    scores: dict[int, float],
    parameters: StructureParameters,
    head: Head,
    found: FoundBrain,
    tissues: Tissues,
    volume: Volume,
) -> StructureResult:
    labels = uncrop(labels, tissues.box, head.image.shape)
    labels, cut_off = stored_labels(head, labels, volume, None, found.is_stripped)
    segments = structure_segments(parameters.cortex)
    # In the young, the inferior horn is often too thin to be seen at all.
    doubtful = [
        one
        for one in segments
        if scores[one.value] < _DOUBTFUL and one.value not in VALUES["inferior horn"]
    ]
    warnings = (
        head.warnings + found.warnings + check_contrast(tissues.csf, tissues.grey, found.contrast)
    )
    assert found.fit is not None
    linear = found.fit.pose[:3, :3]
    if (np.diag(linear) / np.linalg.norm(linear, axis=1)).min() < _MOST_TURN:
        warnings += (
            "The head does not lie as the file's orientation says. If that is wrong, left and right "
            "may be swapped.",
        )
    if head.spacing.max() > _THICK_SLICE:
        warnings += (
            f"The slices are {head.spacing.max():.1f} mm thick, so the volumes of the small "
            "structures rest much on the model.",
        )
    if doubtful:
        names = ", ".join(one.name for one in doubtful)
        warnings += (f"The fit is doubtful for {names}. Look at the result.",)
    return StructureResult(
        volume.with_array(labels),
        segments,
        warnings + cut_off,
        scores=scores,
        doubtful=tuple(one.value for one in doubtful),
        contrast=found.contrast,
        quality=found.quality,
        intracranial_ml=found.intracranial_ml,
    )
