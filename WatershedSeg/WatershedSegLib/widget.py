"""The WatershedSeg panel. No computing."""

from functools import partial
from typing import ClassVar

from slicer.i18n import tr as _

from classicseg import DenoiseParameters, GrowParameters, SessionParameters
from classicseg.core.parameters import Parameters
from classicseg.mrml.nodes import Node
from classicseg.mrml.volumes import LABELS
from classicseg.panel import desktop
from classicseg.panel.base import Panel
from classicseg.panel.picker import Picker
from classicseg.panel.widgets import set_note

from .logic import WatershedSegLogic
from .overlays import showRegions
from .tools import SessionTools


class WatershedSegWidget(Panel):
    logicClass = WatershedSegLogic
    tasks: ClassVar[dict[str, type[Parameters]]] = {
        "outline": SessionParameters,
        "grow": GrowParameters,
        "denoise": DenoiseParameters,
    }
    perVolume = (
        *("Output", "Regions", "Denoised", "Picked", "picks", "Seeds", "Mask", "mask_segment"),
        *("noise", "tolerance", "darkest", "brightest"),
    )

    def build(self) -> None:
        ui, controls = self.ui, self.controls
        controls.node(ui.outputSelector, "Output")
        controls.node(ui.seedSelector, "Seeds")
        controls.node(ui.regionSelector, "Regions")
        controls.node(ui.denoisedSelector, "Denoised")
        presets = {"none": ui.noPresetButton, "brain": ui.brainPresetButton}
        self._preset = controls.radios(presets, "preset")
        self.bindMask()
        advanced = partial(controls.parameters, ui.advancedGrid.layout())
        advanced(SessionParameters, {"denoise": _("Denoise first:")}, "outline")
        filtering = {"noise": _("Noise:"), "width": _("Kernel width:"), "kernel": _("Kernel:")}
        advanced(DenoiseParameters, filtering, "outline denoise")
        stepping = {"connectivity": _("Connectivity:"), "rule": _("Propagation:")}
        advanced(SessionParameters, stepping, "outline")
        growing = {
            "tolerance": _("Seed tolerance:"),
            "least_seed": _("Least seed:"),
            "seed_margin": _("Seed margin:"),
            "darkest": _("Darkest:"),
            "brightest": _("Brightest:"),
            "keep_watershed": _("Keep watershed:"),
        }
        advanced(GrowParameters, growing, "grow")
        self.onClick(ui.resumeButton, self._onResume)
        self.tools = SessionTools(self)
        self.picker = Picker(self, lambda: self.settings.reference("Regions"))

    def apply(self) -> None:
        task, reference = self.task(), self.settings.reference
        start = partial(self.runner.start, parameters=self.parameters())
        if task == "outline":
            arguments = self.logic.prepare, self.volume, reference("Output")
            start(*arguments, then=self._onPrepared, **self.maskArguments())
        elif task == "grow":
            arguments = self.logic.growRegions, self.volume, reference("Regions")
            seeds = reference("Seeds") if self._preset() == "none" else None
            start(*arguments, seedsNode=seeds, then=self._onGrown, **self.maskArguments())
        else:
            start(self.logic.denoise, self.volume, reference("Denoised"), then=self._onDenoised)

    def resultNode(self) -> Node:
        if self.task() == "grow":
            return self.picker.node or self.settings.reference("Regions")
        return self.settings.reference("Output") if self.task() == "outline" else None

    def onSettingChanged(self, name: str) -> None:
        if name in ("Regions", "Seeds", "preset"):
            self.picker.forget()
            regions = self.settings.reference("Regions")
            if name != "Regions" and regions is not None and regions.IsA(LABELS):
                self.settings.refer("Regions", None)  # A few regions are better as segments.
        elif name in ("merge_level", ""):
            self.tools.applyMergeLevel()
        super().onSettingChanged(name)

    def update(self) -> None:
        ui, task = self.ui, self.task()
        self.tools.update()
        prepare = _("Prepare again") if self.tools.active else _("Prepare")
        ui.applyButton.text = prepare if task == "outline" else _("Apply")
        saved = self.logic.savedSessionNodes()
        ui.resumeButton.visible = task == "outline" and bool(saved) and not self.tools.active
        ui.resumeButton.enabled = not self.runner.busy
        ui.seedSelector.enabled = self._preset() == "none"
        regions = self.settings.reference("Regions") if task == "grow" else None
        self.picker.update(regions is not None)
        summary = ""
        if regions is not None and regions.IsA(LABELS) and regions.GetImageData() is not None:
            summary = _(
                "{count} regions are in the label map {name}. Pick those that you want, or give "
                "seeds."
            ).format(count=int(regions.GetImageData().GetScalarRange()[1]), name=regions.GetName())
        set_note(ui.summaryLabel, summary)

    def enter(self) -> None:
        super().enter()
        self.attempt(self.tools.takeOverEdits)

    def exit(self) -> None:
        super().exit()
        self.tools.update()

    def cleanup(self) -> None:
        super().cleanup()
        self.tools.cleanup()

    def _onResume(self) -> None:
        nodes = self.logic.savedSessionNodes()
        if self.logic.sessionStatus() is None:
            self.runner.start(self.logic.resume, needs=nodes, then=self._onPrepared)
        else:
            self._onPrepared(nodes[1])

    def _onPrepared(self, node: Node) -> None:
        status = self.logic.sessionStatus()
        self.settings.refer("Volume", status.volumeNode)
        self.settings.set("merge_level", status.mergeLevel)
        self.present(node)
        self.tools.begin()

    def _onGrown(self, node: Node) -> None:
        self.picker.forget()
        if node.IsA(LABELS):
            self.settings.refer("Regions", node)
            desktop.show_volume(self.volume)
            showRegions(node)
        else:
            self.present(node, "Regions")

    def _onDenoised(self, node: Node) -> None:
        self.settings.refer("Denoised", node)
        ours, theirs = node.GetDisplayNode(), self.volume.GetDisplayNode()
        if theirs is not None:  # So that the two can be compared
            ours.SetAutoWindowLevel(False)
            ours.SetWindowLevel(theirs.GetWindow(), theirs.GetLevel())
        desktop.show_volume(node, fit=False)
