"""Images and label maps into volume nodes."""

import slicer
import vtk

from ..core.errors import InputError
from ..core.segments import Segment
from ..core.volume import Volume
from .geometry import from_world, is_linear, oriented_image
from .nodes import Node, attached, check_output_kind, new_node

SCALAR, LABELS = "vtkMRMLScalarVolumeNode", "vtkMRMLLabelMapVolumeNode"


def check_output_volume(node: Node, class_name: str, scene: Node, *inputs: Node) -> None:
    """Refuse, before any work is done, a node that cannot take the result. None will be made anew."""
    if node is None:
        return
    check_output_kind(node, class_name, scene)
    if class_name == SCALAR and node.IsA(LABELS):
        raise InputError(f"The output {node.GetName()!r} is a label map. Choose a scalar volume.")
    if node in inputs:
        raise InputError(f"The output {node.GetName()!r} is also an input. Choose another node.")


def store_volume(
    scene: Node, volume: Volume, node: Node, class_name: str, source: Node, suffix: str
) -> Node:
    """Fill a node, or a new one, so that it lies where `volume` does and moves with `source`."""
    if node is None:
        node = new_node(scene, class_name, f"{source.GetName()} {suffix}")
    node.SetAndObserveTransformNodeID(source.GetTransformNodeID() if is_linear(source) else None)
    return _filled(node, from_world(volume, node))


def colour_labels(node: Node, count: int, kind: str) -> None:
    """Give a label map a colour for each value up to `count`. Slicer's own tables end near 300."""
    table = attached(
        node, "ClassicSeg.Colours", "vtkMRMLColorTableNode", f"{node.GetName()} colours"
    )
    fill_colours(
        table, [Segment.numbered(value).colour for value in range(1, count + 1)], f"{kind} "
    )
    node.GetDisplayNode().SetAndObserveColorNodeID(table.GetID())


def fill_colours(table: Node, colours: list[tuple[float, float, float]], prefix: str = "") -> None:
    """Colours from value 1 on, each named by `prefix` and its value; 0 is clear."""
    modifying = table.StartModify()
    table.SetTypeToUser()
    table.SetNumberOfColors(len(colours) + 1)
    table.GetLookupTable().SetTableRange(0, len(colours))
    table.SetColor(0, "Background", 0.0, 0.0, 0.0, 0.0)
    for value, colour in enumerate(colours, 1):
        table.SetColor(value, f"{prefix}{value}", *colour, 1.0)
    table.EndModify(modifying)


def add_volume(scene: Node, volume: Volume, name: str) -> Node:
    return _filled(new_node(scene, SCALAR, name), volume)


def _filled(node: Node, local: Volume) -> Node:
    image = vtk.vtkImageData()
    image.ShallowCopy(oriented_image(Volume(local.array)))
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(local.ijk_to_ras))
    node.SetAndObserveImageData(image)
    node.CreateDefaultDisplayNodes()
    return node
