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
from ..watershed.primitives import MOST_MERGED, Primitives, WatershedParameters
from .history import Edit, History
from .marks import Marks, drawn_slices
from .plane import voxels_per_side
from .preparing import check_stack, prepare_primitives
from .saving import from_text, to_text
from .sweep import Front, SweepInputs, SweepProgress, advance, combined_membership

_MOST_VALUE = np.iinfo(np.uint16).max
_NO_START = "There is nothing to start from. Click, outline or paint a slice first."


@dataclass(frozen=True, kw_only=True)
class SessionParameters(WatershedParameters):
    """Settings of a `Session`, and of `propagate`.

    Example:
        >>> classicseg.SessionParameters(rule="primitives").merge_level
        0.5
    """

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

    References:
        Sijbers et al., "Watershed-based segmentation of 3D MR data for volume quantization" (1997),
        section "Interactive segmentation".

    Example:
        >>> array = np.zeros((12, 16, 16))
        >>> array[3:9, 4:12, 4:12] = 100
        >>> session = classicseg.Session.prepare(classicseg.Volume(array))
        >>> session.outline([(3.5, 3.5, 5), (11.5, 3.5, 5), (11.5, 11.5, 5), (3.5, 11.5, 5)])
        >>> session.step(+1)
        6
        >>> session.run()
        >>> round(session.volume_mm3())
        384
    """

    def __init__(self, primitives: Primitives, parameters: SessionParameters) -> None:
        """Use `Session.prepare`."""
        self.primitives = primitives
        self.parameters = parameters
        self._grid = primitives.basins
        shape = self._grid.shape
        self._marks = Marks(np.zeros(shape, np.uint16), np.zeros(shape, bool), {}, {})
        self._sweeps: dict[int, SweepProgress] = {}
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
        """Find the primitives, for every merge level.

        Args:
            volume: The image.
            parameters: Settings, or None for the defaults.
            mask: On any grid. Nothing is labelled outside it.
            progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

        Returns:
            A session with no structure yet.

        Raises:
            InputError: The image is constant, has one slice or is too large for the memory, or the
                mask is empty or misses it.
        """
        parameters = checked_parameters(parameters, SessionParameters)
        check_stack(volume)
        every_level = replace(parameters, merge_level=MOST_MERGED)
        session = cls(prepare_primitives(volume, every_level, mask, progress), parameters)
        assert len(session._basin_boxes)  # Found now, so that the first click is quick.
        return session

    @property
    def labels(self) -> Volume:
        """A read-only view of the labels, which follows the session."""
        view = self._marks.labels.view()
        view.flags.writeable = False
        return self._grid.with_array(view)

    def volume_mm3(self, value: int = 1) -> float:
        """Measure a structure.

        Args:
            value: The structure's label.

        Returns:
            Its volume in cubic millimetres, which is 0 if it has no voxels.
        """
        return np.count_nonzero(self._marks.labels == value) * self._grid.voxel_volume

    @property
    def can_undo(self) -> bool:
        """Whether there is an action to take back."""
        return bool(self._history.past)

    @property
    def can_redo(self) -> bool:
        """Whether there is an undone action to repeat."""
        return bool(self._history.future)

    def stepping_axis(self, value: int = 1) -> str:
        """The axis along which `step` goes.

        Args:
            value: The structure's label.

        Returns:
            "i", "j" or "k".

        Raises:
            InputError: The structure has no slice to start from.
        """
        if value not in self._sweeps:
            raise InputError(_NO_START)
        return "kji"[self._sweeps[value].start[0]]

    def set_merge_level(self, level: float) -> None:
        """Make the primitives finer or coarser, at once. The labels stay.

        Args:
            level: The fraction of the basins merged away, from 0 to 0.95.

        Raises:
            InputError: The level is out of range.
        """
        self.parameters = replace(self.parameters, merge_level=level)
        self._inputs = SweepInputs(
            self.primitives.image.array,
            self._grid.array,
            self.primitives.order.regions(level),
            voxels_per_side(self._grid.spacing),
            self.parameters.rule,
        )

    def click(
        self, point: ArrayLike, value: int = 1, *, axis: str | None = None, remove: bool = False
    ) -> None:
        """Add or remove the primitive under a point.

        Args:
            point: RAS millimetres.
            value: The structure's label.
            axis: Take only its section in the slice across this axis. None takes all of it, but for
                the drawn slices that the point is not in.
            remove: Take it from the structure.

        Raises:
            InputError: The point is outside the image or the mask, or the label or axis is invalid.
        """
        voxel = voxels_at(self._grid, point)[0].tolist()
        number = self._inputs.regions[self._grid.array[tuple(voxel)]]
        if not number:
            raise InputError("The point is outside the mask that the session was prepared with.")
        if axis is None:
            voxels = self._whole_primitive(number, voxel)
        else:
            key = _axis_number(axis), voxel[_axis_number(axis)]
            voxels = self._voxels_in(key, self._inputs.plane(key).primitives == number)
        with self._editing() as edit:
            self._decide(edit, value, voxels, remove)
            if axis is not None and not remove and not self._marks.drawn.get(value):
                self._sweeps[value] = SweepProgress(key)

    def outline(self, points: ArrayLike, value: int = 1, *, snap: bool = True) -> None:
        """Draw a slice by a closed curve. A second curve in the slice adds to the first.

        Args:
            points: Three or more corners in one slice, ``(n, 3)`` in RAS millimetres.
            value: The structure's label.
            snap: Take the primitives mostly inside the curve, in place of its exact inside.

        Raises:
            InputError: The curve is not in one slice, or encloses no voxel of the image and mask.
        """
        key, inside = inside_curve(self._grid, points)
        plane = self._inputs.plane(key)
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

        Args:
            labels: All structures as they should now be, on any grid.

        Raises:
            InputError: It is not a label map, has too many labels, or lies outside the image.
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
                keys = self._newly_drawn(value, changed[after == value])
                self._decide(edit, value, changed[before == value], remove=True)
                self._decide(edit, value, changed[after == value], remove=False)
                self._declare_drawn(edit, value, keys)

    def step(self, direction: int, value: int = 1) -> int | None:
        """Propagate one slice further.

        Args:
            direction: +1 or -1 along the slice index.
            value: The structure's label.

        Returns:
            That slice's index, or None where the structure has ended.

        Raises:
            InputError: There is no slice to start from, or the direction is invalid.
        """
        with self._editing() as edit:
            return self._step(edit, value, direction)

    def run(
        self, direction: int | None = None, value: int = 1, *, progress: Progress = silent
    ) -> None:
        """Go on stepping to the structure's end.

        Args:
            direction: +1 or -1 along the slice index, or None for both.
            value: The structure's label.
            progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

        Raises:
            InputError: There is no slice to start from, or the direction is invalid.
        """
        with self._editing() as edit:
            for way in (1, -1) if direction is None else (direction,):
                while (index := self._step(edit, value, way)) is not None:
                    axis, start = self._sweeps[value].start
                    fraction = abs(index - start) / self._grid.shape[axis]
                    progress(
                        (fraction + (way < 0)) / 2 if direction is None else fraction, "Propagating"
                    )

    def combine(self, *, progress: Progress = silent) -> None:
        """Propagate every structure afresh from all its drawn slices.

        Where two meet, the higher membership wins.

        Args:
            progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

        Raises:
            InputError: Nothing has been drawn.
        """
        marks = self._marks
        values = np.unique(marks.labels[marks.held]).tolist()
        if not values:
            raise InputError(_NO_START)
        with self._editing() as edit:
            best, labels = np.full(marks.labels.shape, 0.5, np.float32), np.zeros_like(marks.labels)
            for done, value in enumerate(values):
                self._sweep_of(edit, value)
                part = portion(progress, done / len(values), (done + 1) / len(values))
                box, membership = combined_membership(self._inputs, marks, value, part)
                for index, (plane, own) in enumerate(
                    zip(best[box], membership, strict=True), box[0].start
                ):
                    wins = (own > plane) & ~marks.decided(value, (0, index))[box[1:]]
                    plane[wins], labels[index][box[1:]][wins] = own[wins], value
                self._sweeps[value] = SweepProgress(self._sweeps[value].start)
            voxels = np.flatnonzero((labels != marks.labels) & ~marks.held)
            edit.assign(marks.labels, voxels, labels.ravel()[voxels])
            progress(1, "Done")

    def saved(self) -> str:
        """The labels, the user's decisions and how far stepping has come, but not the undo steps.

        Returns:
            Text for `restore`.
        """
        return to_text(self._marks, self._sweeps)

    def restore(self, text: str) -> None:
        """Go on from a saved state, in a session that was prepared from the same image.

        Args:
            text: What `saved` returned.

        Raises:
            InputError: The text is damaged, of a later format, or for an image of another size.
        """
        self._marks, self._sweeps = from_text(text, self._grid.shape)
        self._history = History()

    def undo(self) -> bool:
        """Take back the last action.

        Returns:
            False if there is none.
        """
        return self._travel(self._history.past, self._history.future)

    def redo(self) -> bool:
        """Repeat the action that was undone last.

        Returns:
            False if there is none.
        """
        return self._travel(self._history.future, self._history.past)

    def _travel(self, source: list[Edit], target: list[Edit]) -> bool:
        if source:
            edit = source.pop()
            target.append(edit.revert(self._state()))
            self._marks.drawn, self._sweeps = edit.state
            return True
        return False

    def _state(self) -> tuple[dict[int, frozenset[SliceKey]], dict[int, SweepProgress]]:
        return dict(self._marks.drawn), dict(self._sweeps)

    @contextmanager
    def _editing(self) -> Iterator[Edit]:
        edit = Edit(self._state())
        try:
            yield edit
        except BaseException:
            edit.revert(None)
            self._marks.drawn, self._sweeps = edit.state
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

    def _newly_drawn(self, value: int, voxels: np.ndarray) -> list[SliceKey]:
        """The slices of painted voxels that the structure had not been propagated to."""
        if not len(voxels):
            return []
        marks = self._marks
        added = np.zeros(marks.labels.shape, bool)
        added.ravel()[voxels] = True
        guessed = (marks.labels == value) & ~marks.held
        return [key for key in drawn_slices(added) if not guessed[plane_of(key)].any()]

    def _declare_drawn(self, edit: Edit, value: int, keys: list[SliceKey]) -> None:
        """In these slices the structure is what the user gave it, and nothing more."""
        marks = self._marks
        for key in keys:
            guessed = (marks.labels[plane_of(key)] == value) & ~marks.held[plane_of(key)]
            edit.assign(marks.labels, self._voxels_in(key, guessed), 0)
        if keys:
            marks.drawn[value] = marks.drawn.get(value, frozenset()) | set(keys)
            self._sweeps[value] = SweepProgress(keys[0])

    def _sweep_of(self, edit: Edit, value: int) -> SweepProgress:
        """How far the structure was stepped. One that was only clicked gets its first drawn slice here."""
        marks = self._marks

        def shows(key: SliceKey) -> bool:
            return bool((marks.held[plane_of(key)] & (marks.labels[plane_of(key)] == value)).any())

        sweep = self._sweeps.get(value)
        if sweep is None or not shows(sweep.start):
            given = marks.held & (marks.labels == value)
            if not given.any():
                raise InputError(_NO_START)
            areas = [np.count_nonzero(given, axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
            keys = [key for key in marks.drawn.get(value, ()) if shows(key)]
            if not keys:
                keys = [(axis, int(area.argmax())) for axis, area in enumerate(areas)]
            largest = max(sorted(keys), key=lambda key: areas[key[0]][key[1]])
            self._sweeps[value] = sweep = SweepProgress(largest)
        if sweep.start not in marks.drawn.get(value, ()):
            self._declare_drawn(edit, value, [sweep.start])
        return self._sweeps[value]

    def _step(self, edit: Edit, value: int, direction: int) -> int | None:
        if direction not in (1, -1):
            raise InputError(f"The direction must be +1 or -1, not {direction!r}.")
        marks, sweep = self._marks, self._sweep_of(edit, value)
        key = sweep.start[0], sweep.ends.get(direction, sweep.start[1])
        front = sweep.fronts.get(direction) or Front.at(
            self._inputs, marks, value, key, sweep.start
        )
        ahead = advance(
            self._inputs,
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
        self._sweeps[value] = SweepProgress(
            sweep.start,
            sweep.ends | {direction: ahead.key[1]},
            sweep.fronts | {direction: ahead},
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
        members = self._inputs.regions == number
        boxes = self._basin_boxes[members[1:]]
        first, stop = boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)
        inside = members.take(self._grid.array[tuple(map(slice, first, stop))])
        for axis, index in set().union(*self._marks.drawn.values()):
            if index != clicked[axis] and first[axis] <= index < stop[axis]:
                inside[plane_of((axis, index - first[axis]))] = False
        return np.ravel_multi_index(tuple((np.argwhere(inside) + first).T), self._grid.shape)


def _axis_number(axis: str) -> int:
    if axis not in ("i", "j", "k"):
        raise InputError(f"The axis must be i, j or k, not {axis!r}.")
    return "kji".index(axis)
