"""The panel's section for a prepared session: marking, stepping, undo and their keys."""

from collections.abc import Callable
from functools import partial

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

from classicseg import SessionParameters
from classicseg.measure.volumes import cell_text, unit_for
from classicseg.panel import desktop
from classicseg.panel.base import Panel
from classicseg.panel.widgets import Widget, fill_combo, set_note

from .interactive import SessionStatus
from .overlays import Borders


class SessionTools:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._logic, ui = panel, panel.logic, panel.ui
        self._borders = Borders(self._logic.exportPrimitives)
        self._preparations = 0
        panel.controls.slider(ui.mergeSlider, SessionParameters, "merge_level")
        panel.controls.check(ui.bordersBox, "show_borders")
        panel.controls.check(ui.wholeBox, "click_in_3d")
        panel.controls.check(ui.snapBox, "snap_curves")
        panel.controls.listen(
            ui.structureBox, "currentIndexChanged(int)", lambda: panel.attempt(self._onChosen)
        )
        self._toolButtons = {
            "add": ui.addButton,
            "remove": ui.removeButton,
            "curve": ui.curveButton,
        }
        self._shortcuts: list[Widget] = []
        actions: list[tuple[Widget, str, Callable[[], object]]] = [
            (ui.addButton, "A", partial(self._toggle, "add")),
            (ui.removeButton, "D", partial(self._toggle, "remove")),
            (ui.curveButton, "C", partial(self._toggle, "curve")),
            (ui.previousButton, "P", partial(self._step, -1)),
            (ui.nextButton, "N", partial(self._step, 1)),
            (ui.runButton, "E", partial(self._atLength, self._logic.run)),
            (ui.combineButton, "", partial(self._atLength, self._logic.combine)),
            (ui.suggestButton, "G", self._suggest),
            (ui.undoButton, "Z", self._logic.undo),
            (ui.redoButton, "Y", self._logic.redo),
            (ui.newButton, "", self._logic.addStructure),
            (ui.paintedButton, "", self._logic.startFromSegments),
        ]
        for button, key, action in actions:
            panel.onClick(button, action)
            if key:
                self._addShortcut(button, key)

    @property
    def active(self) -> bool:
        return self._status() is not None

    def begin(self) -> None:
        """A session has been prepared, so the next click in a slice view marks a structure."""
        self._preparations += 1
        desktop.align_slices(self._panel.volume)
        if self._panel.entered:
            self._toggle("add")

    def applyMergeLevel(self) -> None:
        if self.active:
            self._logic.setMergeLevel(
                self._panel.settings.parameters(SessionParameters).merge_level
            )

    def takeOverEdits(self) -> None:
        if self.active and not self._panel.runner.busy:
            self._logic.takeOverEdits()

    def update(self) -> None:
        panel, ui, status = self._panel, self._panel.ui, self._status()
        idle = not panel.runner.busy
        ui.sessionSection.visible = status is not None
        ui.sessionSectionBody.enabled = idle
        for shortcut in self._shortcuts:
            shortcut.enabled = status is not None and panel.entered
        if status is not None and panel.entered and panel.settings.get("show_borders", False):
            self._borders.show((self._preparations, status.mergeLevel))
        else:
            self._borders.hide()
        if status is None:
            if panel.placer.tool in self._toolButtons:
                panel.placer.stop()
        elif idle:  # The session is the worker's meanwhile.
            self._show(status)

    def cleanup(self) -> None:
        for shortcut in self._shortcuts:
            shortcut.deleteLater()
        self._shortcuts = []

    def _show(self, status: SessionStatus) -> None:
        ui, tool = self._panel.ui, self._panel.placer.tool
        fill_combo(ui.structureBox, status.structures, status.current)
        ui.countLabel.text = f"{status.primitives:,}"
        for name, button in self._toolButtons.items():
            button.checked = name == tool
        volume = self._logic.volumeMm3()
        unit, factor = unit_for(volume)
        ui.volumeLabel.text = f"{cell_text(float(volume * factor)) if volume else 0} {unit}"
        stepping = ui.previousButton, ui.nextButton, ui.runButton
        for button in (*stepping, ui.combineButton, ui.suggestButton):
            button.enabled = bool(volume)
        ui.undoButton.enabled, ui.redoButton.enabled = status.canUndo, status.canRedo
        if tool == "curve":
            hint = _("Click points round the structure in one slice, then right-click.")
        elif volume:
            hint = _("When the slice is complete, step on or run to the ends. Correct on the way.")
        else:
            hint = _("Mark the whole structure in a slice near its middle, by clicks or a curve.")
        set_note(ui.hintLabel, hint)

    def _status(self) -> SessionStatus | None:
        """Of the session that the panel's task and selectors point at."""
        panel, status = self._panel, self._logic.sessionStatus()
        if status is None or panel.task() != "outline":
            return None
        chosen = panel.volume, panel.settings.reference("Output")
        return status if chosen == (status.volumeNode, status.segmentationNode) else None

    def _addShortcut(self, button: Widget, key: str) -> None:
        button.text = f"{button.text} ({key})"
        shortcut = qt.QShortcut(slicer.util.mainWindow() or self._panel.parent)
        shortcut.setKey(qt.QKeySequence(key))
        shortcut.enabled = False
        shortcut.connect("activated()", lambda: button.click())
        self._shortcuts.append(shortcut)

    def _onChosen(self) -> None:
        self._logic.setCurrentStructure(self._panel.ui.structureBox.currentData)

    def _toggle(self, tool: str) -> None:
        placer = self._panel.placer
        if placer.tool == tool:
            placer.finish()
        elif tool == "curve":
            placer.curve(tool, self._onCurve)
        else:
            placer.points(tool, partial(self._onPoint, tool == "remove"))

    def _onPoint(self, remove: bool, point: np.ndarray, normal: np.ndarray | None) -> None:
        def click() -> None:
            whole = normal is None or self._panel.settings.get("click_in_3d", False)
            self._logic.click(point, None if whole else self._logic.axisAcross(normal), remove)

        if not self._panel.runner.busy:
            self._panel.attempt(click)

    def _onCurve(self, points: np.ndarray) -> None:
        snap = self._panel.settings.get("snap_curves", True)
        if not self._panel.runner.busy:
            self._panel.attempt(lambda: self._logic.outline(points, snap))

    def _step(self, direction: int) -> None:
        if (index := self._logic.step(direction)) is None:
            self._panel.runner.say(_("The structure ends here."))
            return
        self._goTo(*self._logic.slicePlace(index))

    def _suggest(self) -> None:
        needs = self._logic.savedSessionNodes()
        self._panel.runner.start(self._logic.suggestSlice, needs=needs, then=self._onSuggested)

    def _onSuggested(self, found: tuple[str, np.ndarray] | None) -> None:
        if found is None:
            text = _("Its intensity settles this structure. No other slice needs drawing.")
        elif views := self._goTo(*found):
            text = _("Draw the structure in the {view} view, then click Combine slices.")
            text = text.format(view=views[0])
        else:
            text = _("No view shows that slice. Turn one across the volume's {axis} axis.")
            text = text.format(axis=found[0])
        self._panel.runner.say(text)

    def _goTo(self, axis: str, place: np.ndarray) -> list[str]:
        """Bring the views that lie across an axis to a point, and give their names."""
        views = desktop.nodes_of("vtkMRMLSliceNode")
        views = [one for one in views if self._logic.axisAcross(desktop.normal_of(one)) == axis]
        for view in views:
            view.JumpSliceByOffsetting(*place.tolist())
        return [view.GetLayoutName() for view in views]

    def _atLength(self, method: Callable[..., None]) -> None:
        self._panel.runner.start(method, needs=self._logic.savedSessionNodes())
