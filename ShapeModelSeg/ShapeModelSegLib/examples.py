"""Phantom cases in a scene, to try training and fitting on."""

from classicseg.data.phantoms import shape_phantom
from classicseg.mrml.nodes import Node
from classicseg.mrml.segmentations import add_segments, adopt_source_volume, new_segmentation_node
from classicseg.mrml.volumes import add_volume


def addExample(scene: Node, seed: int, name: str) -> tuple[Node, Node]:
    """A volume, and its true segmentation, hidden."""
    image, labels = shape_phantom(seed)
    volume = add_volume(scene, image, name)
    segmentation = new_segmentation_node(scene, f"{name} labels", volume)
    add_segments(segmentation, labels, [segment.name for segment in labels.segments])
    adopt_source_volume(segmentation, volume)
    segmentation.SetDisplayVisibility(False)
    return volume, segmentation
