"""The interactive session on a scene. No Qt."""

import json
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from classicseg import InputError, Session, SessionParameters
from classicseg.core.parameters import checked_parameters
from classicseg.core.progress import Progress, silent
from classicseg.mrml.inputs import curve_points, image_and_mask, segment_ids_in
from classicseg.mrml.logic import SceneLogic, log_warnings, result_segments
from classicseg.mrml.nodes import SCRIPTED, Node, singleton_node
from classicseg.mrml.segmentations import (
    adopt_source_volume,
    check_output_node,
    new_segmentation_node,
)
from classicseg.mrml.staging import Stages, computed, staged
from classicseg.mrml.tables import fill_table, statistics_columns
from classicseg.mrml.volumes import LABELS, check_output_volume, store_volume

from .binding import ROLES, Binding, fingerprint, session_nodes

Outcome = TypeVar("Outcome")

_TAG = "WatershedSegSession"


@dataclass(frozen=True)
class SessionStatus:
    """What a panel shows of a session. `structures` has each segment's name by its ID."""

    volumeNode: Node
    segmentationNode: Node
    structures: dict[str, str]
    current: str | None
    mergeLevel: float
    primitives: int
    canUndo: bool
    canRedo: bool


class InteractiveLogic(SceneLogic):
    """Prepare once; then click, outline or paint a slice, propagate, and correct.

    Actions work on the current structure, which is a segment. Points are RAS positions, and axes
    are the volume's "i", "j" and "k". Edits made to those segments elsewhere are taken over before
    each action. The scene holds the state, and `resume` goes on from it.
    """

    moduleName = "WatershedSeg"

    def __init__(self, scene: Node = None) -> None:
        super().__init__(scene)
        self._binding: Binding | None = None

    @staged
    def prepare(
        self,
        volumeNode: Node,
        outputNode: Node = None,
        *,
        parameters: SessionParameters | None = None,
        maskNode: Node = None,
        maskSegmentID: str | None = None,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Begin a session, in place of the scene's earlier one. See `Session`.

        Args:
            volumeNode: The scalar volume node to work on. It is not changed.
            outputNode: The segmentation node for the structures, or None for a new one. Its
                segments are kept.
            parameters: A `SessionParameters`, or None for the defaults.
            maskNode: A segmentation, label map or ROI node that limits what is labelled.
            maskSegmentID: The ID or name of one segment of `maskNode`. None takes all.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The session's segmentation node.

        Raises:
            InputError: A node is missing or of the wrong kind, or the image or mask is unusable.

        Example:
            structures = logic.prepare(getNode("Colin27"))
            logic.click([-12, 8, 10], axis="k")
            logic.run()
        """
        parameters = checked_parameters(parameters, SessionParameters)
        check_output_node(outputNode, self.scene)
        image, mask = image_and_mask(volumeNode, maskNode, maskSegmentID)
        voxels = fingerprint(volumeNode)
        session = yield from computed(
            lambda: Session.prepare(image, parameters, mask=mask, progress=progress)
        )
        check_output_node(outputNode, self.scene)
        if outputNode is None:
            outputNode = new_segmentation_node(
                self.scene, f"{volumeNode.GetName()} structures", volumeNode
            )
        outputNode.CreateDefaultDisplayNodes()
        adopt_source_volume(outputNode, volumeNode)
        state = singleton_node(self.scene, _TAG)
        for role, node in (
            ("Volume", volumeNode),
            ("Segmentation", outputNode),
            ("Mask", maskNode),
        ):
            state.SetNodeReferenceID(role, node.GetID() if node else None)
        for key, value in (
            ("Masked", json.dumps(maskNode is not None)),
            ("MaskSegment", maskSegmentID or ""),
            ("Structures", "{}"),
            ("Current", ""),
        ):
            state.SetParameter(key, value)
        self._binding = Binding(session, state, voxels)
        self._publish(self._binding)
        log_warnings(outputNode, self._binding.warnings)
        return outputNode

    @staged
    def resume(self, *, progress: Progress = silent) -> Stages[Node]:
        """Go on with the session of a saved scene. Its primitives are computed again.

        Args:
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The session's segmentation node.

        Raises:
            InputError: The scene holds no session, or its volume or segmentation is gone.

        Example:
            slicer.util.loadScene("caudate.mrb")
            structures = logic.resume()
        """
        if (state := self._savedState()) is None:
            raise InputError("The scene holds no session. Prepare a volume first.")
        volumeNode, outputNode = session_nodes(state)
        maskNode = state.GetNodeReference("Mask")
        image, mask = image_and_mask(
            volumeNode, maskNode, state.GetParameter("MaskSegment") if maskNode else None
        )
        voxels, stored = fingerprint(volumeNode), json.loads(state.GetParameter("Parameters"))
        known = {name: stored[name] for name in SessionParameters.specs() if name in stored}
        session = yield from computed(
            lambda: Session.prepare(image, SessionParameters(**known), mask=mask, progress=progress)
        )
        session.restore(state.GetParameter("State"))
        warnings: tuple[str, ...] = ()
        if maskNode is None and state.GetParameter("Masked") == "true":
            warnings = ("The session's mask has been deleted, so it goes on without one.",)
        self._binding = Binding(session, state, voxels, warnings)
        self._markSession(self._binding)
        log_warnings(outputNode, warnings)
        return outputNode

    def sessionStatus(self) -> SessionStatus | None:
        """None if no session is open. One whose nodes are gone is let go, to free its memory."""
        try:
            bound = self._bound()
        except InputError:
            self._binding = None
            return None
        session, structures = bound.session, bound.structures
        present, level = structures.present(), session.parameters.merge_level
        names = {one: present[n].GetName() for one, n in structures.values.items() if n in present}
        current = bound.state.GetParameter("Current")
        return SessionStatus(
            bound.volumeNode,
            structures.node,
            names,
            current if current in names else None,
            level,
            session.primitives.estimates(level)["primitives"],
            session.can_undo,
            session.can_redo,
        )

    def savedSessionNodes(self) -> list[Node]:
        """The volume and the segmentation that `resume` would go on with; empty if there are none."""
        state = self._savedState()
        nodes = [state.GetNodeReference(role) for role in ROLES] if state else []
        return [] if None in nodes else nodes

    def setMergeLevel(self, level: float) -> None:
        """Make the primitives finer or coarser. The structures stay as they are.

        Args:
            level: As `merge_level` of `SessionParameters`. Higher gives fewer, larger primitives.

        Raises:
            InputError: There is no session, or the level is out of range.

        Example:
            logic.setMergeLevel(0)
        """
        bound = self._bound()
        if level != bound.session.parameters.merge_level:
            bound.session.set_merge_level(level)
            bound.storeParameters()
            self._markSession(bound)

    def exportPrimitives(self, outputNode: Node = None) -> Node:
        """The session's primitives at its merge level.

        Args:
            outputNode: A label map node, or None for a new one.

        Returns:
            The label map node, with a value for each primitive.

        Raises:
            InputError: There is no session, or the output is not a label map node.

        Example:
            primitives = logic.exportPrimitives()
        """
        bound = self._bound()
        session, volumeNode = bound.session, bound.volumeNode
        maskNode = bound.state.GetNodeReference("Mask")
        check_output_volume(outputNode, LABELS, self.scene, volumeNode, maskNode)
        labels = bound.placed().with_array(
            session.primitives.labels(session.parameters.merge_level).array
        )
        return store_volume(self.scene, labels, outputNode, LABELS, volumeNode, "primitives")

    def addStructure(self, name: str | None = None) -> str:
        """Make a new, empty segment the current structure. The first action makes one by itself.

        Args:
            name: The segment's name, or None for a numbered one.

        Returns:
            The segment's ID.

        Raises:
            InputError: There is no session.

        Example:
            segmentID = logic.addStructure("Left caudate")
        """
        bound = self._bound()
        segmentID = bound.structures.create(bound.structures.freeValue(), name, bound.placed())
        bound.state.SetParameter("Current", segmentID)
        self.takeOverEdits()
        return segmentID

    def startFromSegments(self, segmentIDs: list[str] | None = None) -> None:
        """Take painted segments of the session's node as structures.

        The first new one becomes current. Undo does not go back past this.

        Args:
            segmentIDs: IDs or names. None takes all but the mask's segment and the results of other
                methods.

        Raises:
            InputError: There is no session, a segment is not found, or the segments overlap.

        Example:
            logic.startFromSegments(["Segment_1"])
            logic.combine()
        """
        bound = self._bound()
        structures, state, node = bound.structures, bound.state, bound.structures.node
        if segmentIDs:
            chosen = [one for wanted in segmentIDs for one in segment_ids_in(node, wanted)]
        else:
            spared = result_segments(node)
            if state.GetNodeReference("Mask") is node and state.GetParameter("MaskSegment"):
                spared += segment_ids_in(node, state.GetParameter("MaskSegment"))
            chosen = [one for one in segment_ids_in(node, None) if one not in spared]
        new = [one for one in chosen if one not in structures.values]
        structures.adopt(chosen, bound.placed())
        state.SetParameter("Current", (new or chosen)[0])
        bound.readEdits()
        if new:  # Undoing it would erase what was painted.
            bound.session.restore(bound.session.saved())
        self._publish(bound)

    def setCurrentStructure(self, segmentID: str) -> None:
        """Choose the structure that the actions work on.

        Args:
            segmentID: The ID or name of a segment from `addStructure` or `startFromSegments`.

        Raises:
            InputError: There is no session, or the segment is not one of its structures.

        Example:
            logic.setCurrentStructure("Left caudate")
        """
        bound = self._bound()
        found = segment_ids_in(bound.structures.node, segmentID)[0]
        if found not in bound.structures.values:
            raise InputError(
                f"The segment {segmentID!r} is not in the session. Call startFromSegments with it."
            )
        bound.state.SetParameter("Current", found)

    def click(self, point: ArrayLike, axis: str | None = None, remove: bool = False) -> None:
        """Add the primitive under a point to the current structure, or remove it.

        Args:
            point: A RAS position in millimetres.
            axis: "i", "j" or "k" takes only the primitive's section in the slice across that axis.
                None takes all of it.
            remove: Take it out of the structure.

        Raises:
            InputError: There is no session, or the point is outside the image or the mask.

        Example:
            logic.click([-12, 8, 10], axis="k")
            logic.click([-6, 8, 10], axis="k", remove=True)
        """
        place = self._bound().prepared(point)
        self._act(lambda session, value: session.click(place, value, axis=axis, remove=remove))

    def outline(self, curve: Node | ArrayLike, snap: bool = True) -> None:
        """Draw one slice of the current structure by a closed curve.

        Args:
            curve: A closed curve node, or RAS points in millimetres, ``(n, 3)``.
            snap: Take the primitives that lie mostly inside the curve, not its exact inside.

        Raises:
            InputError: There is no session, or the curve is not in one slice or is outside the
                mask.

        Example:
            logic.outline(getNode("CC"), snap=False)
        """
        points = self._bound().prepared(curve_points(curve))
        self._act(lambda session, value: session.outline(points, value, snap=snap))

    def step(self, direction: int) -> int | None:
        """Propagate the current structure by one slice.

        Args:
            direction: +1 towards higher slice indices, or -1.

        Returns:
            That slice's index, or None where the structure has ended.

        Raises:
            InputError: There is no session, or no slice has been drawn.

        Example:
            index = logic.step(+1)
        """
        return self._act(lambda session, value: session.step(direction, value))

    @staged
    def run(self, direction: int | None = None, *, progress: Progress = silent) -> Stages[None]:
        """Propagate the current structure to its end.

        Doubts about the result are logged, and are among the warnings of its `record`.

        Args:
            direction: +1 towards higher slice indices, -1 towards lower ones, or None for both.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Raises:
            InputError: There is no session, or no slice has been drawn.

        Example:
            logic.run(direction=-1)
        """
        yield from self._actAtLength(
            lambda session, value: session.run(direction, value, progress=progress), progress
        )

    @staged
    def combine(self, *, progress: Progress = silent) -> Stages[None]:
        """Propagate every structure afresh from all its drawn slices. Crossing slices do best.

        Args:
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Raises:
            InputError: There is no session, or no slice has been drawn.

        Example:
            logic.outline(getNode("Axial curve"))
            logic.outline(getNode("Coronal curve"))
            logic.combine()
        """
        yield from self._actAtLength(
            lambda session, value: session.combine(progress=progress), progress
        )

    @staged
    def suggestSlice(self, *, progress: Progress = silent) -> Stages[tuple[str, np.ndarray] | None]:
        """Find the slice of the current structure that needs drawing most.

        Draw it with `outline`, and call `combine`.

        Args:
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The axis across it, "i", "j" or "k", and a RAS point in it near the structure's middle.
            None if intensity alone settles the structure.

        Raises:
            InputError: There is no session, or no slice has been drawn.

        Example:
            logic.combine()
            axis, point = logic.suggestSlice()
        """
        found = yield from self._actAtLength(
            lambda session, value: session.suggest_slice(value, progress=progress), progress
        )
        if found is None:
            return None
        bound, axis = self._bound(), "kji".index(found[0])
        grid = bound.placed()
        voxels = np.argwhere(grid.array == bound.currentValue())
        apart = np.abs(voxels[:, axis] - found[1])
        middle = voxels[apart == apart.min()].mean(axis=0)
        middle[axis] = found[1]
        return found[0], grid.to_ras(middle)

    def undo(self) -> bool:
        """Take back the latest action.

        Returns:
            Whether there was one.

        Raises:
            InputError: There is no session.

        Example:
            logic.step(+1)
            logic.undo()
        """
        return self._act(lambda session, value: session.undo())

    def redo(self) -> bool:
        """Repeat the action that was last taken back.

        Returns:
            Whether there was one.

        Raises:
            InputError: There is no session.

        Example:
            logic.undo()
            logic.redo()
        """
        return self._act(lambda session, value: session.redo())

    def volumeMm3(self) -> float:
        """Measure the current structure.

        Returns:
            Its volume in world space, in cubic millimetres.

        Raises:
            InputError: There is no session.

        Example:
            print(logic.volumeMm3() / 1000, "mL")
        """
        bound = self._bound()
        bound.readEdits()
        placed = bound.placed()
        return np.count_nonzero(placed.array == bound.currentValue()) * placed.voxel_volume

    def takeOverEdits(self) -> None:
        """Bring the session and its table up to date with edits made elsewhere, without an action."""
        self._act(lambda session, value: None)

    def axisAcross(self, normal: ArrayLike) -> str:
        """The volume's axis that runs most nearly along a RAS direction, such as a view's normal."""
        grid = self._bound().placed()
        return "kji"[int(np.abs(normal @ grid.index_to_ras[:3, :3] / grid.spacing).argmax())]

    def slicePlace(self, index: int) -> tuple[str, np.ndarray]:
        """The axis of a slice that `step` returned, and a RAS point in that slice."""
        bound = self._bound()
        axis, grid = bound.session.stepping_axis(bound.currentValue()), bound.placed()
        return axis, grid.to_ras(np.where(np.array(list("kji")) == axis, index, 0))

    def _actAtLength(
        self, action: Callable[[Session, int], Outcome], progress: Progress
    ) -> Stages[Outcome]:
        """`_act` for work that may run on another thread, and be given up at any moment."""
        bound = self._bound()
        session = bound.session
        self.takeOverEdits()
        value, before, working = bound.currentValue(), session.saved(), threading.Lock()

        def work() -> Outcome:
            with working:
                progress(0, "Propagating")
                return action(session, value)

        try:
            outcome = yield from computed(work)
            bound.check()
            if not bound.structures.isCurrent():
                raise InputError("The segments were edited meanwhile, and are kept. Try again.")
        except BaseException:
            with working:  # A cancelled action takes itself back, unless it had just finished.
                if session.saved() != before:
                    session.undo()
            raise
        self._publish(bound)
        if session.saved() != before:
            log_warnings(bound.structures.node, bound.doubts())
        return outcome

    def _act(self, action: Callable[[Session, int], Outcome]) -> Outcome:
        """A first action makes its own segment, but only once it has succeeded."""
        bound = self._bound()
        session, structures = bound.session, bound.structures
        bound.readEdits()
        value = bound.currentValue()
        outcome = action(session, value)
        if value not in structures.values.values() and session.volume_mm3(value):
            bound.state.SetParameter("Current", structures.create(value, None, bound.placed()))
        self._publish(bound)
        return outcome

    def _publish(self, bound: Binding) -> None:
        bound.store()
        self._markSession(bound)
        table = self._attach(bound.structures.node, "Statistics", "vtkMRMLTableNode")
        fill_table(table, statistics_columns(bound.structures.described(bound.placed()), None))

    def _markSession(self, bound: Binding) -> None:
        parameters = bound.session.parameters
        estimates = bound.session.primitives.estimates(parameters.merge_level)
        warnings = bound.warnings + bound.doubts()
        self._mark(bound.structures.node, "session", parameters, estimates, warnings)

    def _savedState(self) -> Node:
        state = self.scene.GetSingletonNode(_TAG, SCRIPTED)
        return state if state is not None and state.GetParameter("State") else None

    def _bound(self) -> Binding:
        if self._binding is None:
            raise InputError("There is no session yet. Call prepare, or resume for a saved scene.")
        self._binding.check()
        return self._binding
