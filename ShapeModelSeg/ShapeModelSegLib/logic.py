"""MRML in, MRML out. No Qt."""

import json
import os
from collections.abc import Sequence

import numpy as np
import slicer
import vtk
from numpy.typing import ArrayLike
from vtk.util import numpy_support

from classicseg import (
    FitParameters,
    FitResult,
    InputError,
    ShapeModel,
    StructureParameters,
    TrainingParameters,
    fit_shape_model,
    read_shape_model,
    read_training_cases,
    segment_structures,
    train_shape_model,
    write_shape_model,
)
from classicseg.core.parameters import checked_parameters
from classicseg.core.progress import Progress, silent
from classicseg.io.write import PathLike
from classicseg.mrml.geometry import matrix_from
from classicseg.mrml.inputs import image_and_mask, points_from
from classicseg.mrml.logic import SceneLogic, log_warnings
from classicseg.mrml.nodes import Node, check_output_kind, new_node
from classicseg.mrml.segmentations import check_output_node
from classicseg.mrml.staging import Stages, computed, staged
from classicseg.mrml.tables import Curve, fill_chart, fill_table

from .cases import casesFromNodes

_CURVES = "ShapeModelSeg.fit.Curves"
_WARNINGS = "ShapeModelSeg.train.Warnings"


class ShapeModelSegLogic(SceneLogic):
    """Label the brain's structures by the built-in model, or train or load a model and fit that.

    The attribute `model` is the current `ShapeModel`, or None; it is never the built-in one. It is
    saved as a file, not in the scene. An error or a cancel leaves the scene and the current model
    as they were.

    Args:
        scene: The MRML scene. None takes the Slicer application's.

    Example:
        from ShapeModelSegLib import ShapeModelSegLogic

        logic = ShapeModelSegLogic()
    """

    moduleName = "ShapeModelSeg"

    def __init__(self, scene: Node = None) -> None:
        super().__init__(scene)
        self.model: ShapeModel | None = None

    @staged
    def segmentStructures(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: StructureParameters | None = None,
        maskNode: Node = None,
        maskSegmentID: str | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Label the brain's structures in an MR head (T1, T2 or FLAIR) by the built-in model. See
        `segment_structures`.

        Args:
            volumeNode: The scalar volume node to work on, raw or skull-stripped. It is not changed.
            outputNode: A segmentation node, or None for a new one. This method's earlier segments
                in it are replaced, and all others are kept.
            parameters: A `StructureParameters`, or None for the defaults.
            maskNode: A segmentation or label map node of the brain, in place of skull stripping.
            maskSegmentID: The ID or name of one segment of `maskNode`. None takes all, but for
                those that the result replaces.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The segmentation node, in FreeSurfer's label values and colours. Its `statisticsTable`
            has each volume's fraction of the intracranial volume, its asymmetry and its fit score.

        Raises:
            InputError: A node is missing or of the wrong kind, or `segment_structures` refuses the
                input.

        Example:
            structures = logic.segmentStructures(getNode("Colin27"))
        """
        parameters = checked_parameters(parameters, StructureParameters)
        check_output_node(outputNode, self.scene)
        # Not "structures", under which `pickStructures` keeps its segments.
        image, mask = self._imageAndMask("anatomy", volumeNode, outputNode, maskNode, maskSegmentID)
        brain = None if maskNode is None else mask  # Else it is only what a warped image covers.
        result = yield from computed(
            lambda: segment_structures(image, parameters, brain_mask=brain, progress=progress)
        )
        return self._store(result, "anatomy", volumeNode, outputNode, image, parameters)

    @staged
    def train(
        self,
        cases: Sequence[tuple[Node, Node]] | PathLike,
        labels: Sequence[int | str] | None = None,
        *,
        parameters: TrainingParameters | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Train a model, and make it the current one. See `train_shape_model`.

        Args:
            cases: A case list file, or pairs of a volume node and its structures: a segmentation
                node, a label map node, or a list of closed curve nodes.
            labels: The structures to model, by label value or by name. None takes all of the first
                case.
            parameters: A `TrainingParameters`, or None for the defaults.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            A new table node with each case's errors.

        Raises:
            InputError: A case cannot be read or lacks a structure, or `train_shape_model` refuses
                the cases.

        Example:
            cases = [(getNode(f"Scan{n}"), getNode(f"Labels{n}")) for n in (1, 2, 3)]
            table = logic.train(cases, labels=[36, 37])
        """
        parameters = checked_parameters(parameters, TrainingParameters)
        read = (
            read_training_cases(cases)
            if isinstance(cases, str | os.PathLike)
            else list(casesFromNodes(cases, labels))
        )
        result = yield from computed(
            lambda: train_shape_model(read, labels, parameters, progress=progress)
        )
        self.model = result.model
        columns: dict[str, list[str] | list[float]] = {
            "Case": [case.name for case in result.cases],
            "Reconstruction error [mm]": [case.reconstruction_error_mm for case in result.cases],
        }
        for segment in result.model.segments if parameters.leave_one_out else ():
            dice = [(case.leave_one_out_dice or {})[segment.value] for case in result.cases]
            columns[f"Leave-one-out Dice: {segment.name}"] = dice
        table = new_node(self.scene, "vtkMRMLTableNode", "Shape model training")
        fill_table(table, columns)
        table.SetAttribute(_WARNINGS, json.dumps(result.warnings))
        log_warnings(table, result.warnings)
        return table

    def warnings(self, trainingTable: Node) -> list[str]:
        """What a training warned of.

        Args:
            trainingTable: The table node that `train` returned.

        Returns:
            The warnings, which may be none.

        Example:
            print(logic.warnings(logic.train("cases.csv")))
        """
        return list(json.loads(trainingTable.GetAttribute(_WARNINGS) or "[]"))

    def saveModel(self, path: PathLike) -> None:
        """Write the current model to a file.

        Args:
            path: The file, ending in ``.npz``.

        Raises:
            InputError: There is no model, or the file cannot be written.

        Example:
            logic.saveModel("nuclei.npz")
        """
        write_shape_model(self._current(), path)

    def loadModel(self, path: PathLike) -> None:
        """Read a model, and make it the current one.

        Args:
            path: A file from `saveModel` or from the command ``shape train``.

        Raises:
            InputError: The file is missing, is not a shape model, or is from a later version.

        Example:
            logic.loadModel("nuclei.npz")
        """
        self.model = read_shape_model(path)

    @staged
    def fit(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: FitParameters | None = None,
        start: Node | ArrayLike | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Label the current model's structures in a scan. See `fit_shape_model`.

        Args:
            volumeNode: The scalar volume node to work on. It is not changed.
            outputNode: A segmentation node, or None for a new one. This method's earlier segments
                in it are replaced, and all others are kept.
            parameters: A `FitParameters`, or None for the defaults.
            start: A point amid the structures (a markups node, or RAS in millimetres), or a
                transform from the model to the world (a linear transform node or a 4x4 matrix).
                None searches the scan.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The segmentation node, with the training's names, colours and label values. Its
            `statisticsTable` has the fit scores.

        Raises:
            InputError: There is no model, a node is of the wrong kind, or the structures were not
                found.

        Example:
            logic.loadModel("nuclei.npz")
            nuclei = logic.fit(getNode("Colin27"))
        """
        parameters = checked_parameters(parameters, FitParameters)
        model = self._current()
        check_output_node(outputNode, self.scene)
        image, _ = image_and_mask(volumeNode, None, None)
        place = _start(start)
        result = yield from computed(
            lambda: fit_shape_model(image, model, parameters, start=place, progress=progress)
        )
        output = self._store(result, "fit", volumeNode, outputNode, image, parameters)
        self._storeCurves(output, result)
        return output

    def curves(self, segmentationNode: Node) -> list[Node]:
        """The outlines of a 2D model's fit, as they stood before the voxel step.

        Args:
            segmentationNode: The node that `fit` returned.

        Returns:
            Editable closed curve nodes, named as their structures. A 3D fit has none.

        Example:
            for curve in logic.curves(logic.fit(getNode("Slice"))):
                print(curve.GetName())
        """
        count = segmentationNode.GetNumberOfNodeReferences(_CURVES)
        return [
            node for n in range(count) if (node := segmentationNode.GetNthNodeReference(_CURVES, n))
        ]

    def showShape(self, deviations: ArrayLike = (), modelNodes: Sequence[Node] = ()) -> list[Node]:
        """Show the current model's mean shape, moved along its modes of variation.

        Args:
            deviations: Standard deviations along the first modes. With none, the mean is shown.
            modelNodes: The nodes of an earlier call, to move them as a slider does. With none, new
                ones are made.

        Returns:
            A model node for each structure.

        Raises:
            InputError: There is no model, or `modelNodes` is not one model node for each structure.

        Example:
            nodes = logic.showShape()
            logic.showShape([2, -1], modelNodes=nodes)
        """
        model = self._current()
        surfaces = model.surfaces(deviations)
        if modelNodes and len(modelNodes) != len(surfaces):
            raise InputError(
                f"The model has {len(surfaces)} structures, but {len(modelNodes)} nodes were given."
            )
        for node in modelNodes:
            check_output_kind(node, "vtkMRMLModelNode", self.scene)
        nodes = list(modelNodes) or [
            new_node(self.scene, "vtkMRMLModelNode", f"{s.name} shape") for s in model.segments
        ]
        for node, segment in zip(nodes, model.segments, strict=True):
            node.SetAndObservePolyData(_polyData(*surfaces[segment.value]))
            node.CreateDefaultDisplayNodes()
            node.GetDisplayNode().SetColor(segment.colour)
        return nodes

    def varianceChart(self) -> Node:
        """Plot the percentage of variance that each mode explains, and their running sum.

        Returns:
            A new plot chart node.

        Raises:
            InputError: There is no model.

        Example:
            chart = logic.varianceChart()
        """
        percents = 100 * self._current().variances
        modes = np.arange(1, len(percents) + 1)
        chart = new_node(self.scene, "vtkMRMLPlotChartNode", "Shape model variance")
        curves = [
            Curve("Each mode", modes, percents, (0.2, 0.4, 0.8)),
            Curve("Together", modes, percents.cumsum(), (0.8, 0.4, 0.2)),
        ]
        fill_chart(chart, "Variance explained", ("Mode", "Percent"), curves)
        return chart

    def _current(self) -> ShapeModel:
        if self.model is None:
            raise InputError("There is no model yet. Call train or loadModel first.")
        return self.model

    def _storeCurves(self, output: Node, result: FitResult) -> None:
        for node in self.curves(output):
            self.scene.RemoveNode(node)
        output.RemoveNodeReferenceIDs(_CURVES)
        for segment in result.segments:
            for points in result.curves.get(segment.value, ()):
                node = self.scene.AddNewNodeByClass("vtkMRMLMarkupsClosedCurveNode", segment.name)
                node.CreateDefaultDisplayNodes()
                node.GetDisplayNode().SetSelectedColor(segment.colour)
                node.SetControlPointPositionsWorld(_points(points))
                output.AddNodeReferenceID(_CURVES, node.GetID())


def _start(start: Node | ArrayLike | None) -> np.ndarray | None:
    node: Node = start
    if isinstance(node, slicer.vtkMRMLTransformNode):
        if not node.IsTransformToWorldLinear():
            raise InputError(f"The start {node.GetName()!r} must be a linear transform.")
        return matrix_from(node.GetMatrixTransformToWorld)
    return None if start is None else points_from(start)


def _points(array: np.ndarray) -> Node:
    points = vtk.vtkPoints()
    points.SetData(numpy_support.numpy_to_vtk(np.ascontiguousarray(array, float), deep=True))
    return points


def _polyData(points: np.ndarray, faces: np.ndarray) -> Node:
    cells = vtk.vtkCellArray()
    cells.SetData(
        faces.shape[1],
        numpy_support.numpy_to_vtkIdTypeArray(faces.astype(np.int64).ravel(), deep=True),
    )
    surface = vtk.vtkPolyData()
    surface.SetPoints(_points(points))
    (surface.SetLines if faces.shape[1] == 2 else surface.SetPolys)(cells)
    return surface
