"""The section that shows a result, and leads on to Slicer's own modules."""

from collections.abc import Callable

import ctk
import qt
from slicer.i18n import tr as _

from ..core.errors import InputError
from ..measure.volumes import summary_lines
from ..mrml.logic import SceneLogic
from ..mrml.nodes import Node
from ..mrml.segmentations import SURFACE
from ..mrml.tables import table_columns
from . import desktop
from .widgets import WARNING_COLOUR, Widget, fill_grid, note_label, row_of, set_note


class ResultSection:
    def __init__(self, logic: SceneLogic, changed: Callable[[], object]) -> None:
        self._logic, self._changed = logic, changed
        self._node: Node = None
        self.widget = ctk.ctkCollapsibleButton()
        self.table = qt.QTableWidget()
        self.table.toolTip = _("The result as it was computed. Segment Statistics measures edits.")
        self.summaryLabel = note_label()
        self.summaryLabel.toolTip = _("What the method found of the whole scan.")
        self.warningLabel = note_label()
        self.show3DButton = self._button(
            _("Show 3D"), _("Show the segments as surfaces in the 3D view."), self._onShow3D
        )
        self.show3DButton.checkable = True
        self.editButton = self._button(
            _("Edit in Segment Editor"),
            _("Correct the segments with Slicer's tools."),
            lambda: desktop.open_in_editor(self._node),
        )
        self.statisticsButton = self._button(
            _("Segment Statistics"),
            _("Measure the segments with Slicer's module."),
            lambda: desktop.open_in_statistics(self._node),
        )
        layout = qt.QVBoxLayout(self.widget)
        layout.addWidget(self.table)
        layout.addWidget(self.summaryLabel)
        layout.addWidget(self.warningLabel)
        layout.addWidget(row_of(self.show3DButton, self.editButton, self.statisticsButton))

    def show(self, node: Node) -> None:
        """Anything but a node that holds a result hides the section."""
        isSegmentation = node is not None and node.IsA("vtkMRMLSegmentationNode")
        isLabels = isSegmentation or (node is not None and node.IsA("vtkMRMLLabelMapVolumeNode"))
        table = self._logic.statisticsTable(node) if isLabels else None
        self._node = node
        if table is None:
            self.widget.visible = False
            return
        self.widget.text = _("Result: {name}").format(name=node.GetName().replace("&", "&&"))
        fill_grid(self.table, _shortened(table_columns(table)))
        try:
            record = self._logic.record(node)
        except InputError as error:
            record = {"summary": {}, "warnings": [str(error)]}
        self.table.visible = hasRows = table.GetNumberOfRows() > 0
        self.widget.visible = hasRows or bool(record["summary"])
        set_note(self.summaryLabel, "\n".join(summary_lines(record["summary"])))
        set_note(self.warningLabel, "\n".join(record["warnings"]), WARNING_COLOUR)
        for button in (self.show3DButton, self.editButton, self.statisticsButton):
            button.enabled = isSegmentation
        self.show3DButton.checked = isSegmentation and bool(
            node.GetSegmentation().ContainsRepresentation(SURFACE)
        )

    def _onShow3D(self) -> None:
        if self.show3DButton.checked:
            self._node.CreateClosedSurfaceRepresentation()
            desktop.centre_3d_views()
        else:
            self._node.RemoveClosedSurfaceRepresentation()
        self._changed()

    @staticmethod
    def _button(text: str, tip: str, action: Callable[[], object]) -> Widget:
        button = qt.QPushButton(text)
        button.toolTip = tip
        button.connect("clicked()", action)
        return button


def _shortened(columns: dict[str, list[object]]) -> dict[str, list[object]]:
    """What fits a panel. The table node has the rest."""
    headings = {"Segment": _("Segment"), "Mean": _("Mean level"), "Fit score": _("Fit score")}
    if "Of intracranial (%)" in columns:
        del headings["Mean"]
        headings |= {"Of intracranial (%)": _("% of ICV"), "Asymmetry (%)": _("Asym. %")}
    if "Segment" not in columns:
        headings |= {"Label": _("Object"), "Mean intensity": _("Mean level")}
    for name in columns:
        for size, text in (("Volume", _("Volume")), ("Area", _("Area"))):
            if name.startswith(size):
                headings[name] = text + name.removeprefix(size)
    shown = {headings[name]: values for name, values in columns.items() if name in headings}
    flags = {"Doubtful": _("doubtful"), "Touches border": _("at the edge")}
    raised = [
        [text * (v == "yes") for v in columns[n]] for n, text in flags.items() if n in columns
    ]
    return shown | {_("Note"): [", ".join(filter(None, row)) for row in zip(*raised, strict=True)]}
