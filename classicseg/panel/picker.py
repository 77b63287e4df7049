"""Structures picked from a result by clicking on them."""

from collections.abc import Callable

import numpy as np

from ..mrml.nodes import Node
from .base import Panel

_TOOL = "pick"


class Picker:
    """Drives a panel's ``pickButton`` and ``unpickButton``. `source` gives the node to pick from.

    The picks go to a segmentation of their own, in the role ``Picked``.
    """

    def __init__(self, panel: Panel, source: Callable[[], Node]) -> None:
        self._panel, self._source = panel, source
        panel.onClick(panel.ui.pickButton, self._onToggle)
        panel.onClick(panel.ui.unpickButton, self.forget)

    @property
    def node(self) -> Node:
        return self._panel.settings.reference("Picked")

    def update(self, possible: bool) -> None:
        panel = self._panel
        if not possible and panel.placer.tool == _TOOL:
            panel.placer.stop()
        panel.ui.pickRow.visible = possible
        panel.ui.pickButton.checked = panel.placer.tool == _TOOL
        panel.ui.unpickButton.enabled = self.node is not None

    def forget(self) -> None:
        """Go back to the whole result. What was picked stays in the scene, hidden."""
        if self.node is not None:
            self.node.SetDisplayVisibility(False)
            self._fill(True)
        self._panel.settings.unset("picks")
        self._panel.settings.refer("Picked", None)

    def _onToggle(self) -> None:
        if self._panel.placer.tool == _TOOL:
            self._panel.placer.stop()
        else:
            self._panel.placer.points(_TOOL, self._onPoint)

    def _onPoint(self, point: np.ndarray, normal: np.ndarray | None) -> None:
        panel = self._panel
        if panel.runner.busy:
            return
        earlier = panel.settings.get("picks", []) if self.node is not None else []
        points = [*earlier, point.tolist()]

        def picked(node: Node) -> None:
            panel.settings.set("picks", points)
            panel.present(node, "Picked")
            self._fill(False)

        panel.runner.start(
            panel.logic.pickStructures, self._source(), points, self.node, then=picked
        )

    def _fill(self, filled: bool) -> None:
        """Picks stand out when the result under them is drawn in outline."""
        source = self._source()
        if source is not None and source.IsA("vtkMRMLSegmentationNode"):
            source.GetDisplayNode().SetVisibility2DFill(filled)
            source.GetDisplayNode().SetVisibility3D(filled)
