import numpy as np
import pytest
import slicer
from RobustSegLib import RobustSegLogic
from WatershedSegLib import WatershedSegLogic

import classicseg
from classicseg import GrowParameters, InputError, Volume
from classicseg.mrml.tables import table_columns
from Testing.support import scans
from Testing.support.host import bend, labels_of, names
from Testing.support.phantoms import ROUGH_CURVE, blocks, dice, drawn, oblique

IMAGE, TRUTH = blocks(matrix=oblique(spacing=(1, 1, 1.5)))
BRIGHT = TRUTH == 3


def shown(host, node, volume, number=0):
    return host.segment_array(node, node.GetSegmentation().GetNthSegmentID(number), volume)


def closed_curve(host, points):
    curve = host.add("vtkMRMLMarkupsClosedCurveNode")
    curve.SetCurveTypeToLinear()
    for point in points:
        curve.AddControlPointWorld(point)
    return curve


def paint(host, node, segment_id, mask, mode):
    """Edit a segment through the call that Segment Editor's effects make."""
    image = classicseg.mrml.geometry.oriented_image(IMAGE.with_array(mask.astype(np.uint8)))
    assert host.logics["Segmentations"].SetBinaryLabelmapToSegment(image, node, segment_id, mode)


def test_a_curve_steps_undo_and_the_live_volume_under_a_transform_that_moves(host):
    logic, volume = WatershedSegLogic(host.scene), host.add_volume(IMAGE)
    transform = host.add_transform(np.eye(4))
    volume.SetAndObserveTransformNodeID(transform.GetID())
    output = logic.prepare(volume)
    moved = oblique(4, (2, 2, 2))
    transform.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(moved))
    logic.outline(closed_curve(host, Volume(TRUTH, moved @ IMAGE.ijk_to_ras).to_ras(ROUGH_CURVE)))
    output.CreateClosedSurfaceRepresentation()
    assert logic.volumeMm3() == pytest.approx(600 * 12)
    assert logic.step(1) == 9
    logic.run()
    assert np.array_equal(shown(host, output, volume), BRIGHT)
    assert table_columns(logic.statisticsTable(output))["Volume [mL]"] == pytest.approx([72])
    surface = output.GetClosedSurfaceInternalRepresentation(
        output.GetSegmentation().GetNthSegmentID(0)
    )
    assert surface.GetNumberOfPoints() > 2000
    assert logic.undo() and shown(host, output, volume).sum() == 1200
    assert logic.redo() and not logic.redo()
    assert np.array_equal(shown(host, output, volume), BRIGHT)


def test_painted_slices_start_two_structures_and_a_third_segment_is_left_alone(host):
    start = drawn(BRIGHT, [0]) + 2 * drawn(TRUTH == 2, [2])
    start[0, :5, :5] = 3
    logic, volume, output = (
        WatershedSegLogic(host.scene),
        host.add_volume(IMAGE),
        host.add_segments(IMAGE.with_array(start)),
    )
    ids = output.GetSegmentation().GetSegmentIDs()
    logic.prepare(volume, output)
    logic.startFromSegments(ids[:2])
    logic.combine()
    for number, expected in enumerate([BRIGHT, TRUTH == 2, start == 3]):
        assert np.array_equal(shown(host, output, volume, number), expected)
    logic.setCurrentStructure(ids[1])
    assert logic.volumeMm3() == pytest.approx(1.5 * np.sum(TRUTH == 2))


def test_taking_painted_segments_loses_none_of_them_and_spares_other_results(host):
    start, volume = drawn(BRIGHT, [0]), host.add_volume(IMAGE)
    output = host.add_segments(IMAGE.with_array(start.astype(np.uint8)))
    RobustSegLogic(host.scene).findClasses(volume, output)
    logic = WatershedSegLogic(host.scene)
    logic.prepare(volume, output)
    with pytest.raises(InputError, match="overlap"):
        logic.startFromSegments(names(output))
    logic.startFromSegments()
    logic.run()
    assert np.array_equal(shown(host, output, volume), BRIGHT)
    assert logic.undo() and not logic.undo()
    assert np.array_equal(shown(host, output, volume), start)
    assert np.array_equal(labels_of(host, output, "classes", volume), TRUTH)

    logic.prepare(host.add_volume(Volume(IMAGE.array[:, :20], IMAGE.ijk_to_ras)), output)
    with pytest.raises(InputError, match="off the volume"):
        logic.startFromSegments()
    assert np.array_equal(shown(host, output, volume), start)


@pytest.mark.parametrize("change", ["cropped", "flipped", "another logic"])
def test_a_session_stops_where_the_scene_has_changed_under_it(host, change):
    logic, volume, same = WatershedSegLogic(host.scene), *map(host.add_volume, [IMAGE] * 2)
    output = logic.prepare(volume)
    logic.outline(IMAGE.to_ras(ROUGH_CURVE))
    before = shown(host, output, same)
    if change == "another logic":
        (other := WatershedSegLogic(host.scene)).resume()
        other.addStructure()
    else:
        array = IMAGE.array[4:] if change == "cropped" else IMAGE.array[:, :, ::-1]
        slicer.util.updateVolumeFromArray(volume, array.copy())
    with pytest.raises(InputError, match="resume" if change == "another logic" else "has changed"):
        logic.run()
    assert logic.sessionStatus() is None and np.array_equal(shown(host, output, same), before)


def test_the_record_follows_the_merge_level_and_tells_of_a_lost_mask(host):
    logic, volume = WatershedSegLogic(host.scene), host.add_volume(IMAGE)
    mask = host.add_volume(
        IMAGE.with_array(BRIGHT.astype("u1")), "Mask", "vtkMRMLLabelMapVolumeNode"
    )
    output = logic.prepare(volume, maskNode=mask)
    logic.setMergeLevel(0.1)
    assert logic.record(output)["parameters"]["merge_level"] == 0.1
    with pytest.raises(InputError, match="also an input"):
        logic.exportPrimitives(mask)
    assert logic.record(logic.resume())["warnings"] == []
    host.scene.RemoveNode(mask)
    assert "mask has been deleted" in logic.record(logic.resume())["warnings"][0]


def test_a_saved_scene_resumes_with_corrections_made_here_and_in_segment_editor(host):
    logic, volume = WatershedSegLogic(host.scene), host.add_volume(IMAGE)
    output = logic.prepare(volume)
    segment = logic.addStructure("Block")
    logic.setMergeLevel(0.1)
    paint(
        host,
        output,
        segment,
        drawn(BRIGHT, [0], [8]),
        slicer.vtkSlicerSegmentationsModuleLogic.MODE_MERGE_MAX,
    )
    assert [logic.step(1), logic.step(1)] == [9, 10]
    logic.click(IMAGE.to_ras([9, 20, 44]), "k", remove=True)
    edited = shown(host, output, volume)
    edited[10, 35:] = False
    paint(host, output, segment, edited, slicer.vtkSlicerSegmentationsModuleLogic.MODE_REPLACE)

    other = host.reloaded()
    logic = WatershedSegLogic(other.scene)
    output, volume = logic.resume(), other.scene.GetFirstNodeByName("Scan")
    assert logic.step(1) == 11
    logic.combine()
    found = shown(other, output, volume)
    assert names(output) == ["Block"]
    assert np.array_equal(found[8:11] & ~edited[8:11] & BRIGHT[8:11], np.zeros((3, 48, 60), bool))
    assert not edited[9, 20, 44] and np.array_equal(found[3:8], BRIGHT[3:8])
    assert (
        slicer.util.arrayFromVolume(logic.exportPrimitives()).max()
        == classicseg.find_primitives(IMAGE).labels(0.1).array.max()
    )


def test_a_scene_of_session_format_1_resumes(host):
    host.open(scans.REPOSITORY / "Testing" / "fixtures" / "session_1.mrb")
    logic = WatershedSegLogic(host.scene)
    output = logic.resume()
    assert logic.step(1) == 10
    logic.run()
    assert np.array_equal(shown(host, output, host.scene.GetFirstNodeByName("Scan")), BRIGHT)


def test_a_session_under_a_non_linear_transform(host):
    image, _ = blocks()
    logic, volume = WatershedSegLogic(host.scene), host.add_volume(image)
    volume.SetAndObserveTransformNodeID(host.add_transform(bend()).GetID())
    output = logic.prepare(volume)
    logic.outline(
        [bend().GetInverse().TransformPoint(point) for point in image.to_ras(ROUGH_CURVE)]
    )
    logic.run()
    assert dice(shown(host, output, volume), BRIGHT) > 0.9


def test_errors_leave_the_segmentation_as_it_was(host):
    logic, volume = WatershedSegLogic(host.scene), host.add_volume(IMAGE)
    constant = host.add_volume(Volume(np.ones((9, 9, 9), "f4")))
    for action, message in [
        (logic.run, "no session yet"),
        (logic.resume, "holds no session"),
        (lambda: logic.prepare(constant), "constant"),
    ]:
        with pytest.raises(InputError, match=message):
            action()
    output = logic.prepare(volume)
    off = closed_curve(host, IMAGE.to_ras(ROUGH_CURVE) + 500)
    for action, message in [
        (logic.run, "nothing to start"),
        (logic.startFromSegments, "start is empty"),
        (lambda: logic.outline(off), "off the volume"),
    ]:
        with pytest.raises(InputError, match=message):
            action()
    assert names(output) == []
    host.scene.RemoveNode(volume)
    with pytest.raises(InputError, match="has been deleted"):
        logic.undo()


def test_a_deleted_structure_frees_its_voxels(host):
    logic, volume = WatershedSegLogic(host.scene), host.add_volume(IMAGE)
    output = logic.prepare(volume)
    for _ in range(2):
        output.GetSegmentation().RemoveAllSegments()
        logic.outline(IMAGE.to_ras(ROUGH_CURVE))
        logic.run()
        assert np.array_equal(shown(host, output, volume), BRIGHT)


def test_the_denoised_image_and_the_primitives_go_to_volume_nodes(host):
    logic, volume = WatershedSegLogic(host.scene), host.add_volume(IMAGE)
    volume.SetAndObserveTransformNodeID(host.add_transform(oblique(2)).GetID())
    smooth, primitives = logic.denoise(volume), logic.findPrimitives(volume)
    assert slicer.util.arrayFromVolume(smooth)[BRIGHT].std() < 3
    assert (
        primitives.IsA("vtkMRMLLabelMapVolumeNode")
        and slicer.util.arrayFromVolume(primitives).min() == 1
    )
    for node in (smooth, primitives):
        assert node.GetTransformNodeID() == volume.GetTransformNodeID()
        assert classicseg.mrml.geometry.matrix_from(node.GetIJKToRASMatrix) == pytest.approx(
            IMAGE.ijk_to_ras
        )
    with pytest.raises(InputError, match="also an input"):
        logic.denoise(volume, volume)


@pytest.mark.parametrize("kind", ["points", "segments"])
def test_growing_from_the_users_seeds(host, kind):
    places = {(8, 2, 2): 1, (8, 10, 10): 2, (8, 35, 10): 2, (8, 20, 44): 3}
    logic, volume = WatershedSegLogic(host.scene), host.add_volume(IMAGE)
    if kind == "points":
        seeds = host.add("vtkMRMLMarkupsFiducialNode")
        for place, value in places.items():
            seeds.AddControlPointWorld(IMAGE.to_ras(place), f"Part {value}")
    else:
        array = np.zeros_like(TRUTH)
        array[tuple(np.transpose(list(places)))] = list(places.values())
        seeds = host.add_segments(IMAGE.with_array(array))
    output = logic.growRegions(volume, seedsNode=seeds)
    assert names(output) == (["Part 1", "Part 2", "Part 3"] if kind == "points" else names(seeds))
    assert np.array_equal(labels_of(host, output, "regions", volume), TRUTH)


def test_thousands_of_regions_go_to_a_label_map_from_which_a_point_picks(host):
    logic, volume = WatershedSegLogic(host.scene), host.add_volume(IMAGE)
    fine = GrowParameters(tolerance=0.5, least_seed=2)
    with pytest.raises(InputError, match="Choose a label map"):
        logic.growRegions(volume, host.add("vtkMRMLSegmentationNode"), parameters=fine)
    regions = logic.growRegions(volume, parameters=fine)
    array = slicer.util.arrayFromVolume(regions)
    assert array.max() > 1000
    picked = logic.pickStructures(regions, [IMAGE.to_ras([8, 20, 44])])
    assert np.array_equal(shown(host, picked, volume), array == array[8, 20, 44])
