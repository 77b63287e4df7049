import numpy as np
import pytest
import slicer
from RobustSegLib import RobustSegLogic

import classicseg
from classicseg import BrainParameters, Cancelled, ClassParameters, InputError, Volume
from classicseg.mrml.tables import table_columns
from Testing.objects.nuclei import hundreds
from Testing.support import scans
from Testing.support.charts import chart_curves
from Testing.support.host import bend, labels_of, names
from Testing.support.jobs import NUCLEI
from Testing.support.phantoms import blocks, dice, oblique


def test_the_real_head_is_segmented_and_the_scene_survives_saving(host):
    volume = host.add_volume(scans.head(), "Colin27")
    output = RobustSegLogic(host.scene).segmentTissues(volume)
    before = labels_of(host, output, "tissues", volume)
    for value, points in enumerate(
        [scans.NOT_BRAIN, scans.VENTRICLES, scans.GREY_MATTER, scans.WHITE_MATTER]
    ):
        assert set(scans.at(scans.head().with_array(before), points)) == {value}

    other = host.reloaded()
    logic = RobustSegLogic(other.scene)
    output, volume = (
        other.scene.GetFirstNodeByName(name) for name in ("Colin27 tissues", "Colin27")
    )
    assert names(output) == ["CSF", "Grey matter", "White matter"]
    assert output.GetSegmentation().GetNumberOfLayers() == 1
    assert np.array_equal(labels_of(other, output, "tissues", volume), before)
    grey = output.GetSegmentation().GetSegment("RobustSeg.tissues.2")
    assert "SCT^389081007^Gray Matter" in grey.GetTerminology()
    assert grey.GetColor() == pytest.approx(classicseg.core.segments.GREY_MATTER.colour, abs=1e-5)
    table = table_columns(logic.statisticsTable(output))
    assert table["Volume [mL]"] == pytest.approx(np.bincount(before.ravel())[1:] / 1000, rel=1e-5)
    assert table["Mean"][2] == pytest.approx(scans.head().array[before == 3].mean(), rel=1e-5)
    curves = chart_curves(logic.histogramChart(output))
    assert list(curves) == ["Histogram", "CSF", "Grey matter", "White matter"]
    assert curves["White matter"][0][0] == pytest.approx(112, abs=3)
    assert logic.record(output)["estimates"]["brain_source"] == "extracted"
    assert table["Touches border"] == ["no"] * 3
    summary, estimates = (logic.record(output)[key] for key in ("summary", "estimates"))
    assert summary == {
        "Contrast": "T1",
        "Quality": estimates["quality"],
        "Intracranial volume (mL)": estimates["intracranial_ml"],
        "White matter lesions (mL)": estimates["lesion_ml"],
    }


def test_the_brain_segment_serves_as_the_mask_for_tissues_in_the_same_node(host):
    logic = RobustSegLogic(host.scene)
    volume = host.add_volume(scans.small_stripped())
    output = logic.extractBrain(volume)
    logic.segmentTissues(volume, output, maskNode=output, maskSegmentID="Brain", maskIsBrain=True)
    assert names(output) == ["Brain", "CSF", "Grey matter", "White matter"]
    brain = labels_of(host, output, "brain", volume)
    assert np.array_equal(labels_of(host, output, "tissues", volume) > 0, brain > 0)
    assert dice(brain > 0, scans.small_stripped().array > 0) > 0.99


def test_running_again_replaces_its_own_results_and_keeps_the_users(host):
    image, truth = blocks(matrix=oblique())
    logic = RobustSegLogic(host.scene)
    volume = host.add_volume(image)
    output = host.add_segments(image.with_array((truth == 3).view(np.uint8)))
    drawn = output.GetSegmentation().GetNthSegmentID(0)
    output.CreateClosedSurfaceRepresentation()
    logic.findClasses(volume, output)
    count = len(host.node_ids())
    logic.findClasses(volume, output, parameters=ClassParameters(axis="k"))
    assert len(host.node_ids()) == count
    surface = output.GetClosedSurfaceInternalRepresentation("RobustSeg.classes.3")
    assert surface.GetNumberOfPoints() > 100

    other = host.reloaded()
    output, volume = (other.scene.GetFirstNodeByName(name) for name in ("Drawn", "Scan"))
    assert np.array_equal(other.segment_array(output, drawn, volume), truth == 3)
    assert np.array_equal(labels_of(other, output, "classes", volume), truth)
    slices, levels = chart_curves(RobustSegLogic(other.scene).driftChart(output))["Class 3"]
    assert (min(slices), max(slices)) == (3, 12)
    assert levels == pytest.approx([160] * len(levels), abs=1)


@pytest.mark.parametrize("given_output", [False, True])
def test_linear_parents_are_honoured_and_volumes_are_in_world_space(host, given_output):
    image, truth = blocks()
    logic = RobustSegLogic(host.scene)
    volume = host.add_volume(image)
    volume.SetAndObserveTransformNodeID(host.add_transform(oblique(1, (2, 2, 2))).GetID())
    output = None
    if given_output:
        output = host.add("vtkMRMLSegmentationNode")
        output.SetAndObserveTransformNodeID(host.add_transform(oblique(2, (1, 1, 1))).GetID())
    output = logic.findClasses(volume, output)
    assert np.array_equal(labels_of(host, output, "classes", volume), truth)
    volumes = table_columns(logic.statisticsTable(output))["Volume [mL]"]
    assert volumes == pytest.approx(np.bincount(truth.ravel())[1:] * 0.008)


def test_a_non_linear_parent_is_honoured_and_volumes_are_in_world_space(host):
    image, truth = blocks()
    logic = RobustSegLogic(host.scene)
    volume = host.add_volume(image)
    volume.SetAndObserveTransformNodeID(host.add_transform(bend(stretch=1.5)).GetID())
    output = logic.findClasses(volume)
    assert names(output) == ["Class 1", "Class 2", "Class 3"]
    assert np.mean(labels_of(host, output, "classes", volume) == truth) > 0.97
    volumes = table_columns(logic.statisticsTable(output))["Volume [mL]"]
    assert volumes[2] == pytest.approx(1.5 * np.sum(truth == 3) / 1000, rel=0.08)


@pytest.mark.parametrize("kind", ["segment", "labelmap", "roi", "bent roi"])
def test_a_mask_under_its_own_transform_limits_the_result(host, kind):
    image, truth = blocks()
    volume = host.add_volume(image)
    shift = np.eye(4)
    shift[0, 3] = -100
    transform = host.add_transform(shift)
    if kind.endswith("roi"):
        mask = host.add("vtkMRMLMarkupsROINode")
        mask.SetCenter(114.5, 24, 8)
        mask.SetSize(30, 100, 40)
        if kind == "bent roi":
            transform.SetAndObserveTransformNodeID(host.add_transform(bend()).GetID())
    else:
        inside = Volume(np.ones((16, 48, 30), np.uint8), np.linalg.inv(shift))
        mask = (
            host.add_segments(inside)
            if kind == "segment"
            else host.add_volume(inside, "Mask", "vtkMRMLLabelMapVolumeNode")
        )
    mask.SetAndObserveTransformNodeID(transform.GetID())
    output = RobustSegLogic(host.scene).findClasses(volume, maskNode=mask)
    truth[:, :, 30:] = 0
    assert np.array_equal(labels_of(host, output, "classes", volume), truth)


def test_markup_points_pick_structures(host):
    image, truth = blocks(matrix=oblique())
    logic = RobustSegLogic(host.scene)
    volume = host.add_volume(image)
    points = host.add("vtkMRMLMarkupsFiducialNode")
    points.SetAndObserveTransformNodeID(host.add_transform(oblique(3)).GetID())
    points.AddControlPointWorld(image.to_ras([8, 35, 10]))
    picked = logic.pickStructures(logic.findClasses(volume), points)
    truth[:, :25] = 0
    assert names(picked) == ["Structure 1 (Class 2)"]
    assert np.array_equal(labels_of(host, picked, "structures", volume), truth == 2)


def test_a_node_that_is_mask_output_and_source_of_picks(host):
    image, truth = blocks()
    logic, volume = RobustSegLogic(host.scene), host.add_volume(image)
    halves = 1 + (np.indices(truth.shape)[2] >= 30).astype(np.uint8)
    node = host.add_segments(image.with_array(halves))
    logic.findClasses(volume, node, maskNode=node)
    node.GetSegmentation().RemoveSegment(node.GetSegmentation().GetNthSegmentID(1))
    logic.findClasses(volume, node, maskNode=node)
    assert np.array_equal(labels_of(host, node, "classes", volume), truth * (halves == 1))
    for place, inside in (([8, 35, 10], 2), ([8, 2, 2], 1)):
        logic.pickStructures(node, [image.to_ras(place)], node)
        picked = labels_of(host, node, "structures", volume) > 0
        assert picked[tuple(place)] and (truth[picked] == inside).all()


def test_errors_and_cancelling_leave_the_scene_as_it_was(host):
    def cancel(fraction, step):
        if fraction == 1:
            raise Cancelled

    image, truth = blocks()
    logic = RobustSegLogic(host.scene)
    volume, constant = host.add_volume(image), host.add_volume(Volume(np.ones((9, 9, 9), "f4")))
    empty, nothing = host.add("vtkMRMLScalarVolumeNode"), host.add("vtkMRMLSegmentationNode")
    output = logic.findClasses(volume)
    before = host.node_ids()
    for arguments, options, message in [
        ((None,), {}, "must be a vtkMRMLVolumeNode"),
        ((empty,), {}, "is empty"),
        ((constant, output), {}, "constant"),
        ((volume, volume), {}, "must be a vtkMRMLSegmentationNode"),
        ((volume, output), {"maskNode": nothing}, "mask is empty"),
        ((volume,), {"maskNode": output, "maskSegmentID": "Liver"}, "no segment 'Liver'"),
        ((volume,), {"parameters": BrainParameters()}, "ClassParameters"),
    ]:
        with pytest.raises(InputError, match=message):
            logic.findClasses(*arguments, **options)
    with pytest.raises(Cancelled):
        logic.findClasses(volume, progress=cancel)
    assert host.node_ids() == before
    assert np.array_equal(labels_of(host, output, "classes", volume), truth)


def test_the_default_scene_is_slicers_own(host, monkeypatch):
    with pytest.raises(InputError, match="pass a vtkMRMLScene"):
        RobustSegLogic()
    monkeypatch.setattr(slicer, "mrmlScene", host.scene, raising=False)
    assert RobustSegLogic().scene is host.scene


def test_slicer_opens_our_seg_nrrd_and_we_open_slicers(host, tmp_path):
    image, truth = blocks(matrix=oblique())
    classicseg.write_segmentation(classicseg.find_classes(image), tmp_path / "a.seg.nrrd")
    node = host.logics["Segmentations"].LoadSegmentationFromFile(str(tmp_path / "a.seg.nrrd"))
    assert names(node) == ["Class 1", "Class 2", "Class 3"]
    assert np.array_equal(host.segment_array(node, "Segment_2", host.add_volume(image)), truth == 2)
    storage = node.GetStorageNode()
    storage.SetFileName(str(tmp_path / "b.seg.nrrd"))
    assert storage.WriteData(node)
    back = classicseg.read_segmentation(tmp_path / "b.seg.nrrd")
    assert back.labels.same_grid(image)
    assert np.array_equal(back.labels.array, truth)


def test_a_scene_of_record_format_1_opens_and_can_be_run_again(host):
    host.open(scans.REPOSITORY / "Testing" / "fixtures" / "record_1.mrb")
    logic = RobustSegLogic(host.scene)
    output, volume = (host.scene.GetFirstNodeByName(name) for name in ("Scan classes", "Scan"))
    assert np.array_equal(labels_of(host, output, "classes", volume), blocks()[1])
    assert logic.record(output)["estimates"]["class_count"] == 3
    assert logic.record(output)["summary"] == {}
    table = logic.statisticsTable(output)
    assert table_columns(table)["Mean"] == [20, 80, 160]
    logic.findClasses(volume, output)
    assert names(output) == ["Class 1", "Class 2", "Class 3"]
    assert logic.statisticsTable(output) is table


def test_objects_are_segments_with_their_table(host):
    logic, volume = RobustSegLogic(host.scene), host.add_volume(NUCLEI)
    output, expected = logic.findObjects(volume), classicseg.find_objects(NUCLEI)
    assert names(output) == [f"Object {n}" for n in (1, 2, 3, 4)]
    assert np.array_equal(labels_of(host, output, "objects", volume), expected.labels.array)
    table = table_columns(logic.statisticsTable(output))
    assert table["Centre R [um]"] == pytest.approx(expected.table()["Centre R (µm)"])
    assert table["Volume [um3]"] == pytest.approx(expected.table()["Volume (µm³)"])
    labelMap = host.add("vtkMRMLLabelMapVolumeNode")
    assert logic.findObjects(volume, labelMap) is labelMap
    assert table_columns(logic.statisticsTable(labelMap)) == table


def test_hundreds_of_objects_go_to_a_label_map_that_keeps_its_table_and_colours(host):
    RobustSegLogic(host.scene).findObjects(host.add_volume(hundreds(), "Stack"))
    other = host.reloaded()
    logic, output = RobustSegLogic(other.scene), other.scene.GetFirstNodeByName("Stack objects")
    assert output.IsA("vtkMRMLLabelMapVolumeNode")
    sizes = np.bincount(slicer.util.arrayFromVolume(output).ravel())[1:]
    assert table_columns(logic.statisticsTable(output))["Voxels"] == sizes.tolist()
    assert logic.record(output)["summary"]["Objects"] == 300
    assert output.GetDisplayNode().GetColorNode().GetColorName(300) == "Object 300"
