"""Label maps of thousands of regions in the slice views, which Slicer's colour tables cannot show."""

from collections.abc import Callable

import slicer

from classicseg import Segment
from classicseg.mrml.nodes import Node, attached
from classicseg.mrml.volumes import LABELS, fill_colours
from classicseg.panel import desktop

_COLOURS = "vtkMRMLColorTableNode"
_MOST_COLOURS = 100_000


def showRegions(labelMap: Node) -> None:
    """Give every region a colour of its own, and put the label map in the slice views."""
    count = min(int(labelMap.GetImageData().GetScalarRange()[1]), _MOST_COLOURS)
    table = attached(labelMap, "WatershedSeg.Colours", _COLOURS, f"{labelMap.GetName()} colours")
    fill_colours(table, [Segment.numbered(value).colour for value in range(1, count + 1)])
    labelMap.GetDisplayNode().SetAndObserveColorNodeID(table.GetID())
    for view in desktop.nodes_of("vtkMRMLSliceCompositeNode"):
        view.SetLabelVolumeID(labelMap.GetID())
        view.SetLabelOpacity(0.5)


class Borders:
    """The primitives' outlines. They borrow the views' label layer, and give it back."""

    def __init__(self, export: Callable[[Node], Node]) -> None:
        self._export = export
        self._node: Node = None
        self._table: Node = None
        self._drawn: object = None
        self._restore: list[tuple[Callable[[object], object], object]] = []

    def show(self, state: object) -> None:
        """The borders are drawn anew when `state` differs from that of the last call."""
        if self._node is None or not slicer.mrmlScene.IsNodePresent(self._node):
            self._create()
        if state != self._drawn:
            self._export(self._node)
            self._drawn = state

    def hide(self) -> None:
        for setter, value in self._restore:
            setter(value)
        desktop.remove(self._node, self._table)
        self._node = self._table = self._drawn = None
        self._restore = []

    def _create(self) -> None:
        self.hide()
        self._node = desktop.scratch_node(LABELS, "Primitives")
        desktop.leave_unsaved(self._node)
        # Values beyond a table get its last colour, and outlines are found before colouring.
        self._table = desktop.scratch_node(_COLOURS, "Primitive borders")
        fill_colours(self._table, [(1.0, 0.85, 0.2)])
        self._node.GetDisplayNode().SetAndObserveColorNodeID(self._table.GetID())
        self._node.GetDisplayNode().SetSliceIntersectionThickness(1)
        for layers in desktop.nodes_of("vtkMRMLSliceCompositeNode"):
            self._restore += [
                (layers.SetLabelVolumeID, layers.GetLabelVolumeID()),
                (layers.SetLabelOpacity, layers.GetLabelOpacity()),
            ]
            layers.SetLabelVolumeID(self._node.GetID())
            layers.SetLabelOpacity(0.35)
        for view in desktop.nodes_of("vtkMRMLSliceNode"):
            self._restore.append((view.SetUseLabelOutline, view.GetUseLabelOutline()))
            view.SetUseLabelOutline(True)
