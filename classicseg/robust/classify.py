"""Classes of any stack, after Garza-Jinich, Meer and Medina (1999)."""

from ..core.limits import check_memory
from ..core.parameters import checked_parameters
from ..core.progress import Progress, portion, silent
from ..core.volume import Volume
from ..imageops.intensity import usable_voxels
from ..imageops.labels import mask_on_grid
from .estimation import estimate_triplets, with_bias_correction
from .labelling import label_stack
from .objects import add_object_classes
from .parameters import ClassParameters
from .result import ClassResult, class_result
from .stack import Stack
from .tracking import follow_classes, for_labelling

# How far the progress bar has come after each of the two long steps.
_ESTIMATED, _LABELLED = 0.4, 0.95


def find_classes(
    volume: Volume,
    parameters: ClassParameters | None = None,
    *,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> ClassResult:
    """Find how many classes of grey level a stack has, follow their drift, and label every voxel.

    Classes are estimated from the homogeneous regions of every three consecutive slices, so their
    levels may drift along the stack. Voxels are then labelled by seeded region growing, in which a
    tie between two classes' neighbours goes to the smaller Mahalanobis distance.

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

    result = class_result(
        volume, stack, tracks, labels, triplets.modes, masked=mask is not None, warnings=warnings
    )
    progress(1, "Done")
    return result
