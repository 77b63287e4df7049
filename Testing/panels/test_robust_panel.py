import numpy as np
import pytest
import slicer

from classicseg import Volume
from Testing.desktop import user
from Testing.desktop.pythonqt import unwrap
from Testing.objects.nuclei import hundreds
from Testing.support import scans
from Testing.support.hard import nan_in_a_corner
from Testing.support.host import labels_of, names
from Testing.support.jobs import NUCLEI
from Testing.support.phantoms import blocks

IMAGE, TRUTH = blocks()


def classes_panel(app):
    volume = app.load_volume(IMAGE)
    panel = app.open_panel("RobustSeg")
    user.click(panel.ui.classesButton)
    return panel, volume


def visible(node):
    return [
        node.GetSegmentation().GetSegment(one).GetName()
        for one in node.GetDisplayNode().GetVisibleSegmentIDs()
    ]


def test_one_click_gives_tissues_and_leads_on_to_slicers_modules(app):
    panel = app.open_panel("RobustSeg")
    assert not panel.ui.applyButton.enabled and "Load a volume" in panel.ui.applyReason.text
    volume = app.load_volume(nan_in_a_corner(scans.small_head()), "Head")
    user.apply(panel)
    output = panel.ui.outputSelector.currentNode()
    table = user.cells(panel.result.table)
    assert table["Segment"] == names(output) == ["CSF", "Grey matter", "White matter"]
    labels = labels_of(app, output, "tissues", volume)
    assert float(table["Volume [mL]"][2]) == pytest.approx(
        (labels == 3).sum() * scans.small_head().voxel_volume / 1000, abs=0.1
    )
    assert "voxels are NaN" in panel.result.warningLabel.text
    assert panel.result.summaryLabel.visible and table["Note"] == [""] * 3
    summary = dict(line.split(": ") for line in panel.result.summaryLabel.text.splitlines())
    assert summary.keys() == panel.logic.record(output)["summary"].keys()
    assert summary["Contrast"] == "T1" and 1500 < float(summary["Intracranial volume (mL)"]) < 2200
    user.click(panel.ui.histogramButton)
    assert (
        app.application.GetSelectionNode().GetActivePlotChartID()
        == panel.logic.histogramChart(output).GetID()
    )

    user.click(panel.result.editButton)
    assert app.selected == "SegmentEditor"
    editor = slicer.util.getModuleWidget("SegmentEditor").editor
    assert editor.got == {"setSegmentationNode": output, "setSourceVolumeNode": volume}
    user.click(app.open_panel("RobustSeg").result.statisticsButton)
    statistics = slicer.util.getModuleWidget("SegmentStatistics")
    assert app.selected == "SegmentStatistics"
    assert statistics.segmentationSelector.got["setCurrentNode"] is output
    assert statistics.scalarSelector.got["setCurrentNode"] is volume


def test_peaks_by_hand_start_from_those_found_and_stay_with_their_scan(app):
    app.load_volume(scans.small_head(), "Head")
    panel = app.open_panel("RobustSeg")
    user.click(panel.ui.brainButton)
    user.apply(panel)
    grey, white = (panel.controls.editors[name] for name in ("grey_peak", "white_peak"))
    assert grey.value == pytest.approx(scans.small_brain_result().peaks.grey, abs=0.01)
    for name in ("grey_peak", "white_peak"):
        user.click(panel.controls.switches[name])
    user.enter(grey, 150)
    assert grey.value > white.value  # As in T2, so only the scan can show that it is wrong.
    user.click(panel.ui.applyButton)
    assert "do not fit this scan" in user.wait(panel.runner)
    user.enter(grey, 80)
    user.enter(white, 112)
    user.apply(panel)
    assert panel.ui.histogramNote.text == "Modes: Grey matter 80, White matter 112"
    first = panel.ui.outputSelector.currentNode()

    app.load_volume(IMAGE, "Other")
    user.choose(panel.ui.volumeSelector, "Other")
    assert panel.parameters().grey_peak is None and not grey.enabled
    assert panel.ui.outputSelector.currentNode() is None and names(first) == ["Brain"]


def test_the_algorithm_is_an_advanced_choice_and_the_summary_follows_the_result(app):
    app.load_volume(scans.small_head(), "Head")
    panel = app.open_panel("RobustSeg")
    user.click(panel.ui.brainButton)
    choice = panel.controls.editors["algorithm"]
    assert unwrap(panel.ui.advancedSection).isAncestorOf(unwrap(choice))
    assert panel.parameters().algorithm == "auto"
    user.apply(panel)
    assert "Contrast: T1" in panel.result.summaryLabel.text
    user.choose(choice, "mangin")
    user.apply(panel)
    assert panel.logic.record(panel.resultNode())["parameters"]["algorithm"] == "mangin"
    assert not panel.result.summaryLabel.visible


def test_classes_with_their_drift_in_a_node_whose_other_segments_are_kept(app):
    panel, volume = classes_panel(app)
    output = app.add_segments(IMAGE.with_array((TRUTH == 3).astype(np.uint8)), "Mine")
    mine = names(output)
    user.choose(panel.ui.outputSelector, "Mine")
    for _ in range(2):
        user.apply(panel)
    assert names(output) == visible(output) == [*mine, "Class 1", "Class 2", "Class 3"]
    assert np.mean(labels_of(app, output, "classes", volume) == TRUTH) > 0.999
    assert panel.ui.driftSection.visible and not panel.controls.editors["grey_peak"].visible
    picture = unwrap(panel.ui.driftPicture).pixmap().toImage()
    column = {picture.pixel(120, y) for y in range(picture.height())}
    assert len(column) > 3  # White, and a curve for each class
    user.click(panel.result.show3DButton)
    assert output.GetClosedSurfaceInternalRepresentation("RobustSeg.classes.3").GetNumberOfPoints()
    user.click(panel.result.show3DButton)
    assert not output.GetSegmentation().ContainsRepresentation("Closed surface")


def test_clicks_in_a_slice_view_pick_structures(app):
    panel, volume = classes_panel(app)
    user.apply(panel)
    user.click(panel.ui.pickButton)
    for index in [(8, 10, 10), (8, 20, 44), (40, 20, 20)]:
        app.red.click(IMAGE.to_ras(index))
        message = user.wait(panel.runner)
    assert "outside the image" in message
    assert user.cells(panel.result.table)["Segment"] == [
        "Structure 1 (Class 2)",
        "Structure 2 (Class 3)",
    ]
    expected = (TRUTH == 2) * (np.arange(48) < 25)[:, None] + 2 * (TRUTH == 3)
    assert np.array_equal(labels_of(app, panel.picker.node, "structures", volume), expected)
    app.red.click((0, 0, 0), "Right")
    assert not panel.ui.pickButton.checked
    assert app.scene.GetNumberOfNodesByClass("vtkMRMLMarkupsNode") == 0
    user.click(panel.ui.unpickButton)
    assert user.cells(panel.result.table)["Segment"] == ["Class 1", "Class 2", "Class 3"]


def test_one_segment_of_a_mask_limits_the_result(app):
    panel, volume = classes_panel(app)
    halves = np.broadcast_to(1 + (np.arange(60) > 29), TRUTH.shape).astype(np.uint8)
    mask = app.add_segments(IMAGE.with_array(halves), "Halves")
    user.choose(panel.ui.maskSelector, "Halves")
    user.choose(panel.ui.maskSegmentBox, names(mask)[1])
    user.apply(panel)
    labels = labels_of(app, panel.ui.outputSelector.currentNode(), "classes", volume)
    assert np.array_equal(labels > 0, halves == 2)


def test_a_refusal_is_shown_as_plain_text_and_leaves_the_scene_as_it_was(app):
    app.load_volume(Volume(np.ones((9, 9, 9), "f4")), "<b>Flat</b>")
    panel = app.open_panel("RobustSeg")
    before = app.node_ids()
    user.click(panel.ui.applyButton)
    assert "The image is constant" in user.wait(panel.runner)
    assert panel.runner.messageLabel.textFormat == 0
    assert app.node_ids() == before and panel.ui.applyButton.enabled


def objects_panel(app, image):
    app.load_volume(image)
    panel = app.open_panel("RobustSeg")
    user.click(panel.ui.objectsButton)
    user.apply(panel)
    return panel


def test_objects_are_listed_and_their_diameter_starts_from_the_one_found(app):
    panel = objects_panel(app, NUCLEI)
    assert user.cells(panel.result.table)["Object"] == ["1", "2", "3", "4"]
    assert len(visible(panel.ui.outputSelector.currentNode())) == 4
    assert not panel.ui.histogramSection.visible
    user.click(panel.controls.switches["diameter"])
    assert panel.parameters().diameter == pytest.approx(0.014, rel=0.1)


def test_hundreds_of_objects_are_shown_as_one_label_map(app):
    panel = objects_panel(app, hundreds())
    user.apply(panel)
    (labels,) = app.scene.GetNodesByClass("vtkMRMLLabelMapVolumeNode")
    view = app.scene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode")
    assert view.GetLabelVolumeID() == labels.GetID()
    assert len(user.cells(panel.result.table)["Area [um2]"]) == 300
    assert "Objects: 300" in panel.result.summaryLabel.text and not panel.result.editButton.enabled
    user.click(panel.ui.pickButton)
    app.red.click(panel.logic.record(labels)["estimates"]["objects"][150]["centre_ras_mm"])
    user.wait(panel.runner)
    assert len(names(panel.picker.node)) == 1
    user.click(panel.ui.unpickButton)
    user.click(panel.ui.classesButton)
    assert not panel.result.widget.visible and panel.ui.histogramSection.visible


def test_finding_no_objects_is_said(app):
    panel = objects_panel(app, Volume(np.random.default_rng(0).normal(100, 5, (8, 40, 40))))
    assert panel.result.warningLabel.visible and "No objects" in panel.result.warningLabel.text
