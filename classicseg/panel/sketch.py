"""A small picture of a chart, for a place in a panel beside the settings that it explains."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import qt

from ..mrml.tables import Curve
from .widgets import Widget

_WIDTH, _HEIGHT = 380, 130
_TICKS = 5


def draw_curves(label: Widget, curves: Sequence[Curve]) -> None:
    """Draw into a label: the curves, marks along x, and the name of each but a histogram."""
    picture = qt.QPixmap(_WIDTH, _HEIGHT)
    picture.fill(qt.QColor(255, 255, 255))
    painter = qt.QPainter()
    painter.begin(picture)
    try:
        painter.setRenderHint(qt.QPainter.Antialiasing)
        if curves:
            _draw(painter, curves)
    finally:
        painter.end()
    label.setPixmap(picture)


def _draw(painter: Widget, curves: Sequence[Curve]) -> None:
    metrics = painter.fontMetrics()
    line = metrics.height()
    every_x, every_y = (np.concatenate([getattr(c, axis) for c in curves]) for axis in "xy")
    x_range, y_range = ([v.min(), v.min() + (np.ptp(v) or 1)] for v in (every_x, every_y))

    def pixels(x: np.ndarray, y: np.ndarray) -> list[list[int]]:
        columns = np.interp(x, x_range, [8, _WIDTH - 8])
        rows = np.interp(y, y_range, [_HEIGHT - line - 4, 4])
        places: list[list[int]] = np.rint([columns, rows]).astype(int).T.tolist()
        return places

    def write(text: str, x: int, y: int) -> None:
        painter.drawText(min(max(x, 2), _WIDTH - metrics.width(text) - 2), max(y, line), text)

    painter.setPen(qt.QColor(90, 90, 90))
    ticks = np.linspace(x_range[0], x_range[1], _TICKS)
    for value, (x, y) in zip(ticks, pixels(ticks, np.full(_TICKS, y_range[0])), strict=True):
        text = f"{value:.0f}" if x_range[1] - x_range[0] >= 20 else f"{value:.3g}"
        painter.drawLine(x, y, x, y + 3)
        write(text, x - metrics.width(text) // 2, _HEIGHT - 3)
    for number, curve in enumerate(curves):
        red, green, blue = (int(200 * part) for part in curve.colour)  # Dark enough for white
        painter.setPen(qt.QColor(red, green, blue))
        points = pixels(curve.x, curve.y)
        for start, end in pairwise(points):
            painter.drawLine(*start, *end)
        if points[0][0] == points[-1][0] and number:  # A mode
            write(curve.name, points[0][0] + 3, line * ((number - 1) % 5 + 1))
        elif curve.name != "Histogram":
            x, y = points[len(points) // 2]
            write(curve.name, x, y - 3)
