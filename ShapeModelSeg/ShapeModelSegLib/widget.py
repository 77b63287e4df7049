"""The ShapeModelSeg panel. No computing."""

from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import slicer
from slicer.i18n import tr as _

from classicseg import (
    FitParameters,
    InputError,
    ShapeModel,
    StructureParameters,
    TrainingParameters,
)
from classicseg.core.parameters import Parameters
from classicseg.mrml.nodes import Node
from classicseg.mrml.segmentations import segment_centre
from classicseg.panel import desktop
from classicseg.panel.base import Panel
from classicseg.panel.batch import BatchSection
from classicseg.panel.widgets import WARNING_COLOUR, set_note
from classicseg.structures.names import HEMISPHERES, VALUES

from .casetable import CaseTable
from .logic import ShapeModelSegLogic
from .modes import ModeSliders

_CHOICE, _BUILT_IN, _OWN = "model_choice", "builtin", "own"
_ANATOMY = "ShapeModelSeg.anatomy"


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
        self._triedPath = self._lastChoice = ""
        controls.node(ui.outputSelector, "Output")
        controls.node(ui.startSelector, "Start")
        advanced = partial(controls.parameters, ui.advancedGrid.layout())
        fitting = {"slice": _("Slice:"), "search": _("Search:"), "last_step": _("Last step:")}
        advanced(FitParameters, fitting, _OWN)
        advanced(StructureParameters, {"cortex": _("Cortex and white matter:")}, _BUILT_IN)
        training = {"plane": _("2D plane:"), "leave_one_out": _("Leave one out:")}
        advanced(TrainingParameters, training, "train")
        self.onClick(ui.builtInButton, partial(self._choose, _BUILT_IN))
        self.onClick(ui.ownButton, partial(self._choose, _OWN))
        self.onClick(ui.loadButton, self._onLoad)
        self.onClick(ui.saveButton, self._onSave)
        self.caseTable = CaseTable(self)
        self.modes = ModeSliders(self)
        self.batch = BatchSection(self, self._batchMethod)

    def shownTasks(self) -> set[str]:
        return {"fit", self._choice()} if self.task() == "fit" else {"train"}

    def parameters(self) -> Any:
        if self._isBuiltIn():
            return self.settings.parameters(StructureParameters)
        return super().parameters()

    def whyNot(self) -> str:
        if self.task() == "train":
            return "" if self.caseTable.cases() else _("Add at least one training case.")
        if self.logic.model is None and not self._isBuiltIn():
            return str(_("There is no model yet. Load one, or choose Train a model."))
        return super().whyNot()

    def apply(self) -> None:
        start = partial(self.runner.start, parameters=self.parameters())
        if self.task() == "train":
            cases, labels = self.caseTable.cases(), self.caseTable.labels()
            start(self.logic.train, cases, labels, then=self._onTrained)
        elif self._isBuiltIn():
            output = self.settings.reference("Output")
            start(self.logic.segmentStructures, self.volume, output, then=self._onLabelled)
        else:
            output, place = map(self.settings.reference, ("Output", "Start"))
            start(self.logic.fit, self.volume, output, start=place, then=self._onFitted)

    def followSettings(self) -> None:
        """A scene names its model's file. That is loaded unless it would cost an unsaved model."""
        path = self.settings.get("model", "")
        self._lastChoice = self.settings.get(_CHOICE, "" if path else self._lastChoice)
        if self._lastChoice == _BUILT_IN and not self.settings.get(_CHOICE, ""):
            self.settings.set(_CHOICE, _BUILT_IN)  # The choice outlives a closed scene.
        if self._isBuiltIn():
            return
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
        (ui.builtInButton if self._choice() == _BUILT_IN else ui.ownButton).checked = True
        ui.saveButton.enabled = model is not None and not self._isBuiltIn()
        if self._isBuiltIn():
            text = _("Built-in: 31 structures of the brain, in T1, T2 or FLAIR.")
            set_note(ui.modelLabel, text)
        elif model is None:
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
        self.batch.update()

    def onSettingChanged(self, name: str) -> None:
        self.caseTable.onSettingChanged(name)
        super().onSettingChanged(name)

    def onReload(self) -> None:
        question = _("The trained model has not been saved, and reloading will discard it.")
        if not self._isUnsaved() or slicer.util.confirmOkCancelDisplay(question):
            super().onReload()

    def cleanup(self) -> None:
        self.modes.hide()
        self.batch.close()
        super().cleanup()

    def _batchMethod(self) -> tuple[str, str | None]:
        if self.task() == "train":
            raise InputError(_("A batch fits a model. Choose Fit a model."))
        if self._isBuiltIn():
            return "structures", None
        if self.logic.model is None or self._isUnsaved():
            raise InputError(
                _("A batch reads the model from its file. Save the model, or load one.")
            )
        return "shape", self._filed[1]

    def _choice(self) -> str:
        """Until the user has chosen, a model of their own comes first."""
        if (choice := self.settings.get(_CHOICE, "")) in (_BUILT_IN, _OWN):
            return str(choice)
        return _OWN if self.settings.get("model", "") or self.logic.model is not None else _BUILT_IN

    def _choose(self, choice: str) -> None:
        self.settings.set(_CHOICE, choice)
        self.onSettingChanged(_CHOICE)

    def _isBuiltIn(self) -> bool:
        return _BUILT_IN in self.shownTasks()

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
            self.settings.set(_CHOICE, _OWN)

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
        desktop.jump_slices(row[3] for row in transform[:3])  # The middle of the structures

    def _onLabelled(self, node: Node) -> None:
        self.present(node)
        segmentIDs = node.GetSegmentation().GetSegmentIDs()
        for value in (value for name in HEMISPHERES for value in VALUES[name]):
            if f"{_ANATOMY}.{value}" in segmentIDs:  # They would wrap the nuclei.
                node.GetDisplayNode().SetSegmentVisibility3D(f"{_ANATOMY}.{value}", False)
        # The slices through a pallidum cut most of the other structures too.
        for value in (*VALUES["pallidum"], *VALUES["thalamus"]):
            if (centre := segment_centre(node, f"{_ANATOMY}.{value}")) is not None:
                desktop.jump_slices(centre)
                break

    def _onTrained(self, report: Node) -> None:
        self.settings.unset("model")
        self.settings.set(_CHOICE, _OWN)
        self.settings.refer("Report", report)
        notes = [
            _("Trained. Save the model, then choose Fit a model."),
            *self.logic.warnings(report),
        ]
        self.runner.say("\n".join(notes))
