"""Each volume over the cohort, as strip plots in inline SVG."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from ..measure.volumes import cell_text
from .summary import CaseResult

_MOST_PLOTS = 60  # With more segments, as numbered objects are, they do not match between cases.
_WIDTH, _HEIGHT, _MARGIN = 300, 92, 14  # Pixels
_BAND = 26, 62  # Between these heights the cases are spread, in their order, so that equals show.


def cohort_plots(cases: Sequence[CaseResult], unit: str, factor: float) -> Iterator[str]:
    """A dot for each case, in its status's colour, which links to `anchor_of` its place in `cases`."""
    series: dict[str, list[tuple[int, float]]] = {}
    for number, case in enumerate(cases):
        for one in case.volumes:
            series.setdefault(f"{one.name} ({unit})", []).append((number, one.volume_mm3 * factor))
    if len(series) > _MOST_PLOTS:
        series = {}
    for number, case in enumerate(cases):
        for heading, figure in case.summary.items():
            if isinstance(figure, int | float) and not isinstance(figure, bool):
                series.setdefault(heading, []).append((number, figure))
    for title, points in series.items():
        if len(points) > 1:
            yield _plot(title, points, cases)


def anchor_of(number: int) -> str:
    return f"case-{number}"


def _plot(title: str, points: list[tuple[int, float]], cases: Sequence[CaseResult]) -> str:
    values = np.array([value for _, value in points], float)
    low, middle, high = np.percentile(values, [0, 50, 100]).tolist()

    def place(value: float) -> str:
        along = (value - low) / (high - low) if high > low else 0.5
        return f"{_MARGIN + along * (_WIDTH - 2 * _MARGIN):.1f}"

    dots = "".join(
        f'<a href="#{anchor_of(number)}"><circle class="{cases[number].status}" cx="{place(value)}" '
        f'cy="{height:.1f}" r="4"><title>{escape(cases[number].name)}: {cell_text(value)}</title>'
        "</circle></a>"
        for (number, value), height in zip(points, np.linspace(*_BAND, len(points)), strict=True)
    )
    labels = "".join(
        f'<text x="{x}" y="{_HEIGHT - 6}" text-anchor="{side}">{text}</text>'
        for x, side, text in (
            (2, "start", cell_text(low)),
            (_WIDTH / 2, "middle", f"median {cell_text(middle)}"),
            (_WIDTH - 2, "end", cell_text(high)),
        )
    )
    return (
        f'<svg width="{_WIDTH}" height="{_HEIGHT}" role="img"><text x="2" y="14" font-weight="600">'
        f'{escape(title)}</text><path d="M{_MARGIN} {_BAND[1] + 8}H{_WIDTH - _MARGIN}'
        f'M{place(middle)} {_BAND[0] - 6}V{_BAND[1] + 12}"/>{dots}{labels}</svg>\n'
    )
