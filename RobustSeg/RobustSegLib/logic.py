"""MRML in, MRML out. No Qt."""

import numpy as np

from classicseg import (
    BrainParameters,
    BrainResult,
    ClassParameters,
    ClassResult,
    InputError,
    Segment,
    TissueParameters,
    TissueResult,
    Volume,
    extract_brain,
    find_classes,
    segment_tissues,
)
from classicseg.core.parameters import Parameters, checked_parameters
from classicseg.core.progress import Progress, silent
from classicseg.mrml.logic import SceneLogic
from classicseg.mrml.nodes import Node
from classicseg.mrml.segmentations import check_output_node
from classicseg.mrml.staging import Stages, computed, staged
from classicseg.mrml.tables import Curve, fill_chart


class RobustSegLogic(SceneLogic):
    """Automatic segmentation of a volume node.

    The three methods take the same arguments, and return the segmentation node:

    - `outputNode`: a segmentation node, or None for a new one. The method's own earlier segments
      in it are replaced, and all others are kept.
    - `maskNode`: a segmentation, label map or ROI node that limits what is labelled.
    - `maskSegmentID`: the ID or name of one segment of `maskNode`; all of them if None.
    - `progress`: called with the fraction done and the step; may raise `classicseg.Cancelled`.

    An error or a cancel leaves the scene as it was.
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
        """The brain of a T1 head, as one segment."""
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
        """CSF, grey and white matter. With `maskIsBrain`, the mask replaces brain extraction."""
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
        """The classes of any stack, estimated inside the mask."""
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

    def histogramChart(self, segmentationNode: Node) -> Node:
        """The plot chart node with the histogram and modes of the node's latest result, or None."""
        return self._attachment(segmentationNode, "Histogram")

    def driftChart(self, segmentationNode: Node) -> Node:
        """The plot chart node with each class's level along the stack, or None."""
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
