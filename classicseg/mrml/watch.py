"""Knowing when the scene is in the middle of a change."""

from collections.abc import Callable
from typing import Any

from .nodes import Node

_EVENTS = (
    *("NodeAdded", "NodeAboutToBeRemoved", "NodeRemoved"),
    *("EndImport", "EndClose", "EndBatchProcess"),
)
_OUTERMOST = 1000.0  # Slicer's node selectors observe with priorities from -10 to 10.


class SceneWatch:
    """`changed` is called after each event that adds or removes nodes, when all have heard of it."""

    def __init__(self, scene: Node, changed: Callable[[], object]) -> None:
        self._scene, self._changed = scene, changed
        self._depth = 0
        self._tags = [
            scene.AddObserver(getattr(scene, f"{event}Event"), call, priority)
            for event in _EVENTS
            for call, priority in ((self._onFirst, _OUTERMOST), (self._onLast, -_OUTERMOST))
        ]

    @property
    def changing(self) -> bool:
        """The scene's own flags do not tell: they are down when selectors hear that an import ended."""
        return self._depth > 0 or bool(self._scene.IsBatchProcessing())

    def close(self) -> None:
        while self._tags:
            self._scene.RemoveObserver(self._tags.pop())

    def _onFirst(self, caller: Any, event: str) -> None:
        self._depth += 1

    def _onLast(self, caller: Any, event: str) -> None:
        self._depth -= 1
        self._changed()
