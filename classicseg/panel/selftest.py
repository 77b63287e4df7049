"""The base of the tests behind Slicer's Reload and Test."""

from typing import Any

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleTest

from ..mrml.nodes import Node
from ..mrml.tables import table_columns


class SelfTest(ScriptedLoadableModuleTest):
    """Each test has a scene of its own, so the user's is left as it is."""

    def setUp(self) -> None:
        self.scene = slicer.vtkMRMLScene()

    def tearDown(self) -> None:
        self.scene.Clear(1)

    def column(self, table: Node, name: str) -> list[Any]:
        return table_columns(table)[name]
