"""The interactive session on a scene. No Qt."""

import json
import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from classicseg import InputError, Session, SessionParameters, Volume
from classicseg.mrml.geometry import is_linear, matrix_from, to_world
from classicseg.mrml.inputs import curve_points, image_and_mask, segment_ids_in
from classicseg.mrml.logic import SceneLogic
from classicseg.mrml.nodes import SCRIPTED, Node, singleton_node
from classicseg.mrml.segmentations import (
    adopt_source_volume,
    check_output_node,
    new_segmentation_node,
)
from classicseg.mrml.staging import Stages, computed, staged
from classicseg.mrml.tables import fill_table, statistics_columns
from classicseg.mrml.volumes import LABELS, check_output_volume, store_volume
from classicseg.parameters import checked_parameters
from classicseg.progress import Progress, silent

from .structures import Structures

Outcome = TypeVar("Outcome")

_TAG = "WatershedSegSession"
_ROLES = ("Volume", "Segmentation")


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
        self._open: tuple[Session, Structures, Node] | None = None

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
        """Begin a session, in place of the scene's earlier one. Returns its segmentation node."""
        parameters = checked_parameters(parameters, SessionParameters)
        check_output_node(outputNode, self.scene)
        image, mask = image_and_mask(volumeNode, maskNode, maskSegmentID)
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
        state.SetParameter("MaskSegment", maskSegmentID or "")
        state.SetParameter("Current", "")
        self._open = session, Structures(outputNode, {}), state
        self._mark(
            outputNode,
            "session",
            session.parameters,
            session.primitives.estimates(parameters.merge_level),
            session.primitives.warnings,
        )
        self._publish()
        return outputNode

    @staged
    def resume(self, *, progress: Progress = silent) -> Stages[Node]:
        """Prepare again from what the scene holds, and go on. Returns the segmentation node."""
        if (state := self._savedState()) is None:
            raise InputError("The scene holds no session. Prepare a volume first.")
        volumeNode, outputNode = self._nodes(state)
        maskNode = state.GetNodeReference("Mask")
        image, mask = image_and_mask(
            volumeNode, maskNode, state.GetParameter("MaskSegment") if maskNode else None
        )
        stored = json.loads(state.GetParameter("Parameters"))
        known = {name: stored[name] for name in SessionParameters.specs() if name in stored}
        session = yield from computed(
            lambda: Session.prepare(image, SessionParameters(**known), mask=mask, progress=progress)
        )
        session.restore(state.GetParameter("State"))
        self._open = (
            session,
            Structures(outputNode, json.loads(state.GetParameter("Structures"))),
            state,
        )
        return outputNode

    def sessionStatus(self) -> SessionStatus | None:
        """None if no session is open. One whose nodes are gone is let go, to free its memory."""
        try:
            session, structures, state = self._parts()
        except InputError:
            self._open = None
            return None
        present, level = structures.present(), session.parameters.merge_level
        names = {one: present[n].GetName() for one, n in structures.values.items() if n in present}
        current = state.GetParameter("Current")
        return SessionStatus(
            state.GetNodeReference("Volume"),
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
        nodes = [state.GetNodeReference(role) for role in _ROLES] if state else []
        return [] if None in nodes else nodes

    def setMergeLevel(self, level: float) -> None:
        session, _, state = self._parts()
        session.set_merge_level(level)
        state.SetParameter("Parameters", json.dumps(asdict(session.parameters)))

    def exportPrimitives(self, outputNode: Node = None) -> Node:
        """The session's primitives at its merge level, as a label map node."""
        session, _, state = self._parts()
        volumeNode = state.GetNodeReference("Volume")
        check_output_volume(outputNode, LABELS, self.scene, volumeNode)
        labels = self._placed().with_array(
            session.primitives.labels(session.parameters.merge_level).array
        )
        return store_volume(self.scene, labels, outputNode, LABELS, volumeNode, "primitives")

    def addStructure(self, name: str | None = None) -> str:
        """Make a new segment the current structure. Returns its ID."""
        _, structures, state = self._parts()
        segmentID = structures.create(structures.freeValue(), name, self._placed())
        state.SetParameter("Current", segmentID)
        self.takeOverEdits()
        return segmentID

    def startFromSegments(self, segmentIDs: list[str] | None = None) -> None:
        """Take painted segments, by ID or name or else all, as structures. The first becomes current."""
        _, structures, state = self._parts()
        node = structures.node
        chosen = [one for wanted in segmentIDs or [""] for one in segment_ids_in(node, wanted)]
        joined = Structures(node, dict(structures.values))
        for segmentID in chosen:
            if segmentID not in joined.values:
                own = node.GetSegmentation().GetSegment(segmentID).GetLabelValue()
                joined.values[segmentID] = (
                    joined.freeValue() if own in joined.values.values() else own
                )
        if not np.isin(joined.read(self._placed()), [joined.values[one] for one in chosen]).any():
            raise InputError(
                "The start is empty, or off the volume. Paint one whole slice of the structure first."
            )
        structures.values = joined.values
        state.SetParameter("Current", chosen[0])
        self.takeOverEdits()

    def setCurrentStructure(self, segmentID: str) -> None:
        """By ID or name. It must have come from `addStructure` or `startFromSegments`."""
        _, structures, state = self._parts()
        found = segment_ids_in(structures.node, segmentID)[0]
        if found not in structures.values:
            raise InputError(
                f"The segment {segmentID!r} is not in the session. Call startFromSegments with it."
            )
        state.SetParameter("Current", found)

    def click(self, point: ArrayLike, axis: str | None = None, remove: bool = False) -> None:
        """Add or remove the primitive under a point: in the slice across `axis`, or all of it."""
        self._act(
            lambda session, value: session.click(
                self._prepared(point), value, axis=axis, remove=remove
            )
        )

    def outline(self, curve: Node | ArrayLike, snap: bool = True) -> None:
        """Draw a slice by a closed curve node or RAS points: the primitives mostly inside it."""
        self._act(
            lambda session, value: session.outline(
                self._prepared(curve_points(curve)), value, snap=snap
            )
        )

    def step(self, direction: int) -> int | None:
        """One slice on, +1 or -1. Returns that slice's index, or None where the structure has ended."""
        return self._act(lambda session, value: session.step(direction, value))

    @staged
    def run(self, direction: int | None = None, *, progress: Progress = silent) -> Stages[None]:
        """Step to the structure's end, in one direction or in both."""
        yield from self._actAtLength(
            lambda session, value: session.run(direction, value, progress=progress), progress
        )

    @staged
    def combine(self, *, progress: Progress = silent) -> Stages[None]:
        """Propagate every structure afresh from all its drawn slices."""
        yield from self._actAtLength(
            lambda session, value: session.combine(progress=progress), progress
        )

    def undo(self) -> bool:
        return self._act(lambda session, value: session.undo())

    def redo(self) -> bool:
        return self._act(lambda session, value: session.redo())

    def volumeMm3(self) -> float:
        """The current structure's volume in world space."""
        self._readEdits()
        placed = self._placed()
        return np.count_nonzero(placed.array == self._currentValue()) * placed.voxel_volume

    def takeOverEdits(self) -> None:
        """Bring the session and its table up to date with edits made elsewhere, without an action."""
        self._act(lambda session, value: None)

    def axisAcross(self, normal: ArrayLike) -> str:
        """The volume's axis that runs most nearly along a RAS direction, such as a view's normal."""
        grid = self._placed()
        return "kji"[int(np.abs(normal @ grid.index_to_ras[:3, :3] / grid.spacing).argmax())]

    def slicePlace(self, index: int) -> tuple[str, np.ndarray]:
        """The axis of a slice that `step` returned, and a RAS point in that slice."""
        axis, grid = self._parts()[0].stepping_axis(self._currentValue()), self._placed()
        return axis, grid.to_ras(np.where(np.array(list("kji")) == axis, index, 0))

    def _actAtLength(
        self, action: Callable[[Session, int], None], progress: Progress
    ) -> Stages[None]:
        """`_act` for work that may run on another thread, and be given up at any moment."""
        session, structures, _ = self._parts()
        self.takeOverEdits()
        value, before, working = self._currentValue(), session.saved(), threading.Lock()

        def work() -> None:
            with working:
                progress(0, "Propagating")
                action(session, value)

        try:
            yield from computed(work)
            if not structures.isCurrent():
                raise InputError("The segments were edited meanwhile, and are kept. Try again.")
        except BaseException:
            with working:  # A cancelled action takes itself back, unless it had just finished.
                if session.saved() != before:
                    session.undo()
            raise
        self._publish()

    def _act(self, action: Callable[[Session, int], Outcome]) -> Outcome:
        """A first action makes its own segment, but only once it has succeeded."""
        session, structures, state = self._parts()
        self._readEdits()
        value = self._currentValue()
        outcome = action(session, value)
        if value not in structures.values.values() and session.volume_mm3(value):
            state.SetParameter("Current", structures.create(value, None, self._placed()))
        self._publish()
        return outcome

    def _currentValue(self) -> int:
        _, structures, state = self._parts()
        value = structures.values.get(state.GetParameter("Current"))
        return (
            value if value is not None and value in structures.present() else structures.freeValue()
        )

    def _readEdits(self) -> None:
        session, structures, _ = self._parts()
        if not structures.isCurrent():
            session.paint(session.labels.with_array(structures.read(self._placed())))

    def _publish(self) -> None:
        session, structures, state = self._parts()
        placed = self._placed()
        structures.write(placed)
        state.SetParameter("Parameters", json.dumps(asdict(session.parameters)))
        state.SetParameter("Structures", json.dumps(structures.values))
        state.SetParameter("State", session.saved())
        self._makeLatest(structures.node, "session")
        table = self._attach(structures.node, "Statistics", "vtkMRMLTableNode")
        fill_table(table, statistics_columns(structures.described(placed), None))

    def _savedState(self) -> Node:
        state = self.scene.GetSingletonNode(_TAG, SCRIPTED)
        return state if state is not None and state.GetParameter("State") else None

    def _parts(self) -> tuple[Session, Structures, Node]:
        if self._open is None:
            raise InputError("There is no session yet. Call prepare, or resume for a saved scene.")
        if self._nodes(self._open[2])[1] is not self._open[1].node:
            raise InputError("The scene now holds another session. Call resume.")
        return self._open

    @staticmethod
    def _nodes(state: Node) -> list[Any]:
        nodes = [state.GetNodeReference(role) for role in _ROLES]
        if None in nodes:
            raise InputError(
                "The session's volume or segmentation has been deleted. Prepare a volume again."
            )
        return nodes

    def _placed(self) -> Volume:
        """The session's labels where the volume is now, which may have been moved since."""
        session, _, state = self._parts()
        node = state.GetNodeReference("Volume")
        if not is_linear(node):
            return session.labels
        return to_world(Volume(session.labels.array, matrix_from(node.GetIJKToRASMatrix)), node)

    def _prepared(self, points: ArrayLike) -> np.ndarray:
        """World positions as they were when the session was prepared."""
        ras = np.asarray(points, float)
        return (
            self._parts()[0].labels.to_ras(self._placed().to_index(ras))
            if ras.shape[-1:] == (3,)
            else ras
        )
