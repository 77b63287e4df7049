"""A panel's settings, in a parameter node that is saved with the scene. See docs/formats.md."""

import json
from collections.abc import Callable
from typing import Any

from ..core.errors import InputError
from ..core.parameters import Kind, Spec
from .nodes import Node, singleton_node

SETTINGS_FORMAT = 1


class Settings:
    """Values are JSON under their parameter's name. One that is absent or unusable is its default."""

    def __init__(self, scene: Node, module: str) -> None:
        self.scene = scene
        self.module = module

    @property
    def node(self) -> Node:
        return singleton_node(self.scene, self.module)

    def get(self, key: str, default: Any) -> Any:
        """The stored value, if it is of the default's type."""
        value = self._stored(key, default)
        return value if type(value) is type(default) else default

    def value(self, key: str, spec: Spec) -> Any:
        try:
            return spec.checked(key, self._stored(key, spec.default))
        except InputError:
            return spec.default

    def parameters(self, kind: type[Kind]) -> Kind:
        return kind(**{name: self.value(name, spec) for name, spec in kind.specs().items()})

    def set(self, key: str, value: Any) -> None:
        self._marked().SetParameter(key, json.dumps(value))

    def unset(self, *keys: str) -> None:
        for key in keys:
            self.node.UnsetParameter(key)

    def reference(self, role: str) -> Node:
        return self.node.GetNodeReference(role)

    def refer(self, role: str, node: Node) -> None:
        self._marked().SetNodeReferenceID(role, None if node is None else node.GetID())

    def refer_at_first(self, role: str, find: Callable[[], Node]) -> None:
        """Fill a role that has never held a node. No other node takes the place of a deleted one."""
        filled = self.get("filled", [])
        if role not in filled and (node := self.reference(role) or find()) is not None:
            self.refer(role, node)
            self.set("filled", [*filled, role])

    def _stored(self, key: str, default: Any) -> Any:
        try:
            return json.loads(self.node.GetParameter(key))
        except ValueError:
            return default

    def _marked(self) -> Node:
        """Closing a scene empties its singletons, so the marks are renewed with every change."""
        node = self.node
        if not node.GetParameter("Format"):
            node.SetAttribute("ModuleName", self.module)
            node.SetParameter("Format", str(SETTINGS_FORMAT))
        return node
