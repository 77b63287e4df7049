import numpy as np
import pytest
import slicer
import vtk
from RobustSegLib import RobustSegLogic
from ShapeModelSegLib import ShapeModelSegLogic

from classicseg import InputError, TrainingParameters
from classicseg.data.phantoms import SEGMENTS, shape_phantom
from classicseg.mrml.tables import table_columns
from Testing.support.charts import chart_curves
from Testing.support.host import labels_of, names
from Testing.support.phantoms import oblique
from Testing.support.shapes import coronal, trained


def drawn_case(host, seed, order):
    """Segments with the phantom's names, made in some order, so that their label values differ."""
    image, labels = coronal(seed)
    values = np.zeros(13, np.uint8)
    values[[segment.value for segment in order]] = range(1, len(order) + 1)
    node = host.add_segments(image.with_array(values[labels.labels.array]))
    for number, segment in enumerate(order):
        node.GetSegmentation().GetNthSegment(number).SetName(segment.name)
        node.GetSegmentation().GetNthSegment(number).SetColor(segment.colour)
    return host.add_volume(image, f"Scan {seed}"), node


def test_train_on_segments_by_name_save_load_and_fit_with_editable_curves(host, tmp_path):
    logic = ShapeModelSegLogic(host.scene)
    cases = [drawn_case(host, seed, SEGMENTS[seed:] + SEGMENTS[:seed]) for seed in range(3)]
    table = table_columns(logic.train(cases, parameters=TrainingParameters(leave_one_out=True)))
    assert table["Case"] == ["Scan 0", "Scan 1", "Scan 2"]
    assert min(table["Leave-one-out Dice: Cavity"]) > 0.85
    logic.saveModel(tmp_path / "model.npz")

    logic = ShapeModelSegLogic(host.scene)
    logic.loadModel(tmp_path / "model.npz")
    image, truth = coronal(9)
    volume = host.add_volume(image, "New")
    logic.fit(volume, logic.fit(volume))
    other = host.reloaded()
    logic = ShapeModelSegLogic(other.scene)
    output, volume = (other.scene.GetFirstNodeByName(name) for name in ("New fit", "New"))
    assert names(output) == [segment.name for segment in SEGMENTS]
    assert output.GetSegmentation().GetNthSegment(1).GetColor() == pytest.approx(SEGMENTS[1].colour)
    assert (
        np.mean(
            np.array([0, 4, 11, 12])[labels_of(other, output, "fit", volume)] == truth.labels.array
        )
        > 0.99
    )
    curves = logic.curves(output)
    assert [curve.GetName() for curve in curves] == names(output)
    assert other.scene.GetNumberOfNodesByClass("vtkMRMLMarkupsClosedCurveNode") == 3
    centre = slicer.util.arrayFromMarkupsControlPoints(curves[2], world=True).mean(axis=0)
    assert centre == pytest.approx(
        image.to_ras(np.argwhere(truth.labels.array == 12)).mean(axis=0), abs=1.5
    )

    # The curves of a fit can be corrected, and then be a training case.
    logic.train([(volume, curves)])
    assert [segment.name for segment in logic.model.segments] == names(output)
    assert len(logic.model.anchors) == sum(curve.GetNumberOfControlPoints() for curve in curves)


def test_segments_that_are_not_trained_on_may_overlap_those_that_are(host):
    logic, cases = ShapeModelSegLogic(host.scene), [drawn_case(host, n, SEGMENTS) for n in range(2)]
    for volume, node in cases:
        RobustSegLogic(host.scene).findClasses(volume, node)
    logic.train(cases, ["Cavity", "Lens"])
    assert [segment.name for segment in logic.model.segments] == ["Cavity", "Lens"]


@pytest.mark.parametrize("start", ["point", "transform"])
def test_a_3d_fit_under_a_parent_transform_with_a_start_and_scores(host, start):
    logic = ShapeModelSegLogic(host.scene)
    logic.model = trained(3).model
    image, truth = shape_phantom(9)
    matrix = oblique(1, (1, 1, 1)) if start == "transform" else np.eye(4) + 30 * np.eye(4, k=3)
    matrix[:3, 0] *= np.sign(np.linalg.det(matrix))
    volume, node = host.add_volume(image), host.add_transform(matrix)
    volume.SetAndObserveTransformNodeID(node.GetID())
    if start == "point":
        node = host.add("vtkMRMLMarkupsFiducialNode")
        node.AddControlPointWorld(30, 0, 0)
    output = logic.fit(volume, start=node)
    assert np.mean(labels_of(host, output, "fit", volume) == truth.labels.array) > 0.997
    table = table_columns(logic.statisticsTable(output))
    assert (table["Label"], table["Doubtful"]) == ([4, 11, 12], ["no"] * 3)
    assert min(table["Fit score"]) > 0.8


def test_the_mean_and_the_modes_are_model_nodes_and_the_variance_a_plot(host):
    logic = ShapeModelSegLogic(host.scene)
    logic.model = trained(3).model
    nodes = logic.showShape()
    mass = vtk.vtkMassProperties()
    mass.SetInputData(nodes[2].GetPolyData())
    assert mass.GetVolume() == pytest.approx(4 / 3 * np.pi * 10 * 13 * 6, rel=0.2)
    before = slicer.util.arrayFromModelPoints(nodes[2]).copy()
    assert logic.showShape([0, 3], nodes) == nodes
    assert np.abs(slicer.util.arrayFromModelPoints(nodes[2]) - before).max() > 0.5
    assert chart_curves(logic.varianceChart())["Together"][1][-1] == pytest.approx(100)


def test_errors_leave_the_scene_and_the_model_as_they_were(host):
    logic = ShapeModelSegLogic(host.scene)
    cases = [drawn_case(host, 0, SEGMENTS), drawn_case(host, 1, SEGMENTS[:2])]
    before = host.node_ids()
    with pytest.raises(InputError, match="no model yet"):
        logic.fit(cases[0][0])
    with pytest.raises(InputError, match="Scan 1: It lacks Lens"):
        logic.train(cases)
    assert (host.node_ids(), logic.model) == (before, None)
