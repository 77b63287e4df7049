"""Volumes of interest, each picked by a point, as in section 3.3 of Garza-Jinich et al."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.segments import Segment, Segmentation
from ..core.volume import voxels_at
from ..imageops.components import Components
from ..imageops.labels import label_type


def pick_structures(segmentation: Segmentation, points: ArrayLike) -> Segmentation:
    """The connected piece of one segment under each point, numbered in the order of the points.

    Args:
        segmentation: Any result.
        points: RAS positions in millimetres, ``(n, 3)``. Two in one piece give it once.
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
