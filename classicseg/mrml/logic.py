"""What the logic classes of all modules share."""

import json
import logging
from dataclasses import asdict
from typing import Any, ClassVar

import slicer
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.parameters import Parameters
from ..core.progress import Progress, silent
from ..core.segments import Segmentation
from ..core.version import __version__
from ..core.volume import Volume
from ..measure.picking import pick_structures
from .inputs import image_and_mask, labels_from_node, points_from
from .nodes import Node, attached, check_node
from .segmentations import (
    adopt_source_volume,
    check_output_node,
    new_segmentation_node,
    owned_segments,
    segments_under,
    store_segments,
)
from .staging import Stages, computed, staged
from .tables import Columns, fill_table, statistics_columns

RECORD_FORMAT = 1
"""Version of the record that a result leaves on its segmentation node; see docs/formats.md."""

_RECORD = "ClassicSeg.Record"
_LATEST = "ClassicSeg.Latest"


class SceneLogic:
    """A logic that works on one scene: Slicer's own, unless another is given."""

    moduleName: ClassVar[str]

    def __init__(self, scene: Node = None) -> None:
        self.scene: Node = getattr(slicer, "mrmlScene", None) if scene is None else scene
        if self.scene is None:
            raise InputError("Outside the Slicer application, pass a vtkMRMLScene as scene.")

    @staged
    def pickStructures(
        self,
        labelsNode: Node,
        points: Node | ArrayLike,
        outputNode: Node = None,
        *,
        progress: Progress = silent,
    ) -> Stages[Node]:
        """Pick the connected component under each point, as a segment of its own. See
        `pick_structures`.

        Args:
            labelsNode: A segmentation or label map node. Of overlapping segments, the latest
                result's is taken, or else the last visible one.
            points: A markups node, or RAS positions in millimetres, ``(n, 3)``.
            outputNode: A segmentation node, or None for a new one. This method's earlier segments
                in it are replaced, and all others are kept.
            progress: Called with the fraction done and the step; may raise `classicseg.Cancelled`.

        Returns:
            The segmentation node.

        Raises:
            InputError: A node is of the wrong kind, or a point lies outside the image or in no
                segment.

        Example:
            picked = logic.pickStructures(getNode("Segmentation"), [[-12, 8, 10]])
        """
        check_output_node(outputNode, self.scene)
        places, segmentIDs = points_from(points), []
        if isinstance(labelsNode, slicer.vtkMRMLSegmentationNode):
            # Segments may overlap. Those of the latest result come first, then the visible ones.
            latest = owned_segments(labelsNode, self._latest(labelsNode))
            segmentIDs = segments_under(labelsNode, places, latest) or latest
        labels = labels_from_node(labelsNode, segmentIDs)
        progress(0, "Picking")
        result = yield from computed(lambda: pick_structures(labels, places))
        return self._store(result, "structures", labelsNode, outputNode, None, None)

    def statisticsTable(self, segmentationNode: Node) -> Node:
        """The volumes and grey levels of a node's latest result.

        Args:
            segmentationNode: A segmentation node that holds a result, or a label map of objects.

        Returns:
            The table node, with a row for each segment or object; None if there is no result.

        Raises:
            InputError: The node is neither a segmentation nor a label map.

        Example:
            table = logic.statisticsTable(getNode("Segmentation"))
            print(table.GetNumberOfRows(), "segments")
        """
        return self._attachment(segmentationNode, "Statistics")

    def record(self, segmentationNode: Node) -> dict[str, Any]:
        """How a node's latest result was made.

        Args:
            segmentationNode: A segmentation node that holds a result, or a label map of objects.

        Returns:
            A dictionary with the keys format, version, method, parameters, estimates, summary and
            warnings. The summary has the figures of the whole scan by heading, as the panel shows
            them. It is empty if the method has none, or the result is from version 0.1.0.

        Raises:
            InputError: The node holds no result, or one from a later version of ClassicSeg.

        Example:
            record = logic.record(getNode("Segmentation"))
            print(record["summary"].get("Intracranial volume (mL)"), record["warnings"])
        """
        text = segmentationNode.GetAttribute(f"{_RECORD}.{self._latest(segmentationNode)}")
        if not text:
            raise InputError(f"{segmentationNode.GetName()!r} holds no result of ClassicSeg.")
        record: dict[str, Any] = json.loads(text)
        if record["format"] > RECORD_FORMAT:
            raise InputError(
                f"This scene was saved by ClassicSeg {record['version']}. Update ClassicSeg."
            )
        return {"summary": {}} | record

    def _imageAndMask(
        self, method: str, volume: Node, output: Node, mask: Node, segmentID: str | None
    ) -> tuple[Volume, Volume | None]:
        shared = mask is output and isinstance(mask, slicer.vtkMRMLSegmentationNode)
        replaced = owned_segments(mask, f"{self.moduleName}.{method}") if shared else []
        return image_and_mask(volume, mask, segmentID, replaced)

    def _store(
        self,
        result: Segmentation,
        method: str,
        source: Node,
        output: Node,
        image: Volume | None,
        parameters: Parameters | None,
        columns: Columns | None = None,
    ) -> Node:
        """Segments, table and record, all under the name "Module.method"."""
        check_output_node(output, self.scene)  # Again, as it may have changed during the work.
        if output is None:
            output = new_segmentation_node(self.scene, f"{source.GetName()} {method}", source)
        store_segments(output, result, f"{self.moduleName}.{method}")
        adopt_source_volume(output, source)
        columns = columns or statistics_columns(result, image)
        return self._describe(output, result, method, parameters, columns)

    def _describe(
        self,
        output: Node,
        result: Segmentation,
        method: str,
        parameters: Parameters | None,
        columns: Columns,
    ) -> Node:
        """Leave a result's record and table on the node that holds its labels."""
        self._mark(
            output, method, parameters, result.estimates(), result.warnings, result.summary()
        )
        log_warnings(output, result.warnings)
        fill_table(self._attach(output, "Statistics", "vtkMRMLTableNode"), columns)
        return output

    def _mark(
        self,
        output: Node,
        method: str,
        parameters: Parameters | None,
        estimates: dict[str, Any],
        warnings: tuple[str, ...],
        summary: dict[str, Any] | None = None,
    ) -> None:
        """Make a method's result the node's latest, and leave its record."""
        owner = f"{self.moduleName}.{method}"
        record = {
            "format": RECORD_FORMAT,
            "version": __version__,
            "method": owner,
            "parameters": asdict(parameters) if parameters else {},
            "estimates": estimates,
            "summary": summary or {},
            "warnings": warnings,
        }
        output.SetAttribute(_LATEST, owner)
        output.SetAttribute(f"{_RECORD}.{owner}", json.dumps(record))

    def _attach(self, output: Node, kind: str, class_name: str) -> Node:
        role = f"{self._latest(output)}.{kind}"
        return attached(output, role, class_name, f"{output.GetName()} {kind.lower()}")

    def _attachment(self, output: Node, kind: str) -> Node:
        return output.GetNodeReference(f"{self._latest(output)}.{kind}")

    @staticmethod
    def _latest(output: Node) -> str:
        if not isinstance(output, slicer.vtkMRMLLabelMapVolumeNode):
            check_node(output, "vtkMRMLSegmentationNode", "result")
        return output.GetAttribute(_LATEST) or ""


def result_segments(node: Node) -> list[str]:
    """The IDs of the segments that methods left in a node. A session's are not among them."""
    prefix = f"{_RECORD}."
    owners = [name[len(prefix) :] for name in node.GetAttributeNames() if name.startswith(prefix)]
    return [one for owner in owners for one in owned_segments(node, owner)]


def earlier_results(node: Node) -> list[str]:
    latest = owned_segments(node, node.GetAttribute(_LATEST) or "")
    return [one for one in result_segments(node) if one not in latest]


def log_warnings(node: Node, warnings: tuple[str, ...]) -> None:
    for warning in warnings:
        logging.getLogger("classicseg").warning("%s: %s", node.GetName(), warning)
