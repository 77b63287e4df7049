"""The widgets of CTK that the panels use, with the behaviour that they rely on."""

from PyQt5 import QtCore, QtWidgets

from .pythonqt import WrappedClass, add_module


def stored(kind, name):
    """A Qt property that calls `changed` after it is set, and its setter."""

    def setter(self, value):
        setattr(self, f"_{name}", value)
        self.changed()

    return QtCore.pyqtProperty(kind, lambda self: getattr(self, f"_{name}"), setter), setter


class ctkCollapsibleButton(QtWidgets.QWidget):
    text, setText = stored(str, "text")
    collapsed, setCollapsed = stored(bool, "collapsed")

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
    minimum, setMinimum = stored(float, "minimum")
    maximum, setMaximum = stored(float, "maximum")
    pageStep, setPageStep = stored(float, "pageStep")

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

    def setSingleStep(self, step):
        """CTK ignores a step that is longer than the range."""
        if step <= self._maximum - self._minimum:
            self._singleStep = step
            self.changed()

    def setDecimals(self, decimals):
        """CTK reports the value, changed or not."""
        self._decimals = decimals
        self.changed()
        self.valueChanged.emit(self.box.value())

    value = QtCore.pyqtProperty(float, lambda self: self.box.value(), setValue)
    singleStep = QtCore.pyqtProperty(float, lambda self: self._singleStep, setSingleStep)
    decimals = QtCore.pyqtProperty(int, lambda self: self._decimals, setDecimals)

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


def install(*others):
    for kind in (ctkCollapsibleButton, ctkSliderWidget, *others):
        add_module(kind.__name__, **{kind.__name__: kind})  # Where a .ui file's header leads
    add_module(
        "ctk", **{k.__name__: WrappedClass(k) for k in (ctkCollapsibleButton, ctkSliderWidget)}
    )
