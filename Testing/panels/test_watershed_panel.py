import numpy as np
import pytest
import slicer
from PyQt5.QtCore import Qt

from Testing.desktop import user
from Testing.support import scans
from Testing.support.host import labels_of, names
from Testing.support.phantoms import blocks, dice, drawn, oblique

IMAGE, TRUTH = blocks()
BRIGHT = TRUTH == 3
RIM = [(8, j, 34) for j in (10, 20, 30, 39)] + [(8, j, 53) for j in (39, 30, 20, 10)]
RIM = [*RIM[:4], (8, 39, 44), *RIM[4:], (8, 10, 44)]


def prepared(app, image=IMAGE):
    volume = app.load_volume(image)
    panel = app.open_panel("WatershedSeg")
    user.apply(panel)
    return panel, volume


def shown(app, panel, number=0):
    node = panel.ui.outputSelector.currentNode()
    return app.segment_array(node, node.GetSegmentation().GetNthSegmentID(number), panel.volume)


def draw_curve(app, view, points):
    user.press("c")
    for point in points:
        view.click(point)
    view.click(points[-1], "Right")


def test_a_curve_keys_and_the_live_volume(app):
    panel, _ = prepared(app)
    assert panel.ui.addButton.checked and not panel.ui.nextButton.enabled
    draw_curve(app, app.red, IMAGE.to_ras(RIM))
    assert panel.ui.volumeLabel.text == "600.0 mm³" and not panel.ui.curveButton.checked
    for key, place in [("n", 9), ("n", 10), ("p", 7)]:
        user.press(key)
        assert app.red.node.GetSliceOffset() == pytest.approx(place)
    assert panel.ui.volumeLabel.text == "2400.0 mm³"
    user.press("e")
    assert user.wait(panel.runner) == ""
    assert np.array_equal(shown(app, panel), BRIGHT) and panel.ui.volumeLabel.text == "6.000 mL"
    user.press("n")
    assert panel.runner.messageLabel.text == "The structure ends here."
    user.press("z")
    assert panel.ui.volumeLabel.text == "2400.0 mm³"
    user.press("y")
    assert user.cells(panel.result.table)["Volume [mL]"] == ["6.000"]

    app.open_panel("RobustSeg")
    user.press("z")
    assert panel.logic.volumeMm3() == 6000


def test_clicks_add_and_remove_in_the_slice_of_their_view_even_on_an_oblique_scan(app):
    image, _ = blocks(matrix=oblique(3, (1, 1, 1)))
    panel, _ = prepared(app, image)
    place = image.to_ras((8, 20, 44))
    across = []
    for view in (app.red, app.green, app.yellow):
        view.click(place)
        found = shown(app, panel)
        assert found[8, 20, 44] and not (found & ~BRIGHT).any()
        across += np.flatnonzero(np.ptp(np.argwhere(found), axis=0) == 0).tolist()
        user.press("d")
        view.click(place)
        assert not shown(app, panel).any()
        user.press("a")
    assert sorted(across) == [0, 1, 2]
    user.click(panel.ui.wholeBox)
    app.red.click(place)
    assert np.ptp(np.argwhere(shown(app, panel)), axis=0).min() > 1
    app.red.click(image.to_ras((8, 20, 63)))
    assert "outside the image" in panel.runner.messageLabel.text
    app.open_panel("RobustSeg")
    assert app.application.GetInteractionNode().GetCurrentInteractionMode() == 2  # View/transform


def test_the_merge_slider_redraws_the_borders_which_give_the_label_layer_back(app):
    panel, _ = prepared(app)
    layers = app.red.logic.GetSliceCompositeNode()
    mine = app.add_volume(IMAGE.with_array(TRUTH), "Mine", "vtkMRMLLabelMapVolumeNode")
    layers.SetLabelVolumeID(mine.GetID())
    before = app.node_ids()
    user.click(panel.ui.bordersBox)
    counts = []
    for key in (Qt.Key_Home, Qt.Key_End):
        user.slide(panel.ui.mergeSlider, key)
        borders = app.scene.GetNodeByID(layers.GetLabelVolumeID())
        counts.append(int(slicer.util.arrayFromVolume(borders).max()))
        assert panel.ui.countLabel.text == f"{counts[-1]:,}" and app.red.node.GetUseLabelOutline()
    assert counts[1] == pytest.approx(0.05 * counts[0], abs=1)
    assert app.reloaded().scene.GetFirstNodeByName("Primitives") is None
    user.click(panel.ui.bordersBox)
    assert layers.GetLabelVolumeID() == mine.GetID() and not app.red.node.GetUseLabelOutline()
    assert [
        one
        for one in app.node_ids()
        if one not in before and "Storage" not in one and "SceneView" not in one
    ] == []


def test_painted_slices_two_structures_and_a_saved_scene_that_resumes(app):
    app.load_volume(IMAGE)
    start = drawn(BRIGHT, [0]) + 2 * drawn(TRUTH == 2, [2])
    painted = names(app.add_segments(IMAGE.with_array(start)))
    panel = app.open_panel("WatershedSeg")
    user.choose(panel.ui.outputSelector, "Drawn")
    user.apply(panel)
    user.click(panel.ui.paintedButton)
    user.choose(panel.ui.structureBox, painted[1])
    assert app.scene.WriteToMRB(str(app.folder / "saved.mrb"))
    app.scene.Clear(0)
    app.processEvents()
    assert not panel.ui.sessionSection.visible and not panel.ui.resumeButton.visible

    app.open(app.folder / "saved.mrb")
    user.click(panel.ui.resumeButton)
    assert user.wait(panel.runner) == "" and panel.ui.structureBox.currentText == painted[1]
    user.click(panel.ui.combineButton)
    assert user.wait(panel.runner) == ""
    assert np.array_equal(shown(app, panel, 0), BRIGHT)
    assert np.array_equal(shown(app, panel, 1), TRUTH == 2)
    user.click(panel.ui.newButton)
    assert (panel.ui.structureBox.count, panel.ui.volumeLabel.text) == (3, "0 mm³")
    app.scene.RemoveNode(panel.volume)
    app.processEvents()
    assert not panel.ui.sessionSection.visible and panel.placer.tool is None


@pytest.mark.parametrize("event", ["cancel", "late cancel", "edit"])
def test_a_run_that_is_given_up_changes_neither_the_scene_nor_the_session(app, event):
    panel, _ = prepared(app)
    draw_curve(app, app.red, IMAGE.to_ras(RIM))
    panel.ui.runButton.click()  # With no turn of the event loop, so that it cannot end yet
    if event != "cancel":
        panel.runner._job.thread.join()
    if event == "edit":
        panel.ui.outputSelector.currentNode().GetSegmentation().GetLayerDataObject(0).Modified()
    else:
        panel.runner.cancelButton.click()
    assert ("edited meanwhile" if event == "edit" else "Cancelled") in user.wait(panel.runner)
    assert shown(app, panel).sum() == 600 and panel.ui.volumeLabel.text == "600.0 mm³"
    user.press("n")
    assert shown(app, panel).sum() == 1200


def test_denoising_and_growing_from_seeds(app):
    volume = app.load_volume(IMAGE)
    panel = app.open_panel("WatershedSeg")
    user.click(panel.ui.denoiseButton)
    user.apply(panel)
    smooth = panel.ui.denoisedSelector.currentNode()
    assert slicer.util.arrayFromVolume(smooth)[BRIGHT].std() < 3 and panel.volume is volume
    assert app.red.logic.GetSliceCompositeNode().GetBackgroundVolumeID() == smooth.GetID()
    app.add_segments(IMAGE.with_array(drawn(TRUTH, [0])))
    user.click(panel.ui.growButton)
    user.choose(panel.ui.seedSelector, "Drawn")
    user.apply(panel)
    assert np.array_equal(
        labels_of(app, panel.ui.regionSelector.currentNode(), "regions", volume), TRUTH
    )
    assert len(user.cells(panel.result.table)["Segment"]) == 3


def test_growing_a_head_gives_a_coloured_label_map_to_pick_from(app):
    head = scans.small_head()
    volume = app.load_volume(head)
    panel = app.open_panel("WatershedSeg")
    user.click(panel.ui.growButton)
    user.click(panel.controls.switches["least_seed"])
    user.enter(panel.controls.editors["least_seed"], 3)
    user.apply(panel)
    regions = panel.ui.regionSelector.currentNode()
    array = slicer.util.arrayFromVolume(regions)
    assert panel.ui.summaryLabel.text.startswith(f"{array.max()} regions") and array.max() > 300
    assert regions.GetDisplayNode().GetColorNode().GetNumberOfColors() == array.max() + 1
    user.click(panel.ui.pickButton)
    app.red.click(scans.WHITE_MATTER[0])
    assert user.wait(panel.runner) == ""
    (value,) = scans.at(head.with_array(array), scans.WHITE_MATTER[:1])
    assert dice(labels_of(app, panel.picker.node, "structures", volume) > 0, array == value) == 1


def test_the_brain_preset_needs_no_numbers_and_sets_seeds_aside(app):
    head = scans.small_head()
    volume = app.load_volume(head)
    app.add_segments(head.with_array(drawn(head.array > 100, [0])))
    panel = app.open_panel("WatershedSeg")
    assert not panel.ui.brainPresetButton.visible
    user.click(panel.ui.growButton)
    user.choose(panel.ui.seedSelector, "Drawn")
    user.click(panel.ui.brainPresetButton)
    assert panel.ui.growButton.checked and not panel.ui.seedSelector.enabled
    user.apply(panel)
    brain = labels_of(app, panel.ui.regionSelector.currentNode(), "regions", volume)
    assert dice(brain == 1, scans.small_brain_result().labels.array > 0) > 0.96
    assert user.cells(panel.result.table)["Segment"] == ["Brain"]
    user.click(panel.ui.noPresetButton)
    assert panel.ui.seedSelector.enabled and panel.parameters().preset == "none"


def test_the_editor_effect_previews_applies_and_is_undone(app):
    volume = app.load_volume(IMAGE)
    start = drawn(TRUTH, [0])
    start[0, 0, 0] = 4
    node = app.add_segments(IMAGE.with_array(start))
    node.CreateDefaultDisplayNodes()
    ids = node.GetSegmentation().GetSegmentIDs()
    (registered,) = app.effects
    host = registered.self().clone()
    host.activate(app, node, volume)
    effect = host.self()
    assert host.name == "Queue growing" and not effect.icon().isNull()

    def labels(source):
        return sum(n * app.segment_array(source, one, volume) for n, one in enumerate(ids[:3], 1))

    for one in ids[1:]:
        node.GetDisplayNode().SetSegmentVisibility(one, False)
    user.click(effect.previewButton)
    assert "at least two visible" in user.wait(effect.runner) and not effect.applyButton.enabled
    for one in ids[1:3]:
        node.GetDisplayNode().SetSegmentVisibility(one, True)
    for button in (effect.discardButton, effect.applyButton):
        user.click(effect.previewButton)
        assert user.wait(effect.runner) == ""
        assert np.array_equal(labels(effect.preview), TRUTH)
        assert np.array_equal(labels(node), drawn(TRUTH, [0]))
        user.click(button)
        assert app.scene.GetNumberOfNodesByClass("vtkMRMLSegmentationNode") == 1
    assert np.array_equal(labels(node), TRUTH)
    host.logic.Undo()
    assert np.array_equal(labels(node), drawn(TRUTH, [0]))
    effect.cleanup()


def test_an_unseen_end_is_warned_of_and_a_key_goes_to_the_slice_to_draw(app):
    panel, _ = prepared(app, IMAGE.with_array(np.random.default_rng(0).normal(100, 5, IMAGE.shape)))
    assert not panel.ui.suggestButton.enabled
    user.click(panel.ui.snapBox)
    draw_curve(app, app.red, IMAGE.to_ras([(8, 20, 30), (8, 27, 30), (8, 27, 37), (8, 20, 37)]))
    user.press("e")
    user.wait(panel.runner)
    assert "ends on no visible border" in panel.result.warningLabel.text
    user.press("g")
    message = user.wait(panel.runner)
    axis, point = panel.logic.suggestSlice()
    view, name = {"j": (app.green, "Green"), "i": (app.yellow, "Yellow")}[axis]
    assert f"in the {name} view" in message
    assert abs(view.node.GetSliceOffset()) == pytest.approx(point["ijk".index(axis)])
    assert shown(app, panel)[tuple(np.rint(IMAGE.to_index(point)).astype(int))]
    user.press("z")
    assert not panel.result.warningLabel.text
