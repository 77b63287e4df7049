"""Clicks and curves in the views, through the place mode of Slicer's markups."""

from collections.abc import Callable
from typing import Any

import numpy as np
import qt
import slicer

from ..mrml.inputs import curve_points, points_from
from ..mrml.nodes import Node
from . import desktop

OnPoint = Callable[[np.ndarray, np.ndarray | None], object]
"""Gets the RAS position, and the normal of the slice view if the click was in one."""


class Placer:
    """One tool at a time, known by a name. A right click, or any other mouse mode, puts it down.

    The markup is still in the hands of its widget while it sends events, so they are acted on from
    a timer.
    """

    def __init__(self, changed: Callable[[], object]) -> None:
        self.tool: str | None = None
        self._changed = changed
        self._node: Node = None
        self._normal: np.ndarray | None = None
        self._onPoint: OnPoint | None = None
        self._onCurve: Callable[[np.ndarray], object] | None = None
        self._observers: list[tuple[Any, int]] = []
        self._wasPersistent = 0
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.connect("timeout()", self._act)

    def points(self, tool: str, placed: OnPoint) -> None:
        self._begin(tool, "vtkMRMLMarkupsFiducialNode")
        self._onPoint = placed

    def curve(self, tool: str, drawn: Callable[[np.ndarray], object]) -> None:
        """`drawn` gets the RAS points along the curve when the tool is put down."""
        self._begin(tool, "vtkMRMLMarkupsClosedCurveNode")
        self._onCurve = drawn

    def finish(self) -> None:
        """Put the tool down, and hand over its curve if one was begun."""
        drawn = self._onCurve
        points = curve_points(self._node) if drawn else np.empty(0)
        self.stop()
        if drawn and len(points):
            drawn(points)

    def stop(self) -> None:
        if self.tool is None:
            return
        self._timer.stop()
        for subject, tag in self._observers:
            subject.RemoveObserver(tag)
        interaction = slicer.app.applicationLogic().GetInteractionNode()
        if self._isPlacing():
            interaction.SetCurrentInteractionMode(interaction.ViewTransform)
        interaction.SetPlaceModePersistence(self._wasPersistent)
        if not slicer.mrmlScene.IsClosing():
            desktop.remove(self._node)
        self.tool = self._node = self._onPoint = self._onCurve = None
        self._changed()

    def _begin(self, tool: str, class_name: str) -> None:
        self.stop()
        self.tool = tool
        self._node = node = desktop.scratch_node(class_name, "ClassicSeg tool")
        desktop.leave_unsaved(node)
        node.GetDisplayNode().SetPointLabelsVisibility(False)
        node.GetDisplayNode().SetPropertiesLabelVisibility(False)
        node.GetDisplayNode().SetGlyphScale(1.5)
        application = slicer.app.applicationLogic()
        selection, interaction = application.GetSelectionNode(), application.GetInteractionNode()
        selection.SetReferenceActivePlaceNodeClassName(class_name)
        selection.SetActivePlaceNodeID(node.GetID())
        self._wasPersistent = interaction.GetPlaceModePersistence()
        interaction.SetPlaceModePersistence(1)
        interaction.SetCurrentInteractionMode(interaction.Place)
        heard = [
            (node, node.PointPositionDefinedEvent, self._onPlaced),
            (interaction, interaction.InteractionModeChangedEvent, self._later),
            (selection, "ModifiedEvent", self._later),
        ]
        self._observers = [(who, who.AddObserver(event, call)) for who, event, call in heard]
        self._changed()

    def _isPlacing(self) -> bool:
        application = slicer.app.applicationLogic()
        interaction = application.GetInteractionNode()
        return bool(
            interaction.GetCurrentInteractionMode() == interaction.Place
            and application.GetSelectionNode().GetActivePlaceNodeID() == self._node.GetID()
        )

    def _onPlaced(self, caller: Node, event: str) -> None:
        crosshair = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLCrosshairNode")
        view = crosshair.GetCursorPositionXYZ([0.0, 0.0, 0.0]) if crosshair else None
        self._normal = None if view is None else desktop.normal_of(view)
        self._timer.start()

    def _later(self, caller: Node, event: str) -> None:
        self._timer.start()

    def _act(self) -> None:
        if (placed := self._onPoint) is not None and len(points := points_from(self._node)):
            self._node.RemoveAllControlPoints()
            for point in points:
                placed(point, self._normal)
        if self.tool is not None and not self._isPlacing():
            self.finish()
