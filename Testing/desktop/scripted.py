"""The Python side of Slicer that `slicer-core` lacks: module base classes and translation."""

import inspect
import unittest
from pathlib import Path

import slicer
from PyQt5 import QtCore, QtWidgets

from .pythonqt import add_module


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent, self.moduleName = parent, type(self).__name__

    def resourcePath(self, name):
        return str(Path(self.parent.path).parent / "Resources" / name)


class ModuleFrame(QtWidgets.QWidget):
    """The parent of a module's widget. It outlives a Reload."""

    entered = False
    isEntered = QtCore.pyqtProperty(bool, lambda self: self.entered)


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        self.parent, self.layout = parent, parent.layout()
        self.moduleName = type(self).__name__.removesuffix("Widget")

    def resourcePath(self, name):
        return str(Path(slicer.util.modulePath(self.moduleName)).parent / "Resources" / name)

    def setup(self):
        assert self.layout is not None

    def onReload(self):
        slicer.util.reloadScriptedModule(self.moduleName)


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        slicer.app.processEvents()

    def runTest(self):
        names = [name for name in dir(self) if "test" in name and callable(getattr(self, name))]
        assert names
        for name in names:
            self.setUp()
            getattr(self, name)()
            self.tearDown()


class AbstractScriptedSegmentEditorEffect:
    def __init__(self, scriptedEffect):
        self.scriptedEffect = scriptedEffect

    def register(self):
        slicer.app.effects.append(self.scriptedEffect)


def translate(context, text):
    return slicer.app.translate(context, text)


def tr(text):
    return translate(Path(inspect.currentframe().f_back.f_code.co_filename).stem, text)


def install():
    classes = (ScriptedLoadableModule, ScriptedLoadableModuleWidget, ScriptedLoadableModuleTest)
    add_module("slicer.ScriptedLoadableModule", **{kind.__name__: kind for kind in classes})
    add_module("slicer.i18n", tr=tr, translate=translate)
    add_module(
        "SegmentEditorEffects",
        AbstractScriptedSegmentEditorEffect=AbstractScriptedSegmentEditorEffect,
    )
