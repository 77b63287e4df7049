"""Makes the manual's pictures: ``python -m Testing.desktop.pictures [NAME ...]``.

Each panel is used by clicks and keys, and drawn by Qt beside views that Slicer's own libraries
render. It needs OpenGL without a screen: Debian's libegl1 and libgl1-mesa-dri.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from PyQt5 import QtGui

from classicseg import TrainingCase, Volume, train_shape_model, write_volume
from classicseg.data.phantoms import shape_phantom
from Testing.support.phantoms import fading_nuclei
from Testing.support.scans import REPOSITORY, head, small_head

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


def skull_strip(application):
    application.load_volume(head(), "Colin27")
    panel = application.open_panel("RobustSeg")
    user.click(panel.ui.brainButton)
    user.apply(panel)
    user.click(panel.result.show3DButton)


def nuclei(application):
    stack, centres = fading_nuclei()
    application.load_volume(stack, "Nuclei phantom")
    panel = application.open_panel("RobustSeg")
    user.click(panel.ui.objectsButton)
    user.apply(panel)
    for view in (application.red, application.green, application.yellow):
        view.node.JumpSliceByOffsetting(*stack.to_ras(centres[5]).tolist())
    user.click(panel.result.show3DButton)


def tumour(application):
    """A lumpy mass is painted into the head, and drawn where it crosses the three views."""
    scan, centre, radii = head(), np.array([30, -30, 30]), np.array([14, 21, 16])

    def reach(directions):
        return 1 + 0.12 * np.sin(
            3 * directions[..., 0] + 4 * directions[..., 1] * directions[..., 2]
        )

    offsets = (scan.to_ras(np.moveaxis(np.indices(scan.shape), 0, -1)) - centre) / radii
    lengths = np.linalg.norm(offsets, axis=-1) + 1e-9
    cover = np.clip(12 * (reach(offsets / lengths[..., None]) - lengths) + 0.5, 0, 1)
    mass = 62 + 0.15 * scan.array + np.random.default_rng(0).normal(0, 4, scan.shape)
    application.load_volume(
        scan.with_array(scan.array + cover * (mass - scan.array)), "Painted mass"
    )
    panel = application.open_panel("WatershedSeg")
    user.apply(panel)
    user.click(panel.ui.snapBox)
    look_at(application, centre.tolist(), zoom=1.6)
    angles = np.linspace(0, 2 * np.pi, 14, endpoint=False)
    for view, across in ((application.red, 2), (application.green, 1), (application.yellow, 0)):
        directions = np.insert(np.c_[np.cos(angles), np.sin(angles)], across, 0, axis=1)
        points = centre + radii * directions * reach(directions)[:, None]
        user.press("c")
        for point in points:
            view.click(point)
        view.click(points[-1], "Right")
    user.click(panel.ui.combineButton)
    user.wait(panel.runner)
    user.click(panel.result.show3DButton)


def own_model(application):
    application.load_volume(shape_phantom(20)[0], "New phantom")
    panel = application.open_panel("ShapeModelSeg")
    panel.logic.model = train_shape_model([TrainingCase(*shape_phantom(n)) for n in range(5)]).model
    user.apply(panel)
    user.click(panel.result.show3DButton)


def cohort(application):
    (folder := application.folder / "scans").mkdir()
    for number, size in enumerate((0.96, 1, 1.03, 0.99, 0.84, 1.01), 1):
        scan = small_head()
        sized = Volume(scan.array, np.diag([size] * 3 + [1]) @ scan.ijk_to_ras)
        write_volume(sized, folder / f"head{number}.nii.gz")
    panel = application.open_panel("RobustSeg")
    with contextlib.chdir(application.folder):
        user.enter(panel.batch.sourceEdit, "scans")
        user.enter(panel.batch.outputEdit, "results")
        user.click(panel.batch.runButton)
        user.wait(panel.batch.runner)
        user.click_row(panel.batch.table, 0)
        user.wait(panel.batch.runner)


PICTURES = {
    "Resources/RobustSeg.png": robust,
    "Resources/WatershedSeg.png": watershed,
    "Resources/ShapeModelSeg.png": shape,
    "docs/pictures/skull-strip.png": skull_strip,
    "docs/pictures/nuclei.png": nuclei,
    "docs/pictures/tumour.png": tumour,
    "docs/pictures/own-model.png": own_model,
    "docs/pictures/cohort.png": cohort,
}


def main(names):
    for path, use in PICTURES.items():
        if names and Path(path).stem not in names:
            continue
        with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
            application = Application(Path(scratch), patch)
            use(application)
            turn_3d(application)
            save(
                application, REPOSITORY / path, _WIDE_PANEL if use in (shape, own_model) else _PANEL
            )
            application.quit()


if __name__ == "__main__":
    main(sys.argv[1:])
