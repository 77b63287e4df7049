"""What holds for all three panels."""

import threading
import time

import numpy as np
import pytest
from PyQt5 import QtCore, QtWidgets

from Testing.desktop import user
from Testing.desktop.application import MODULES
from Testing.desktop.pythonqt import FAULTS, unwrap
from Testing.support import scans
from Testing.support.phantoms import blocks
from Testing.support.shapes import trained

WORK = {
    "RobustSeg": "RobustSegLib.logic.segment_tissues",
    "WatershedSeg": "WatershedSegLib.interactive.Session.prepare",
    "ShapeModelSeg": "ShapeModelSegLib.logic.fit_shape_model",
}


def ready_panel(app, name, volume):
    panel = app.open_panel(name)
    if name == "ShapeModelSeg":
        panel.logic.model = trained(2).model
    return panel, app.load_volume(volume)


@pytest.mark.parametrize("name", MODULES)
@pytest.mark.parametrize("event", ["cancel", "delete", "delete output", "move", "close", "quit"])
def test_work_that_is_interrupted_leaves_nothing_behind(app, name, event, monkeypatch):
    monkeypatch.setenv("CLASSICSEG_THREADS", "2")
    panel, volume = ready_panel(app, name, scans.head())
    output = app.add("vtkMRMLSegmentationNode", "Mine")
    user.choose(panel.ui.outputSelector, "Mine")
    threads = set(threading.enumerate())
    user.click(panel.ui.applyButton)
    assert panel.runner.busy and panel.runner.progressBar.visible and not panel.ui.inputs.enabled
    assert "Working" in panel.ui.applyReason.text
    {
        "cancel": lambda: user.click(panel.runner.cancelButton),
        "delete": lambda: app.scene.RemoveNode(volume),
        "delete output": lambda: app.scene.RemoveNode(output),
        "move": lambda: volume.SetAndObserveTransformNodeID(
            app.add_transform(2 * np.eye(4)).GetID()
        ),
        "close": lambda: app.scene.Clear(0),
        "quit": lambda: app.panels.pop(name).cleanup(),
    }[event]()
    assert not panel.runner.busy
    said = {
        "cancel": "Cancelled",
        "delete": "Scan was deleted",
        "delete output": "Mine was",
        "move": "moved",
    }
    assert said.get(event, "") in panel.runner.messageLabel.text
    app.processEvents()
    before = app.node_ids()
    while set(threading.enumerate()) - threads:
        app.processEvents()
    app.processEvents()
    assert app.node_ids() == before and not output.GetSegmentation().GetNumberOfSegments()
    assert not app.scene.GetNumberOfNodesByClass("vtkMRMLTableNode")
    assert event == "quit" or panel.ui.inputs.enabled


@pytest.mark.parametrize("name", MODULES)
def test_progress_is_shown_and_a_fault_on_the_thread_is_reported(app, name, monkeypatch):
    seen, on_main = threading.Event(), []

    def faulty(*arguments, progress, **options):
        on_main.append(threading.current_thread() is threading.main_thread())
        progress(np.float64(0.4), "Thinking")
        seen.wait(60)
        raise ZeroDivisionError

    panel, _ = ready_panel(app, name, blocks()[0])
    monkeypatch.setattr(WORK[name], faulty)
    before = app.node_ids()
    user.click(panel.ui.applyButton)
    end = time.monotonic() + 60
    while panel.runner.progressBar.text != "Thinking  40%" and time.monotonic() < end:
        app.processEvents()
    assert panel.runner.progressBar.value == 40
    seen.set()
    assert "Unexpected error: ZeroDivisionError" in user.wait(panel.runner)
    assert "Traceback" in FAULTS.pop()
    assert app.node_ids() == before and on_main == [False]


def changed(spec):
    if spec.kind is bool:
        return not spec.default
    if spec.choices:
        return next(choice for choice in spec.choices if choice != spec.default)
    return spec.kind(7 if spec.default is None else 0.25 if spec.high < 1 else spec.default + 1)


@pytest.mark.parametrize("name", MODULES)
def test_every_parameter_has_a_control_that_is_saved_with_the_scene_and_can_be_restored(app, name):
    panel, _ = ready_panel(app, name, blocks()[0])
    app.load_volume(blocks()[0], "Second")
    user.choose(panel.ui.volumeSelector, "Second")
    wanted = {}
    for task, kind in panel.tasks.items():
        user.click(getattr(panel.ui, f"{task}Button"))
        for key, spec in kind.specs().items():
            # The one's slider needs a session, and the other has radio buttons and a test of its own.
            if key in wanted or key in ("merge_level", "preset"):
                continue
            # These must agree with other settings.
            fitting = {"white_peak": 9.0, "brightest": 9.0, "estimation": "triplets"}
            wanted[key] = value = fitting.get(key) or changed(spec)
            editor = panel.controls.editors[key]
            if spec.kind is bool:
                user.click(editor)
            elif spec.choices:
                user.choose(editor, f"{value} {spec.unit}".strip())
            else:
                if spec.default is None:
                    user.click(panel.controls.switches[key])
                user.enter(editor, value)

    def values():
        every = {}
        for kind in panel.tasks.values():
            every |= vars(panel.settings.parameters(kind))
        return {key: every[key] for key in wanted}

    def shown():
        editors = map(unwrap, panel.controls.editors.values())
        return [e.metaObject().userProperty().read(e) for e in editors if e.isEnabled()]

    assert values() == wanted
    looked = shown()
    assert app.scene.WriteToMRB(str(app.folder / "scene.mrb"))
    app.scene.Clear(0)
    app.processEvents()
    assert all(values()[key] != wanted[key] for key in wanted) and shown() != looked
    app.open(app.folder / "scene.mrb")
    app.processEvents()
    assert (values(), shown(), panel.task()) == (wanted, looked, task)
    assert panel.ui.volumeSelector.currentNode().GetName() == "Second"
    user.click(panel.ui.defaultsButton)
    assert all(panel.settings.parameters(kind) == kind() for kind in panel.tasks.values())


def test_a_scene_of_settings_format_1_opens(app):
    app.open(scans.REPOSITORY / "Testing" / "fixtures" / "settings_1.mrb")
    robust, watershed, shape = map(app.open_panel, MODULES)
    assert (robust.task(), robust.parameters().window, robust.parameters().triplet) == (
        "classes",
        7,
        8,
    )
    assert robust.maskArguments()["maskNode"].GetName() == "Drawn"
    assert (watershed.task(), watershed.parameters().tolerance) == ("grow", 2.5)
    assert watershed.ui.seedSelector.currentNode().GetName() == "Drawn"
    assert user.cells(shape.ui.caseTable) == {"Scan": ["Scan"], "Labels": ["Drawn"]}
    assert (shape.parameters().plane, shape.caseTable.labels()) == ("axial", [1, "Lens"])


def test_a_script_can_change_a_setting_and_a_damaged_one_is_its_default(app):
    panel = app.open_panel("RobustSeg")
    for text, shown in [("5", 5), ("99", 3), ("{", 3), ('"wide"', 3)]:
        panel.settings.node.SetParameter("erosion", text)
        app.processEvents()
        assert panel.controls.editors["erosion"].value == panel.parameters().erosion == shown


@pytest.mark.parametrize("name", MODULES)
def test_every_control_has_a_tip_and_all_text_passes_the_translator(app, name):
    class Translator(QtCore.QTranslator):
        def translate(self, context, text, *rest):
            return f"«{text}»"

        def isEmpty(self):
            return False

    app.translate = lambda context, text: f"«{text}»"
    translator = Translator()
    QtWidgets.QApplication.installTranslator(translator)
    try:
        form = unwrap(app.open_panel(name).form)
    finally:
        QtWidgets.QApplication.removeTranslator(translator)
    for widget in form.findChildren((QtWidgets.QAbstractButton, QtWidgets.QLabel)):
        assert "«" in widget.text() or not widget.text() or "▾" in widget.text(), widget.text()
    kinds = QtWidgets.QAbstractButton, QtWidgets.QComboBox, QtWidgets.QAbstractSpinBox
    for widget in form.findChildren(kinds):
        parent = widget.parentWidget()
        if widget is not getattr(parent, "header", None) and not parent.inherits("QTableView"):
            assert "«" in (widget.toolTip() or parent.toolTip()), widget.objectName()


def test_the_adapter_refuses_what_pythonqt_refuses():
    import qt

    spin, heard = qt.QSpinBox(), []
    for error, misuse in [
        (TypeError, lambda: spin.value()),
        (AttributeError, lambda: setattr(spin, "foo", 1)),
        (TypeError, lambda: spin.setValue(np.int64(1))),
        (TypeError, lambda: qt.QLabel(text="a")),
        (AttributeError, lambda: qt.Qt.AlignmentFlag),
        (ValueError, lambda: spin.connect("valueChanged(double)", print)),
    ]:
        with pytest.raises(error):
            misuse()
    spin.connect("valueChanged(int)", lambda: heard.append(1 / 0))
    spin.value = 3
    assert "ZeroDivisionError" in FAULTS.pop()
