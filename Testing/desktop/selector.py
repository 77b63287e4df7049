"""Slicer's node selector: a real combo box whose rows come and go as they do in `qMRMLNodeComboBox`.

Qt then moves the current row and emits by itself, as it does in Slicer. On top of that:

- The rows are dropped and added again when an import or a close has ended.
- A deleted node's row goes before the node does, and a hidden node's row goes too.
- From a row that is no node, the selector moves on to the last node.
- Selecting a node by code fakes the Enter key, so `nodeActivated` is emitted without a user. Nothing
  happens if the closed list has that row marked already.
- Renaming the current node emits `currentNodeChanged`, as in 5.12.
- Adding or removing a node while the rows change can crash Slicer. Here it is a fault.
"""

import traceback

import vtk
from PyQt5 import QtCore, QtGui, QtWidgets

from .pythonqt import FAULTS
from .widgets import stored

Qt = QtCore.Qt
DELETE = "Delete current node"


class qMRMLNodeComboBox(QtWidgets.QWidget):
    """Empty and disabled until it has a scene."""

    SIGNATURES = (
        "currentNodeChanged(vtkMRMLNode*)",
        "nodeActivated(vtkMRMLNode*)",
        "nodeAdded(vtkMRMLNode*)",
    )
    currentNodeChanged = QtCore.pyqtSignal(object)
    nodeActivated = QtCore.pyqtSignal(object)
    nodeAdded = QtCore.pyqtSignal(object)
    nodeTypes, setNodeTypes = stored("QStringList", "nodeTypes")
    showChildNodeTypes, setShowChildNodeTypes = stored(bool, "showChildNodeTypes")
    noneEnabled, setNoneEnabled = stored(bool, "noneEnabled")
    noneDisplay, setNoneDisplay = stored(str, "noneDisplay")
    addEnabled, setAddEnabled = stored(bool, "addEnabled")
    removeEnabled, setRemoveEnabled = stored(bool, "removeEnabled")
    renameEnabled, setRenameEnabled = stored(bool, "renameEnabled")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._nodeTypes, self._showChildNodeTypes = [], True
        self._noneEnabled, self._noneDisplay = False, "None"
        self._addEnabled, self._removeEnabled, self._renameEnabled = True, True, False
        self._scene, self._tags, self._watched, self._rebuilding = None, [], {}, False
        self.box = QtWidgets.QComboBox()
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.box)
        self.setEnabled(False)
        self._rows = self.box.model()
        self._rows.rowsRemoved.connect(self._rowsGone)
        self.box.currentTextChanged.connect(self._moved)
        self.box.activated.connect(self._activated)
        self.box.view().clicked.connect(self._clicked)

    def changed(self):
        assert self._scene is None, "the stand-in takes its properties before its scene"

    def setMRMLScene(self, scene):
        for tag in self._tags:
            self._scene.RemoveObserver(tag)
        self._unwatch(*self._watched)
        self._scene, self._tags = scene, []
        with QtCore.QSignalBlocker(self):
            self.box.clear()
            if scene is not None:
                self._fill(scene)
        self.setEnabled(scene is not None)

    def currentNode(self):
        return self._nodeAt(self.box.currentIndex())

    def setCurrentNodeID(self, wanted):
        view, row = self.box.view(), self.box.findData(wanted) if wanted else -1
        if row < 0:
            view.setCurrentIndex(self._rows.index(self._noneEnabled - 1, 0))
            self.box.setCurrentIndex(self._noneEnabled - 1)
        elif view.currentIndex().row() != row:
            view.setCurrentIndex(self._rows.index(row, 0))
            enter = QtGui.QKeyEvent(QtCore.QEvent.ShortcutOverride, Qt.Key_Enter, Qt.NoModifier)
            QtWidgets.QApplication.sendEvent(view, enter)

    def setCurrentNode(self, node):
        self.setCurrentNodeID("" if node is None else node.GetID())

    def _fill(self, scene):
        actions = ["Rename current node"] * self._renameEnabled
        actions += ["Create new node"] * self._addEnabled + [DELETE] * self._removeEnabled
        self._actions = ["", *actions] if actions else []  # The first is a separator.
        self.box.addItems([self._noneDisplay] * self._noneEnabled + self._actions)
        for row in range(self._noneEnabled, self.box.count()):
            self._rows.item(row).setFlags(Qt.ItemIsEnabled)
        self._reset(scene)
        self._tags = [
            scene.AddObserver(event, self._observer(action), priority)
            for event, action, priority in [
                (scene.NodeAddedEvent, self._added, 10),
                (scene.NodeAboutToBeRemovedEvent, self._leaving, -10),
                (scene.EndImportEvent, self._reset, 0),
                (scene.EndCloseEvent, self._reset, 0),
            ]
        ]

    def _observer(self, action):
        def observe(caller, event, node=None):
            if self._rebuilding:
                if caller is self._scene:
                    stack = "".join(traceback.format_stack())
                    FAULTS.append(f"{stack}The scene changed while a selector was rebuilding.")
                return
            self._rebuilding = True
            try:
                action(caller if node is None else node)
            except Exception:
                FAULTS.append(traceback.format_exc())
            self._rebuilding = False

        if action in (self._added, self._leaving):
            observe.CallDataType = vtk.VTK_OBJECT
        return observe

    def _reset(self, scene):
        self._unwatch(*self._watched)
        self._rows.removeRows(self._noneEnabled, self._end() - self._noneEnabled)
        for index in range(scene.GetNumberOfNodes()):
            self._added(scene.GetNthNode(index))

    def _added(self, node):
        fits = node.IsA if self._showChildNodeTypes else node.GetClassName().__eq__
        if any(map(fits, self._nodeTypes)) and not self._scene.IsImporting():
            self._watched[node] = node.AddObserver("ModifiedEvent", self._observer(self._modified))
            self._modified(node)

    def _leaving(self, node):
        if node in self._watched and not self._scene.IsClosing():
            self._unwatch(node)
            if (row := self.box.findData(node.GetID())) >= 0:
                self._rows.removeRow(row)

    def _modified(self, node):
        if self._scene.IsClosing() or self._scene.IsImporting():
            return
        row = self.box.findData(node.GetID())
        if node.GetHideFromEditors():
            if row >= 0:
                self._rows.removeRow(row)
        elif row < 0:
            item = QtGui.QStandardItem(node.GetName())
            item.setData(node.GetID(), Qt.UserRole)
            self._rows.insertRow(self._end(), item)
            self.nodeAdded.emit(node)
        elif self.box.itemText(row) != node.GetName():
            self.box.setItemText(row, node.GetName())

    def _unwatch(self, *nodes):
        for node in nodes:
            node.RemoveObserver(self._watched.pop(node))

    def _end(self):
        return self.box.count() - len(self._actions)

    def _nodeAt(self, row):
        wanted = self.box.itemData(row)
        return self._scene.GetNodeByID(wanted) if wanted and self._scene else None

    def _moved(self):
        node = self.currentNode()
        if node is not None or self.box.currentIndex() == self._noneEnabled - 1:
            self.currentNodeChanged.emit(node)
        elif self._scene and (last := self._nodeAt(self._end() - 1)) is not None:
            self.setCurrentNode(last)

    def _rowsGone(self):
        if self.currentNode() is None:
            self.setCurrentNode(None)

    def _activated(self, row):
        if (node := self._nodeAt(row)) is not None or (self._noneEnabled and row == 0):
            self.nodeActivated.emit(node)

    def _clicked(self, index):
        if index.data() == DELETE:
            self.box.hidePopup()
            self._scene.RemoveNode(self.currentNode())
