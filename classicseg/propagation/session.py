"""Interactive segmentation with volume primitives, after Sijbers et al. (1997)."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.parameters import checked_parameters
from ..core.progress import Progress, portion, silent
from ..core.segments import MOST_SEGMENTS
from ..core.volume import Box, Volume, voxels_at
from ..imageops.drawn import drawn_on_grid
from ..imageops.planes import SliceKey, inside_curve, plane_of
from ..watershed.primitives import MOST_MERGED, Primitives
from .clicking import BasinIndex
from .extent.doubts import warning_texts
from .extent.estimate import Extent
from .extent.memo import Extents
from .history import Edit, History
from .marks import NO_START, Marks
from .parameters import SessionParameters
from .plane import voxels_per_side
from .preparing import check_stack, prepare_primitives
from .saving import from_text, to_text
from .sweep import Front, SweepInputs, SweepProgress, advance, combined_membership

# So many sides from the first slice, a step of the walk rule matches patches in the image's own
# pixels. That is quick and exact there, and has no time to run on. After a correction it does so for
# longer, as the user is watching. Chosen with a simulated user on the mouse cerebella.
_FOLLOWING, _FOLLOWING_CORRECTED = 3, 12

_State = tuple[dict[int, frozenset[SliceKey]], dict[int, tuple[str, ...]], dict[int, SweepProgress]]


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
        self._marks = Marks(np.zeros(shape, np.uint16), np.zeros(shape, bool), {}, {}, {})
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
        assert session._basins  # Found now, so that the first click is quick.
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
            raise InputError(NO_START)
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
        self._forget_extents()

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
            drawn = set().union(*self._marks.drawn.values())
            spared = [key for key in drawn if key[1] != voxel[key[0]]]
            voxels = self._basins.voxels_of(self._inputs.regions == number, spared)
        else:
            key = _axis_number(axis), voxel[_axis_number(axis)]
            voxels = self._marks.voxels_in(key, self._inputs.plane(key).primitives == number)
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
            self._decide(edit, value, self._marks.voxels_in(key, inside), remove=False)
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
            drawn_on_grid(labels, self._grid, "The drawn slices")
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
                keys = marks.newly_drawn(value, changed[after == value])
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
            sweep, extent = self._sweep_of(edit, value), None
            if self.parameters.rule == "walk" and direction in (1, -1):
                axis, index = checked = sweep.last_checked(self._marks, value, direction)
                reach = _FOLLOWING if checked in self._marks.drawn[value] else _FOLLOWING_CORRECTED
                if abs(sweep.end(direction)[1] - index) >= reach * self._inputs.scale[axis]:
                    extent = self._extents.of(value, self._complete_slices(value))
            return self._step(edit, value, direction, extent)

    def run(
        self, direction: int | None = None, value: int = 1, *, progress: Progress = silent
    ) -> None:
        """Propagate to the structure's end, from as far as it has been stepped.

        Args:
            direction: +1 or -1 along the slice index, or None for both.
            value: The structure's label.
            progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

        Raises:
            InputError: There is no slice to start from, or the direction is invalid.
        """
        with self._editing() as edit:
            axis, start = self._sweep_of(edit, value).start
            keys, is_walk = self._complete_slices(value), self.parameters.rule == "walk"
            extent = self._extents.of(value, keys, progress) if is_walk else None
            for way in (1, -1) if direction is None else (direction,):
                while (index := self._step(edit, value, way, extent)) is not None:
                    fraction = abs(index - start) / self._grid.shape[axis]
                    done = (fraction + (way < 0)) / 2 if direction is None else fraction
                    progress(1 if is_walk else done, "Propagating")
                if is_walk:
                    self._marks.clear_beyond(edit, value, self._sweeps[value].end(way), way)
            doubts = extent.doubts if extent else self._extents.doubts_of_labels(value, keys)
            self._marks.doubts[value] = doubts

    def combine(self, *, progress: Progress = silent) -> None:
        """Propagate every structure afresh from all its drawn slices.

        Where two meet, the likelier one wins.

        Args:
            progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

        Raises:
            InputError: Nothing has been drawn.
        """
        marks = self._marks
        values = np.unique(marks.labels[marks.held]).tolist()
        if not values:
            raise InputError(NO_START)
        with self._editing() as edit:
            best, labels = np.zeros(marks.labels.shape, np.float32), np.zeros_like(marks.labels)
            for done, value in enumerate(values):
                self._sweep_of(edit, value)
                part = portion(progress, done / len(values), (done + 1) / len(values))
                box, log_odds = self._log_odds(value, part)
                wins = log_odds > best[box]
                best[box][wins], labels[box][wins] = log_odds[wins], value
                self._sweeps[value] = SweepProgress(self._sweeps[value].start)
            voxels = np.flatnonzero((labels != marks.labels) & ~marks.held)
            edit.assign(marks.labels, voxels, labels.ravel()[voxels])
            if self.parameters.rule != "walk":
                for value in values:
                    marks.doubts[value] = self._extents.doubts_of_labels(value, marks.drawn[value])
            progress(1, "Done")

    def warnings(self, value: int = 1, name: str = "The structure") -> tuple[str, ...]:
        """Why the structure's last `run` or `combine` may be wrong.

        Args:
            value: The structure's label.
            name: What the sentences call it.

        Returns:
            One for each of these that holds: it runs on, it ends on no visible border, and it
            reaches the edge of the image or the mask.
        """
        return warning_texts(self._marks.doubts.get(value, ()), name)

    def suggest_slice(
        self, value: int = 1, *, progress: Progress = silent
    ) -> tuple[str, int] | None:
        """Find the slice that needs drawing most: where shape and image leave most in doubt.

        Args:
            value: The structure's label.
            progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

        Returns:
            Its axis, "i", "j" or "k", and its index. None if intensity alone settles the structure.

        Raises:
            InputError: The structure has no slice to start from.
        """
        if value not in self._extents.next_slices:
            keys = self._marks.drawn.get(value, frozenset()) | {self._marks.first_slice(value)}
            self._extents.of(value, keys, progress)
        key = self._extents.next_slices[value]
        return None if key is None else ("kji"[key[0]], key[1])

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
        self._forget_extents()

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
            self._return_to(edit.state)
            return True
        return False

    def _state(self) -> _State:
        return dict(self._marks.drawn), dict(self._marks.doubts), dict(self._sweeps)

    def _return_to(self, state: _State) -> None:
        self._marks.drawn, self._marks.doubts, self._sweeps = state
        self._forget_extents()

    @contextmanager
    def _editing(self) -> Iterator[Edit]:
        edit = Edit(self._state())
        try:
            yield edit
        except BaseException:
            edit.revert(None)
            self._return_to(edit.state)
            raise
        if edit.patches or self._state() != edit.state:
            self._history.add(edit)

    def _decide(self, edit: Edit, value: int, voxels: np.ndarray, remove: bool) -> None:
        self._marks.decide(edit, value, voxels, remove)
        self._forget_extents()

    def _declare_drawn(self, edit: Edit, value: int, keys: list[SliceKey]) -> None:
        if keys:
            self._marks.declare_drawn(edit, value, keys)
            self._sweeps[value] = SweepProgress(keys[0])

    def _sweep_of(self, edit: Edit, value: int) -> SweepProgress:
        """How far the structure was stepped. One that was only clicked gets its first drawn slice here."""
        marks, sweep = self._marks, self._sweeps.get(value)
        if sweep is None or not marks.shows(value, sweep.start):
            self._sweeps[value] = sweep = SweepProgress(marks.first_slice(value))
        if sweep.start not in marks.drawn.get(value, ()):
            self._declare_drawn(edit, value, [sweep.start])
        return self._sweeps[value]

    def _log_odds(self, value: int, progress: Progress) -> tuple[Box, np.ndarray]:
        """A box, and numbers in it that are positive in the structure, from all its drawn slices."""
        marks = self._marks
        if self.parameters.rule == "walk":
            extent = self._extents.of(value, marks.drawn[value], progress)
            marks.doubts[value] = extent.doubts
            return extent.box, extent.log_odds
        box, membership = combined_membership(self._inputs, marks, value, progress)
        for index, plane in enumerate(membership, box[0].start):
            plane[marks.decided(value, (0, index))[box[1:]]] = 0
        return box, membership - 0.5

    def _forget_extents(self) -> None:
        self._extents = Extents(self.primitives, self.parameters.merge_level, self._marks)

    def _complete_slices(self, value: int) -> frozenset[SliceKey]:
        """The drawn slices, and in each direction the last one that was corrected while stepping."""
        sweep = self._sweeps[value]
        last = {sweep.last_checked(self._marks, value, way) for way in (1, -1)}
        return self._marks.drawn[value] | last

    def _step(self, edit: Edit, value: int, direction: int, extent: Extent | None) -> int | None:
        """One slice on: that of the extent, or without one, by the rule from the slice before."""
        if direction not in (1, -1):
            raise InputError(f"The direction must be +1 or -1, not {direction!r}.")
        marks, sweep = self._marks, self._sweep_of(edit, value)
        key = sweep.end(direction)
        front = sweep.fronts.get(direction) or Front.at(
            self._inputs, marks, value, key, sweep.start
        )
        front = front.agreeing_with(marks.labels[plane_of(key)] == value)
        known = extent.plane((key[0], key[1] + direction), self._grid.shape) if extent else None
        ahead = advance(self._inputs, marks, value, front, direction, known)
        if ahead is None:
            return None
        present = marks.labels[plane_of(ahead.key)]
        inside = (ahead.membership > 0.5) & ((present == 0) | (present == value))
        edit.assign(marks.labels, marks.voxels_in(ahead.key, (present == value) & ~inside), 0)
        if not inside.any():
            return None
        edit.assign(marks.labels, marks.voxels_in(ahead.key, inside), value)
        self._sweeps[value] = SweepProgress(
            sweep.start,
            sweep.ends | {direction: ahead.key[1]},
            sweep.fronts | {direction: ahead},
        )
        return ahead.key[1]

    @cached_property
    def _basins(self) -> BasinIndex:
        return BasinIndex(self._grid.array, self.primitives.order.count)


def _axis_number(axis: str) -> int:
    if axis not in ("i", "j", "k"):
        raise InputError(f"The axis must be i, j or k, not {axis!r}.")
    return "kji".index(axis)
