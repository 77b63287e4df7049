"""Makes the manual's pictures: ``python -m Testing.desktop.pictures FOLDER``.

Each panel is used by clicks and keys, and drawn by Qt beside views that Slicer's own libraries
render. It needs OpenGL without a screen: Debian's libegl1 and libgl1-mesa-dri.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from PyQt5 import QtGui

from Testing.support.scans import head

from . import user
from .application import Application
from .views import SIZE

_PANEL, _WIDE_PANEL = 430, 650


def save(application, path, width):
    window = application.window
    window.resize(width, 2 * SIZE)
    application.processEvents()
    panel = window.grab().toImage()
    views = application.red, application.view3d, application.green, application.yellow
    tiles = [view.picture() for view in views]
    grid = np.ascontiguousarray(np.vstack([np.hstack(tiles[:2]), np.hstack(tiles[2:])]))
    whole = QtGui.QImage(panel.width() + 2 * SIZE, max(panel.height(), 2 * SIZE), panel.format())
    whole.fill(0xFF000000)
    painter = QtGui.QPainter(whole)
    painter.drawImage(0, 0, panel)
    views = QtGui.QImage(grid.data, 2 * SIZE, 2 * SIZE, 6 * SIZE, QtGui.QImage.Format_RGB888)
    painter.drawImage(panel.width(), 0, views)
    painter.end()
    assert whole.save(str(path))


def look_at(application, ras, zoom=1.0):
    for view in (application.red, application.green, application.yellow):
        view.node.JumpSliceByCentering(*ras)
        width, height, depth = view.node.GetFieldOfView()
        view.node.SetFieldOfView(width / zoom, height / zoom, depth)


def turn_3d(application):
    camera = application.view3d.renderer.GetActiveCamera()
    camera.Azimuth(55)
    camera.Elevation(20)
    application.view3d.renderer.ResetCamera()
    camera.Zoom(1.15)


def robust(application):
    application.load_volume(head(), "Colin27")
    panel = application.open_panel("RobustSeg")
    user.apply(panel)
    user.click(panel.result.show3DButton)
    look_at(application, (12, -16, 10))


def watershed(application):
    application.load_volume(head(), "Colin27")
    panel = application.open_panel("WatershedSeg")
    user.apply(panel)
    user.click(panel.ui.bordersBox)
    look_at(application, (10, 0, 14), zoom=2.2)
    user.press("c")
    for point in [(7, 12, 0), (12, 12, 2), (19, 12, 14), (18, 12, 21), (12, 12, 15), (8, 12, 7)]:
        application.green.click(point)
    application.green.click((8, 12, 7), "Right")
    user.press("e")
    user.wait(panel.runner)
    user.click(panel.result.show3DButton)


def shape(application):
    application.load_volume(head(), "Colin27")
    panel = application.open_panel("ShapeModelSeg")
    user.apply(panel)
    user.click(panel.result.show3DButton)


def main(folder):
    for name, use in (("RobustSeg", robust), ("WatershedSeg", watershed), ("ShapeModelSeg", shape)):
        with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
            application = Application(Path(scratch), patch)
            use(application)
            turn_3d(application)
            save(application, folder / f"{name}.png", _WIDE_PANEL if use is shape else _PANEL)
            application.quit()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
