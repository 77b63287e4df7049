"""MRML in, MRML out. No Qt."""

from collections.abc import Sequence

import numpy as np
import slicer

from classicseg import (
    DenoiseParameters,
    GrowParameters,
    InputError,
    Segment,
    Segmentation,
    Volume,
    WatershedParameters,
    denoise,
    find_primitives,
    grow_regions,
)
from classicseg.labels import label_type
from classicseg.mrml.geometry import Node
from classicseg.mrml.inputs import image_and_mask, labels_from_node, points_from
from classicseg.mrml.logic import checked_parameters, log_warnings
from classicseg.mrml.segmentations import check_output_node, owned_segments
from classicseg.mrml.volumes import LABELS, SCALAR, check_output_volume, store_volume
from classicseg.progress import Progress, silent
from classicseg.segments import MOST_SEGMENTS
from classicseg.volume import voxels_at

from .interactive import InteractiveLogic


class WatershedSegLogic(InteractiveLogic):
    """Denoising, primitives and region growing here; the interactive session in the base class.

    `outputNode`, `maskNode`, `maskSegmentID` and `progress` are as in `RobustSegLogic`. An error or
    a cancel leaves the scene as it was.
    """

    def denoise(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: DenoiseParameters | None = None,
        progress: Progress = silent,
    ) -> Node:
        """The filtered image, as a scalar volume node."""
        parameters = checked_parameters(parameters, DenoiseParameters)
        check_output_volume(outputNode, SCALAR, self.scene, volumeNode)
        result = denoise(image_and_mask(volumeNode, None, None)[0], parameters, progress=progress)
        log_warnings(volumeNode, result.warnings)
        return store_volume(self.scene, result.image, outputNode, SCALAR, volumeNode, "denoised")

    def findPrimitives(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: WatershedParameters | None = None,
        maskNode: Node = None,
        maskSegmentID: str | None = None,
        progress: Progress = silent,
    ) -> Node:
        """The merged volume primitives, as a label map node."""
        parameters = checked_parameters(parameters, WatershedParameters)
        check_output_volume(outputNode, LABELS, self.scene, volumeNode, maskNode)
        image, mask = image_and_mask(volumeNode, maskNode, maskSegmentID)
        result = find_primitives(image, parameters, mask=mask, progress=progress)
        log_warnings(volumeNode, result.warnings)
        labels = result.labels(parameters.merge_level)
        return store_volume(self.scene, labels, outputNode, LABELS, volumeNode, "primitives")

    def growRegions(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: GrowParameters | None = None,
        seedsNode: Node = None,
        seedSegmentIDs: Sequence[str] = (),
        maskNode: Node = None,
        maskSegmentID: str | None = None,
        progress: Progress = silent,
    ) -> Node:
        """Queue-based growing, into a segmentation node or a label map node.

        Without an `outputNode`, up to 255 regions become segments and more become a label map.
        `seedsNode` is a segmentation (all its segments, or those named), a label map, or markup
        points, of which those with the same name seed one region. None finds seeds automatically.
        """
        parameters = checked_parameters(parameters, GrowParameters)
        wantsLabelMap = isinstance(outputNode, slicer.vtkMRMLLabelMapVolumeNode)
        if wantsLabelMap:
            check_output_volume(outputNode, LABELS, self.scene, volumeNode, seedsNode, maskNode)
        else:
            check_output_node(outputNode, self.scene)
        image, mask = image_and_mask(volumeNode, maskNode, maskSegmentID)
        seeds = None if seedsNode is None else self._seeds(seedsNode, seedSegmentIDs, image)
        result = grow_regions(image, parameters, seeds=seeds, mask=mask, progress=progress)
        if result.segments and not wantsLabelMap:
            return self._store(result, "regions", volumeNode, outputNode, image, parameters)
        if outputNode is not None and not wantsLabelMap:
            raise InputError(
                f"There are {result.regions} regions, and a segmentation takes {MOST_SEGMENTS}. "
                "Choose a label map as the output, and pick regions from it by points."
            )
        log_warnings(volumeNode, result.warnings)
        return store_volume(self.scene, result.labels, outputNode, LABELS, volumeNode, "regions")

    def _seeds(self, node: Node, segmentIDs: Sequence[str], image: Volume) -> Segmentation:
        if isinstance(node, slicer.vtkMRMLMarkupsNode):
            voxels = voxels_at(image, points_from(node))
            placed = range(node.GetNumberOfControlPoints())
            names = [
                node.GetNthControlPointLabel(n)
                for n in placed
                if node.GetNthControlPointPositionStatus(n) == node.PositionDefined
            ]
            values = {name: value for value, name in enumerate(dict.fromkeys(names), 1)}
            labels: np.ndarray = np.zeros(image.shape, label_type(len(values)))
            labels[tuple(voxels.T)] = [values[name] for name in names]
            return Segmentation(
                image.with_array(labels),
                tuple(Segment.numbered(v, name) for name, v in values.items()),
            )
        if isinstance(node, slicer.vtkMRMLSegmentationNode) and not segmentIDs:
            # Regions grown into the seeds' own node before are not seeds.
            grown = owned_segments(node, f"{self.moduleName}.regions")
            segmentIDs = [one for one in node.GetSegmentation().GetSegmentIDs() if one not in grown]
        return labels_from_node(node, segmentIDs)
