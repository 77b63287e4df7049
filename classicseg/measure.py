"""Volumes and grey levels of segments, and their agreement with a reference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from .errors import InputError
from .labels import count_labels
from .morphology import over_cube, over_faces
from .parallel import slabs
from .resample import labels_on_grid
from .segments import Segment, Segmentation
from .volume import Volume, bounding_box


@dataclass(frozen=True)
class SegmentVolume:
    """`touches_border` means that the structure may go on beyond the image."""

    label: int
    name: str
    voxels: int
    volume_mm3: float
    volume_ml: float
    touches_border: bool


@dataclass(frozen=True)
class Agreement:
    """One label against the same label of a reference. None where a side lacks the label.

    The errors are those of Duta and Sonka, section IV-C. Labels that lie in one slice are compared
    in that slice, so the volume error is their area error and the borders are their outlines.

    Attributes:
        volume_error_percent: Signed, of the reference's volume.
        labelling_error_percent: Missing and extra voxels that do not touch the other side, likewise.
        mean_border_error_mm: From each border voxel to the reference's border.
        max_border_error_mm: The largest such distance, taken both ways.
    """

    label: int
    name: str
    dice: float
    volume_error_percent: float | None
    labelling_error_percent: float | None
    mean_border_error_mm: float | None
    max_border_error_mm: float | None


def measure_volumes(segmentation: Segmentation) -> list[SegmentVolume]:
    """The volume of every segment, in world space."""
    labels = segmentation.labels
    counts = count_labels(labels.array)
    faces = [np.take(labels.array, [0, -1], axis) for axis in range(3) if labels.shape[axis] > 1]
    at_border = {value for face in faces for value in np.unique(face).tolist()}
    volumes = []
    for segment in segmentation.segments:
        voxels = counts.get(segment.value, 0)
        volume = voxels * labels.voxel_volume
        volumes.append(
            SegmentVolume(
                segment.value,
                segment.name,
                voxels,
                volume,
                volume / 1000,
                segment.value in at_border,
            )
        )
    return volumes


def unit_for(mm3: float) -> tuple[str, float]:
    """The unit in which a volume reads well, and how many of it make a cubic millimetre."""
    return ("µm³", 1e9) if 0 < mm3 < 0.1 else ("mm³", 1.0) if mm3 < 5000 else ("mL", 1e-3)


def fitting_unit(volumes: list[SegmentVolume]) -> tuple[str, float]:
    return unit_for(max((volume.volume_mm3 for volume in volumes), default=0))


def cell_text(cell: object) -> str:
    """A value as a table for people shows it."""
    if isinstance(cell, float):
        return "-" if np.isnan(cell) else f"{cell:.1f}" if abs(cell) >= 100 else f"{cell:#.4g}"
    return "-" if cell is None else str(cell)


def grey_statistics(segmentation: Segmentation, image: Volume) -> list[tuple[float, float]]:
    """Mean and standard deviation of an image on the same grid in each segment; NaN if it is empty."""
    statistics = []
    for segment in segmentation.segments:
        count, total, squares, origin = 0, 0.0, 0.0, None
        for slab in slabs(image.shape):
            values = image.array[slab][segmentation.labels.array[slab] == segment.value].astype(
                float
            )
            if values.size:
                origin = values[0] if origin is None else origin  # Keeps the squares small.
                values -= origin
                count, total, squares = (
                    count + values.size,
                    total + values.sum(),
                    squares + np.square(values).sum(),
                )
        if origin is None:
            statistics.append((np.nan, np.nan))
        else:
            mean = total / count
            statistics.append(
                (float(origin + mean), float(np.sqrt(max(squares / count - mean**2, 0))))
            )
    return statistics


def compare(segmentation: Segmentation, reference: Segmentation) -> list[Agreement]:
    """Compare equal label values. A reference on another grid is resampled in world space."""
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
    worst = float(max(outwards.max(), back.max()))
    return Agreement(
        value,
        name,
        dice,
        volume_error,
        float(100 * wrong / true_size),
        float(outwards.mean()),
        worst,
    )
