"""One structure's extent, from a session's marks."""

from dataclasses import dataclass

import numpy as np

from ...core.progress import Progress
from ...core.volume import Box, Orientation, bounding_box
from ...imageops.morphology import over_faces
from ...imageops.planes import SliceKey, plane_of
from ...imageops.resample import resize
from ...watershed.primitives import MOST_MERGED, Primitives
from ..marks import Marks
from .cues import Evidence
from .deciding import built_in_model, decided
from .doubts import AT_EDGE, RUNS_ON, doubts_of, most_doubtful_slice, uncertainty
from .drawing import Drawing, search_box
from .grid import Grid
from .refining import refined
from .threshold import appearance_if_separable, thresholded

_COARSENING = 4  # The walk's primitives are so many of a click's. Chosen on mice and MICCAI.
_THRESHOLD_REACH = 9  # Radii; enough for a ball that was drawn close to its pole
_CERTAIN = 4  # Log odds


def coarse_level(merge_level: float) -> float:
    """The merge level of the primitives that the walk uses."""
    return min(1 - (1 - merge_level) / _COARSENING, MOST_MERGED)


@dataclass(frozen=True, eq=False)
class Extent:
    """Where a structure lies.

    Attributes:
        box: The part of the image in which it was looked for.
        log_odds: In that box, positive in the structure.
        doubts: Reasons for a warning; see `doubts`.
        next_slice: The slice that needs drawing most, if any does.
    """

    box: Box
    log_odds: np.ndarray
    doubts: tuple[str, ...]
    next_slice: SliceKey | None

    def plane(self, key: SliceKey, shape: tuple[int, ...]) -> np.ndarray:
        """The structure in one slice of an image of this shape."""
        axis, index = key
        inside = np.zeros(np.delete(shape, axis), bool)
        if self.box[axis].start <= index < self.box[axis].stop:
            own = self.log_odds[plane_of((axis, index - self.box[axis].start))]
            inside[self.box[:axis] + self.box[axis + 1 :]] = own > 0
        return inside


@dataclass(frozen=True, eq=False)
class Task:
    """One structure of a session. `keys` are the slices in which its labels are complete."""

    primitives: Primitives
    merge_level: float
    marks: Marks
    value: int
    keys: frozenset[SliceKey]

    def extent(self, progress: Progress, found: np.ndarray | None = None) -> Extent:
        """Decide it. With `found`, the doubts are of that mask and not of the decision."""
        inside = self.marks.held & (self.marks.labels == self.value)
        for key in self.keys:
            inside[plane_of(key)] = self.marks.labels[plane_of(key)] == self.value
        shown = sorted(key for key in self.keys if inside[plane_of(key)].any())
        spacing = self.primitives.basins.spacing
        view = _View(self, inside, shown, search_box(inside, shown, spacing))
        progress(0.05, "Propagating")
        if (appearance := appearance_if_separable(view.drawing)) is not None:
            reach = np.ceil(_THRESHOLD_REACH * view.drawing.radius / spacing)
            wide = _View(self, inside, shown, bounding_box(inside, reach))
            if (mask := thresholded(wide.drawing, appearance)) is not None:
                log_odds = wide.orientation.undo(np.where(mask, _CERTAIN, -_CERTAIN).astype("f4"))
                return Extent(wide.box, log_odds, wide.edge_doubts(log_odds > 0), None)

        evidence = Evidence.of(Grid.of(view.drawing))
        progress(0.5, "Propagating")
        coarse = decided(evidence, built_in_model()).log_odds
        progress(0.85, "Propagating")
        log_odds = refined(view.drawing, evidence, coarse)
        mask = log_odds > 0 if found is None else view.orientation.apply(found[view.box])
        fractions = resize(mask, evidence.grid.shape)
        doubts = doubts_of(evidence, fractions) + view.edge_doubts(view.orientation.undo(mask))
        best = most_doubtful_slice(evidence, uncertainty(evidence, coarse, fractions), fractions)
        next_slice = None if best is None else view.stored_key(best, evidence.grid.shape)
        if found is not None and np.count_nonzero(mask) < np.count_nonzero(found):
            doubts = (RUNS_ON, *doubts)
        doubts = tuple(dict.fromkeys(doubts))
        return Extent(view.box, view.orientation.undo(log_odds), doubts, next_slice)


class _View:
    """A box of the image as a `Drawing` in the standard order of axes, and the way back."""

    def __init__(self, task: Task, inside: np.ndarray, shown: list[SliceKey], box: Box) -> None:
        basins, marks = task.primitives.basins, task.marks
        self.box, self._basins = box, basins.array
        self.orientation = orientation = Orientation.of(basins)
        regions = task.primitives.order.regions(coarse_level(task.merge_level))
        primitives = regions[basins.array[box]]
        known = marks.held[box] | (primitives == 0)
        if task.value in marks.barred:
            known |= marks.barred[task.value][box]
        for axis, index in task.keys:
            if box[axis].start <= index < box[axis].stop:
                known[plane_of((axis, index - box[axis].start))] = True

        def standard(array: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(orientation.apply(array))

        self.drawing = Drawing(
            standard(task.primitives.image.array[box]),
            standard(primitives),
            orientation.spacing(basins),
            standard(inside[box]),
            standard(known),
            sorted(map(self._standard_key, shown)),
        )

    def edge_doubts(self, mask: np.ndarray) -> tuple[str, ...]:
        """Whether a mask of the box, as stored, was stopped by the box or by the image's end."""
        doubts = {}
        for axis, part in enumerate(self.box):
            for face, is_last in (
                (0, part.start == 0),
                (-1, part.stop == self._basins.shape[axis]),
            ):
                if mask.take(face, axis).any():
                    doubts[AT_EDGE if is_last else RUNS_ON] = True
        outside = self._basins[self.box] == 0
        if outside.any() and (over_faces(np.maximum, outside) & mask & ~outside).any():
            doubts[AT_EDGE] = True
        return tuple(doubts)

    def stored_key(self, key: SliceKey, coarse: tuple[int, ...]) -> SliceKey:
        """The image's slice in the middle of a slice of the working grid."""
        axis, part = self.orientation.axes[key[0]], self.box[self.orientation.axes[key[0]]]
        index = int((key[1] + 0.5) * (part.stop - part.start) / coarse[key[0]])
        is_flipped = key[0] in self.orientation.flipped
        return axis, part.stop - 1 - index if is_flipped else part.start + index

    def _standard_key(self, key: SliceKey) -> SliceKey:
        axis, part = self.orientation.axes.index(key[0]), self.box[key[0]]
        is_flipped = axis in self.orientation.flipped
        return axis, part.stop - 1 - key[1] if is_flipped else key[1] - part.start
