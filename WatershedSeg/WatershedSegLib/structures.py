"""The segments that show a session's structures, kept in step with it both ways."""

from dataclasses import replace
from typing import Any

import numpy as np

from classicseg import Segment, Segmentation, Volume
from classicseg.labels import label_type
from classicseg.mrml.geometry import from_world, matrix_from, oriented_image, voxels_of
from classicseg.mrml.nodes import Node
from classicseg.mrml.segmentations import (
    LABELMAP,
    SURFACE,
    described,
    segment_labelmap,
    start_afresh,
)
from classicseg.resample import labels_on_grid


class Structures:
    """`values` gives the session's label value for each segment ID. Other segments are left alone."""

    def __init__(self, node: Node, values: dict[str, int]) -> None:
        self.node = node
        self.values = values
        self._image: Any = None
        self._written: tuple[int, int] | None = None

    def present(self) -> dict[int, Any]:
        """The segments by label value, but for those that the user has deleted."""
        found = {
            value: self.node.GetSegmentation().GetSegment(one) for one, value in self.values.items()
        }
        return {value: segment for value, segment in found.items() if segment is not None}

    def freeValue(self) -> int:
        return max(self.values.values(), default=0) + 1

    def create(self, value: int, name: str | None, grid: Volume) -> str:
        segmentation = self.node.GetSegmentation()
        if not segmentation.GetNumberOfSegments():
            start_afresh(
                segmentation,
                oriented_image(
                    from_world(grid.with_array(np.zeros(grid.shape, np.uint8)), self.node)
                ),
            )
        plain = Segment.numbered(value, name or f"Structure {value}")
        segmentID: str = segmentation.AddEmptySegment(
            segmentation.GenerateUniqueSegmentID(), plain.name, plain.colour
        )
        self.values[segmentID] = value
        return segmentID

    def isCurrent(self) -> bool:
        """Whether the segments hold what was last written, and nothing has edited them since."""
        segments = self.present().values()
        shared = all(segment.GetRepresentation(LABELMAP) is self._image for segment in segments)
        return shared and self._written == (self._image and self._image.GetMTime(), len(segments))

    def read(self, grid: Volume) -> np.ndarray:
        """The labels that the segments hold. Where two overlap, the later one has the voxel."""
        labels = np.zeros(grid.shape, np.uint16)
        for segmentID, value in self.values.items():
            if value in self.present() and (part := segment_labelmap(self.node, segmentID)):
                labels[labels_on_grid(part, grid) > 0] = value
        return labels

    def write(self, labels: Volume) -> None:
        segments = self.present()
        segmentation = self.node.GetSegmentation()
        hadSurface = segmentation.ContainsRepresentation(SURFACE)
        array: np.ndarray = labels.array.astype(label_type(self.freeValue()))
        for deleted in set(self.values.values()) - set(segments):
            array[array == deleted] = 0
        local = from_world(labels.with_array(array), self.node)
        modifying = self.node.StartModify()
        try:
            if self.isCurrent() and segments and self._fits(local):
                voxels_of(self._image)[..., 0] = local.array
                self._image.GetPointData().GetScalars().Modified()
            else:
                self._image = oriented_image(local)
                for value, segment in segments.items():
                    # Its old layer may go on as that of other segments.
                    segmentation.ClearSegment(segmentation.GetSegmentIdBySegment(segment))
                    segment.SetLabelValue(value)
                    segment.AddRepresentation(LABELMAP, self._image)
            self._image.Modified()
            if hadSurface:
                segmentation.CreateRepresentation(SURFACE, True)
        finally:
            self.node.EndModify(modifying)
        self._written = self._image.GetMTime(), len(segments)

    def described(self, labels: Volume) -> Segmentation:
        return Segmentation(
            labels, tuple(replace(described(s), value=v) for v, s in self.present().items())
        )

    def _fits(self, local: Volume) -> bool:
        shown = Volume(
            voxels_of(self._image)[..., 0], matrix_from(self._image.GetImageToWorldMatrix)
        )
        return shown.array.dtype == local.array.dtype and shown.same_grid(local)
