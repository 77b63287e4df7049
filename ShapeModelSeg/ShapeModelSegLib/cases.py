"""Training cases from the scene."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import slicer

from classicseg import InputError, Segment, Segmentation, TrainingCase
from classicseg.imageops.labels import label_type
from classicseg.mrml.inputs import image_and_mask, labels_from_node, points_from
from classicseg.mrml.nodes import Node, check_node


def casesFromNodes(
    pairs: Sequence[tuple[Node, Node]], wanted: Sequence[int | str] | None
) -> Iterator[TrainingCase]:
    """Segments and curves are matched between cases by name, and label maps by value.

    A segment's label value is an accident of how it was made, so each name keeps the value that it
    has in the first case. Segments that are not `wanted` may overlap the others.
    """
    values: dict[str, int] = {}

    def valueOf(name: str, own: int) -> int:
        return values.setdefault(
            name, own if own not in values.values() else max(values.values()) + 1
        )

    for volumeNode, structures in pairs:
        image, _ = image_and_mask(volumeNode, None, None)
        name = volumeNode.GetName()
        if isinstance(structures, list | tuple):
            for curve in structures:
                check_node(curve, "vtkMRMLMarkupsClosedCurveNode", "curve")
            segments = [Segment.numbered(valueOf(c.GetName(), 1), c.GetName()) for c in structures]
            _checkDistinct(segments, name)
            curves = {
                segment: points_from(c) for segment, c in zip(segments, structures, strict=True)
            }
            yield TrainingCase(image, name=name, curves=curves)
            continue
        try:
            labels = labels_from_node(structures, _chosen(structures, wanted, values))
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        if isinstance(structures, slicer.vtkMRMLSegmentationNode):
            segments = [replace(s, value=valueOf(s.name, s.value)) for s in labels.segments]
            _checkDistinct(segments, name)
            table: np.ndarray = np.zeros(
                max(s.value for s in labels.segments) + 1, label_type(max(values.values()))
            )
            table[[s.value for s in labels.segments]] = [s.value for s in segments]
            labels = Segmentation(
                labels.labels.with_array(table[labels.labels.array]), tuple(segments)
            )
        yield TrainingCase(image, labels, name)


def _chosen(node: Node, wanted: Sequence[int | str] | None, earlier: dict[str, int]) -> list[str]:
    """The IDs of the segments to read, given the names and values of earlier cases. Empty for all."""
    if not isinstance(node, slicer.vtkMRMLSegmentationNode) or not (wanted or earlier):
        return []
    segmentation = node.GetSegmentation()

    def isWanted(segment: Any) -> bool:
        name = segment.GetName()
        if earlier:
            return name in earlier
        return name in (wanted or ()) or segment.GetLabelValue() in (wanted or ())

    return [one for one in segmentation.GetSegmentIDs() if isWanted(segmentation.GetSegment(one))]


def _checkDistinct(segments: list[Segment], case: str) -> None:
    names = [segment.name for segment in segments]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"{case}: two structures are named {twice[0]!r}. Cases are matched by name, so rename one."
        )
