"""The panel's table of training cases: pairs of nodes, or else the rows of a case list."""

from pathlib import Path

import numpy as np
import slicer
from slicer.i18n import tr as _

from classicseg import InputError
from classicseg.io.case_list import read_case_list
from classicseg.mrml.nodes import Node
from classicseg.mrml.segmentations import source_volume
from classicseg.mrml.tables import table_columns
from classicseg.mrml.volumes import LABELS
from classicseg.panel import desktop
from classicseg.panel.base import Panel
from classicseg.panel.widgets import fill_grid

from .examples import addExample

_EXAMPLES = 4
_SEGMENTATION = "vtkMRMLSegmentationNode"
_PARTS = ("Volume", "Labels")
_NEXT_SCAN, _NEXT_LABELS = "NextCase.Volume", "NextCase.Labels"


class CaseTable:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._settings, ui = panel, panel.settings, panel.ui
        self._listed: tuple[str, list[tuple[Path, ...]]] = "", []
        panel.controls.node(ui.caseVolumeSelector, _NEXT_SCAN, desktop.shown_volume)
        panel.controls.node(ui.caseLabelsSelector, _NEXT_LABELS, self._firstLabels)
        panel.controls.listen(ui.caseTable, "itemSelectionChanged()", self._enable)
        panel.controls.text(ui.labelsEdit, "labels")
        panel.onClick(ui.addCaseButton, self._onAdd)
        panel.onClick(ui.removeCaseButton, self._onRemove)
        panel.onClick(ui.listButton, self._onList)
        panel.onClick(ui.examplesButton, self._onExamples)

    def cases(self) -> str | list[tuple[Node, Node]]:
        """As `ShapeModelSegLogic.train` takes them. A case whose node was deleted is gone."""
        if path := self._settings.get("case_list", ""):
            return str(path)
        roles = ([f"Case{n}.{part}" for part in _PARTS] for n in range(self._count()))
        pairs = (map(self._settings.reference, pair) for pair in roles)
        return [(scan, labels) for scan, labels in pairs if None not in (scan, labels)]

    def labels(self) -> list[int | str] | None:
        parts = [part.strip() for part in self._settings.get("labels", "").split(",")]
        return [int(part) if part.isdecimal() else part for part in parts if part] or None

    def onSettingChanged(self, name: str) -> None:
        """Offer the segmentation that was made on the chosen scan."""
        if name == _NEXT_SCAN and (labels := self._labelsOnScan()) is not None:
            self._settings.refer(_NEXT_LABELS, labels)

    def update(self) -> None:
        cases = self.cases()
        if isinstance(cases, str):
            rows = [[path.name for path in row] for row in self._rowsOf(cases)]
        else:
            rows = [[node.GetName() for node in pair] for pair in cases]
        columns: dict[str, list[object]] = {
            _("Scan"): [row[0] for row in rows],
            _("Labels"): [row[1] for row in rows],
        }
        report = self._settings.reference("Report")
        if report is not None and report.GetNumberOfRows() == len(rows):
            found = table_columns(report)
            columns[_("Error [mm]")] = found.get("Reconstruction error [mm]", [])
            if dice := [values for name, values in found.items() if "Dice" in name]:
                columns[_("Leave-one-out Dice")] = np.mean(dice, axis=0).tolist()
        fill_grid(self._panel.ui.caseTable, columns)
        self._enable()

    def _count(self) -> int:
        return int(self._settings.get("cases", 0))

    def _rowsOf(self, path: str) -> list[tuple[Path, ...]]:
        if self._listed[0] != path:
            self._listed = path, []
            with self._panel.runner.reporting():  # A scene's list may have moved.
                self._listed = path, read_case_list(Path(path), ("image", "labels"))
        return self._listed[1]

    def _chosen(self) -> tuple[Node, Node]:
        return self._settings.reference(_NEXT_SCAN), self._settings.reference(_NEXT_LABELS)

    def _labelsOnScan(self) -> Node:
        scan, nodes = self._chosen()[0], desktop.listed_nodes(_SEGMENTATION)
        return next((n for n in nodes if scan is not None and source_volume(n) is scan), None)

    def _firstLabels(self) -> Node:
        return self._labelsOnScan() or next(iter(desktop.listed_nodes(_SEGMENTATION, LABELS)), None)

    def _selectedRows(self) -> set[int]:
        return {item.row() for item in self._panel.ui.caseTable.selectedItems()}

    def _enable(self) -> None:
        ui, isList = self._panel.ui, isinstance(self.cases(), str)
        ui.addCaseButton.enabled = not isList and None not in self._chosen()
        ui.examplesButton.enabled = not self.cases()
        ui.removeCaseButton.enabled = isList or bool(self._selectedRows())

    def _store(self, pairs: list[tuple[Node, Node]]) -> None:
        for number in range(max(len(pairs), self._count())):
            pair = pairs[number] if number < len(pairs) else (None, None)
            for part, node in zip(_PARTS, pair, strict=True):
                self._settings.refer(f"Case{number}.{part}", node)
        self._settings.set("cases", len(pairs))
        self._settings.refer("Report", None)

    def _onAdd(self) -> None:
        pairs = self.cases()
        assert isinstance(pairs, list)
        for node in self._chosen():
            if any(node in pair for pair in pairs):
                text = _("{name} is already in the table. Choose the next scan and its labels.")
                raise InputError(text.format(name=node.GetName()))
        self._store([*pairs, self._chosen()])

    def _onRemove(self) -> None:
        cases, rows = self.cases(), self._selectedRows()
        self._panel.ui.caseTable.clearSelection()
        if isinstance(cases, str):
            self._settings.unset("case_list")
            self._settings.refer("Report", None)
        else:
            self._store([pair for row, pair in enumerate(cases) if row not in rows])

    def _onList(self) -> None:
        kinds = _("Tables") + " (*.csv *.tsv *.txt)"
        if path := desktop.ask_path(_("Case list"), kinds, self._settings.get("case_list", "")):
            self._listed = str(path), read_case_list(path, ("image", "labels"))
            self._settings.set("case_list", str(path))
            self._settings.refer("Report", None)

    def _onExamples(self) -> None:
        scene = slicer.mrmlScene
        self._store([addExample(scene, n, f"Example {n + 1}") for n in range(_EXAMPLES)])
        self._settings.refer("Volume", addExample(scene, _EXAMPLES, "New example")[0])
        self._panel.onSettingChanged("Volume")
        desktop.show_volume(self._panel.volume)
