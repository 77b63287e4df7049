"""The RobustSeg panel. No computing."""

from contextlib import suppress
from functools import partial
from typing import ClassVar

from slicer.i18n import tr as _

from classicseg import (
    BrainParameters,
    ClassParameters,
    InputError,
    ObjectParameters,
    TissueParameters,
)
from classicseg.core.parameters import Parameters
from classicseg.mrml.nodes import Node
from classicseg.mrml.tables import curves_of
from classicseg.mrml.volumes import LABELS
from classicseg.panel import desktop
from classicseg.panel.base import Panel
from classicseg.panel.batch import BatchSection
from classicseg.panel.picker import Picker
from classicseg.panel.sketch import draw_curves
from classicseg.panel.widgets import set_note

from .logic import RobustSegLogic

_PEAKS = {"Grey matter": "grey_peak", "White matter": "white_peak"}
_GUESS = 15  # Voxels across a nucleus, as stacks are commonly sampled


class RobustSegWidget(Panel):
    logicClass = RobustSegLogic
    tasks: ClassVar[dict[str, type[Parameters]]] = {
        "brain": BrainParameters,
        "tissues": TissueParameters,
        "classes": ClassParameters,
        "objects": ObjectParameters,
    }
    perVolume = (
        *("Output", "Objects", "diameter", "Picked", "picks", "Mask", "mask_segment"),
        *("grey_peak", "white_peak", "first_slice", "last_slice", "triplet"),
    )

    def build(self) -> None:
        ui, controls = self.ui, self.controls
        controls.node(ui.outputSelector, "Output")
        self.bindMask()
        controls.check(ui.maskIsBrainBox, "mask_is_brain")
        advanced = partial(controls.parameters, ui.advancedGrid.layout())
        advanced(BrainParameters, {"algorithm": _("Algorithm:")}, "brain tissues")
        advanced(BrainParameters, {"correct_bias": _("Correct bias field:")})
        advanced(BrainParameters, {"extent": _("Extent:")}, "brain")
        head = {
            "erosion": _("Erosion:"),
            "refine": _("Refine surface:"),
        }
        advanced(BrainParameters, head, "brain tissues")
        advanced(TissueParameters, {"locality": _("Locality:")}, "tissues")
        classes = {
            "estimation": _("Estimation:"),
            "axis": _("Stack axis:"),
            "first_slice": _("First slice:"),
            "last_slice": _("Last slice:"),
            "triplet": _("Estimate on slice:"),
            "window": _("Window:"),
            "leftover": _("Leftover:"),
            "least_contrast": _("Least contrast:"),
            "uneven_classes": _("Inhomogeneous classes:"),
            "final_width": _("Final width:"),
            "seed_neighbours": _("Seed neighbours:"),
            "grow_neighbours": _("Grow neighbours:"),
            "polish": _("Polish:"),
        }
        advanced(ClassParameters, classes, "classes")
        objects = {
            "diameter": _("Diameter:"),
            "threshold": _("Threshold:"),
            "least_volume": _("Least volume:"),
            "split": _("Split touching:"),
            "dark": _("Dark objects:"),
        }
        advanced(ObjectParameters, objects, "objects")
        peaks = {"grey_peak": _("Grey peak:"), "white_peak": _("White peak:")}
        controls.parameters(ui.peakGrid.layout(), BrainParameters, peaks, "brain tissues")
        self.onClick(ui.histogramButton, lambda: desktop.show_chart(self._charts()[0]))
        self.onClick(ui.driftButton, lambda: desktop.show_chart(self._charts()[1]))
        self.picker = Picker(self, self._output)
        self.batch = BatchSection(self, lambda: (self.task(), None))

    def apply(self) -> None:
        task, options = self.task(), self.maskArguments()
        if task == "tissues" and options["maskNode"] is not None:
            options["maskIsBrain"] = self.settings.get("mask_is_brain", False)
        method = {
            "brain": self.logic.extractBrain,
            "tissues": self.logic.segmentTissues,
            "classes": self.logic.findClasses,
            "objects": self.logic.findObjects,
        }[task]
        self.runner.start(
            method,
            self.volume,
            self._output(),
            parameters=self.parameters(),
            then=partial(self._onFinished, task),
            **options,
        )

    def resultNode(self) -> Node:
        return self.picker.node or self._output()

    def onSettingChanged(self, name: str) -> None:
        if name == "Output":
            self.picker.forget()
            self._dropLabelMap()
        super().onSettingChanged(name)

    def cleanup(self) -> None:
        self.batch.close()
        super().cleanup()

    def update(self) -> None:
        self.batch.update()
        ui, (histogram, drift) = self.ui, self._charts()
        curves = [] if histogram is None else curves_of(histogram)
        ui.maskIsBrainBox.enabled = self.settings.reference("Mask") is not None
        ui.histogramPicture.visible = ui.histogramButton.visible = bool(curves)
        ui.peakGrid.enabled = not self.runner.busy
        draw_curves(ui.histogramPicture, curves)
        modes = {curve.name: float(curve.x[0]) for curve in curves[1:]}
        found = ", ".join(f"{name} {level:.4g}" for name, level in modes.items())
        set_note(
            ui.histogramNote,
            _("Modes: {modes}").format(modes=found)
            if modes
            else _("After Apply, the histogram is shown here with the modes that were found."),
        )
        for name, parameter in _PEAKS.items():
            if name in modes:
                self.controls.suggest(parameter, modes[name])
        ui.driftSection.visible = drift is not None
        if drift is not None:
            draw_curves(ui.driftPicture, curves_of(drift))
        ui.histogramSection.visible = self.task() != "objects"
        self._suggestDiameter()
        output = self._output()
        self.picker.update(
            output is not None
            and (output.IsA(LABELS) or output.GetSegmentation().GetNumberOfSegments() > 0)
        )

    def _output(self) -> Node:
        """The chosen segmentation, or the label map that took objects too many for one."""
        labels = self.settings.reference("Objects") if self.task() == "objects" else None
        return labels or self.settings.reference("Output")

    def _dropLabelMap(self) -> None:
        """It stays in the scene, hidden."""
        if (labels := self.settings.reference("Objects")) is not None:
            desktop.show_labels(labels, False)
            self.settings.refer("Objects", None)

    def _suggestDiameter(self) -> None:
        """Setting it by hand starts from the one found, or else from a guess that is not shown."""
        found, output = None, self._output()
        if output is not None:
            with suppress(InputError):
                found = self.logic.record(output)["estimates"].get("diameter_mm")
        if self.volume is not None and not self.controls.switches["diameter"].checked:
            self.controls.suggest("diameter", found or _GUESS * min(self.volume.GetSpacing()))
            self.controls.editors["diameter"].visible = found is not None

    def _charts(self) -> tuple[Node, Node]:
        output = self._output()
        if output is None:
            return None, None
        return self.logic.histogramChart(output), self.logic.driftChart(output)

    def _onFinished(self, task: str, node: Node) -> None:
        self.picker.forget()
        if node.IsA(LABELS):
            if (earlier := self.settings.reference("Output")) is not None:
                earlier.SetDisplayVisibility(False)
            self.settings.refer("Objects", node)
            desktop.show_volume(self.volume)
            desktop.show_labels(node)
            return
        self._dropLabelMap()
        self.present(node)
        if task in ("tissues", "classes"):  # CSF, or the background, would wrap everything else.
            node.GetDisplayNode().SetSegmentVisibility3D(f"RobustSeg.{task}.1", False)
