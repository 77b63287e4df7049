"""The section that runs a panel's method over a folder, and opens its cases for correction."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from ..batch.run import BatchResult
from ..batch.summary import STATUSES, CaseResult, worst_first
from ..core.errors import InputError
from ..mrml.review import OpenCase, Review
from ..mrml.volumes import LABELS
from . import desktop
from .base import Panel
from .runner import Runner
from .widgets import Widget, fill_grid, note_label, row_of, set_note

_SOURCE, _OUTPUT, _PATTERN = "batch_input", "batch_output", "batch_pattern"


class BatchSection:
    """`method` gives the batch's method and its model's file, or raises `InputError` with why not."""

    def __init__(self, panel: Panel, method: Callable[[], tuple[str, str | None]]) -> None:
        self._panel, self._method = panel, method
        self._review = Review(slicer.mrmlScene)
        self._result: BatchResult | None = None
        self._cases: list[CaseResult] = []
        # A batch reads and writes files alone, so it watches no real scene and outlives closing one.
        self.runner = Runner(slicer.vtkMRMLScene(), panel.refreshSoon)
        self.widget = ctk.ctkCollapsibleButton()
        self.widget.text = _("Batch")
        layout = qt.QVBoxLayout(self.widget)
        self._form = qt.QWidget()
        self._grid = qt.QGridLayout(self._form)
        self._grid.setContentsMargins(0, 0, 0, 0)
        tip = _("A folder of scans, a BIDS dataset, or a case list.")
        self.sourceEdit, self.sourceButton = self._folderRow(_("Scans:"), _SOURCE, tip)
        tip = _("The folder for the segmentations, the tables and the report.")
        self.outputEdit, self.outputButton = self._folderRow(_("Results:"), _OUTPUT, tip)
        tip = _("Take only the files whose names match, as *_T1.nii.gz. Empty takes all.")
        self.patternEdit = self._row(_("Only:"), _PATTERN, tip)
        tip = _("Run the task above, with its settings, on every scan. Finished cases are skipped.")
        self.runButton = self._button(_("Run batch"), tip, self._onRun)
        tip = _("Show the pictures, volumes and plots of all cases in the web browser.")
        self.reportButton = self._button(_("Open report"), tip, self._onReport)
        tip = _("Write the open case's result over its file. Run again to update the tables.")
        self.saveButton = self._button(_("Save correction"), tip, self._onSave)
        tip = _("Correct the open case with Slicer's tools.")
        self.editButton = self._button(_("Edit case"), tip, self._onEdit)
        self.reasonLabel, self.table = note_label(), qt.QTableWidget()
        self.table.toolTip = _("The worst come first. Click a case to load it with its result.")
        panel.controls.listen(self.table, "cellClicked(int,int)", self._onCase)
        self._buttons = row_of(self.reportButton, self.editButton, self.saveButton)
        above = self._form, self.runButton, self.reasonLabel, *self.runner.widgets
        for widget in (*above, self.table, self._buttons):
            layout.addWidget(widget)
        self.widget.collapsed = True
        panel.form.layout().addWidget(self.widget)

    def update(self) -> None:
        busy = self.runner.busy
        reason = "" if busy else self._reason()
        self._form.enabled = self.table.enabled = self._buttons.enabled = not busy
        self.runButton.enabled = not (busy or reason)
        set_note(self.reasonLabel, reason)
        self.table.visible = self._buttons.visible = self._result is not None
        self.saveButton.enabled = can_save = self._review.can_save
        opened = self._review.open
        self.editButton.enabled = can_save and opened is not None and not opened.labels.IsA(LABELS)

    def close(self) -> None:
        self.runner.close()

    def _reason(self) -> str:
        try:
            self._method()
            self._panel.parameters()
        except InputError as error:
            return str(error)
        if not all(self._path(key) for key in (_SOURCE, _OUTPUT)):
            return str(_("Choose a folder of scans, and one for the results."))
        return ""

    def _path(self, key: str) -> str:
        return str(self._panel.settings.get(key, "")).strip()

    def _onRun(self) -> None:
        (method, model), parameters = self._method(), self._panel.parameters()
        # Grey levels and slices that were set by hand belong to one scan.
        specs = type(parameters).specs()
        defaults = {key: specs[key].default for key in self._panel.perVolume if key in specs}
        self.runner.start(
            self._review.run,
            method,
            Path(self._path(_SOURCE)).expanduser(),
            Path(self._path(_OUTPUT)).expanduser(),
            replace(parameters, **defaults),
            model=model,
            pattern=self._path(_PATTERN),
            then=self._onFinished,
        )

    def _onFinished(self, result: BatchResult) -> None:
        self._result, self._cases = result, worst_first(result.cases)
        columns: dict[str, Any] = {
            _("Case"): [case.name for case in self._cases],
            _("Status"): [case.status for case in self._cases],
            _("Note"): [" ".join(case.notes) for case in self._cases],
        }
        fill_grid(self.table, columns)
        counts = Counter(case.status for case in self._cases)
        tally = ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
        done = _("Done: {tally}. The tables and the report are in {folder}.")
        done = done.format(tally=tally, folder=result.report.parent)
        self.runner.say("\n".join([done, *result.warnings]))

    def _onReport(self) -> None:
        assert self._result is not None
        desktop.open_file(self._result.report)

    def _onCase(self) -> None:
        question = _("The open case's corrections have not been saved, and will be discarded.")
        if self._review.is_edited() and not slicer.util.confirmOkCancelDisplay(question):
            return
        case, before = self._cases[self.table.currentRow()], self._review.open
        self.runner.start(self._review.load, case, then=partial(self._onLoaded, before))

    def _onLoaded(self, before: OpenCase | None, opened: OpenCase) -> None:
        desktop.show_volume(opened.volume)
        if opened.labels is not None and opened.labels.IsA(LABELS):
            desktop.show_labels(opened.labels)
        if before is not None:
            desktop.remove(before.labels, before.volume)
        self.runner.say("\n".join(opened.case.notes))

    def _onEdit(self) -> None:
        assert self._review.open is not None
        desktop.open_in_editor(self._review.open.labels)

    def _onSave(self) -> None:
        self._review.save()
        self.runner.say(_("Saved. Click Run batch to bring the tables and the report up to date."))

    def _button(self, text: str, tip: str, action: Callable[[], object]) -> Widget:
        def attempt() -> None:
            with self.runner.reporting():
                action()
            self._panel.refresh()

        button = qt.QPushButton(text)
        button.toolTip = tip
        self._panel.controls.listen(button, "clicked()", attempt)
        return button

    def _row(self, text: str, key: str, tip: str) -> Widget:
        row, edit = self._grid.rowCount(), qt.QLineEdit()
        edit.toolTip = tip
        self._grid.addWidget(qt.QLabel(text), row, 0)
        self._grid.addWidget(edit, row, 1)
        self._panel.controls.text(edit, key)
        return edit

    def _folderRow(self, text: str, key: str, tip: str) -> tuple[Widget, Widget]:
        def browse() -> None:
            if folder := desktop.ask_folder(tip, self._path(key)):
                self._panel.settings.set(key, str(folder))

        edit, button = self._row(text, key, tip), self._button(_("Browse"), tip, browse)
        self._grid.addWidget(button, self._grid.rowCount() - 1, 2)
        return edit, button
