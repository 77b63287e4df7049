"""Using widgets as a person does, by mouse and keys. A hidden or disabled one cannot be used."""

import time

import slicer
from PyQt5 import QtCore, QtTest, QtWidgets

from .pythonqt import unwrap
from .widgets import ctkCollapsibleButton

Qt = QtCore.Qt


def _reached(widget):
    real = unwrap(widget)
    slicer.app.processEvents()
    parent = real.parentWidget()
    while parent is not None:
        if isinstance(parent, ctkCollapsibleButton) and parent.collapsed:
            QtTest.QTest.mouseClick(parent.header, Qt.LeftButton)
        parent = parent.parentWidget()
    slicer.app.processEvents()
    assert real.isVisible() and real.isEnabled(), f"{real.objectName()} cannot be used"
    return real


def click(button):
    real = _reached(button)
    QtTest.QTest.mouseClick(real, Qt.LeftButton, pos=QtCore.QPoint(8, real.height() // 2))
    slicer.app.processEvents()


def choose(combo, text):
    """From the opened list of a combo box or a node selector."""
    real = _reached(combo)
    box = getattr(real, "box", real)
    row = box.findText(text)
    assert row >= 0, f"{text} is not among {[box.itemText(n) for n in range(box.count())]}"
    box.showPopup()
    box.view().setCurrentIndex(box.model().index(row, 0))
    if box.view().currentIndex().flags() & Qt.ItemIsSelectable:
        QtTest.QTest.keyClick(box.view(), Qt.Key_Enter)
    else:  # An action, which only the mouse sets off
        box.view().clicked.emit(box.view().currentIndex())
    box.hidePopup()
    slicer.app.processEvents()


def step(selector, key):
    """An arrow key on a closed node selector."""
    QtTest.QTest.keyClick(_reached(selector).box, key)
    slicer.app.processEvents()


def enter(editor, text):
    """Type over what a spin box or a line holds."""
    real = _reached(editor)
    real.selectAll()
    QtTest.QTest.keyClicks(real, str(text))
    QtTest.QTest.keyClick(real, Qt.Key_Enter)
    slicer.app.processEvents()


def slide(slider, key):
    QtTest.QTest.keyClick(_reached(slider).bar, key)
    slicer.app.processEvents()


def click_row(table, row):
    real = _reached(table)
    place = real.visualItemRect(real.item(row, 0)).center()
    QtTest.QTest.mouseClick(real.viewport(), Qt.LeftButton, pos=place)
    slicer.app.processEvents()


def press(key):
    """A key, with the pointer over the views."""
    window = slicer.app.window
    QtWidgets.QApplication.setActiveWindow(window)
    window.setFocus()
    QtTest.QTest.keyClick(window, key)
    slicer.app.processEvents()


def wait(runner, limit=120):
    """Until the work in the background has ended. Returns the panel's message."""
    end = time.monotonic() + limit
    while runner.busy:
        assert time.monotonic() < end, "the work did not end"
        slicer.app.processEvents()
    slicer.app.processEvents()
    return runner.messageLabel.text


def apply(panel):
    """Click Apply, wait, and insist that there is no message."""
    click(panel.ui.applyButton)
    assert wait(panel.runner) == ""


def cells(table):
    """The text of each column, by its heading."""
    real = unwrap(table)
    return {
        real.horizontalHeaderItem(column).text(): [
            real.item(row, column).text() for row in range(real.rowCount())
        ]
        for column in range(real.columnCount())
    }
