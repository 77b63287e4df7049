"""`slicer.app`, `slicer.modules` and the main window, round a real scene with real views."""

import ast
import gc
import logging
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import slicer
import vtk
from PyQt5 import QtGui, QtWidgets

from Testing.support.host import Host

from . import editor, pythonqt, scripted, widgets
from .pythonqt import FAULTS, Wrapper, add_module
from .samples import SampleDataLogic, SampleDataWidget
from .selector import qMRMLNodeComboBox
from .views import SliceView, ThreeDView

MODULES = ("RobustSeg", "WatershedSeg", "ShapeModelSeg")
FOLDERS = [Path(__file__).parents[2] / name for name in MODULES]

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
QT = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["Slicer"])
QT.setFont(QtGui.QFont(QT.font().family(), 10))
for part in (pythonqt, scripted, editor):
    part.install()
widgets.install(qMRMLNodeComboBox)


class _Faults(logging.Handler):
    def emit(self, record):
        FAULTS.append(self.format(record))


class Recorder:
    """Stands for a widget of another module, which has the given methods."""

    def __init__(self, *methods):
        self.got = {}
        for name in methods:
            setattr(self, name, lambda node, name=name: self.got.update({name: node}))


class Application(Host):
    """`patch` is a pytest.MonkeyPatch, through which the `slicer` namespace is filled."""

    def __init__(self, folder, patch, module_folders=None):
        super().__init__(folder)
        self._add_views()
        self.window = QtWidgets.QMainWindow()
        self.window.resize(520, 1200)
        self.window.setObjectName("qSlicerMainWindow")
        self.window.setCentralWidget(QtWidgets.QStackedWidget())
        self.panels, self.effects, self.selected = {}, [], None
        self.samples, self._patch = SampleDataLogic(), patch
        self.translate = lambda context, text: text
        self.confirms, self.exits, self._startup, self._started = [], [], [], False
        self._others = {
            "SegmentEditor": SimpleNamespace(
                editor=Recorder("setSegmentationNode", "setSourceVolumeNode")
            ),
            "SegmentStatistics": SimpleNamespace(
                segmentationSelector=Recorder("setCurrentNode"),
                scalarSelector=Recorder("setCurrentNode"),
            ),
        }
        self._fill_namespace(patch)
        self._log = _Faults(logging.ERROR)
        logging.getLogger().addHandler(self._log)
        self.modules = {}
        for place in FOLDERS if module_folders is None else module_folders:
            self.add_folder(place)
        self._started = True
        self.window.show()
        self.window.activateWindow()
        for slot in self._startup:
            slot()

    def add_folder(self, place):
        """As dropping it on Slicer does."""
        self._patch.syspath_prepend(place)
        for path in sorted(Path(place).glob("*.py")):
            self._load(path)

    def open_panel(self, name):
        """Select a module, as from the toolbar, and return its widget."""
        if self.selected in self.panels:
            pythonqt.unwrap(self.panels[self.selected].parent).entered = False
            self.panels[self.selected].exit()
        self.selected = name
        if name == "SampleData" and name not in self._others:
            self._others[name] = slicer.modules.SampleDataWidget = SampleDataWidget(self.samples)
        if name in self._others:
            return self._others[name]
        if name not in self.panels:
            frame = scripted.ModuleFrame()
            QtWidgets.QVBoxLayout(frame)
            self.window.centralWidget().addWidget(frame)
            self._set_up(name, frame)
        panel = self.panels[name]
        frame = pythonqt.unwrap(panel.parent)
        self.window.centralWidget().setCurrentWidget(frame)
        frame.entered = True
        panel.enter()
        self.processEvents()
        return panel

    def load_volume(self, volume, name="Scan"):
        """As loading a file does: the volume comes into the slice views."""
        node = self.add_volume(volume, name)
        node.CreateDefaultDisplayNodes()
        self.application.GetSelectionNode().SetActiveVolumeID(node.GetID())
        self.application.PropagateBackgroundVolumeSelection(1)
        self.processEvents()
        return node

    def quit(self):
        """Fails if any slot raised, or any error was logged."""
        for panel in self.panels.values():
            panel.cleanup()
        for selector in self.window.findChildren(qMRMLNodeComboBox):
            selector.setMRMLScene(None)
        self.processEvents()
        self.window.close()
        logging.getLogger().removeHandler(self._log)
        self.panels.clear()
        gc.collect()  # Here, as Qt objects must not be collected on a worker's thread.
        faults, FAULTS[:] = list(FAULTS), []
        assert not faults, "\n".join(faults)

    # What the panels call on slicer.app

    def applicationLogic(self):
        return self.application

    def processEvents(self):
        for _ in range(3):  # A timer's slot may start another.
            QT.processEvents()

    def connect(self, signal, slot):
        assert signal == "startupCompleted()"
        self._startup.append(slot)

    def layoutManager(self):
        view = SimpleNamespace(
            forceRender=lambda: None, resetFocalPoint=self.view3d.renderer.ResetCamera
        )
        widget = SimpleNamespace(threeDView=lambda: view)
        return SimpleNamespace(threeDViewCount=1, threeDWidget=[widget].__getitem__)

    def _add_views(self):
        self.application.SetSliceLogics(vtk.vtkCollection())
        colours = self.application.GetColorLogic()
        colours.SetMRMLScene(self.scene)
        colours.AddDefaultColorNodes()
        self.application.SetModuleLogic("Colors", colours)
        slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(self.scene)
        self.scene.AddNode(slicer.vtkMRMLCrosshairNode())
        self.red = SliceView(self, "Red", "Axial")
        self.green = SliceView(self, "Green", "Coronal")
        self.yellow = SliceView(self, "Yellow", "Sagittal")
        self.view3d = ThreeDView(self)

    def _fill_namespace(self, patch):
        plots = SimpleNamespace(logic=lambda: self.logics["Plots"])
        modes = SimpleNamespace(
            ModificationModeSet=slicer.vtkSlicerSegmentEditorLogic.ModificationModeSet
        )
        members = {
            "app": self,
            "mrmlScene": self.scene,
            "modules": SimpleNamespace(plots=plots, sampledata=object()),
            "qSlicerSegmentEditorAbstractEffect": modes,
        }
        for name, value in members.items():
            patch.setattr(slicer, name, value, raising=False)
        utilities = {
            "mainWindow": lambda: Wrapper(self.window) if self._started else None,
            "modulePath": lambda name: self.modules[name].parent.path,
            "selectModule": self.open_panel,
            "reloadScriptedModule": self._reload,
            "getModuleWidget": self._others.__getitem__,
            "confirmOkCancelDisplay": lambda text: self.confirms.pop(0),
            "loadVolume": lambda path: self.logics["Volumes"].AddArchetypeVolume(
                path, Path(path).name
            ),
            "saveNode": self._save,
            "exit": self.exits.append,
        }
        for name, value in utilities.items():
            patch.setattr(slicer.util, name, value)
        add_module("SampleData", SampleDataLogic=self.samples)

    def _set_up(self, name, frame):
        self.panels[name] = getattr(sys.modules[name], f"{name}Widget")(Wrapper(frame))
        setattr(slicer.modules, f"{name}Widget", self.panels[name])
        self.panels[name].setup()

    def _reload(self, name):
        """Runs the entry file alone, only hides the old widgets, and calls neither exit nor enter."""
        for loaded in [one for one in sys.modules if one.startswith(f"{name}Lib")]:
            self._patch.setitem(sys.modules, loaded, sys.modules[loaded])  # For the later tests
        editor.load_source(name, self.modules[name].parent.path)
        frame = pythonqt.unwrap(self.panels[name].parent)
        for child in frame.children():
            if child.isWidgetType():
                child.hide()
        self.panels[name].cleanup()
        while frame.layout().count():
            frame.layout().takeAt(0)
        self._set_up(name, frame)

    def _save(self, node, path):
        node.AddDefaultStorageNode()
        node.GetStorageNode().SetFileName(path)
        return bool(node.GetStorageNode().WriteData(node))

    def _load(self, path):
        """Dropping a folder on Slicer finds a module only by this very shape of its class."""
        classes = [n for n in ast.parse(path.read_text()).body if isinstance(n, ast.ClassDef)]
        bases = [base.id for one in classes if one.name == path.stem for base in one.bases]
        assert "ScriptedLoadableModule" in bases, f"{path} would be taken for a module"
        module = editor.load_source(path.stem, path)
        self.modules[path.stem] = getattr(module, path.stem)(SimpleNamespace(path=str(path)))
