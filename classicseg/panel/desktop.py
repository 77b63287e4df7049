"""The panels' calls into the Slicer application: its views, its dialogs and its other modules."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import qt
import slicer

from ..mrml.geometry import matrix_from
from ..mrml.nodes import Node
from ..mrml.segmentations import source_volume


def nodes_of(class_name: str) -> list[Node]:
    scene = slicer.mrmlScene
    count = scene.GetNumberOfNodesByClass(class_name)
    return [scene.GetNthNodeByClass(index, class_name) for index in range(count)]


def listed_nodes(*class_names: str) -> list[Node]:
    """What a selector lists for exactly these classes."""
    return [
        node
        for name in class_names
        for node in nodes_of(name)
        if node.GetClassName() == name and not node.GetHideFromEditors()
    ]


def scratch_node(class_name: str, name: str) -> Node:
    """A node that no selector lists and no scene saves."""
    node = slicer.mrmlScene.CreateNodeByClass(class_name)
    node.UnRegister(None)
    node.SetName(name)
    node.SetHideFromEditors(True)
    node.SetSaveWithScene(False)
    return slicer.mrmlScene.AddNode(node)


def leave_unsaved(node: Node) -> None:
    """Keep a displayable node and its display out of saved scenes."""
    node.CreateDefaultDisplayNodes()
    node.SetSaveWithScene(False)
    node.GetDisplayNode().SetSaveWithScene(False)


def remove(*nodes: Node) -> None:
    """Remove those of the nodes that are still in the scene, with their display nodes."""
    scene = slicer.mrmlScene
    for node in nodes:
        if node is not None and scene.IsNodePresent(node):
            display = node.GetDisplayNode() if node.IsA("vtkMRMLDisplayableNode") else None
            scene.RemoveNode(node)
            remove(display)


def shown_volume() -> Node:
    """The background of a slice view, or else the first volume that is no label map."""
    shown = [view.GetBackgroundVolumeID() for view in nodes_of("vtkMRMLSliceCompositeNode")]
    volumes = listed_nodes("vtkMRMLScalarVolumeNode", "vtkMRMLVectorVolumeNode")
    return min(volumes, key=lambda node: node.GetID() not in shown, default=None)


def show_volume(volume: Node, fit: bool = True) -> None:
    views = nodes_of("vtkMRMLSliceCompositeNode")
    if all(view.GetBackgroundVolumeID() != volume.GetID() for view in views):
        application = slicer.app.applicationLogic()
        application.GetSelectionNode().SetActiveVolumeID(volume.GetID())
        application.PropagateBackgroundVolumeSelection(int(fit))


def show_labels(labels: Node, shown: bool = True) -> None:
    """Put a label map into the slice views' label layer, or take it out if it is there."""
    for view in nodes_of("vtkMRMLSliceCompositeNode"):
        if shown or view.GetLabelVolumeID() == labels.GetID():
            view.SetLabelVolumeID(labels.GetID() if shown else None)


def align_slices(volume: Node) -> None:
    """Turn the slice views onto the volume's own slices, where they are oblique to them."""
    for view in nodes_of("vtkMRMLSliceNode"):
        view.RotateToVolumePlane(volume)
        if (logic := slicer.app.applicationLogic().GetSliceLogic(view)) is not None:
            logic.SnapSliceOffsetToIJK()


def jump_slices(ras: Iterable[float]) -> None:
    """Scroll every slice view to a point."""
    point = [float(one) for one in ras]
    for view in nodes_of("vtkMRMLSliceNode"):
        view.JumpSliceByOffsetting(*point)


def normal_of(view: Node) -> np.ndarray:
    return matrix_from(lambda out: out.DeepCopy(view.GetSliceToRAS()))[:3, 2]


def show_chart(chart: Node) -> None:
    slicer.modules.plots.logic().ShowChartInLayout(chart)


def centre_3d_views() -> None:
    if (layout := slicer.app.layoutManager()) is not None:
        for index in range(layout.threeDViewCount):
            view = layout.threeDWidget(index).threeDView()
            view.forceRender()  # The camera goes by what has been drawn.
            view.resetFocalPoint()


def open_in_editor(segmentation: Node) -> None:
    slicer.util.selectModule("SegmentEditor")
    editor = slicer.util.getModuleWidget("SegmentEditor").editor
    editor.setSegmentationNode(segmentation)
    if (volume := source_volume(segmentation)) is not None:
        editor.setSourceVolumeNode(volume)


def open_in_statistics(segmentation: Node) -> None:
    slicer.util.selectModule("SegmentStatistics")
    statistics = slicer.util.getModuleWidget("SegmentStatistics")
    statistics.segmentationSelector.setCurrentNode(segmentation)
    if (volume := source_volume(segmentation)) is not None:
        statistics.scalarSelector.setCurrentNode(volume)


def open_file(path: Path) -> None:
    """In the system's own program for it."""
    qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path)))


def ask_folder(title: str, start: str) -> Path | None:
    path = qt.QFileDialog.getExistingDirectory(slicer.util.mainWindow(), title, start)
    return Path(path) if path else None


def ask_path(title: str, kinds: str, start: str, saving: bool = False) -> Path | None:
    dialog: Any = qt.QFileDialog.getSaveFileName if saving else qt.QFileDialog.getOpenFileName
    path = dialog(slicer.util.mainWindow(), title, start, kinds)
    return Path(path) if path else None
