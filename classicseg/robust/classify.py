"""Classes of any stack, after Garza-Jinich, Meer and Medina (1999)."""

from dataclasses import replace

import numpy as np

from ..core.limits import check_memory
from ..core.parameters import checked_parameters
from ..core.progress import Progress, portion, silent
from ..core.volume import Volume
from ..imageops.intensity import usable_voxels
from ..imageops.labels import mask_on_grid
from .continuum import continuum_classes
from .estimation import estimate_triplets, with_bias_correction
from .labelling import UNLABELLED, label_stack
from .local_thresholds import label_objects, objects_on_background
from .parameters import ClassParameters, changed_triplet_settings
from .pooling import follow_peaks, pool_classes, with_tails
from .potts import label_by_levels
from .result import ClassResult, class_result
from .stack import Stack
from .tracking import Track, follow_classes, for_labelling
from .uneven_classes import add_object_classes
from .windows import sample_windows

# How far the progress bar has come after each of the two long steps.
_ESTIMATED, _LABELLED = 0.4, 0.95

# The stack as corrected, its classes, its labels, and the levels of its homogeneous windows
_Found = tuple[Stack, list[Track], np.ndarray, list[np.ndarray]]


def find_classes(
    volume: Volume,
    parameters: ClassParameters | None = None,
    *,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> ClassResult:
    """Find how many classes of grey level a stack has, follow their drift, and label every voxel.

    Classes are read from the histogram of the whole stack's homogeneous regions, after bias
    correction, and their levels may drift along the stack. A voxel goes to the nearest level unless
    its neighbours outvote it. Objects on a background, such as nuclei, make one class however bright
    each is. The estimation "triplets" is the paper's: classes from every three consecutive slices,
    and seeded region growing.

    Args:
        volume: An MR or microscopy stack, or a single slice, of any type and grey scale.
        parameters: The settings, or None for the defaults. Windows are in voxels, not millimetres.
        mask: Non-zero where voxels are to be used and labelled. It may be on any grid.
        progress: Called with the fraction done and the name of the step. It may raise `Cancelled`.

    Returns:
        The labels on the grid of `volume`, with each class's grey level and standard deviation in
        each slice. Classes count from 1, dark to bright, and voxels that fit none form a last
        segment, "Unknown". 0 is outside the mask or the slice range, or blank padding.

    Raises:
        InputError: If the image is constant, too large for the memory or without a homogeneous
            region; if the mask is empty; or if a chosen slice is not in the stack.

    References:
        Garza-Jinich, Meer and Medina, "Robust retrieval of three-dimensional structures from image
        stacks" (1999): local modes (sections 2.1 and 3.1), classes (3.2) and labelling (3.3).

    Example:
        >>> image = np.random.default_rng(0).normal(50, 4, (6, 40, 40))
        >>> image[:, :, 20:] += 50
        >>> result = classicseg.find_classes(classicseg.Volume(image))
        >>> [segment.name for segment in result.segments]
        ['Class 1', 'Class 2']
        >>> result.labels.array[3, 20, 18:22].tolist()
        [1, 1, 2, 2]
    """
    parameters = checked_parameters(parameters, ClassParameters)
    check_memory(volume.array, "classes")
    progress(0, "Reading grey levels")
    usable, warnings = usable_voxels(volume, None if mask is None else mask_on_grid(mask, volume))
    stack = Stack.of(volume, usable, parameters)

    by_triplets = parameters.estimation == "triplets" or changed_triplet_settings(parameters)
    method = _by_triplets if by_triplets else _pooled
    stack, tracks, labels, modes = method(stack, parameters, progress)

    result = class_result(
        volume, stack, tracks, labels, modes, masked=mask is not None, warnings=warnings
    )
    progress(1, "Done")
    return result


def _pooled(stack: Stack, parameters: ClassParameters, progress: Progress) -> _Found:
    progress(0, "Estimating classes")
    labelling = portion(progress, _ESTIMATED, _LABELLED)
    if continuum := continuum_classes(stack, parameters.correct_bias):
        stack, tracks, levels = continuum
        labels = label_by_levels(stack, tracks, parameters.polish, labelling)
        for plane in labels:
            plane[plane == len(tracks)] = UNLABELLED
        return stack, tracks[:-1], labels, [levels]

    if parameters.correct_bias:
        stack = with_bias_correction(stack, parameters.window)
    windows = sample_windows(stack)
    classes = pool_classes(stack, windows, parameters)
    if classes.bias_field is not stack.bias_field:
        progress(_ESTIMATED / 2, "Estimating classes")
        stack = replace(stack, bias_field=classes.bias_field)
        windows = sample_windows(stack)
    tracks = follow_peaks(classes, windows, stack.wanted)
    modes = [windows.homogeneous().mean]

    if parameters.uneven_classes:
        if sparse := objects_on_background(tracks, windows, stack.wanted.start):
            labels, tracks = label_objects(stack, *sparse, parameters, labelling)
            return stack, tracks, labels, modes
        if len(tracks) > 1:
            tracks = with_tails(tracks, windows, stack.wanted)
    return stack, tracks, label_by_levels(stack, tracks, parameters.polish, labelling), modes


def _by_triplets(stack: Stack, parameters: ClassParameters, progress: Progress) -> _Found:
    if parameters.correct_bias:
        stack = with_bias_correction(stack, parameters.window)
    # Sections 3.1 and 3.2: the local modes of each triplet, and its significant classes.
    triplets = estimate_triplets(stack, parameters, portion(progress, 0, _ESTIMATED))
    # Figure 5: each class through the stack.
    tracks = follow_classes(triplets.candidates, triplets.modes)
    if parameters.uneven_classes:
        stack, tracks = add_object_classes(stack, tracks, triplets.centre_means, parameters)
    tracks = for_labelling(tracks, len(stack.wanted))
    # Section 3.3: seed planting and region growing.
    labels = label_stack(stack, tracks, parameters, portion(progress, _ESTIMATED, _LABELLED))
    return stack, tracks, labels, triplets.modes
