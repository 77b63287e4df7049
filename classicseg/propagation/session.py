"""Interactive segmentation with volume primitives, after Sijbers et al. (1997)."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.parameters import _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.segments import MOST_SEGMENTS
from ..core.volume import Volume, voxels_at
from ..imageops.labels import start_on_grid
from ..imageops.planes import SliceKey, inside_curve, plane_of
from ..watershed.primitives import MOST_MERGED, Primitives, WatershedParameters, find_primitives
from .history import Edit, History
from .marks import Marks, drawn_slices
from .saving import from_text, to_text
from .sweep import Course, Front, Ground, advance, combined_membership

_MOST_VALUE = np.iinfo(np.uint16).max
_NO_START = "There is nothing to start from. Click, outline or paint a slice first."


@dataclass(frozen=True, kw_only=True)
class SessionParameters(WatershedParameters):
    """Settings of a `Session`, and of `propagate`."""

    rule: str = parameter(
        "patches",
        _(
            "How a step is made: patches follows the image to the voxel, primitives is the paper's rule"
        ),
        choices=("patches", "primitives"),
    )


class Session:
    """Structures on one image: select in a slice, propagate, correct, undo.

    A structure is a label value. Axes are "i", "j" and "k"; points are RAS millimetres; a direction
    is +1 or -1 along the slice index. Every action is one step of undo. One that fails or is
    cancelled changes nothing. Propagation never changes what the user drew or corrected.
    """

    def __init__(self, primitives: Primitives, parameters: SessionParameters) -> None:
        """Use `Session.prepare`."""
        self.primitives = primitives
        self.parameters = parameters
        self._grid = primitives.basins
        shape = self._grid.shape
        self._marks = Marks(np.zeros(shape, np.uint16), np.zeros(shape, bool), {}, {})
        self._courses: dict[int, Course] = {}
        self._history = History()
        self.set_merge_level(parameters.merge_level)

    @classmethod
    def prepare(
        cls,
        volume: Volume,
        parameters: SessionParameters | None = None,
        *,
        mask: Volume | None = None,
        progress: Progress = silent,
    ) -> "Session":
        """Find the primitives, for every merge level. Nothing is labelled outside `mask`."""
        parameters = checked_parameters(parameters, SessionParameters)
        check_stack(volume)
        every_level = replace(parameters, merge_level=MOST_MERGED)
        session = cls(
            find_primitives(volume, every_level, mask=mask, progress=progress), parameters
        )
        assert len(session._basin_boxes)  # Found now, so that the first click is quick.
        return session

    @property
    def labels(self) -> Volume:
        """A read-only view of the labels, which follows the session."""
        view = self._marks.labels.view()
        view.flags.writeable = False
        return self._grid.with_array(view)

    def volume_mm3(self, value: int = 1) -> float:
        return np.count_nonzero(self._marks.labels == value) * self._grid.voxel_volume

    @property
    def can_undo(self) -> bool:
        return bool(self._history.past)

    @property
    def can_redo(self) -> bool:
        return bool(self._history.future)

    def stepping_axis(self, value: int = 1) -> str:
        """The axis along which `step` goes."""
        if value not in self._courses:
            raise InputError(_NO_START)
        return "kji"[self._courses[value].start[0]]

    def set_merge_level(self, level: float) -> None:
        """Make the primitives finer or coarser, at once. The labels stay."""
        self.parameters = replace(self.parameters, merge_level=level)
        self._ground = Ground(
            self.primitives.image.array,
            self._grid.array,
            self.primitives.order.regions(level),
            self._grid.spacing,
            self.parameters.rule,
        )

    def click(
        self, point: ArrayLike, value: int = 1, *, axis: str | None = None, remove: bool = False
    ) -> None:
        """Add or remove the primitive under a point: its section in the slice across `axis`, or all of it.

        All of it still spares the drawn slices that the point is not in.
        """
        voxel = voxels_at(self._grid, point)[0].tolist()
        number = self._ground.regions[self._grid.array[tuple(voxel)]]
        if not number:
            raise InputError("The point is outside the mask that the session was prepared with.")
        if axis is None:
            voxels = self._whole_primitive(number, voxel)
        else:
            key = _axis_number(axis), voxel[_axis_number(axis)]
            voxels = self._voxels_in(key, self._ground.plane(key).primitives == number)
        with self._editing() as edit:
            self._decide(edit, value, voxels, remove)
            if axis is not None and not remove and not self._marks.drawn.get(value):
                self._courses[value] = Course(key)

    def outline(self, points: ArrayLike, value: int = 1, *, snap: bool = True) -> None:
        """Draw a slice by a closed curve: the primitives mostly inside it, or without `snap` its inside.

        A second curve in the slice adds to the first.
        """
        key, inside = inside_curve(self._grid, points)
        plane = self._ground.plane(key)
        inside &= plane.primitives > 0
        if not inside.any():
            raise InputError("The curve is outside the mask that the session was prepared with.")
        if snap:
            inside = plane.snapped(inside)
        with self._editing() as edit:
            self._decide(edit, value, self._voxels_in(key, inside), remove=False)
            self._declare_drawn(edit, value, [key])

    def paint(self, labels: Volume) -> None:
        """Take over labels that were edited elsewhere, such as in Segment Editor.

        Paint in a slice that the structure had not been propagated to makes that slice a drawn one.
        Any other difference is a correction.
        """
        marks = self._marks
        wanted = (
            start_on_grid(labels, self._grid, "The drawn slices")
            if labels.array.any()
            else np.zeros_like(marks.labels)
        )
        changed = np.flatnonzero(wanted != marks.labels)
        before, after = marks.labels.ravel()[changed], wanted.ravel()[changed]
        values = [value for value in np.union1d(before, after).tolist() if value]
        if len(values) > MOST_SEGMENTS:
            raise InputError(
                f"There are {len(values)} labels, and the limit is {MOST_SEGMENTS}. Is this a label map?"
            )
        with self._editing() as edit:
            for value in values:
                added = np.zeros(marks.labels.shape, bool)
                added.ravel()[changed[after == value]] = True
                guessed = (marks.labels == value) & ~marks.held
                keys = (
                    [key for key in drawn_slices(added) if not guessed[plane_of(key)].any()]
                    if added.any()
                    else []
                )
                self._decide(edit, value, changed[before == value], remove=True)
                self._decide(edit, value, changed[after == value], remove=False)
                self._declare_drawn(edit, value, keys)

    def step(self, direction: int, value: int = 1) -> int | None:
        """Propagate one slice further. Returns that slice, or None where the structure has ended."""
        with self._editing() as edit:
            return self._step(edit, value, direction)

    def run(
        self, direction: int | None = None, value: int = 1, *, progress: Progress = silent
    ) -> None:
        """Go on stepping to the structure's end, in one direction or in both."""
        with self._editing() as edit:
            for way in (1, -1) if direction is None else (direction,):
                while (index := self._step(edit, value, way)) is not None:
                    axis, start = self._courses[value].start
                    share = abs(index - start) / self._grid.shape[axis]
                    progress((share + (way < 0)) / 2 if direction is None else share, "Propagating")

    def combine(self, *, progress: Progress = silent) -> None:
        """Propagate every structure afresh from all its drawn slices. Where two meet, the surer wins."""
        marks = self._marks
        values = np.unique(marks.labels[marks.held]).tolist()
        if not values:
            raise InputError(_NO_START)
        with self._editing() as edit:
            best, labels = np.full(marks.labels.shape, 0.5, np.float32), np.zeros_like(marks.labels)
            for done, value in enumerate(values):
                self._course(edit, value)
                part = portion(progress, done / len(values), (done + 1) / len(values))
                box, membership = combined_membership(self._ground, marks, value, part)
                for index, (plane, own) in enumerate(
                    zip(best[box], membership, strict=True), box[0].start
                ):
                    wins = (own > plane) & ~marks.decided(value, (0, index))[box[1:]]
                    plane[wins], labels[index][box[1:]][wins] = own[wins], value
                self._courses[value] = Course(self._courses[value].start)
            voxels = np.flatnonzero((labels != marks.labels) & ~marks.held)
            edit.assign(marks.labels, voxels, labels.ravel()[voxels])
            progress(1, "Done")

    def saved(self) -> str:
        """The labels, the user's decisions and how far stepping has come, as text. Not the undo steps."""
        return to_text(self._marks, self._courses)

    def restore(self, text: str) -> None:
        """Go on from `saved`, in a session that was prepared from the same image."""
        self._marks, self._courses = from_text(text, self._grid.shape)
        self._history = History()

    def undo(self) -> bool:
        """Take back the last action. False if there is none."""
        return self._travel(self._history.past, self._history.future)

    def redo(self) -> bool:
        return self._travel(self._history.future, self._history.past)

    def _travel(self, source: list[Edit], target: list[Edit]) -> bool:
        if source:
            edit = source.pop()
            target.append(edit.revert(self._state()))
            self._marks.drawn, self._courses = edit.state
            return True
        return False

    def _state(self) -> tuple[dict[int, frozenset[SliceKey]], dict[int, Course]]:
        return dict(self._marks.drawn), dict(self._courses)

    @contextmanager
    def _editing(self) -> Iterator[Edit]:
        edit = Edit(self._state())
        try:
            yield edit
        except BaseException:
            edit.revert(None)
            self._marks.drawn, self._courses = edit.state
            raise
        if edit.patches or self._state() != edit.state:
            self._history.add(edit)

    def _decide(self, edit: Edit, value: int, voxels: np.ndarray, remove: bool) -> None:
        """Record that the voxels are the structure, or are not."""
        if not isinstance(value, int | np.integer) or not 1 <= value <= _MOST_VALUE:
            raise InputError(
                f"A structure's label must be a whole number from 1 to {_MOST_VALUE}, not {value!r}."
            )
        marks = self._marks
        if remove and len(voxels):
            marks.barred.setdefault(value, np.zeros_like(marks.held))
        if value in marks.barred:
            edit.assign(marks.barred[value], voxels, remove)
        if remove:
            voxels = voxels[marks.labels.ravel()[voxels] == value]
        edit.assign(marks.labels, voxels, 0 if remove else value)
        edit.assign(marks.held, voxels, not remove)

    def _declare_drawn(self, edit: Edit, value: int, keys: list[SliceKey]) -> None:
        """In these slices the structure is what the user gave it, and nothing more."""
        marks = self._marks
        for key in keys:
            guessed = (marks.labels[plane_of(key)] == value) & ~marks.held[plane_of(key)]
            edit.assign(marks.labels, self._voxels_in(key, guessed), 0)
        if keys:
            marks.drawn[value] = marks.drawn.get(value, frozenset()) | set(keys)
            self._courses[value] = Course(keys[0])

    def _course(self, edit: Edit, value: int) -> Course:
        """The structure's course. One that was only clicked gets its first drawn slice here."""
        marks = self._marks

        def shows(key: SliceKey) -> bool:
            return bool((marks.held[plane_of(key)] & (marks.labels[plane_of(key)] == value)).any())

        course = self._courses.get(value)
        if course is None or not shows(course.start):
            given = marks.held & (marks.labels == value)
            if not given.any():
                raise InputError(_NO_START)
            areas = [np.count_nonzero(given, axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
            keys = [key for key in marks.drawn.get(value, ()) if shows(key)]
            keys = sorted(keys) or [(axis, int(area.argmax())) for axis, area in enumerate(areas)]
            self._courses[value] = course = Course(max(keys, key=lambda key: areas[key[0]][key[1]]))
        if course.start not in marks.drawn.get(value, ()):
            self._declare_drawn(edit, value, [course.start])
        return self._courses[value]

    def _step(self, edit: Edit, value: int, direction: int) -> int | None:
        if direction not in (1, -1):
            raise InputError(f"The direction must be +1 or -1, not {direction!r}.")
        marks, course = self._marks, self._course(edit, value)
        key = course.start[0], course.ends.get(direction, course.start[1])
        front = course.fronts.get(direction) or Front.at(
            self._ground, marks, value, key, course.start
        )
        ahead = advance(
            self._ground,
            marks,
            value,
            front.agreeing_with(marks.labels[plane_of(key)] == value),
            direction,
        )
        if ahead is None:
            return None
        present = marks.labels[plane_of(ahead.key)]
        inside = (ahead.membership > 0.5) & ((present == 0) | (present == value))
        edit.assign(marks.labels, self._voxels_in(ahead.key, (present == value) & ~inside), 0)
        if not inside.any():
            return None
        edit.assign(marks.labels, self._voxels_in(ahead.key, inside), value)
        self._courses[value] = Course(
            course.start,
            course.ends | {direction: ahead.key[1]},
            course.fronts | {direction: ahead},
        )
        return ahead.key[1]

    def _voxels_in(self, key: SliceKey, pixels: np.ndarray) -> np.ndarray:
        index: list[np.ndarray | int] = list(np.nonzero(pixels))
        index.insert(*key)
        return np.ravel_multi_index(tuple(index), self._grid.shape)

    @cached_property
    def _basin_boxes(self) -> np.ndarray:
        """For each basin from 1, the start and the stop along each axis."""
        boxes = scipy.ndimage.find_objects(self._grid.array)
        return np.array([[(part.start, part.stop) for part in box] for box in boxes])

    def _whole_primitive(self, number: int, clicked: list[int]) -> np.ndarray:
        members = self._ground.regions == number
        boxes = self._basin_boxes[members[1:]]
        first, stop = boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)
        inside = members.take(self._grid.array[tuple(map(slice, first, stop))])
        for axis, index in set().union(*self._marks.drawn.values()):
            if index != clicked[axis] and first[axis] <= index < stop[axis]:
                inside[plane_of((axis, index - first[axis]))] = False
        return np.ravel_multi_index(tuple((np.argwhere(inside) + first).T), self._grid.shape)


def check_stack(volume: Volume) -> None:
    if min(volume.shape) == 1:
        raise InputError("The image has only one slice, so there is nothing to propagate through.")


def _axis_number(axis: str) -> int:
    if axis not in ("i", "j", "k"):
        raise InputError(f"The axis must be i, j or k, not {axis!r}.")
    return "kji".index(axis)
