"""The widgets of CTK and qMRML that the panels use, with the behaviour that they rely on."""

from PyQt5 import QtCore, QtWidgets

from .pythonqt import WrappedClass, add_module


def _stored(kind, name):
    """A Qt property that calls `changed` after it is set, and its setter."""

    def setter(self, value):
        setattr(self, f"_{name}", value)
        self.changed()

    return QtCore.pyqtProperty(kind, lambda self: getattr(self, f"_{name}"), setter), setter


class ctkCollapsibleButton(QtWidgets.QWidget):
    text, setText = _stored(str, "text")
    collapsed, setCollapsed = _stored(bool, "collapsed")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._text, self._collapsed = "", False
        self.header = QtWidgets.QPushButton(self)
        self.header.setStyleSheet("text-align: left; padding: 3px")
        self.header.clicked.connect(lambda: self.setCollapsed(not self._collapsed))
        self.setContentsMargins(0, self.header.sizeHint().height(), 0, 0)

    def changed(self):
        self.header.setText(f"{'▸' if self._collapsed else '▾'} {self._text}")
        self.setMaximumHeight(self.header.sizeHint().height() if self._collapsed else 1 << 20)
        self.setMinimumHeight(self.header.sizeHint().height() if self._collapsed else 0)

    def resizeEvent(self, event):
        self.header.resize(self.width(), self.header.sizeHint().height())


class ctkSliderWidget(QtWidgets.QWidget):
    SIGNATURES = ("valueChanged(double)",)
    valueChanged = QtCore.pyqtSignal(float)
    minimum, setMinimum = _stored(float, "minimum")
    maximum, setMaximum = _stored(float, "maximum")
    singleStep, setSingleStep = _stored(float, "singleStep")
    pageStep, setPageStep = _stored(float, "pageStep")
    decimals, setDecimals = _stored(int, "decimals")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._minimum, self._maximum, self._decimals = 0.0, 99.0, 2
        self._singleStep, self._pageStep = 1.0, 10.0
        self.bar, self.box = QtWidgets.QSlider(QtCore.Qt.Horizontal), QtWidgets.QDoubleSpinBox()
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.bar)
        row.addWidget(self.box)
        self.bar.valueChanged.connect(lambda steps: self.box.setValue(steps * self._singleStep))
        self.box.valueChanged.connect(self._moved)
        self.changed()

    def setValue(self, value):
        self.box.setValue(value)

    value = QtCore.pyqtProperty(float, lambda self: self.box.value(), setValue)

    def changed(self):
        self.box.setDecimals(self._decimals)
        self.box.setRange(self._minimum, self._maximum)
        self._placeBar()

    def _placeBar(self):
        with QtCore.QSignalBlocker(self.bar):
            self.bar.setRange(
                *(round(x / self._singleStep) for x in (self._minimum, self._maximum))
            )
            self.bar.setPageStep(round(self._pageStep / self._singleStep))
            self.bar.setValue(round(self.box.value() / self._singleStep))

    def _moved(self, value):
        self._placeBar()
        self.valueChanged.emit(value)


class qMRMLNodeComboBox(QtWidgets.QWidget):
    """Empty until it has a scene. Without a None entry it takes the first node that comes."""

    SIGNATURES = ("currentNodeChanged(vtkMRMLNode*)",)
    currentNodeChanged = QtCore.pyqtSignal(object)
    nodeTypes, setNodeTypes = _stored("QStringList", "nodeTypes")
    showChildNodeTypes, setShowChildNodeTypes = _stored(bool, "showChildNodeTypes")
    noneEnabled, setNoneEnabled = _stored(bool, "noneEnabled")
    noneDisplay, setNoneDisplay = _stored(str, "noneDisplay")
    addEnabled, setAddEnabled = _stored(bool, "addEnabled")
    removeEnabled, setRemoveEnabled = _stored(bool, "removeEnabled")
    renameEnabled, setRenameEnabled = _stored(bool, "renameEnabled")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._nodeTypes, self._showChildNodeTypes = [], True
        self._noneEnabled, self._noneDisplay = False, "None"
        self._scene, self._nodes, self._current, self._tags = None, [], None, []
        self.box = QtWidgets.QComboBox()
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.box)
        self.box.currentIndexChanged.connect(self._chosen)

    def setMRMLScene(self, scene):
        for tag in self._tags:
            self._scene.RemoveObserver(tag)
        self._scene = scene
        events = (scene.NodeAddedEvent, scene.NodeRemovedEvent) if scene else ()
        self._tags = [scene.AddObserver(event, lambda *_: self.changed()) for event in events]
        self.changed()

    def currentNode(self):
        return self._current

    def setCurrentNodeID(self, wanted):
        ids = [node.GetID() if node else "" for node in self._nodes]
        self.box.setCurrentIndex(ids.index(wanted) if wanted in ids else self._noneEnabled - 1)

    def changed(self):
        if self._scene is None:
            return
        nodes = map(self._scene.GetNthNode, range(self._scene.GetNumberOfNodes()))
        before, self._nodes = (
            self._nodes,
            [None] * self._noneEnabled + list(filter(self._lists, nodes)),
        )
        if self._nodes != before:
            with QtCore.QSignalBlocker(self.box):
                self.box.clear()
                self.box.addItems([n.GetName() if n else self._noneDisplay for n in self._nodes])
                if self._current in self._nodes:
                    self.box.setCurrentIndex(self._nodes.index(self._current))
            self._chosen(self.box.currentIndex())

    def _lists(self, node):
        fits = node.IsA if self._showChildNodeTypes else node.GetClassName().__eq__
        return any(map(fits, self._nodeTypes)) and not node.GetHideFromEditors()

    def _chosen(self, index):
        node = self._nodes[index] if index >= 0 else None
        if node is not self._current:
            self._current = node
            self.currentNodeChanged.emit(node)


def install():
    for kind in (ctkCollapsibleButton, ctkSliderWidget, qMRMLNodeComboBox):
        add_module(kind.__name__, **{kind.__name__: kind})  # Where a .ui file's header leads
    add_module(
        "ctk", **{k.__name__: WrappedClass(k) for k in (ctkCollapsibleButton, ctkSliderWidget)}
    )
