"""A batch seen from a scene: running it, and opening one case at a time for correction."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..batch.run import BatchResult, run_batch
from ..batch.summary import CaseResult
from ..core.errors import InputError
from ..core.progress import Progress, silent
from ..core.segments import Segmentation
from ..core.volume import Volume
from ..imageops.labels import label_type
from ..imageops.resample import labels_on_grid
from ..io import read_segmentation, read_volume, write_segmentation
from .inputs import labels_from_node
from .nodes import Node
from .segmentations import (
    add_segments,
    adopt_source_volume,
    described,
    new_segmentation_node,
    segment_labelmap,
)
from .staging import Stages, computed, staged
from .volumes import LABELS, add_volume, store_volume

_PREFIX = "Case."  # Of a segment's ID, before its label value in the file


@dataclass(frozen=True, eq=False)
class OpenCase:
    """`stored` is what the case's file holds. It and `labels` are None for a case that failed."""

    case: CaseResult
    volume: Node
    labels: Node
    stored: Segmentation | None


class Review:
    """`open` is the case that is in the scene, if any."""

    def __init__(self, scene: Node) -> None:
        self.scene = scene
        self.open: OpenCase | None = None

    @staged
    def run(self, *arguments: Any, **options: Any) -> Stages[BatchResult]:
        """`run_batch`, which touches no node."""
        return (yield from computed(lambda: run_batch(*arguments, **options)))

    @staged
    def load(self, case: CaseResult, *, progress: Progress = silent) -> Stages[OpenCase]:
        """Add a case's scan and its result to the scene. The earlier case's nodes are left there."""

        def read() -> tuple[Volume, Segmentation | None]:
            progress(0, "Reading")
            if case.image is None:
                raise InputError("This case names no image.")
            return read_volume(case.image), read_segmentation(case.output) if case.output else None

        image, stored = yield from computed(read)
        volume, labels = add_volume(self.scene, image, case.name), None
        if stored is not None and stored.segments:
            labels = new_segmentation_node(self.scene, f"{case.name} result", volume)
            add_segments(labels, stored, [f"{_PREFIX}{one.value}" for one in stored.segments])
            adopt_source_volume(labels, volume)
        elif stored is not None:  # Too many for segments
            labels = store_volume(self.scene, stored.labels, None, LABELS, volume, "result")
        self.open = OpenCase(case, volume, labels, stored)
        return self.open

    @property
    def can_save(self) -> bool:
        labels = self.open and self.open.labels
        return labels is not None and bool(self.scene.IsNodePresent(labels))

    def is_edited(self) -> bool:
        """Whether the open case's result differs from its file."""
        if self.open is None or self.open.stored is None or not self.can_save:
            return False
        try:
            edited = _as_stored(self.open.labels, self.open.stored)
        except InputError:  # Such as segments that overlap, which no file had
            return True
        return not np.array_equal(edited.labels.array, self.open.stored.labels.array)

    def save(self) -> None:
        """Write the open case's result over its file, on the scan's grid and in its label values."""
        opened = self.open
        if (
            opened is None
            or opened.stored is None
            or opened.case.output is None
            or not self.can_save
        ):
            raise InputError("No case's result is open. Click a case first.")
        edited = _as_stored(opened.labels, opened.stored)
        write_segmentation(edited, opened.case.output)
        self.open = replace(opened, stored=edited)


def _as_stored(node: Node, stored: Segmentation) -> Segmentation:
    """Editing may renumber a segment, so its ID gives its value. New ones get the next free values."""
    grid = stored.labels
    if node.IsA(LABELS):
        return Segmentation(
            grid.with_array(labels_on_grid(labels_from_node(node).labels, grid)), ()
        )
    segmentation = node.GetSegmentation()
    values = {f"{_PREFIX}{one.value}": one.value for one in stored.segments}
    for name in segmentation.GetSegmentIDs():
        values.setdefault(name, max(values.values()) + 1)
    labels: np.ndarray = np.zeros(grid.shape, label_type(max(values.values())))
    segments = []
    for name in segmentation.GetSegmentIDs():
        segments.append(replace(described(segmentation.GetSegment(name)), value=values[name]))
        if (part := segment_labelmap(node, name)) is None:
            continue
        inside = labels_on_grid(part, grid) > 0
        if labels[inside].any():
            raise InputError(
                f"{segments[-1].name} overlaps another segment, and the file has one label for each "
                "voxel. Take the overlap from one of them."
            )
        labels[inside] = values[name]
    return Segmentation(grid.with_array(labels), tuple(segments))
