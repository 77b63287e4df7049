"""A session tied to its nodes: the volume, the segmentation, and the node that stores its state."""

import json
from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from classicseg import InputError, Session, Volume
from classicseg.imageops.intensity import subsampled
from classicseg.mrml.geometry import is_linear, matrix_from, to_world, voxels_of
from classicseg.mrml.nodes import Node

from .structures import Structures

ROLES = ("Volume", "Segmentation")


class Binding:
    """`voxels` is the volume's `fingerprint` from when the session's image was read."""

    def __init__(
        self, session: Session, state: Node, voxels: object, warnings: tuple[str, ...] = ()
    ) -> None:
        self.session, self.state = session, state
        self.warnings = session.primitives.warnings + warnings
        values = json.loads(state.GetParameter("Structures"))
        self.structures = Structures(session_nodes(state)[1], values)
        self._voxels, self._stored = voxels, self._texts()

    @property
    def volumeNode(self) -> Node:
        return self.state.GetNodeReference("Volume")

    def check(self) -> None:
        """Refuse to go on where the scene has changed under the session."""
        volumeNode, outputNode = session_nodes(self.state)
        if outputNode is not self.structures.node or self._texts() != self._stored:
            raise InputError("The scene now holds another session. Call resume.")
        if fingerprint(volumeNode) != self._voxels:
            raise InputError(
                "The volume has changed since it was prepared. The segments are kept; prepare again."
            )

    def currentValue(self) -> int:
        structures = self.structures
        value = structures.values.get(self.state.GetParameter("Current"))
        return (
            value if value is not None and value in structures.present() else structures.freeValue()
        )

    def doubts(self) -> tuple[str, ...]:
        """The warnings about each structure's last propagation, by its segment's name."""
        segments = self.structures.present().items()
        return sum((self.session.warnings(value, one.GetName()) for value, one in segments), ())

    def readEdits(self) -> None:
        if not self.structures.isCurrent():
            self.session.paint(self.session.labels.with_array(self.structures.read(self.placed())))

    def store(self) -> None:
        """The segments and the state, in that order."""
        self.structures.write(self.placed())
        self._stored = json.dumps(self.structures.values), self.session.saved()
        modifying = self.state.StartModify()  # Observers must not see half of it.
        self.storeParameters()
        self.state.SetParameter("Structures", self._stored[0])
        self.state.SetParameter("State", self._stored[1])
        self.state.EndModify(modifying)

    def storeParameters(self) -> None:
        self.state.SetParameter("Parameters", json.dumps(asdict(self.session.parameters)))

    def placed(self) -> Volume:
        """The session's labels where the volume is now, which may have been moved since."""
        labels, node = self.session.labels, self.volumeNode
        if not is_linear(node):
            return labels
        return to_world(Volume(labels.array, matrix_from(node.GetIJKToRASMatrix)), node)

    def prepared(self, points: ArrayLike) -> np.ndarray:
        """World positions as they were when the session was prepared."""
        ras = np.asarray(points, float)
        if ras.shape[-1:] != (3,):
            return ras
        return self.session.labels.to_ras(self.placed().to_index(ras))

    def _texts(self) -> tuple[str, str]:
        return self.state.GetParameter("Structures"), self.state.GetParameter("State")


def session_nodes(state: Node) -> list[Node]:
    nodes = [state.GetNodeReference(role) for role in ROLES]
    if None in nodes:
        raise InputError(
            "The session's volume or segmentation has been deleted. Prepare a volume again."
        )
    return nodes


def fingerprint(volumeNode: Node) -> object:
    """Changes when a volume is cropped, filtered, flipped or bent in place, but not when it is moved."""
    image = volumeNode.GetImageData()
    if image is None or image.GetPointData().GetScalars() is None:
        return None
    voxels = voxels_of(image)[..., 0]
    return voxels.shape, subsampled(voxels, 4096).tobytes(), is_linear(volumeNode)
