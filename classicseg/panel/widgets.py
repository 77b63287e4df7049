"""Small pieces of Qt that the panels repeat."""

from collections.abc import Mapping, Sequence
from typing import Any

import qt

from ..measure.volumes import cell_text

Widget = Any
"""A Qt object. PythonQt's wrappers carry no types."""

# Both can be read on Slicer's light and on its dark background.
ERROR_COLOUR, WARNING_COLOUR = "#d9433b", "#b9770e"

_MOST_ROWS = 10


def note_label() -> Widget:
    label = qt.QLabel()
    label.wordWrap = True
    label.textInteractionFlags = qt.Qt.TextSelectableByMouse
    label.visible = False
    return label


def set_note(label: Widget, text: str, colour: str = "") -> None:
    """Plain text, whatever a node is named. An empty note takes no room."""
    label.textFormat = qt.Qt.PlainText
    label.text = text
    label.styleSheet = f"color: {colour}" if colour else ""
    label.visible = bool(text)


def row_of(*widgets: Widget) -> Widget:
    row = qt.QWidget()
    layout = qt.QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return row


def fill_combo(combo: Widget, items: Mapping[str, str], current: str | None) -> None:
    """`items` has the text for each key. The list is left alone if it is right, as it may be open."""
    shown = {combo.itemData(row): combo.itemText(row) for row in range(combo.count)}
    if list(shown.items()) != list(items.items()):
        combo.clear()
        for key, text in items.items():
            combo.addItem(text, key)
    combo.currentIndex = next((row for row, key in enumerate(items) if key == current), -1)


def fill_grid(table: Widget, columns: Mapping[str, Sequence[object]]) -> None:
    """A table to read, as high as its rows up to a limit."""
    rows = max(map(len, columns.values()), default=0)
    table.editTriggers = qt.QAbstractItemView.NoEditTriggers
    table.selectionBehavior = qt.QAbstractItemView.SelectRows
    table.rowCount, table.columnCount = rows, len(columns)
    table.setHorizontalHeaderLabels(list(columns))
    for column, values in enumerate(columns.values()):
        for row, value in enumerate(values):
            item = qt.QTableWidgetItem(cell_text(value))
            if not isinstance(value, str):
                item.setTextAlignment(qt.Qt.AlignRight | qt.Qt.AlignVCenter)
            table.setItem(row, column, item)
    table.verticalHeader().visible = False
    table.verticalHeader().defaultSectionSize = height = table.fontMetrics().height() + 6
    table.horizontalHeader().stretchLastSection = False
    table.resizeColumnsToContents()
    table.horizontalHeader().stretchLastSection = True
    frame = (
        table.horizontalHeader().sizeHint.height() + table.horizontalScrollBar().sizeHint.height()
    )
    table.setFixedHeight(frame + height * min(max(rows, 1), _MOST_ROWS) + 4)
