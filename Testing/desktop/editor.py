"""What Segment Editor gives an effect, over its real logic for editing, masking and undo."""

import importlib.util
import sys
from pathlib import Path

import slicer
from PyQt5 import QtWidgets

from .pythonqt import Wrapper, add_module, unwrap
from .selector import qMRMLNodeComboBox


def load_source(name, path):
    spec = importlib.util.spec_from_file_location(name, path)
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class ScriptedEffect:
    __slots__ = (
        "frame",
        "logic",
        "name",
        "node",
        "perSegment",
        "python",
        "requireSegments",
        "selector",
        "title",
    )

    def __init__(self, parent):
        self.node = None

    def setPythonSource(self, source):
        """As in Slicer: the file becomes the module that is named after its folder."""
        path = Path(source)
        module = sys.modules.get(path.parent.name)
        if not hasattr(module, path.stem):
            module = load_source(path.parent.name, path)
        self.python = getattr(module, path.stem)(self)

    def self(self):
        return self.python

    def activate(self, host, segmentation, volume):
        self.frame = QtWidgets.QWidget()
        QtWidgets.QVBoxLayout(self.frame)
        self.python.setupOptionsFrame()
        self.frame.show()
        self.node, self.logic = (
            host.add("vtkMRMLSegmentEditorNode"),
            slicer.vtkSlicerSegmentEditorLogic(),
        )
        self.logic.SetMRMLApplicationLogic(host.application)
        self.logic.SetMRMLScene(host.scene)
        self.logic.SetSegmentEditorNode(self.node)
        self.logic.SetSegmentationNode(segmentation)
        self.logic.SetSourceVolumeNode(volume)
        self.logic.SetMaximumNumberOfUndoStates(5)
        self.python.updateGUIFromMRML()
        self.selector = qMRMLNodeComboBox(host.window)
        self.selector.setNodeTypes(["vtkMRMLSegmentationNode"])
        self.selector.setMRMLScene(host.scene)
        self.selector.setCurrentNode(segmentation)
        Wrapper(self.selector).connect("currentNodeChanged(vtkMRMLNode*)", self._onSegmentation)

    def _onSegmentation(self, node):
        """The editor deactivates its effect from its selector's slot, whoever moved that."""
        if not slicer.mrmlScene.IsBatchProcessing() and node is not self.node.GetSegmentationNode():
            self.logic.SetSegmentationNode(node)
            self.python.deactivate()

    def addOptionsWidget(self, widget):
        self.frame.layout().addWidget(unwrap(widget))

    def parameterSetNode(self):
        return self.node

    def saveStateForUndo(self):
        self.logic.SaveStateForUndo()

    def modifySegmentByLabelmap(self, node, segment_id, labelmap, mode):
        self.logic.ModifySegmentByLabelmap(node, segment_id, labelmap, mode, self.perSegment, False)


def install():
    add_module(
        "qSlicerSegmentationsEditorEffectsPythonQt",
        qSlicerSegmentEditorScriptedEffect=ScriptedEffect,
    )
