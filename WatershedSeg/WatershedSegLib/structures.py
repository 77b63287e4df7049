"""The segments that show a session's structures, kept in step with it both ways."""

from dataclasses import replace
from typing import Any

import numpy as np

from classicseg import InputError, Segment, Segmentation, Volume
from classicseg.imageops.labels import label_type
from classicseg.imageops.resample import labels_on_grid
from classicseg.mrml.geometry import from_world, matrix_from, oriented_image, voxels_of
from classicseg.mrml.nodes import Node
from classicseg.mrml.segmentations import (
    LABELMAP,
    SURFACE,
    described,
    segment_labelmap,
    start_afresh,
)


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

    def adopt(self, segmentIDs: list[str], grid: Volume) -> None:
        """Make segments structures, unless one label map on the grid would lose a part of any."""
        segmentation, values = self.node.GetSegmentation(), dict(self.values)
        known = [one for one in values if segmentation.GetSegment(one)]
        owners, names = np.zeros(grid.shape, np.uint16), [""]
        drawn = False
        for one in dict.fromkeys([*known, *segmentIDs]):
            segment, part = segmentation.GetSegment(one), segment_labelmap(self.node, one)
            names.append(segment.GetName())
            if one not in values:
                own = segment.GetLabelValue()
                values[one] = max(values.values()) + 1 if own in values.values() else own
            if part is None:
                continue
            if one not in known and _reaches_beyond(part, grid):
                raise InputError(
                    f"The segment {names[-1]!r} reaches off the volume, and would be cut. "
                    "Prepare the volume that it was drawn on."
                )
            inside = labels_on_grid(part, grid) > 0
            if one not in known and (other := owners[inside].max(initial=0)):
                raise InputError(
                    f"The segments {names[other]!r} and {names[-1]!r} overlap, and a voxel can be in "
                    "one structure only. Remove the overlap, or move one to another segmentation."
                )
            owners[inside] = len(names) - 1
            drawn |= one in segmentIDs and bool(inside.any())
        if not drawn:
            raise InputError("The start is empty. Paint one whole slice of the structure first.")
        self.values = values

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


def _reaches_beyond(part: Volume, grid: Volume) -> bool:
    """By over a voxel: less is the rim that another grid leaves."""
    index = grid.to_index(part.to_ras(np.argwhere(part.array)))
    return bool((index < -1.5).any() or (index > np.add(grid.shape, 0.5)).any())
