"""A cohort without a terminal."""

import csv

import numpy as np
import pytest

from classicseg import read_segmentation, write_volume
from classicseg.data.phantoms import shape_phantom
from classicseg.mrml.geometry import oriented_image
from Testing.desktop import user
from Testing.desktop.pythonqt import ANSWERS
from Testing.support.phantoms import blocks, oblique
from Testing.support.shapes import trained

IMAGE, TRUTH = blocks(matrix=oblique())


def ready(app, name="RobustSeg"):
    (scans := app.folder / "scans").mkdir()
    panel = app.open_panel(name)
    assert not panel.batch.runButton.enabled
    ANSWERS.append(scans)
    user.click(panel.batch.sourceButton)
    user.enter(panel.batch.outputEdit, app.folder / "results")
    return panel, scans


def run(batch):
    user.click(batch.runButton)
    return user.wait(batch.runner)


def open_case(batch, row):
    user.click_row(batch.table, row)
    return user.wait(batch.runner)


def test_a_cohort_is_run_a_case_corrected_and_the_tables_follow(app, monkeypatch):
    panel, scans = ready(app)
    batch, opened = panel.batch, []
    for name in "ab":
        write_volume(IMAGE, scans / f"{name}.nii")
    (scans / "broken.nii").write_text("no image")
    user.click(panel.ui.classesButton)
    panel.settings.set("last_slice", 3)  # Of one scan, and so not for the cohort
    assert run(batch).startswith("Done: 1 failed, 2 ok.")
    assert user.cells(batch.table)["Case"] == ["broken", "a", "b"]
    monkeypatch.setattr("classicseg.panel.desktop.open_file", opened.append)
    user.click(batch.reportButton)
    assert opened[0].read_text().count("<circle") == 6

    assert "broken.nii" in open_case(batch, 0) and not batch.saveButton.enabled
    open_case(batch, 1)
    volume, node = (app.scene.GetFirstNodeByName(name) for name in ("a", "a result"))
    assert np.array_equal(app.segment_array(node, "Case.3", volume), TRUTH == 3)
    half = (TRUTH == 3) & (np.arange(len(TRUTH)) < 8)[:, None, None]
    image = oriented_image(IMAGE.with_array(half.astype(np.uint8)))
    assert app.logics["Segmentations"].SetBinaryLabelmapToSegment(image, node, "Case.3", 0)
    app.confirms.append(False)
    open_case(batch, 2)
    assert app.scene.IsNodePresent(node) and not app.confirms

    user.click(batch.saveButton)
    saved = read_segmentation(app.folder / "results" / "a_classes.seg.nrrd").labels
    assert saved.same_grid(IMAGE)
    assert np.array_equal(saved.array, np.where(TRUTH == 3, 3 * half, TRUTH))
    open_case(batch, 2)
    assert not app.scene.IsNodePresent(node) and app.scene.GetFirstNodeByName("b result")
    run(batch)
    with (app.folder / "results" / "classes_by_case.csv").open() as table:
        volumes = {row["case"]: row["class_3_ml"] for row in csv.DictReader(table)}
    assert float(volumes["a"]) == pytest.approx(float(volumes["b"]) / 2, rel=1e-3)


def test_a_batch_outlives_the_scene_and_is_cancelled_at_once(app):
    panel, scans = ready(app)
    for name in "abcd":
        write_volume(IMAGE, scans / f"{name}.nii")
    user.click(panel.batch.runButton)
    app.scene.Clear(0)
    app.processEvents()
    assert panel.batch.runner.busy and not panel.runner.busy
    user.click(panel.batch.runner.cancelButton)
    assert "Cancelled" in user.wait(panel.batch.runner)
    assert not (app.folder / "results" / "tissues_report.html").exists()


def test_an_own_model_must_be_saved_for_a_batch_and_an_empty_folder_is_named(app):
    panel, scans = ready(app, "ShapeModelSeg")
    assert "holds no images" in run(panel.batch)
    write_volume(shape_phantom(9)[0], scans / "new.nii")
    panel.logic.model = trained(2).model
    panel.refresh()
    assert not panel.batch.runButton.enabled and "Save the model" in panel.batch.reasonLabel.text
    ANSWERS.append(app.folder / "model.npz")
    user.click(panel.ui.saveButton)
    run(panel.batch)
    assert user.cells(panel.batch.table)["Status"] != ["failed"]
    assert (app.folder / "results" / "new_shape.seg.nrrd").is_file()
