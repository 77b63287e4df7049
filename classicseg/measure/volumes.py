"""Volumes and grey levels of segments."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.segments import Segmentation
from ..core.threads import slabs
from ..core.volume import Volume
from ..imageops.labels import count_labels
from ..imageops.planes import plane_of

_LEAST_MM3, _MOST_MM3 = 0.1, 5000  # Outside these, cubic millimetres need too many zeros to read.
_MOST_LOST = 0.01  # Of a segment: less than the methods' own errors


@dataclass(frozen=True)
class SegmentVolume:
    """The size of one segment.

    Attributes:
        label: The label value.
        name: The segment's name.
        voxels: Their number.
        volume_mm3: In cubic millimetres.
        volume_ml: In millilitres.
        touches_border: Whether the image's edge cuts it: half a ball on each cut face would add over
            1% to its volume. A brain whose stem leaves the view is not cut.
    """

    label: int
    name: str
    voxels: int
    volume_mm3: float
    volume_ml: float
    touches_border: bool


def measure_volumes(segmentation: Segmentation) -> list[SegmentVolume]:
    """Measure the volume of every segment, in world space.

    Args:
        segmentation: Any result or label map. Values that have no segment are not measured.

    Returns:
        A `SegmentVolume` for each of its segments, in their order, empty ones included.

    Example:
        >>> labels = np.zeros((8, 8, 8), np.uint8)
        >>> labels[2:6, 2:6, 2:6] = 1
        >>> segments = (classicseg.Segment.numbered(1, "Cube"),)
        >>> cube = classicseg.Segmentation(classicseg.Volume(labels), segments)
        >>> [(one.name, one.volume_mm3) for one in classicseg.measure_volumes(cube)]
        [('Cube', 64.0)]
    """
    labels = segmentation.labels
    counts = count_labels(labels.array)
    lost = _voxels_beyond(labels)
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
                lost.get(segment.value, 0) > _MOST_LOST * voxels,
            )
        )
    return volumes


def _voxels_beyond(labels: Volume) -> dict[int, float]:
    """For each value, the size of half a ball on its face in each side of the image.

    That is more than a round body loses and less than a long one may. A single slice has half discs
    on its four sides, so that its thickness does not count.
    """
    axes = [axis for axis in range(3) if labels.shape[axis] > 1]
    is_slice = len(axes) == 2
    spanned = axes if is_slice else [0, 1, 2]

    def voxel_size(along: list[int]) -> float:
        edges = labels.index_to_ras[:3, along]
        return float(np.sqrt(np.linalg.det(edges.T @ edges)))

    beyond: dict[int, float] = defaultdict(float)
    for axis in axes:
        side = voxel_size([other for other in spanned if other != axis])
        for end in (0, -1):
            for value, count in count_labels(labels.array[plane_of((axis, end))][None]).items():
                face = count * side
                cap = np.pi / 8 * face**2 if is_slice else 2 / 3 * face * np.sqrt(face / np.pi)
                beyond[value] += float(cap) / voxel_size(spanned)
    return beyond


def unit_for(mm3: float) -> tuple[str, float]:
    """The unit in which a volume reads well, and how many of it make a cubic millimetre."""
    if 0 < mm3 < _LEAST_MM3:
        return "µm³", 1e9
    return ("mm³", 1.0) if mm3 < _MOST_MM3 else ("mL", 1e-3)


def fitting_unit(volumes: list[SegmentVolume]) -> tuple[str, float]:
    return unit_for(max((volume.volume_mm3 for volume in volumes), default=0))


def cell_text(cell: object) -> str:
    """A value as a table for people shows it."""
    if cell is None or (isinstance(cell, float) and np.isnan(cell)):
        return "-"
    if isinstance(cell, float):
        return f"{cell:.1f}" if abs(cell) >= 100 else f"{cell:#.4g}"
    return str(cell)


def summary_lines(summary: Mapping[str, object]) -> list[str]:
    """A result's figures of the whole scan, as people read them."""
    return [f"{heading}: {cell_text(value)}" for heading, value in summary.items()]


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
