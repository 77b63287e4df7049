"""What every module's widget does: tasks, settings, Apply with its reason, and the result."""

from collections.abc import Callable
from typing import Any, ClassVar

import qt
import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from ..core.errors import InputError
from ..core.parameters import Parameters
from ..mrml.logic import SceneLogic, earlier_results
from ..mrml.nodes import Node
from ..mrml.settings import Settings
from . import desktop
from .controls import Controls
from .placing import Placer
from .results import ResultSection
from .runner import Runner
from .widgets import Widget, set_note


class Panel(ScriptedLoadableModuleWidget, VTKObservationMixin):
    """The settings node is the truth: a control writes to it, and `refresh` shows it.

    A module's .ui file has ``inputs`` with ``volumeSelector`` and ``defaultsButton`` in it, a radio
    button ``<task>Button`` for each task, ``applyButton``, ``applyReason``, ``statusArea`` and
    ``resultArea``. A widget with the dynamic property ``tasks`` is shown for those tasks alone.
    """

    logicClass: ClassVar[type[SceneLogic]]
    tasks: ClassVar[dict[str, type[Parameters]]]
    perVolume: ClassVar[tuple[str, ...]]
    """Settings and node roles that do not carry over to another volume."""

    def __init__(self, parent: Widget = None) -> None:
        VTKObservationMixin.__init__(self)
        self.entered = False
        self._volumeBefore: Node = None
        ScriptedLoadableModuleWidget.__init__(self, parent)

    def build(self) -> None:
        """Bind and connect the module's own controls."""
        raise NotImplementedError

    def apply(self) -> None:
        raise NotImplementedError

    def followSettings(self) -> None:
        """Bring the logic in line with the settings, as the first part of `refresh`."""

    def update(self) -> None:
        """Show the module's own state, as part of `refresh`."""

    def resultNode(self) -> Node:
        return self.settings.reference("Output")

    def shownTasks(self) -> set[str]:
        """The words in a widget's property ``tasks`` that show it now."""
        return {self.task()}

    def whyNot(self) -> str:
        """Why Apply is disabled, or nothing."""
        if self.volume is not None:
            return ""
        if desktop.shown_volume() is not None:
            return str(_("Choose a volume."))
        return str(_("Load a volume first. Sample Data has a head under ClassicSeg."))

    def onSettingChanged(self, name: str) -> None:
        if name == "Volume":
            for key in self.perVolume:
                self.settings.unset(key)
                self.settings.refer(key, None)
        if name == "Mask":
            self.settings.unset("mask_segment")
        if name in ("Volume", "task"):
            self.placer.stop()
        self.runner.say("")
        self.refresh()

    @property
    def volume(self) -> Node:
        return self.settings.reference("Volume")

    def parameters(self) -> Any:
        return self.settings.parameters(self.tasks[self.task()])

    def maskArguments(self) -> dict[str, Any]:
        node = self.settings.reference("Mask")
        segment = self.settings.get("mask_segment", "") if node is not None else ""
        return {"maskNode": node, "maskSegmentID": segment or None}

    def bindMask(self) -> None:
        self.controls.node(self.ui.maskSelector, "Mask")
        self.controls.segment(self.ui.maskSegmentBox, "Mask", "mask_segment")

    def onClick(self, button: Widget, action: Callable[[], object]) -> None:
        self.controls.listen(button, "clicked()", lambda: self.attempt(action))

    def attempt(self, action: Callable[[], object]) -> None:
        """Do something on the main thread, and show what comes of it."""
        with self.runner.reporting():
            action()
        self.refresh()

    def present(self, node: Node, role: str = "Output") -> None:
        """Select a finished segmentation, and show it over its volume and without older results."""
        self.settings.refer(role, node)
        display = node.GetDisplayNode()
        display.SetVisibility(True)
        older = earlier_results(node)
        for segmentID in node.GetSegmentation().GetSegmentIDs():
            if segmentID in older or segmentID.startswith(f"{self.moduleName}."):
                display.SetSegmentVisibility(segmentID, segmentID not in older)
        if self.volume is not None:
            desktop.show_volume(self.volume)

    def refresh(self) -> None:
        if self.controls.watch.changing:  # The watch asks again when that is over.
            return
        self.followSettings()
        if not self.hasObserver(self.settings.node, "ModifiedEvent", self.refreshSoon):
            self.addObserver(self.settings.node, "ModifiedEvent", self.refreshSoon)
        with self.controls.showing():
            shown = self.shownTasks()
            for widget, tasks in self._byTask:
                widget.visible = not shown.isdisjoint(tasks)
            reason = self._reason()
            self.ui.inputs.enabled = not self.runner.busy
            self.ui.applyButton.enabled = not reason
            set_note(self.ui.applyReason, reason)
            self.result.show(self.resultNode())
            self.update()
        self._soon.stop()

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        scene = slicer.mrmlScene
        self.form = slicer.util.loadUI(self.resourcePath(f"UI/{self.moduleName}.ui"))
        self.layout.addWidget(self.form)
        self.layout.addStretch(1)
        self.ui = ui = slicer.util.childWidgetVariables(self.form)
        self.logic: Any = self.logicClass(scene)
        self.settings = Settings(scene, self.moduleName)
        self._soon = qt.QTimer()
        self._soon.setSingleShot(True)
        self._soon.connect("timeout()", self.refresh)
        self.controls = Controls(self.settings, self.onSettingChanged, self.refreshSoon)
        self.runner = Runner(scene, self.refreshSoon)
        self.placer = Placer(self.refreshSoon)
        self.result = ResultSection(self.logic, self.refresh)
        for widget in self.runner.widgets:
            ui.statusArea.layout().addWidget(widget)
        ui.resultArea.layout().addWidget(self.result.widget)

        buttons = {task: getattr(ui, f"{task}Button") for task in self.tasks}
        self.task = self.controls.radios(buttons, "task")
        self.controls.node(ui.volumeSelector, "Volume", desktop.shown_volume)
        self.controls.listen(ui.defaultsButton, "clicked()", self.controls.restore_defaults)
        self.onClick(ui.applyButton, self._onApply)
        self.build()
        self._byTask = [
            (child, tasks.split())
            for child in slicer.util.findChildren(self.form)
            if child.isWidgetType() and (tasks := child.property("tasks"))
        ]

        self.addObserver(scene, scene.StartCloseEvent, self._onSceneClosing)
        self.addObserver(scene, scene.StartImportEvent, self._onImporting)
        self.addObserver(scene, scene.EndImportEvent, self._onImported)
        self.refresh()
        if getattr(self.parent, "isEntered", False):  # Reload does not enter the new panel.
            self.enter()

    def enter(self) -> None:
        self.entered = True
        self.refresh()

    def exit(self) -> None:
        """Work goes on while another module is open; the mouse is given back."""
        self.entered = False
        self.placer.stop()

    def cleanup(self) -> None:
        """Reload only hides the old widgets, so they are parted and deleted here."""
        self.exit()
        self.runner.close()
        self.controls.close()
        self.removeObservers()
        self._soon.stop()
        self.form.deleteLater()

    def _reason(self) -> str:
        if self.runner.busy:
            return str(_("Working. You can go on using Slicer meanwhile."))
        try:
            self.parameters()
        except InputError as error:
            return str(error)
        return self.whyNot()

    def _onApply(self) -> None:
        self.placer.stop()
        self.apply()

    def refreshSoon(self, caller: Any = None, event: str = "") -> None:
        """MRML sends its events in the middle of changes, and in bursts."""
        self._soon.start()

    def _onImporting(self, caller: Any, event: str) -> None:
        self._volumeBefore = self.volume

    def _onImported(self, caller: Any, event: str) -> None:
        """A scene may bring settings. A result that came after them would be the wrong volume's output."""
        before, self._volumeBefore = self._volumeBefore, None
        if self.volume is not before:
            self.runner.cancel(_("Stopped, because the loaded scene chose another volume."))

    def _onSceneClosing(self, caller: Any, event: str) -> None:
        self.placer.stop()
        self.runner.say("")
