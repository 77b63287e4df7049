"""A node selector that shows a setting, and passes on only what the user chooses in it."""

from collections.abc import Callable

from ..mrml.nodes import Node
from .widgets import Widget


class NodeChoice:
    """Neither of the selector's signals means a choice. It emits ``currentNodeChanged`` whenever its
    rows change, and ``nodeActivated`` too when it falls back on its last node.

    `chosen` gets the user's node, but only while `listening` is true, which it must not be while the
    scene changes. `stale` is called when the selector may need to be shown the setting again.
    """

    def __init__(
        self,
        selector: Widget,
        scene: Node,
        listening: Callable[[], bool],
        chosen: Callable[[Node], object],
        stale: Callable[[], object],
    ) -> None:
        self._selector = selector
        self._listening, self._chosen, self._stale = listening, chosen, stale
        selector.setMRMLScene(scene)
        self._current: Node = selector.currentNode()
        self._displaced = False
        self._slots = {
            "currentNodeChanged(vtkMRMLNode*)": self._onMoved,
            "nodeActivated(vtkMRMLNode*)": self._onActivated,
            "nodeAdded(vtkMRMLNode*)": self._onListed,
        }
        for signal, slot in self._slots.items():
            selector.connect(signal, slot)

    def show(self, node: Node) -> None:
        """A selector that is right is left alone, as its list may be open."""
        if self._selector.currentNode() is not node:
            # It ignores the node that its list had last, though keys or the wheel have moved it on.
            self._selector.setCurrentNodeID("")
            if node is not None:
                self._selector.setCurrentNodeID(node.GetID())
        self._current, self._displaced = self._selector.currentNode(), False

    def close(self) -> None:
        for signal, slot in self._slots.items():
            self._selector.disconnect(signal, slot)
        self._selector.setMRMLScene(None)

    def _onListed(self) -> None:
        self._stale()

    def _onMoved(self) -> None:
        before, self._current = self._current, self._selector.currentNode()
        # Hiding a node takes its row away with no event of the scene.
        self._displaced = before is not None and bool(before.GetHideFromEditors())
        self._stale()
        if before is not None and self._current is None:  # A script's None activates nothing.
            self._onActivated()

    def _onActivated(self) -> None:
        if self._listening() and not self._displaced:
            self._chosen(self._selector.currentNode())
