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
from classicseg.core.parameters import checked_parameters
from classicseg.core.progress import Progress, silent
from classicseg.core.segments import MOST_SEGMENTS
from classicseg.core.volume import voxels_at
from classicseg.imageops.labels import count_labels, label_type
from classicseg.mrml.inputs import image_and_mask, labels_from_node, points_from
from classicseg.mrml.logic import log_warnings
from classicseg.mrml.nodes import Node
from classicseg.mrml.segmentations import (
    add_segments,
    check_output_node,
    new_segmentation_node,
    owned_segments,
)
from classicseg.mrml.staging import Stages, computed, staged
from classicseg.mrml.volumes import LABELS, SCALAR, check_output_volume, store_volume

from .interactive import InteractiveLogic
from .structures import Structures


class WatershedSegLogic(InteractiveLogic):
    """Denoising, watershed primitives, region growing, and the interactive session.

    A scene has one session, which `prepare` begins. Its actions work on the current structure, which
    is a segment, and first take over edits made elsewhere, as in Segment Editor. An error or a
    cancel leaves the scene as it was.

    Args:
        scene: The MRML scene. None takes the Slicer application's.

    Example:
        from WatershedSegLib import WatershedSegLogic

        logic = WatershedSegLogic()
    """

    @staged
    def denoise(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: DenoiseParameters | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Remove noise and keep edges. See `denoise`.

        Args:
            volumeNode: The scalar volume node to work on. It is not changed.
            outputNode: Another scalar volume node, or None for a new one.
            parameters: A `DenoiseParameters`, or None for the defaults.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The scalar volume node with the filtered image.

        Raises:
            InputError: A node is missing or of the wrong kind, the output is the input, or the
                image is unusable.

        Example:
            denoised = logic.denoise(getNode("Colin27"))
        """
        parameters = checked_parameters(parameters, DenoiseParameters)
        check_output_volume(outputNode, SCALAR, self.scene, volumeNode)
        image, _ = image_and_mask(volumeNode, None, None)
        result = yield from computed(lambda: denoise(image, parameters, progress=progress))
        log_warnings(volumeNode, result.warnings)
        return store_volume(self.scene, result.image, outputNode, SCALAR, volumeNode, "denoised")

    @staged
    def findPrimitives(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: WatershedParameters | None = None,
        maskNode: Node = None,
        maskSegmentID: str | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """3D watershed with basin merging. See `find_primitives`.

        Args:
            volumeNode: The scalar volume node to work on. It is not changed.
            outputNode: A label map node, or None for a new one.
            parameters: A `WatershedParameters`, or None for the defaults.
            maskNode: A segmentation, label map or ROI node that limits what is labelled.
            maskSegmentID: The ID or name of one segment of `maskNode`. None takes all.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The label map node, with a value for each volume primitive.

        Raises:
            InputError: A node is missing or of the wrong kind, or `find_primitives` refuses the
                input.

        Example:
            primitives = logic.findPrimitives(getNode("Colin27"), maskNode=getNode("ROI"))
        """
        parameters = checked_parameters(parameters, WatershedParameters)
        check_output_volume(outputNode, LABELS, self.scene, volumeNode, maskNode)
        image, mask = image_and_mask(volumeNode, maskNode, maskSegmentID)
        result = yield from computed(
            lambda: find_primitives(image, parameters, mask=mask, progress=progress)
        )
        log_warnings(volumeNode, result.warnings)
        labels = result.labels(parameters.merge_level)
        return store_volume(self.scene, labels, outputNode, LABELS, volumeNode, "primitives")

    @staged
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
    ) -> Stages[Node]:
        """Queue-based region growing from seeds. See `grow_regions`.

        Args:
            volumeNode: The scalar volume node to work on. It is not changed.
            outputNode: A segmentation node, a label map node, or None for a new one.
            parameters: A `GrowParameters`, or None for the defaults. Its preset "brain" gives the
                brain of a T1 head, and takes no seeds.
            seedsNode: A segmentation node, a label map node, or markup points, of which those with
                one name seed one region. None finds seeds automatically.
            seedSegmentIDs: The segments of `seedsNode` to grow. By default all, but for regions
                grown before.
            maskNode: A segmentation, label map or ROI node that limits what is labelled.
            maskSegmentID: The ID or name of one segment of `maskNode`. None takes all, but for
                those that the result replaces.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The output node. A new one is a segmentation node for up to 255 regions, and else a
            label map node.

        Raises:
            InputError: A node is missing or of the wrong kind, there are over 255 regions for a
                segmentation node, or `grow_regions` refuses the input.

        Example:
            regions = logic.growRegions(getNode("Colin27"), seedsNode=getNode("Seeds"))
        """
        parameters = checked_parameters(parameters, GrowParameters)
        wantsLabelMap = isinstance(outputNode, slicer.vtkMRMLLabelMapVolumeNode)
        if wantsLabelMap:
            check_output_volume(outputNode, LABELS, self.scene, volumeNode, seedsNode, maskNode)
        else:
            check_output_node(outputNode, self.scene)
        image, mask = self._imageAndMask("regions", volumeNode, outputNode, maskNode, maskSegmentID)
        seeds = None if seedsNode is None else self._seeds(seedsNode, seedSegmentIDs, image)
        result = yield from computed(
            lambda: grow_regions(image, parameters, seeds=seeds, mask=mask, progress=progress)
        )
        if result.segments and not wantsLabelMap:
            return self._store(result, "regions", volumeNode, outputNode, image, parameters)
        if outputNode is not None and not wantsLabelMap:
            raise InputError(
                f"There are {result.regions} regions, and a segmentation takes {MOST_SEGMENTS}. "
                "Choose a label map as the output, and pick regions from it by points."
            )
        log_warnings(volumeNode, result.warnings)
        return store_volume(self.scene, result.labels, outputNode, LABELS, volumeNode, "regions")

    @staged
    def previewGrowth(
        self,
        volumeNode: Node,
        segmentationNode: Node,
        segmentIDs: Sequence[str],
        *,
        parameters: GrowParameters | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """A new segmentation node in which these segments, under the same IDs, have grown to meet."""
        parameters = checked_parameters(parameters, GrowParameters)
        image, mask = image_and_mask(volumeNode, None, None)
        seeds = Structures(segmentationNode, {one: n for n, one in enumerate(segmentIDs, 1)})
        start = Segmentation(image.with_array(seeds.read(image)), seeds.described(image).segments)
        if len(count_labels(start.labels.array)) < 2:
            raise InputError(
                "Growing needs paint in at least two visible segments: the structure, and its "
                "surroundings."
            )
        result = yield from computed(
            lambda: grow_regions(image, parameters, seeds=start, mask=mask, progress=progress)
        )
        preview = new_segmentation_node(
            self.scene, f"{segmentationNode.GetName()} preview", segmentationNode
        )
        add_segments(preview, result, [segmentIDs[one.value - 1] for one in result.segments])
        return preview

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
