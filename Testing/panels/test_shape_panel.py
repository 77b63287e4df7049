import numpy as np
import pytest
import slicer
from PyQt5.QtCore import Qt

import classicseg
from Testing.desktop import user
from Testing.desktop.pythonqt import ANSWERS
from Testing.support import scans
from Testing.support.host import labels_of
from Testing.support.shapes import coronal, trained


def test_the_brains_structures_take_one_click_and_come_back_with_the_scene(app, tmp_path):
    volume, panel = app.load_volume(scans.small_head()), app.open_panel("ShapeModelSeg")
    volume.SetAndObserveTransformNodeID(app.add_transform(np.eye(4) + 80 * np.eye(4, k=3)).GetID())
    user.apply(panel)
    output, table = panel.ui.outputSelector.currentNode(), user.cells(panel.result.table)
    assert list(table) == ["Segment", "Volume [mL]", "% of ICV", "Asym. %", "Fit score", "Note"]
    stem = table["Segment"].index("Brain stem")
    assert table["Asym. %"][stem] == "-" and 0.8 < float(table["% of ICV"][stem]) < 2.5
    assert len(table["Segment"]) == 31 and panel.logic.model is None
    assert "Intracranial volume" in panel.result.summaryLabel.text

    display, ids = output.GetDisplayNode(), output.GetSegmentation().GetSegmentIDs()
    hidden = {int(one.split(".")[-1]) for one in ids if not display.GetSegmentVisibility3D(one)}
    assert hidden == {2, 3, 7, 8, 41, 42, 46, 47} and all(map(display.GetSegmentVisibility, ids))
    views = app.yellow, app.green, app.red
    place = [view.node.GetSliceToRAS().GetElement(axis, 3) for axis, view in enumerate(views)]
    assert place == pytest.approx([80 - 20, -3, 0], abs=6)  # The left pallidum

    panel.logic.pickStructures(output, [place], output)
    assert set(ids) < set(output.GetSegmentation().GetSegmentIDs())
    output.SetAttribute("ClassicSeg.Latest", "ShapeModelSeg.anatomy")
    assert app.scene.WriteToMRB(str(tmp_path / "saved.mrb"))
    app.open(tmp_path / "saved.mrb")
    app.processEvents()
    again = user.cells(panel.result.table)
    for heading in ("Volume [mL]", "% of ICV", "Fit score"):  # Slicer saves six digits.
        shown, before = (list(map(float, one.pop(heading))) for one in (again, table))
        assert shown == pytest.approx(before, rel=2e-3)
    assert again == table


def test_switching_between_the_built_in_model_and_ones_own(app, tmp_path):
    classicseg.write_shape_model(trained(2).model, path := tmp_path / "model.npz")
    panel = app.open_panel("ShapeModelSeg")
    ui, editors = panel.ui, panel.controls.editors

    def is_built_in():
        app.processEvents()
        own = ui.startSelector, editors["last_step"], ui.modeSection
        states = {ui.ownButton.checked, ui.saveButton.enabled, *(one.visible for one in own)}
        assert states == {not ui.builtInButton.checked} == {not editors["cortex"].visible}
        return ui.builtInButton.checked

    user.click(editors["cortex"])
    assert is_built_in() and panel.parameters() == classicseg.StructureParameters(cortex=False)
    panel.settings.set("model", str(path))  # All that a scene of version 0.1.0 holds
    assert not is_built_in() and app.scene.WriteToMRB(str(tmp_path / "own.mrb"))
    user.click(ui.shapeBox)
    user.click(ui.builtInButton)
    assert is_built_in() and app.scene.GetFirstNodeByName("Lens shape") is None
    assert panel.logic.model is not None and app.scene.WriteToMRB(str(tmp_path / "built-in.mrb"))
    app.scene.Clear(0)
    assert is_built_in()
    for name in ("own", "built-in"):
        app.open(tmp_path / f"{name}.mrb")
        assert is_built_in() == (name == "built-in")
    ANSWERS.append(path)
    user.click(ui.loadButton)
    assert not is_built_in()


def test_examples_train_save_fit_and_a_saved_scene_that_finds_its_model(app, tmp_path):
    panel = app.open_panel("ShapeModelSeg")
    user.click(panel.ui.ownButton)
    assert "no model yet" in panel.ui.applyReason.text and not panel.ui.saveButton.enabled
    user.click(panel.ui.builtInButton)
    user.click(panel.ui.trainButton)
    assert "at least one" in panel.ui.applyReason.text
    user.click(panel.ui.examplesButton)
    user.choose(panel.ui.caseVolumeSelector, "Example 2")
    assert panel.ui.caseLabelsSelector.currentNode().GetName() == "Example 2 labels"
    user.click_row(panel.ui.caseTable, 1)
    user.click(panel.ui.removeCaseButton)
    app.scene.RemoveNode(app.scene.GetFirstNodeByName("Example 3 labels"))
    user.enter(panel.ui.labelsEdit, "Lens, 4")
    user.click(panel.ui.applyButton)
    assert "More cases give a better model" in user.wait(panel.runner)
    table = user.cells(panel.ui.caseTable)
    assert table["Scan"] == ["Example 1", "Example 4"]
    assert all(0 < float(error) < 1 for error in table["Error [mm]"])
    assert panel.ui.modelLabel.text == "Not saved yet: Lens, Cavity. 3D, from 2 cases."

    model = panel.logic.model
    app.confirms.append(False)
    user.click(panel.ui.loadButton)
    assert panel.logic.model is model
    ANSWERS.append(tmp_path / "nuclei")
    user.click(panel.ui.saveButton)
    assert panel.ui.modelLabel.text.startswith("nuclei.npz: ")
    user.click(panel.ui.fitButton)
    user.apply(panel)
    scores = user.cells(panel.result.table)
    assert scores["Segment"] == ["Lens", "Cavity"] and min(map(float, scores["Fit score"])) > 0.8

    assert app.scene.WriteToMRB(str(tmp_path / "saved.mrb"))
    app.panels.pop("ShapeModelSeg").cleanup()
    app.open(tmp_path / "saved.mrb")
    panel = app.open_panel("ShapeModelSeg")
    assert panel.logic.model.cases == 2 and user.cells(panel.result.table) == scores


def test_cases_from_selectors_and_from_a_list(app, tmp_path):
    panel = app.open_panel("ShapeModelSeg")
    user.click(panel.ui.trainButton)
    assert not panel.ui.addCaseButton.enabled
    for seed in range(3):
        image, labels = coronal(seed)
        classicseg.write_volume(image, tmp_path / f"{seed}.nrrd")
        classicseg.write_segmentation(labels, tmp_path / f"{seed}.seg.nrrd")
    app.load_volume(image)
    app.add_volume(labels.labels, "Labels", "vtkMRMLLabelMapVolumeNode")
    for _ in range(2):
        user.click(panel.ui.addCaseButton)
    assert "already in the table" in panel.runner.messageLabel.text

    (tmp_path / "bad.csv").write_text("scan\n")
    (tmp_path / "cases.csv").write_text(
        "image,labels\n" + "".join(f"{n}.nrrd,{n}.seg.nrrd\n" for n in range(3))
    )
    ANSWERS.extend([tmp_path / "bad.csv", tmp_path / "cases.csv"])
    user.click(panel.ui.listButton)
    assert "needs a header row" in panel.runner.messageLabel.text
    user.click(panel.ui.listButton)
    user.click(panel.controls.editors["leave_one_out"])
    user.click(panel.ui.applyButton)
    assert user.wait(panel.runner).startswith("Trained")
    table = user.cells(panel.ui.caseTable)
    assert table["Scan"] == ["0.nrrd", "1.nrrd", "2.nrrd"]
    assert min(map(float, table["Leave-one-out Dice"])) > 0.85
    user.click(panel.ui.removeCaseButton)
    assert user.cells(panel.ui.caseTable) == {"Scan": ["Scan"], "Labels": ["Labels"]}


def test_a_loaded_model_fits_in_one_click_and_its_sliders_move_the_shape(app, tmp_path):
    model, (image, truth) = trained(2).model, coronal(9)
    classicseg.write_shape_model(model, tmp_path / "model.npz")
    (tmp_path / "other.npz").write_text("no model")
    volume, panel = app.load_volume(image), app.open_panel("ShapeModelSeg")
    ANSWERS.extend([tmp_path / "model.npz", tmp_path / "other.npz"])
    for _ in range(2):
        user.click(panel.ui.loadButton)
    assert "is damaged" in panel.runner.messageLabel.text
    user.apply(panel)
    output = panel.ui.outputSelector.currentNode()
    assert np.mean(labels_of(app, output, "fit", volume) == truth.labels.array) > 0.99

    def points():
        return slicer.util.arrayFromModelPoints(app.scene.GetFirstNodeByName("Lens shape"))

    assert len(panel.modes.sliders) == len(model.variances) > 1
    user.slide(panel.modes.sliders[1], Qt.Key_End)
    assert points() == pytest.approx(model.surfaces([0, 3])[12][0])
    user.click(panel.ui.meanButton)
    assert points() == pytest.approx(model.surfaces()[12][0])
    user.click(panel.ui.shapeBox)
    assert app.scene.GetFirstNodeByName("Lens shape") is None
    app.scene.Clear(0)
    app.processEvents()
    assert panel.settings.get("model", "") == str(tmp_path / "model.npz")


def test_a_scene_whose_model_file_is_gone_says_so(app, tmp_path):
    panel = app.open_panel("ShapeModelSeg")
    panel.settings.set("model", str(tmp_path / "gone.npz"))
    app.processEvents()
    assert "gone.npz does not exist" in panel.runner.messageLabel.text
    assert not panel.ui.applyButton.enabled
