"""A setting changes only when the user chooses, whatever the scene does to the selectors."""

import random

import numpy as np
import pytest
from PyQt5.QtCore import Qt

from classicseg import Volume
from Testing.desktop import user
from Testing.desktop.application import MODULES
from Testing.desktop.pythonqt import FAULTS, unwrap
from Testing.desktop.selector import DELETE, qMRMLNodeComboBox
from Testing.support.host import Host, labels_of, names
from Testing.support.phantoms import blocks, drawn

IMAGE, TRUTH = blocks()
TINY = Volume(np.arange(8, dtype="u1").reshape(2, 2, 2) % 3)
SEGMENTATION = "vtkMRMLSegmentationNode"
ROLES = {
    "volumeSelector": "Volume",
    "outputSelector": "Output",
    "maskSelector": "Mask",
    "seedSelector": "Seeds",
    "regionSelector": "Regions",
    "denoisedSelector": "Denoised",
    "startSelector": "Start",
    "caseVolumeSelector": "NextCase.Volume",
    "caseLabelsSelector": "NextCase.Labels",
}


@pytest.fixture
def add_scene(app):
    """Adds a saved scene that knows nothing of the panels."""
    other, path = Host(app.folder), str(app.folder / "other.mrb")
    other.add_volume(TINY, "Stranger")
    other.add_segments(TINY, "Stranger's")
    assert other.scene.WriteToMRB(path)

    def add():
        assert app.scene.ReadFromMRB(path, False)

    return add


def classes_panel(app):
    panel = app.open_panel("RobustSeg")
    user.click(panel.ui.classesButton)
    return panel


def test_the_stand_in_selector_moves_and_emits_by_itself(app, add_scene):
    first, second, third = (app.add(SEGMENTATION, name) for name in "ABC")
    selector, heard = qMRMLNodeComboBox(app.window), []
    selector.setNodeTypes([SEGMENTATION])
    selector.setNoneEnabled(True)
    selector.setMRMLScene(app.scene)
    selector.setCurrentNode(third)
    selector.currentNodeChanged.connect(heard.append)
    selector.nodeActivated.connect(lambda node: heard.append("activated"))
    third.SetName("Renamed")
    app.scene.RemoveNode(first)
    app.scene.RemoveNode(third)
    add_scene()
    assert heard == [third, third, second, "activated", None]
    selector.currentNodeChanged.connect(lambda node: app.add("vtkMRMLTableNode"))
    selector.setCurrentNode(second)
    assert not FAULTS
    add_scene()
    assert "while a selector was rebuilding" in FAULTS.pop()


def test_adding_a_scene_while_a_tool_is_in_hand_leaves_the_session_going(app, add_scene):
    app.load_volume(IMAGE, "First")
    volume = app.load_volume(IMAGE)
    panel = app.open_panel("WatershedSeg")
    user.apply(panel)
    output = panel.ui.outputSelector.currentNode()
    add_scene()
    app.processEvents()
    assert panel.placer.tool is None  # The added scene brings its own mouse mode.
    user.press("a")
    app.red.click(IMAGE.to_ras((8, 20, 44)))
    assert panel.volume is volume and panel.ui.outputSelector.currentNode() is output
    assert names(output) == ["Structure 1"]


@pytest.mark.parametrize("closed", [True, False])
def test_a_scene_loaded_with_the_panel_open_brings_its_settings_and_no_others(app, closed):
    app.load_volume(TINY, "First")
    panel = classes_panel(app)
    app.load_volume(TINY, "Second")
    mask = app.add_segments(TINY, "Mask")
    user.choose(panel.ui.volumeSelector, "Second")
    user.choose(panel.ui.maskSelector, "Mask")
    user.choose(panel.ui.maskSegmentBox, segment := names(mask)[1])
    user.click(panel.controls.switches["triplet"])
    if closed:
        user.choose(panel.ui.outputSelector, "Mask")
    saved = panel.parameters()
    assert app.scene.WriteToMRB(str(app.folder / "saved.mrb"))
    user.choose(panel.ui.outputSelector, "Mask")
    assert app.scene.ReadFromMRB(str(app.folder / "saved.mrb"), closed)
    app.processEvents()
    volume, loaded = panel.ui.volumeSelector.currentNode(), panel.ui.maskSelector.currentNode()
    assert (volume.GetName(), loaded.GetName()) == ("Second", "Mask") and loaded is not mask
    assert panel.ui.outputSelector.currentNode() is (loaded if closed else None)
    assert panel.ui.maskSegmentBox.currentText == segment and panel.parameters() == saved


def test_work_goes_on_under_an_added_scene_unless_that_chooses_another_volume(app, add_scene):
    app.load_volume(IMAGE)
    panel = classes_panel(app)
    assert app.scene.WriteToMRB(str(app.folder / "own.mrb"))
    panel.ui.applyButton.click()  # With no turn of the event loop, so that it cannot end yet
    add_scene()
    assert panel.runner.busy
    assert app.scene.ReadFromMRB(str(app.folder / "own.mrb"), False)
    assert "chose another volume" in user.wait(panel.runner)
    assert panel.settings.reference("Output") is None


@pytest.mark.parametrize("deleted", ["output", "volume"])
def test_no_deletion_lets_one_scans_result_replace_anothers(app, deleted):
    volume = app.load_volume(IMAGE, "A")
    panel = classes_panel(app)
    user.apply(panel)
    first = panel.ui.outputSelector.currentNode()
    grid, before = app.add_volume(IMAGE, "Grid"), labels_of(app, first, "classes", volume)
    app.load_volume(IMAGE.with_array(IMAGE.array[:, ::-1, ::-1].copy()), "B")
    if deleted == "volume":
        app.scene.RemoveNode(volume)
        app.processEvents()
        assert panel.volume is None and panel.ui.applyReason.text == "Choose a volume."
    user.choose(panel.ui.volumeSelector, "B")
    if deleted == "output":
        user.apply(panel)
        user.choose(panel.ui.outputSelector, DELETE)
        assert app.scene.GetNumberOfNodesByClass(SEGMENTATION) == 1
    assert panel.ui.outputSelector.currentNode() is None
    user.apply(panel)
    assert np.array_equal(labels_of(app, first, "classes", grid), before)


@pytest.mark.parametrize("name", ["RobustSeg", "WatershedSeg"])
def test_the_masks_segment_lasts_as_long_as_the_mask_is_chosen(app, name):
    app.load_volume(TINY)
    above, mask, _ = (app.add_segments(TINY, one) for one in ("Above", "Mask", "Below"))
    panel = app.open_panel(name)
    user.choose(panel.ui.maskSelector, "Mask")
    user.choose(panel.ui.maskSegmentBox, names(mask)[1])
    app.scene.RemoveNode(above)
    mask.SetName("Renamed")
    user.choose(panel.ui.maskSelector, "Renamed")
    assert panel.maskArguments()["maskSegmentID"] == mask.GetSegmentation().GetNthSegmentID(1)
    app.scene.RemoveNode(mask)
    app.processEvents()
    assert panel.maskArguments() == {"maskNode": None, "maskSegmentID": None}
    assert panel.ui.maskSegmentBox.currentText == "All segments"
    user.choose(panel.ui.maskSelector, "Below")
    assert panel.maskArguments()["maskSegmentID"] is None


def test_arrow_keys_and_scripts_choose_too_and_the_selector_follows_the_setting(app):
    first, second = app.add(SEGMENTATION, "A"), app.add(SEGMENTATION, "B")
    panel = app.open_panel("RobustSeg")
    selector = panel.ui.outputSelector
    user.choose(selector, "A")
    user.step(selector, Qt.Key_Down)
    assert panel.settings.reference("Output") is second
    panel.settings.refer("Output", first)
    app.processEvents()
    assert selector.currentNode() is first
    for node in (second, None):
        selector.setCurrentNode(node)
        assert panel.settings.reference("Output") is node


@pytest.mark.parametrize("event", ["add a scene", "delete the seeds"])
def test_the_editor_effect_removes_its_preview_only_when_the_selector_is_done(
    app, add_scene, event
):
    volume, seeds = app.load_volume(IMAGE), app.add_segments(IMAGE.with_array(drawn(TRUTH, [0])))
    seeds.CreateDefaultDisplayNodes()
    host = app.effects[0].self().clone()
    host.activate(app, seeds, volume)
    effect = host.self()
    user.click(effect.previewButton)
    assert user.wait(effect.runner) == ""
    preview = effect.preview
    add_scene() if event == "add a scene" else app.scene.RemoveNode(seeds)
    app.processEvents()
    assert not app.scene.IsNodePresent(preview) and not effect.applyButton.enabled
    effect.cleanup()


@pytest.mark.parametrize("name", MODULES)
def test_random_scene_events_change_no_setting_that_the_user_did_not_choose(app, add_scene, name):
    rng = random.Random(name)
    kinds = ["vtkMRMLScalarVolumeNode", SEGMENTATION, "vtkMRMLLinearTransformNode"]
    nodes = [app.add(kind, f"{kind} {number}") for kind in kinds for number in range(3)]
    panel = app.open_panel(name)
    selectors = {
        ROLES[one.objectName()]: one for one in unwrap(panel.form).findChildren(qMRMLNodeComboBox)
    }

    def state():
        node = panel.settings.node
        values = {key: node.GetParameter(key) for key in node.GetParameterNames()}
        return values, {role: panel.settings.reference(role) for role in selectors}

    def hide(node):
        node.SetHideFromEditors(not node.GetHideFromEditors())

    def delete(node):
        nodes.remove(node)
        app.scene.RemoveNode(node)
        add(node)

    def add(like):
        nodes.append(app.add(like.GetClassName(), f"Node {rng.random()}"))

    def in_a_batch(node):
        app.scene.StartState(app.scene.BatchProcessState)
        delete(node)
        app.processEvents()
        app.scene.EndState(app.scene.BatchProcessState)

    events = [hide, delete, delete, add, in_a_batch, lambda node: node.SetName(f"{rng.random()}")]
    for turn in range(30):
        for role, selector in rng.sample(sorted(selectors.items()), 2):
            rows = [row for row in range(selector.box.count()) if selector.box.itemData(row)]
            if rows:  # Half the time the last, whose removal takes another way through Slicer
                wanted = selector.box.itemData(rng.choice([rows[-1], rng.choice(rows)]))
                selector.setCurrentNodeID(wanted)
                assert panel.settings.reference(role).GetID() == wanted
        values, chosen = state()
        for _ in range(rng.randint(1, 3)):
            likely = [node for node in chosen.values() if node in nodes]
            rng.choice(events)(rng.choice(rng.choice([likely or nodes, nodes])))
        if turn % 10 == 5:
            add_scene()
        app.processEvents()
        left = {role: n if n and app.scene.IsNodePresent(n) else None for role, n in chosen.items()}
        assert state() == (values, left)
        for role, node in left.items():
            listed = node is not None and not node.GetHideFromEditors()
            assert selectors[role].currentNode() is (node if listed else None)
