"""Slicer's Reload button, which users see because dropping a folder turns developer mode on."""

import shutil
import sys

import pytest
from PyQt5 import QtCore, sip

from Testing.desktop import user
from Testing.desktop.application import FOLDERS
from Testing.desktop.pythonqt import unwrap
from Testing.support.phantoms import blocks
from Testing.support.shapes import trained

IMAGE, _ = blocks()


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_reload_runs_the_edited_lib_folder_and_parts_the_old_panel(app, folder, monkeypatch):
    name, lib = folder.name, f"{folder.name}Lib"
    app.load_volume(IMAGE, "First")
    second = app.load_volume(IMAGE, "Second")
    old = app.open_panel(name)
    edited = shutil.copytree(folder / lib, app.folder / "edited" / lib)
    with (edited / "logic.py").open("a") as file:
        file.write(f"{name}Logic.edited = True\n")
    monkeypatch.syspath_prepend(edited.parent)
    old.onReload()
    new = app.panels[name]
    assert new.logic.edited and sys.modules[name].__dict__[f"{name}Logic"].edited
    assert new.entered and new.volume is second

    task = new.task()
    unwrap(getattr(old.ui, f"{list(old.tasks)[-1]}Button")).click()
    assert new.task() == task and unwrap(old.ui.volumeSelector).box.count() == 0
    QtCore.QCoreApplication.sendPostedEvents(None, QtCore.QEvent.DeferredDelete)
    assert sip.isdeleted(unwrap(old.form))
    user.choose(new.ui.volumeSelector, "First")
    app.scene.RemoveNode(second)
    app.processEvents()
    assert new.volume.GetName() == "First"


def test_after_reload_a_session_resumes_with_its_keys(app):
    app.load_volume(IMAGE)
    old = app.open_panel("WatershedSeg")
    user.apply(old)
    old.logic.setMergeLevel(0.95)  # So that one click takes enough of the block to step from
    app.red.click(IMAGE.to_ras((8, 20, 44)))
    old.onReload()
    assert app.scene.GetFirstNodeByName("ClassicSeg tool") is None
    panel = app.panels["WatershedSeg"]
    user.click(panel.ui.resumeButton)
    assert user.wait(panel.runner) == ""
    before = panel.logic.volumeMm3()
    user.press("n")
    assert panel.logic.volumeMm3() > before > 0


def test_reload_asks_before_it_discards_an_unsaved_model(app):
    panel = app.open_panel("ShapeModelSeg")
    panel.logic.model = trained(2).model
    for answer in (False, True):
        app.confirms.append(answer)
        panel.onReload()
        assert (app.panels["ShapeModelSeg"] is not panel) == answer
