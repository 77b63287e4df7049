"""The ShapeModelSeg panel. No computing."""

from functools import partial
from pathlib import Path
from typing import ClassVar

import slicer
from slicer.i18n import tr as _

from classicseg import FitParameters, ShapeModel, TrainingParameters
from classicseg.core.parameters import Parameters
from classicseg.mrml.nodes import Node
from classicseg.panel import desktop
from classicseg.panel.base import Panel
from classicseg.panel.widgets import WARNING_COLOUR, set_note

from .casetable import CaseTable
from .logic import ShapeModelSegLogic
from .modes import ModeSliders


class ShapeModelSegWidget(Panel):
    logicClass = ShapeModelSegLogic
    tasks: ClassVar[dict[str, type[Parameters]]] = {
        "fit": FitParameters,
        "train": TrainingParameters,
    }
    perVolume = ("Output", "Start", "slice")

    def build(self) -> None:
        ui, controls = self.ui, self.controls
        self._filed: tuple[ShapeModel | None, str] = None, ""
        self._triedPath = ""
        controls.node(ui.outputSelector, "Output")
        controls.node(ui.startSelector, "Start")
        advanced = partial(controls.parameters, ui.advancedGrid.layout())
        advanced(FitParameters, {"slice": _("Slice:"), "last_step": _("Last step:")}, "fit")
        training = {"plane": _("2D plane:"), "leave_one_out": _("Leave one out:")}
        advanced(TrainingParameters, training, "train")
        self.onClick(ui.loadButton, self._onLoad)
        self.onClick(ui.saveButton, self._onSave)
        self.caseTable = CaseTable(self)
        self.modes = ModeSliders(self)

    def whyNot(self) -> str:
        if self.task() == "train":
            return "" if self.caseTable.cases() else _("Add at least one training case.")
        if self.logic.model is None:
            return str(_("There is no model yet. Load one, or choose Train a model."))
        return super().whyNot()

    def apply(self) -> None:
        start = partial(self.runner.start, parameters=self.parameters())
        if self.task() == "train":
            cases, labels = self.caseTable.cases(), self.caseTable.labels()
            start(self.logic.train, cases, labels, then=self._onTrained)
        else:
            output, place = map(self.settings.reference, ("Output", "Start"))
            start(self.logic.fit, self.volume, output, start=place, then=self._onFitted)

    def followSettings(self) -> None:
        """A scene names its model's file. That is loaded unless it would cost an unsaved model."""
        path = self.settings.get("model", "")
        if path and path not in (self._triedPath, self._filed[1]) and not self._isUnsaved():
            self._triedPath = path
            self.logic.model, self._filed = None, (None, "")
            with self.runner.reporting():
                self._load(Path(path))
        elif not path and self.logic.model is not None and not self._isUnsaved():
            self.settings.set("model", self._filed[1])  # The model outlives a closed scene.

    def update(self) -> None:
        ui, model = self.ui, self.logic.model
        ui.applyButton.text = _("Train") if self.task() == "train" else _("Fit")
        ui.saveButton.enabled = model is not None
        if model is None:
            set_note(ui.modelLabel, _("None"))
        else:
            text = _("{file}: {structures}. {kind}, from {cases} cases.").format(
                file=_("Not saved yet") if self._isUnsaved() else Path(self._filed[1]).name,
                structures=", ".join(segment.name for segment in model.segments),
                kind=f"2D {model.plane}" if model.plane else "3D",
                cases=model.cases,
            )
            set_note(ui.modelLabel, text, WARNING_COLOUR if self._isUnsaved() else "")
        self.caseTable.update()
        self.modes.update()

    def onSettingChanged(self, name: str) -> None:
        self.caseTable.onSettingChanged(name)
        super().onSettingChanged(name)

    def onReload(self) -> None:
        question = _("The trained model has not been saved, and reloading will discard it.")
        if not self._isUnsaved() or slicer.util.confirmOkCancelDisplay(question):
            super().onReload()

    def cleanup(self) -> None:
        self.modes.hide()
        super().cleanup()

    def _isUnsaved(self) -> bool:
        return self.logic.model is not None and self.logic.model is not self._filed[0]

    def _askPath(self, title: str, saving: bool) -> Path | None:
        start = self._filed[1] or ("model.npz" if saving else "")
        return desktop.ask_path(title, _("Shape models") + " (*.npz)", start, saving)

    def _remember(self, path: Path) -> None:
        self._filed = self.logic.model, str(path)
        self._triedPath = ""
        self.settings.set("model", str(path))

    def _load(self, path: Path) -> None:
        self.logic.loadModel(path)
        self._remember(path)

    def _onLoad(self) -> None:
        question = _("The trained model has not been saved, and loading another will discard it.")
        if self._isUnsaved() and not slicer.util.confirmOkCancelDisplay(question):
            return
        if path := self._askPath(_("Load a shape model"), saving=False):
            self._load(path)

    def _onSave(self) -> None:
        if path := self._askPath(_("Save the shape model"), saving=True):
            if path.suffix.lower() != ".npz":
                path = path.with_name(f"{path.name}.npz")
                question = _("{name} exists. Replace it?").format(name=path.name)
                if path.exists() and not slicer.util.confirmOkCancelDisplay(question):
                    return
            self.logic.saveModel(path)
            self._remember(path)

    def _onFitted(self, node: Node) -> None:
        self.present(node)
        transform = self.logic.record(node)["estimates"]["transform"]
        for view in desktop.nodes_of("vtkMRMLSliceNode"):  # To the middle of the structures
            view.JumpSliceByOffsetting(*(row[3] for row in transform[:3]))

    def _onTrained(self, report: Node) -> None:
        self.settings.unset("model")
        self.settings.refer("Report", report)
        notes = [
            _("Trained. Save the model, then choose Fit a model."),
            *self.logic.warnings(report),
        ]
        self.runner.say("\n".join(notes))
