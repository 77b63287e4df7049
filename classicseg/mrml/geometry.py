"""Between VTK images under a node's transforms and volumes in world space."""

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from ..core.limits import check_size
from ..core.volume import Volume, shifted
from .nodes import Node


def matrix_from(getter: Any) -> np.ndarray:
    """Call one of VTK's getters that fill in a matrix."""
    matrix = vtk.vtkMatrix4x4()
    getter(matrix)
    return np.array([[matrix.GetElement(row, column) for column in range(4)] for row in range(4)])


def voxels_of(image: Any) -> np.ndarray:
    """A view of a VTK image, indexed ``[k, j, i, component]``."""
    scalars = numpy_support.vtk_to_numpy(image.GetPointData().GetScalars())
    return scalars.reshape(*image.GetDimensions()[::-1], -1)


def oriented_image(volume: Volume) -> Any:
    """A copy of the volume as a vtkOrientedImageData."""
    image = slicer.vtkOrientedImageData()
    image.SetDimensions(volume.shape[::-1])
    image.GetPointData().SetScalars(numpy_support.numpy_to_vtk(volume.array.ravel(), deep=True))
    matrix = vtk.vtkMatrix4x4()
    matrix.DeepCopy(volume.ijk_to_ras.ravel())
    image.SetImageToWorldMatrix(matrix)
    return image


def to_world(volume: Volume, node: Node, interpolate: bool = False) -> Volume:
    """A volume in the coordinates of `node`, with the node's parent transforms applied."""
    return _transformed(volume, node.GetParentTransformNode(), None, interpolate)


def from_world(labels: Volume, node: Node) -> Volume:
    """Labels in world space, in the coordinates in which `node` must hold them."""
    return _transformed(labels, None, node.GetParentTransformNode(), interpolate=False)


def is_linear(node: Node) -> bool:
    parent = node.GetParentTransformNode()
    return parent is None or bool(parent.IsTransformToWorldLinear())


def _transformed(volume: Volume, source: Node, target: Node, interpolate: bool) -> Volume:
    """A linear transform changes only the matrix. Any other is resampled on a grid of like voxels."""
    if all(node is None or node.IsTransformToWorldLinear() for node in (source, target)):
        between = slicer.vtkMRMLTransformNode.GetMatrixTransformBetweenNodes
        matrix = matrix_from(lambda out: between(source, target, out))
        return Volume(volume.array, matrix @ volume.ijk_to_ras)

    # Slicer's TransformOrientedImage sizes its output from two corners, which crops an oblique grid.
    transform = vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(source, target, transform)
    lattice = np.argwhere(np.ones((9, 9, 9))) / 8 * (np.array(volume.shape) - 1)
    moved = volume.to_index([transform.TransformPoint(point) for point in volume.to_ras(lattice)])
    first, last = np.floor(moved.min(axis=0) + 0.01)[::-1], np.ceil(moved.max(axis=0) - 0.01)[::-1]
    check_size(last - first + 1, "The transformed image")

    backwards = vtk.vtkGeneralTransform()
    backwards.PostMultiply()
    backwards.Concatenate(volume.ijk_to_ras.ravel())
    backwards.Concatenate(transform.GetInverse())
    backwards.Concatenate(np.linalg.inv(volume.ijk_to_ras).ravel())
    reslice = vtk.vtkImageReslice()
    reslice.SetInputData(oriented_image(Volume(volume.array)))
    reslice.SetResliceTransform(backwards)
    reslice.SetInterpolationMode(vtk.VTK_RESLICE_LINEAR if interpolate else vtk.VTK_RESLICE_NEAREST)
    reslice.SetBackgroundLevel(float(np.nanmin(volume.array)) if interpolate else 0)
    reslice.SetOutputOrigin(first)
    reslice.SetOutputSpacing(1, 1, 1)
    reslice.SetOutputExtent([int(end) for size in last - first for end in (0, size)])
    reslice.Update()
    return Volume(voxels_of(reslice.GetOutput())[..., 0].copy(), shifted(volume.ijk_to_ras, first))
