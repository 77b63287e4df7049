"""The volume, centre and mean intensity of each of many objects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.threads import slabs
from ..core.volume import Volume

_MICROSCOPIC = (
    0.02  # Millimetres. Smaller voxels are a microscope's; those of a mouse MR are larger.
)


@dataclass(frozen=True)
class MeasuredObject:
    """One row of the table of objects.

    Attributes:
        label: The label value.
        voxels: Their number.
        volume_mm3: In cubic millimetres. In a single slice, the area times the slice's thickness.
        centre_ras_mm: The centroid's R, A and S, in millimetres.
        mean_intensity: Of the image's own grey levels, with no background taken off.
        touches_border: Whether any of its voxels lies at the edge of the image or of the mask.
        area_mm2: In square millimetres if the image is a single slice, and otherwise None.
    """

    label: int
    voxels: int
    volume_mm3: float
    centre_ras_mm: tuple[float, float, float]
    mean_intensity: float
    touches_border: bool
    area_mm2: float | None = None


def measure_objects(labels: Volume, image: Volume, edge: np.ndarray) -> tuple[MeasuredObject, ...]:
    """Labels count from 1 with no gap, and hold finite voxels. `edge` has those that are cut."""
    bins = int(labels.array.max()) + 1
    sums = np.zeros((5, bins))
    for slab in slabs(labels.shape):
        k, j, i = places = np.nonzero(labels.array[slab])
        owners, levels = labels.array[slab][places], image.array[slab][places].astype(float)
        sums += [np.bincount(owners, one, bins) for one in (None, k + slab.start, j, i, levels)]
    voxels, means = sums[0, 1:], sums[1:, 1:] / sums[0, 1:]
    values, size = np.arange(1, bins), labels.voxel_volume
    edges = labels.index_to_ras[:3, np.flatnonzero(np.array(labels.shape) > 1)]
    pixel = float(np.linalg.norm(np.cross(*edges.T))) if edges.shape[1] == 2 else None
    columns = values, voxels, labels.to_ras(means[:3].T), means[3], np.isin(values, edge)
    return tuple(
        MeasuredObject(
            label, int(count), count * size, tuple(centre), mean, is_cut, pixel and count * pixel
        )
        for label, count, centre, mean, is_cut in zip(*(c.tolist() for c in columns), strict=True)
    )


def length_unit(voxel_size: float) -> tuple[str, float]:
    """The unit that suits voxels of this size, and how many of it make a millimetre."""
    return ("µm", 1e3) if voxel_size < _MICROSCOPIC else ("mm", 1.0)


def object_columns(
    objects: Sequence[MeasuredObject], unit: tuple[str, float]
) -> dict[str, list[Any]]:
    """By heading. The objects of a single slice have their area too."""
    name, factor = unit
    areas = [one.area_mm2 * factor**2 for one in objects if one.area_mm2]
    return {
        "Label": [one.label for one in objects],
        "Voxels": [one.voxels for one in objects],
        f"Volume ({name}³)": [one.volume_mm3 * factor**3 for one in objects],
        **({f"Area ({name}²)": areas} if areas else {}),
        **{
            f"Centre {letter} ({name})": [one.centre_ras_mm[axis] * factor for one in objects]
            for axis, letter in enumerate("RAS")
        },
        "Mean intensity": [one.mean_intensity for one in objects],
        "Touches border": ["yes" if one.touches_border else "no" for one in objects],
    }
