"""The agreement of segments with a reference: Dice, volume error, surface and Hausdorff distance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..core.errors import InputError
from ..core.segments import Segment, Segmentation
from ..core.volume import Volume, bounding_box
from ..imageops.labels import count_labels
from ..imageops.morphology import over_cube, over_faces
from ..imageops.resample import labels_on_grid


@dataclass(frozen=True)
class Agreement:
    """One label against the same label of a reference. None where a side lacks the label.

    The errors are those of Duta and Sonka, section IV-C. Labels that lie in one slice are compared
    in that slice, so the volume error is their area error and the borders are their outlines.

    Attributes:
        label: The label value.
        name: The segment's name.
        dice: The Dice coefficient, from 0 to 1.
        volume_error_percent: Signed, of the reference's volume.
        labelling_error_percent: Missing and extra voxels that do not touch the other side, likewise.
        mean_border_error_mm: Mean surface distance, from each border voxel to the reference's border.
        max_border_error_mm: Hausdorff distance: the largest such distance, taken both ways.
    """

    label: int
    name: str
    dice: float
    volume_error_percent: float | None
    labelling_error_percent: float | None
    mean_border_error_mm: float | None
    max_border_error_mm: float | None


def compare(segmentation: Segmentation, reference: Segmentation) -> list[Agreement]:
    """Compare equal label values by Dice, volume error, mean surface distance and Hausdorff distance.

    Distances are between the centres of border voxels, which are those with a face on the outside.

    Args:
        segmentation: The labels to judge.
        reference: The true labels. On another grid they are resampled in world space, and what lies
            beyond the segmentation's grid counts as missed.

    Returns:
        An `Agreement` for each label value of either side, in ascending order.

    Raises:
        InputError: The reference is empty, or lies wholly outside the segmentation's grid.

    References:
        Duta and Sonka (1998), Segmentation and interpretation of MR brain images: an improved
        active shape model, section IV-C.

    Example:
        >>> labels = np.zeros((8, 8, 8), np.uint8)
        >>> labels[2:6, 2:6, 2:6] = 1
        >>> segments = (classicseg.Segment.numbered(1, "Cube"),)
        >>> cube = classicseg.Segmentation(classicseg.Volume(labels), segments)
        >>> moved = classicseg.Segmentation(classicseg.Volume(np.roll(labels, 1, 0)), segments)
        >>> (agreement,) = classicseg.compare(moved, cube)
        >>> agreement.dice, agreement.max_border_error_mm
        (0.75, 1.0)
    """
    return compare_layers([segmentation], [reference])


def compare_layers(
    layers: Sequence[Segmentation], references: Sequence[Segmentation]
) -> list[Agreement]:
    """`compare` for segments that overlap: each side is label maps on one grid that share no value."""
    grid = layers[0].labels
    if not any(one.labels.array.any() for one in references):
        raise InputError("The reference is empty: it has no label above 0.")
    truths = [labels_on_grid(one.labels, grid) for one in references]
    if not any(truth.any() for truth in truths):
        raise InputError(
            "The reference does not overlap the labels. Check that both belong to one scan."
        )
    # A reference that reaches beyond the labels' grid would otherwise be flattered by the cut.
    beyond = {v: at for one in references for v, at in _beyond(one.labels, grid).items()}
    names = {s.value: s.name for one in (*references, *layers) for s in one.segments}
    ours, theirs = (
        {value: n for n, one in enumerate(side) for value in count_labels(one.labels.array)}
        for side in (layers, references)
    )
    return [
        _agreement(
            value,
            names.get(value, Segment.numbered(value).name),
            layers[ours.get(value, 0)].labels.array == value,
            truths[theirs.get(value, 0)] == value,
            grid,
            beyond.get(value, np.empty((0, 3))),
            references[0].labels.voxel_volume,
        )
        for value in sorted(ours | theirs)
    ]


def _beyond(reference: Volume, grid: Volume) -> dict[int, np.ndarray]:
    """For each label, the positions of the reference's voxels that lie outside the grid."""
    if reference.same_grid(grid):
        return {}
    covered = labels_on_grid(grid.with_array(np.ones(grid.shape, np.uint8)), reference)
    places = scipy.ndimage.value_indices(reference.array * (covered == 0), ignore_value=0)
    return {int(value): reference.to_ras(np.transpose(index)) for value, index in places.items()}


def _agreement(
    value: int,
    name: str,
    found: np.ndarray,
    truth: np.ndarray,
    grid: Volume,
    beyond: np.ndarray,
    beyond_voxel: float,
) -> Agreement:
    size = int(np.count_nonzero(found))
    true_size = float(np.count_nonzero(truth) + len(beyond) * beyond_voxel / grid.voxel_volume)
    dice = 2 * int(np.count_nonzero(found & truth)) / max(size + true_size, 1)
    volume_error = 100 * (size - true_size) / true_size if true_size else None
    if not size or not truth.any():
        return Agreement(value, name, dice, volume_error, 100.0 if true_size else None, None, None)
    # With a margin, the edge of the image is a border too; but a single slice has no top or bottom.
    box = bounding_box(found | truth)
    margins = [(int(part.stop - part.start > 1),) * 2 for part in box]
    corner = [part.start - margin for part, (margin, _) in zip(box, margins, strict=True)]
    found, truth = (np.pad(mask[box], margins) for mask in (found, truth))
    wrong = true_size - int(np.count_nonzero(truth))  # What lies beyond the grid
    wrong += int(
        np.count_nonzero(
            (found & ~over_cube(np.maximum, truth)) | (truth & ~over_cube(np.maximum, found))
        )
    )
    ours, theirs = (
        grid.to_ras(
            np.argwhere(mask & ~over_faces(np.minimum, mask) if mask.size > 1 else mask) + corner
        )
        for mask in (found, truth)
    )
    outwards = scipy.spatial.KDTree(theirs).query(ours)[0]
    back = scipy.spatial.KDTree(ours).query(np.concatenate([theirs, beyond]))[0]
    hausdorff = float(max(outwards.max(), back.max()))
    return Agreement(
        value,
        name,
        dice,
        volume_error,
        float(100 * wrong / true_size),
        float(outwards.mean()),
        hausdorff,
    )
