"""The hard inputs that can reach a logic class, through each of its methods."""

import logging

import numpy as np
import pytest
import slicer
from RobustSegLib import RobustSegLogic
from ShapeModelSegLib import ShapeModelSegLogic
from WatershedSegLib import WatershedSegLogic

from classicseg import InputError, Segment, Segmentation, Volume
from classicseg.core import limits
from classicseg.data.phantoms import shape_phantom
from classicseg.imageops.resample import labels_on_grid
from classicseg.mrml.geometry import matrix_from
from classicseg.mrml.inputs import labels_from_node
from classicseg.mrml.segmentations import store_segments
from classicseg.mrml.tables import table_columns
from Testing.support import hard
from Testing.support.host import bend, names
from Testing.support.jobs import (
    IMAGE,
    JOBS,
    OF_HEADS,
    QUICK,
    SEEDS,
    START,
    TRUTH,
    agreement,
    clean_result,
)
from Testing.support.phantoms import oblique
from Testing.support.shapes import coronal, mean_dice, trained


def call(host, name, volume, **options):
    """Drawn labels go under the volume's own transform."""
    robust, watershed, shape = (
        kind(host.scene) for kind in (RobustSegLogic, WatershedSegLogic, ShapeModelSegLogic)
    )

    def drawn(labels):
        node = host.add_segments(labels)
        node.SetAndObserveTransformNodeID(volume.GetTransformNodeID())
        return node

    if name == "propagate":
        output = watershed.prepare(volume, drawn(START), **options)
        watershed.startFromSegments()
        watershed.combine()
        return output
    if name == "grow":
        return watershed.growRegions(volume, seedsNode=drawn(SEEDS), **options)
    if name == "fit":
        shape.model = trained(2).model
    methods = {
        "brain": robust.extractBrain,
        "tissues": robust.segmentTissues,
        "structures": shape.segmentStructures,
        "classes": robust.findClasses,
        "objects": robust.findObjects,
        "denoise": watershed.denoise,
        "watershed": watershed.findPrimitives,
        "fit": shape.fit,
    }
    return methods[name](volume, **options)


def in_world(node):
    if node.IsA("vtkMRMLSegmentationNode"):
        return labels_from_node(node).labels
    matrix = matrix_from(node.GetIJKToRASMatrix)
    if parent := node.GetParentTransformNode():
        matrix = matrix_from(parent.GetMatrixTransformToWorld) @ matrix
    return Volume(slicer.util.arrayFromVolume(node), matrix)


def colour_node(host, volume, factors):
    node = host.add("vtkMRMLVectorVolumeNode")
    slicer.util.updateVolumeFromArray(node, volume.array[..., None] * np.float32(factors))
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(volume.ijk_to_ras))
    return node


@pytest.mark.parametrize("name", JOBS)
def test_a_padded_permuted_grey_colour_volume_with_spikes_and_nan_under_a_linear_transform(
    host, name, caplog
):
    image = hard.nan_in_a_corner(
        hard.padded(hard.spikes(hard.big_endian_uint16(JOBS[name].scan())))
    )
    volume, turn = (
        colour_node(host, hard.permuted(image), [1, 1, 1]),
        hard.tilted(Volume(TRUTH)).ijk_to_ras,
    )
    volume.SetAndObserveTransformNodeID(host.add_transform(turn).GetID())
    before = slicer.util.arrayFromVolume(volume).copy()
    with caplog.at_level(logging.WARNING):
        found = in_world(call(host, name, volume))
    assert agreement(name, Volume(found.array, np.linalg.inv(turn) @ found.ijk_to_ras)) >= 0.99
    assert "voxels are NaN" in caplog.text
    assert np.array_equal(slicer.util.arrayFromVolume(volume), before, equal_nan=True)


@pytest.mark.parametrize("name", [name for name in JOBS if name != "fit"])
def test_a_non_linear_transform(host, name):
    scan = JOBS[name].scan()
    volume = host.add_volume(scan)
    volume.SetAndObserveTransformNodeID(host.add_transform(bend()).GetID())
    found = in_world(call(host, name, volume))
    stride = 1 if name in QUICK else 3
    index = np.argwhere(np.ones(scan.shape, bool)[::stride, ::stride, ::stride]) * stride
    backwards = bend().GetInverse()
    places = found.to_index([backwards.TransformPoint(point) for point in scan.to_ras(index)])
    voxels = np.rint(places).astype(int)
    inside = ((voxels >= 0) & (voxels < found.shape)).all(axis=1)
    array = np.zeros(scan.shape, found.array.dtype)
    array[tuple(index[inside].T)] = found.array[tuple(voxels[inside].T)]
    if name in QUICK:
        assert agreement(name, scan.with_array(array)) > 0.88  # Resampled twice
    else:
        assert np.mean(array[tuple(index.T)] == clean_result(name).array[tuple(index.T)]) > 0.93


def test_a_shape_fit_under_a_non_linear_transform(host):
    logic, (image, truth) = ShapeModelSegLogic(host.scene), shape_phantom(9)
    logic.model, volume = trained(3).model, host.add_volume(image)
    known = host.add_volume(truth.labels, class_name="vtkMRMLLabelMapVolumeNode")
    transform = host.add_transform(bend())
    for node in (volume, known):
        node.SetAndObserveTransformNodeID(transform.GetID())
    assert mean_dice(labels_from_node(logic.fit(volume)), labels_from_node(known)) > 0.88


@pytest.mark.parametrize("name", JOBS)
def test_refusals_name_their_cause_and_add_no_result(host, name, monkeypatch):
    volumes = {
        "constant": host.add_volume(IMAGE.with_array(np.ones(IMAGE.shape, np.int16))),
        "3 colour channels. Choose one": colour_node(host, IMAGE, [1, 2, 3]),
        "is empty": host.add("vtkMRMLScalarVolumeNode"),
        "too large for the memory": host.add_volume(
            Volume(np.pad(TRUTH, ((0, 200), (0, 200), (0, 200))))
        ),
    }
    if name in (*OF_HEADS, "propagate"):
        volumes["only one slice"] = host.add_volume(Volume(IMAGE.array[:1]))
    monkeypatch.setattr(limits, "free_memory", lambda: 5e7)
    for message, volume in volumes.items():
        with pytest.raises(InputError, match=message):
            call(host, name, volume)
    if name not in ("denoise", "fit"):
        for message, mask in {
            "mask is empty": IMAGE.with_array(0 * TRUTH),
            "not overlap": Volume(TRUTH, np.eye(4) + 900 * np.eye(4, k=3)),
        }.items():
            node = host.add_volume(mask, class_name="vtkMRMLLabelMapVolumeNode")
            with pytest.raises(InputError, match=message):
                call(host, name, host.add_volume(IMAGE), maskNode=node)
    assert not host.scene.GetNumberOfNodesByClass("vtkMRMLTableNode")


def test_training_on_cases_under_transforms_with_labels_on_other_grids(host):
    cases = []
    for seed, change in enumerate([hard.int16_below_0, hard.spikes, hard.nan_in_a_corner]):
        image, labels = coronal(seed)
        cases.append(
            (
                host.add_volume(change(image)),
                host.add_volume(
                    hard.permuted(hard.padded(labels.labels)),
                    class_name="vtkMRMLLabelMapVolumeNode",
                ),
            )
        )
        transform = host.add_transform(np.eye(4) + 40 * seed * np.eye(4, k=3))
        for node in cases[-1]:
            node.SetAndObserveTransformNodeID(transform.GetID())
    logic, (image, truth) = ShapeModelSegLogic(host.scene), coronal(9)
    logic.train(cases)
    assert mean_dice(labels_from_node(logic.fit(host.add_volume(image))), truth) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_any_result_comes_back_from_a_saved_scene_with_its_names_as_text(host, seed):
    rng = np.random.default_rng(seed)
    values = sorted(rng.choice(np.arange(1, [9, 250, 4000][seed]), 3, replace=False).tolist())
    array = rng.choice([0, *values], rng.integers(3, 12, 3)).astype(np.uint16)
    texts = ["=1+1", '<b>"a" & b</b>', "Größe, 脳"]
    labels = Volume(array, oblique(seed))
    source = host.add("vtkMRMLSegmentationNode", "Source")
    store_segments(
        source, Segmentation(labels, tuple(map(Segment.numbered, values, texts))), "Mine"
    )
    volume = host.add_volume(labels.with_array(array.astype(np.float32)))
    WatershedSegLogic(host.scene).growRegions(
        volume, host.add("vtkMRMLSegmentationNode", "Out"), seedsNode=source
    )
    other = host.reloaded()
    source, output = map(other.scene.GetFirstNodeByName, ("Source", "Out"))
    assert np.array_equal(labels_on_grid(labels_from_node(source).labels, labels), array)
    table = table_columns(WatershedSegLogic(other.scene).statisticsTable(output))
    assert names(source) == names(output) == texts
    assert table["Segment"] == [text.replace('"', "'") for text in texts]
