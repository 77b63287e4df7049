"""MRML in, MRML out. No Qt."""

import numpy as np
import slicer

from classicseg import (
    BrainParameters,
    BrainResult,
    ClassParameters,
    ClassResult,
    InputError,
    ObjectParameters,
    Segment,
    TissueParameters,
    TissueResult,
    Volume,
    extract_brain,
    find_classes,
    find_objects,
    segment_tissues,
)
from classicseg.core.parameters import Parameters, checked_parameters
from classicseg.core.progress import Progress, silent
from classicseg.mrml.logic import SceneLogic
from classicseg.mrml.nodes import Node
from classicseg.mrml.segmentations import check_output_node
from classicseg.mrml.staging import Stages, computed, staged
from classicseg.mrml.tables import Curve, column_title, fill_chart
from classicseg.mrml.volumes import LABELS, check_output_volume, colour_labels, store_volume


class RobustSegLogic(SceneLogic):
    """Automatic segmentation of a volume node: skull stripping, tissues, classes and objects.

    An error or a cancel leaves the scene as it was.

    Args:
        scene: The MRML scene. None takes the Slicer application's.

    Example:
        from RobustSegLib import RobustSegLogic

        logic = RobustSegLogic()
    """

    moduleName = "RobustSeg"

    @staged
    def extractBrain(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: BrainParameters | None = None,
        maskNode: Node = None,
        maskSegmentID: str | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Skull stripping of an MR head: T1, T2, FLAIR, PD or b0. See `extract_brain`.

        Args:
            volumeNode: The scalar volume node to work on. It is not changed.
            outputNode: A segmentation node, or None for a new one. This method's earlier segments
                in it are replaced, and all others are kept.
            parameters: A `BrainParameters`, or None for the defaults.
            maskNode: A segmentation, label map or ROI node that limits what is labelled.
            maskSegmentID: The ID or name of one segment of `maskNode`. None takes all, but for
                those that the result replaces.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The segmentation node, with the brain as one segment.

        Raises:
            InputError: A node is missing or of the wrong kind, or `extract_brain` refuses the
                input.

        Example:
            parameters = classicseg.BrainParameters(extent="tissue")
            brain = logic.extractBrain(getNode("Colin27"), parameters=parameters)
        """
        parameters = checked_parameters(parameters, BrainParameters)
        image, mask = self._inputs("brain", volumeNode, outputNode, maskNode, maskSegmentID)
        result = yield from computed(
            lambda: extract_brain(image, parameters, mask=mask, progress=progress)
        )
        return self._storeWithHistogram(result, "brain", volumeNode, outputNode, image, parameters)

    @staged
    def segmentTissues(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: TissueParameters | None = None,
        maskNode: Node = None,
        maskSegmentID: str | None = None,
        maskIsBrain: bool = False,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Tissue segmentation of an MR head (T1, T2, FLAIR, PD or b0), with bias field correction.
        See `segment_tissues`.

        Args:
            volumeNode: The scalar volume node to work on. It is not changed.
            outputNode: A segmentation node, or None for a new one. This method's earlier segments
                in it are replaced, and all others are kept.
            parameters: A `TissueParameters`, or None for the defaults.
            maskNode: A segmentation, label map or ROI node that limits what is labelled.
            maskSegmentID: The ID or name of one segment of `maskNode`. None takes all, but for
                those that the result replaces.
            maskIsBrain: Take the mask for the brain, in place of skull stripping.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The segmentation node, with segments for CSF, grey matter and white matter.

        Raises:
            InputError: A node is missing or of the wrong kind, `maskIsBrain` has no mask, or
                `segment_tissues` refuses the input.

        Example:
            head = getNode("Colin27")
            brain = logic.extractBrain(head)
            tissues = logic.segmentTissues(head, maskNode=brain, maskIsBrain=True)
        """
        parameters = checked_parameters(parameters, TissueParameters)
        image, mask = self._inputs("tissues", volumeNode, outputNode, maskNode, maskSegmentID)
        if maskIsBrain and maskNode is None:
            raise InputError("maskIsBrain needs a maskNode.")
        brain, limit = (mask, None) if maskIsBrain else (None, mask)
        result = yield from computed(
            lambda: segment_tissues(
                image, parameters, brain_mask=brain, mask=limit, progress=progress
            )
        )
        return self._storeWithHistogram(
            result, "tissues", volumeNode, outputNode, image, parameters
        )

    @staged
    def findClasses(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: ClassParameters | None = None,
        maskNode: Node = None,
        maskSegmentID: str | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Find the intensity classes of any stack, and their number. See `find_classes`.

        Args:
            volumeNode: The scalar volume node to work on. It is not changed.
            outputNode: A segmentation node, or None for a new one. This method's earlier segments
                in it are replaced, and all others are kept.
            parameters: A `ClassParameters`, or None for the defaults.
            maskNode: A segmentation, label map or ROI node, within which classes are estimated and
                labelled.
            maskSegmentID: The ID or name of one segment of `maskNode`. None takes all, but for
                those that the result replaces.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The segmentation node, with a segment for each class from dark to bright.

        Raises:
            InputError: A node is missing or of the wrong kind, or `find_classes` refuses the input.

        Example:
            classes = logic.findClasses(getNode("Stack"), maskNode=getNode("ROI"))
        """
        parameters = checked_parameters(parameters, ClassParameters)
        image, mask = self._inputs("classes", volumeNode, outputNode, maskNode, maskSegmentID)
        result = yield from computed(
            lambda: find_classes(image, parameters, mask=mask, progress=progress)
        )
        output = self._storeWithHistogram(
            result, "classes", volumeNode, outputNode, image, parameters
        )
        curves = [
            Curve(segment.name, np.flatnonzero(~np.isnan(row)), row[~np.isnan(row)], segment.colour)
            for segment, row in zip(result.segments, result.levels, strict=False)
        ]
        chart = self._attach(output, "Drift", "vtkMRMLPlotChartNode")
        fill_chart(chart, f"Drift along {result.axis}", ("Slice", "Grey level"), curves)
        return output

    @staged
    def findObjects(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: ObjectParameters | None = None,
        maskNode: Node = None,
        maskSegmentID: str | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Give each nucleus or other blob its own label, and measure it. See `find_objects`.

        Args:
            volumeNode: The scalar volume node to work on. It is not changed.
            outputNode: A segmentation or label map node, or None for a new one. In a segmentation,
                this method's earlier segments are replaced, and all others are kept.
            parameters: An `ObjectParameters`, or None for the defaults.
            maskNode: A segmentation, label map or ROI node, within which objects are found.
            maskSegmentID: The ID or name of one segment of `maskNode`. None takes all, but for
                those that the result replaces.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The node with the objects; `statisticsTable` gives their table. Over 255 would stall
            Slicer as segments, so they go to a new label map, and a given segmentation is left alone.

        Raises:
            InputError: A node is missing or of the wrong kind, or `find_objects` refuses the input.

        Example:
            nuclei = logic.findObjects(getNode("Stack"))
            print(logic.statisticsTable(nuclei).GetNumberOfRows(), "nuclei")
        """
        parameters = checked_parameters(parameters, ObjectParameters)
        labelMap = outputNode if isinstance(outputNode, slicer.vtkMRMLLabelMapVolumeNode) else None
        check_output_volume(labelMap, LABELS, self.scene, volumeNode, maskNode)
        segmentation = outputNode if labelMap is None else None
        image, mask = self._inputs("objects", volumeNode, segmentation, maskNode, maskSegmentID)
        result = yield from computed(
            lambda: find_objects(image, parameters, mask=mask, progress=progress)
        )
        columns = {column_title(heading): values for heading, values in result.table().items()}
        if labelMap is None and len(result.segments) == len(result.objects):
            return self._store(
                result, "objects", volumeNode, outputNode, image, parameters, columns
            )
        check_output_volume(labelMap, LABELS, self.scene)  # It may have been deleted meanwhile.
        labelMap = store_volume(self.scene, result.labels, labelMap, LABELS, volumeNode, "objects")
        colour_labels(labelMap, len(result.objects), "Object")
        return self._describe(labelMap, result, "objects", parameters, columns)

    def histogramChart(self, segmentationNode: Node) -> Node:
        """The histogram of a node's latest result, with the modes that were found.

        Args:
            segmentationNode: A segmentation node that holds a result.

        Returns:
            The plot chart node, or None if the result has no histogram.

        Raises:
            InputError: The node is not a segmentation node.

        Example:
            chart = logic.histogramChart(logic.extractBrain(getNode("Colin27")))
        """
        return self._attachment(segmentationNode, "Histogram")

    def driftChart(self, segmentationNode: Node) -> Node:
        """Each class's grey level against the slice number.

        Args:
            segmentationNode: A segmentation node that holds a result.

        Returns:
            The plot chart node, or None if the latest result is not from `findClasses`.

        Raises:
            InputError: The node is not a segmentation node.

        Example:
            chart = logic.driftChart(logic.findClasses(getNode("Stack")))
        """
        return self._attachment(segmentationNode, "Drift")

    def _inputs(
        self,
        method: str,
        volumeNode: Node,
        outputNode: Node,
        maskNode: Node,
        maskSegmentID: str | None,
    ) -> tuple[Volume, Volume | None]:
        check_output_node(outputNode, self.scene)
        return self._imageAndMask(method, volumeNode, outputNode, maskNode, maskSegmentID)

    def _storeWithHistogram(
        self,
        result: BrainResult | TissueResult | ClassResult,
        method: str,
        volumeNode: Node,
        outputNode: Node,
        image: Volume,
        parameters: Parameters,
    ) -> Node:
        output = self._store(result, method, volumeNode, outputNode, image, parameters)
        if (histogram := result.histogram) is not None:
            curves = [Curve("Histogram", histogram.levels, histogram.counts, (0.2, 0.2, 0.2))]
            height = np.array([0, histogram.counts.max()])
            for number, (name, level) in enumerate(result.modes().items(), 1):
                curves.append(
                    Curve(name, np.full(2, level), height, Segment.numbered(number).colour)
                )
            chart = self._attach(output, "Histogram", "vtkMRMLPlotChartNode")
            fill_chart(chart, "Histogram and modes", ("Grey level", "Count"), curves)
        return output
