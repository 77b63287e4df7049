"""The panel's sliders for a model's modes of variation, and the shape that they move."""

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from classicseg import ShapeModel
from classicseg.mrml.nodes import Node
from classicseg.panel import desktop
from classicseg.panel.base import Panel
from classicseg.panel.widgets import Widget

_REACH = 3.0  # Standard deviations, as far as a fit may go


class ModeSliders:
    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._model: ShapeModel | None = None
        self._nodes: list[Node] = []
        self._labels: list[Widget] = []
        self.sliders: list[Widget] = []
        panel.controls.listen(panel.ui.shapeBox, "toggled(bool)", self._draw)
        panel.ui.meanButton.connect("clicked()", self._onMean)

    def update(self) -> None:
        panel = self._panel
        model: ShapeModel | None = panel.logic.model
        if "builtin" in panel.shownTasks():
            model = None
        panel.ui.modeSection.visible = model is not None
        if model is not self._model or not all(map(slicer.mrmlScene.IsNodePresent, self._nodes)):
            self.hide()
        if model is not self._model:
            self._model = model
            self._fill([] if model is None else model.variances.tolist())

    def hide(self) -> None:
        self._panel.ui.shapeBox.checked = False
        desktop.remove(*self._nodes)
        self._nodes = []

    def _fill(self, fractions: list[float]) -> None:
        while len(self.sliders) < len(fractions):
            self._addRow()
        for number, (label, slider) in enumerate(zip(self._labels, self.sliders, strict=True)):
            label.visible = slider.visible = number < len(fractions)
            slider.value = 0.0
            if number < len(fractions):
                text = _("Mode {number} ({percent}%):")
                label.text = text.format(number=number + 1, percent=round(100 * fractions[number]))

    def _addRow(self) -> None:
        label, slider = qt.QLabel(), ctk.ctkSliderWidget()
        slider.decimals, slider.singleStep, slider.pageStep = 1, 0.1, 1.0
        slider.minimum, slider.maximum = -_REACH, _REACH
        label.toolTip = _("The fraction of the variance that this mode explains.")
        slider.toolTip = _("Distance from the mean shape, in standard deviations.")
        self._panel.controls.listen(slider, "valueChanged(double)", self._onMoved)
        for column, widget in enumerate((label, slider)):
            self._panel.ui.modeGrid.layout().addWidget(widget, len(self.sliders), column)
        self._labels.append(label)
        self.sliders.append(slider)

    def _onMoved(self) -> None:
        if self._panel.ui.shapeBox.checked:
            self._draw()
        else:
            self._panel.ui.shapeBox.checked = True

    def _onMean(self) -> None:
        with self._panel.controls.showing():
            for slider in self.sliders:
                slider.value = 0.0
        self._onMoved()

    def _draw(self) -> None:
        if self._model is None or not self._panel.ui.shapeBox.checked:
            self.hide()
            return
        isNew = not self._nodes
        deviations = [slider.value for slider in self.sliders[: len(self._model.variances)]]
        self._nodes = self._panel.logic.showShape(deviations, self._nodes)
        if isNew:
            for node in self._nodes:
                desktop.leave_unsaved(node)
            desktop.centre_3d_views()
