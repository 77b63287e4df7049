"""The batch's report: one HTML file that needs nothing else, with the cases to look at first."""

import base64
from collections import Counter
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

from ..io.whole import whole_file
from ..measure.volumes import cell_text, fitting_unit
from .plots import anchor_of, cohort_plots
from .summary import STATUSES, CaseResult, worst_first

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2em auto; max-width: 82em; padding: 0 1em;
  color: #1c2530 }
section { border-left: 6px solid var(--tone); margin: 1.6em 0; padding: 0 1em; content-visibility: auto;
  contain-intrinsic-size: auto 40em }
section > div { display: flex; flex-wrap: wrap; gap: 1.2em; align-items: flex-start }
h2 { font-size: 1.1em; margin: 0; overflow-wrap: anywhere }
img { max-width: 100% }
th, td { padding: .15em .6em; text-align: right } th:first-child, td:first-child { text-align: left }
tr + tr { border-top: 1px solid #d5dae0 } table { border-collapse: collapse; margin-bottom: 1em }
li { white-space: pre-wrap; overflow-wrap: anywhere } small { color: #56616e; overflow-wrap: anywhere }
.status { background: var(--tone); color: white; border-radius: .3em; padding: .1em .5em;
  text-decoration: none; font-weight: 600 }
svg { margin: 0 1em .6em 0; font-size: 12px; fill: #1c2530 } svg path { stroke: #9aa3ad }
circle { fill: var(--tone); fill-opacity: .75 }
.failed { --tone: #b3261e } .doubtful { --tone: #9a6200 }
.outlying { --tone: #6a4bb5 } .ok { --tone: #2e7040 }
"""


def write_report(path: Path, cases: Sequence[CaseResult], run: dict[str, Any]) -> None:
    """Case by case, so that only one picture is in memory at a time."""
    with (
        whole_file(path, ".html") as draft,
        draft.open("w", encoding="utf-8", errors="replace") as file,
    ):
        file.writelines(_page(cases, run))


def _page(cases: Sequence[CaseResult], run: dict[str, Any]) -> Iterator[str]:
    title = escape(f"ClassicSeg {run['method']}: {Path(run['source']).name}")
    counts = Counter(case.status for case in cases)
    links = (
        f'<a class="status {s}" href="#{s}">{counts[s]} {s}</a>' for s in STATUSES if counts[s]
    )
    settings = ", ".join(f"{k} {v}" for k, v in run["parameters"].items() if v is not None)
    yield (
        '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title><style>{_STYLE}</style>\n<h1>{title}</h1>\n"
        f"<p>{len(cases)} cases: {' '.join(links)}</p>\n"
        "<p>Doubtful cases have a warning, and outlying ones a volume or a quality far from the "
        "others'. Within each status, the lowest quality comes first. The "
        "subject's right is on the left of a picture. For research; not a medical device.</p>\n"
        f"<p><small>Version {escape(run['version'])}, {escape(run['started'])}. "
        f"Parameters: {escape(settings)}.</small></p>\n"
    )
    yield from (f"<p><strong>{escape(warning)}</strong></p>\n" for warning in run["warnings"])
    unit, factor = fitting_unit([volume for case in cases for volume in case.volumes])
    ranked = worst_first(cases)
    if plots := "".join(cohort_plots(ranked, unit, factor)):
        yield f"<p>Each dot is a case, and leads to it.</p>\n<div>\n{plots}</div>\n"
    for status in STATUSES:
        yield f'<div id="{status}">\n'
        for number, case in enumerate(ranked):
            if case.status == status:
                yield f'<a id="{anchor_of(number)}"></a>{_section(case, unit, factor)}'
        yield "</div>\n"
    yield "</html>\n"


def _section(case: CaseResult, unit: str, factor: float) -> str:
    def row(tag: str, *cells: object) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell_text(cell))}</{tag}>' for cell in cells)}</tr>"

    picture = table = ""
    if case.picture and case.picture.is_file():
        data = base64.b64encode(case.picture.read_bytes()).decode()
        picture = f'<img alt="Three views of the scan" src="data:image/jpeg;base64,{data}">'
    if case.volumes:
        rows = (
            row("td", one.name, one.volume_mm3 * factor, *more.values())
            for one, more in zip(case.volumes, case.columns, strict=True)
        )
        table = f"<table>{row('th', 'Segment', unit, *case.columns[0])}{''.join(rows)}</table>"
    if case.summary:
        table += f"<table>{''.join(row('td', *figure) for figure in case.summary.items())}</table>"
    notes = "".join(f"<li>{escape(note)}</li>" for note in case.notes)
    return (
        f'<section class="{case.status}"><h2><span class="status">{case.status}</span> '
        f"{escape(case.name)}</h2><small>{escape(str(case.image or ''))}</small>"
        f"<ul>{notes}</ul><div>{picture}<div>{table}</div></div></section>\n"
    )
