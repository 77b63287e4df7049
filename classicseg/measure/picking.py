"""Volumes of interest, each picked by a point, as in section 3.3 of Garza-Jinich et al."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.segments import Segment, Segmentation
from ..core.volume import voxels_at
from ..imageops.components import Components
from ..imageops.labels import label_type


def pick_structures(segmentation: Segmentation, points: ArrayLike) -> Segmentation:
    """Pick the connected component of one segment under each point.

    Args:
        segmentation: Any result or label map.
        points: RAS positions in millimetres, ``(n, 3)``. Two in one component give it once.

    Returns:
        The components on the same grid, numbered from 1 in the order of the points.

    Raises:
        InputError: There is no point, or one lies outside the image or in no segment.

    References:
        Garza-Jinich, Meer and Medina (1999), Robust retrieval of three-dimensional structures from
        image stacks, section 3.3.

    Example:
        >>> row = classicseg.Volume(np.array([[[1, 1, 0, 1, 1]]], np.uint8))
        >>> picked = classicseg.pick_structures(classicseg.Segmentation(row, ()), [[4, 0, 0]])
        >>> picked.labels.array.tolist()
        [[[0, 0, 0, 1, 1]]]
    """
    source = segmentation.labels
    voxels = [tuple(voxel) for voxel in voxels_at(source, points)]
    names = {segment.value: segment.name for segment in segmentation.segments}
    picked: np.ndarray = np.zeros(source.shape, label_type(len(voxels)))
    segments: list[Segment] = []
    pieces, pieces_of = picked, 0
    for number, voxel in enumerate(voxels, 1):
        value = int(source.array[voxel])
        if not value:
            raise InputError(f"Point {number} is not in any segment. Move it into the structure.")
        if not picked[voxel]:
            if value != pieces_of:
                pieces, pieces_of = Components.of(source.array == value).labels(), value
            label = len(segments) + 1
            picked[pieces == pieces[voxel]] = label
            segments.append(
                Segment.numbered(
                    label, f"Structure {label} ({names.get(value, f'region {value}')})"
                )
            )
    return Segmentation(source.with_array(picked), tuple(segments), segmentation.warnings)
