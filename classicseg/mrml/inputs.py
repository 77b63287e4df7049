"""Images, masks and points from nodes, as copies in world space."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import slicer
from numpy.typing import ArrayLike
from vtk.util import numpy_support

from ..core.errors import InputError
from ..core.limits import check_size
from ..core.segments import Segmentation, segments_for
from ..core.volume import Volume
from ..imageops.labels import as_labels, count_labels, mask_on_grid
from ..imageops.resample import labels_on_grid
from ..io.read import is_grey
from .geometry import is_linear, matrix_from, to_world, voxels_of
from .nodes import Node, check_node
from .segmentations import segment_labelmap, segmentation_from_node


def image_and_mask(
    volume_node: Node, mask_node: Node, segment_id: str | None, replaced: Sequence[str] = ()
) -> tuple[Volume, Volume | None]:
    """A method's inputs. The mask also leaves out what a non-linear transform adds round the image.

    The segments that the result will replace are no part of a mask that has others.
    """
    local = _local_volume(volume_node)
    image = to_world(local, volume_node, interpolate=True)
    mask = _mask(mask_node, segment_id, replaced, image)
    if is_linear(volume_node):
        return image, mask
    covered = to_world(local.with_array(np.ones(local.shape, np.uint8)), volume_node).array
    return image, image.with_array(covered if mask is None else covered & mask_on_grid(mask, image))


def _local_volume(node: Node) -> Volume:
    check_node(node, "vtkMRMLVolumeNode", "input")
    image = node.GetImageData()
    if image is None or image.GetPointData().GetScalars() is None or not image.GetNumberOfPoints():
        raise InputError(f"The volume {node.GetName()!r} is empty. Load an image into it.")
    channels = np.moveaxis(voxels_of(image), -1, 0)
    if len(channels) > 1 and not is_grey(channels):
        raise InputError(
            f"The volume {node.GetName()!r} has {len(channels)} colour channels. "
            "Choose one with the Vector to Scalar Volume module."
        )
    check_size(channels.shape[:0:-1], f"The volume {node.GetName()!r}", channels.itemsize)
    return Volume(channels[0].copy(), matrix_from(node.GetIJKToRASMatrix))


def _mask(
    node: Node, segment_id: str | None, replaced: Sequence[str], grid: Volume
) -> Volume | None:
    """A mask from a segment, all the segments of a node, a label map or an ROI. None gives None."""
    if node is None:
        if segment_id:
            raise InputError("A mask segment was named, but no mask node was given.")
        return None
    if isinstance(node, slicer.vtkMRMLMarkupsROINode):
        return _roi(node, grid)
    if isinstance(node, slicer.vtkMRMLSegmentationNode):
        inside = np.zeros(grid.shape, bool)
        ids = segment_ids_in(node, segment_id)
        kept = [one for one in ids if one not in replaced] or ids
        parts = [segment_labelmap(node, one) for one in kept]
        for part in parts:
            if part is not None:
                inside |= labels_on_grid(part, grid) > 0
        # Let the method say whether the mask is empty or lies elsewhere.
        return (
            grid.with_array(inside)
            if inside.any()
            else next(filter(None, parts), grid.with_array(inside))
        )
    check_node(node, "vtkMRMLVolumeNode", "mask, if it is no segmentation or ROI,")
    return to_world(_local_volume(node), node)


def labels_from_node(node: Node, segment_ids: Sequence[str] = ()) -> Segmentation:
    """The given segments of a segmentation node, or else all; or the labels of a label map node."""
    if isinstance(node, slicer.vtkMRMLSegmentationNode):
        return segmentation_from_node(node, [segment_ids_in(node, one)[0] for one in segment_ids])
    check_node(node, "vtkMRMLVolumeNode", "source of labels, if it is no segmentation,")
    labels = to_world(_local_volume(node), node)
    labels = labels.with_array(as_labels(labels.array, repr(node.GetName())))
    return Segmentation(labels, segments_for(list(count_labels(labels.array)), "Label"))


def curve_points(curve: Node | ArrayLike) -> np.ndarray:
    """World positions all along a closed curve node; other values pass as they are."""
    node: Any = curve
    if not hasattr(node, "IsA"):
        return np.asarray(curve, float)
    check_node(node, "vtkMRMLMarkupsClosedCurveNode", "curve")
    if node.GetNumberOfDefinedControlPoints() < 3:
        return points_from(node)
    return numpy_support.vtk_to_numpy(node.GetCurvePointsWorld().GetData()).astype(float)


def points_from(points: Node | ArrayLike) -> np.ndarray:
    """World positions of a markups node's placed points; other values pass as they are."""
    node: Any = points
    if not hasattr(node, "IsA"):
        return np.asarray(points, float)
    check_node(node, "vtkMRMLMarkupsNode", "points")
    return np.array(
        [
            list(node.GetNthControlPointPositionWorld(index))
            for index in range(node.GetNumberOfControlPoints())
            if node.GetNthControlPointPositionStatus(index) == node.PositionDefined
        ]
    )


def _roi(node: Node, grid: Volume) -> Volume:
    """The box as a volume of ones. One voxel is exact, unless a transform bends it."""
    size = np.array(node.GetSize())
    if not (size > 0).all():
        raise InputError(f"The ROI {node.GetName()!r} is empty. Place it round the region.")
    counts = np.ones(3, int) if is_linear(node) else np.ceil(size / grid.spacing.min()).astype(int)
    check_size(counts, "The ROI")
    to_object = np.diag([*(size / counts), 1])
    to_object[:3, 3] = (size / counts - size) / 2
    matrix = matrix_from(lambda out: out.DeepCopy(node.GetObjectToNodeMatrix())) @ to_object
    return to_world(Volume(np.ones(counts[::-1], np.uint8), matrix), node)


def segment_ids_in(node: Node, wanted: str | None) -> list[str]:
    """The ID of the segment with this ID or name; or of all segments, for None."""
    segmentation = node.GetSegmentation()
    ids = list(segmentation.GetSegmentIDs())
    if not wanted:
        return ids
    found = wanted if wanted in ids else segmentation.GetSegmentIdBySegmentName(wanted)
    if not found:
        names = ", ".join(repr(segmentation.GetSegment(one).GetName()) for one in ids) or "none"
        raise InputError(f"{node.GetName()!r} has no segment {wanted!r}. Its segments: {names}.")
    return [found]
