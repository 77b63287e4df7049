"""A batch's CSV tables: one with a row for each segment, and one with a row for each case."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

from ..measure.volumes import SegmentVolume, fitting_unit
from .summary import CaseResult

_FIRST, _LAST = ("case", "status"), ("warnings", "image", "segmentation")


def volume_table(cases: Sequence[CaseResult]) -> str:
    """CSV, with a row for each segment of each case, and one for a case that failed.

    The summary's columns come last, so that the others have the same place with and without them.
    """
    figures = list(dict.fromkeys(heading for case in cases for heading in case.summary))
    extras = list(dict.fromkeys(name for case in cases for more in case.columns for name in more))
    units = {"volume_ml": 1e-3, "volume_mm3": 1.0}
    if fitting_unit([one for case in cases for one in case.volumes])[0] == "µm³":
        units["volume_um3"] = 1e9
    text = io.StringIO()
    table = csv.writer(text)
    names = [
        *_FIRST,
        *("label", "segment", "voxels"),
        *units,
        "touches_border",
        *map(_plain, extras),
        *_LAST,
    ]
    table.writerow([*names, *(_column_name(heading, names) for heading in figures)])
    for case in cases:
        rows: list[list[object]] = [
            [
                *(one.label, one.name, one.voxels),
                *(float(f"{one.volume_mm3 * factor:.7g}") for factor in units.values()),
                "yes" if one.touches_border else "no",
                *(more.get(name) for name in extras),
            ]
            for one, more in zip(case.volumes, case.columns, strict=True)
        ]
        for row in rows or [[""] * (4 + len(units) + len(extras))]:
            whole = (case.summary.get(heading, "") for heading in figures)
            table.writerow(map(_inert, (case.name, case.status, *row, *_ends(case), *whole)))
    return text.getvalue()


def table_by_case(cases: Sequence[CaseResult]) -> str:
    """CSV, with one row for each case: its summary, its volumes, then the segments' other figures.

    What a case lacks is an empty cell. A figure that no case has, such as the asymmetry of a
    structure on the midline, gets no column.
    """
    is_tiny = fitting_unit([one for case in cases for one in case.volumes])[0] == "µm³"
    unit, factor = ("um3", 1e9) if is_tiny else ("ml", 1e-3)
    stems = _segment_names(cases)
    whole: list[dict[str, object]] = [
        {_column_name(heading, _FIRST + _LAST): value for heading, value in case.summary.items()}
        for case in cases
    ]
    taken = {*_FIRST, *_LAST, *(name for row in whole for name in row)}
    # By figure first, so that all the volumes stand side by side.
    figures: dict[str, dict[str, None]] = {}
    for case, row in zip(cases, whole, strict=True):
        for one, more in zip(case.volumes, case.columns, strict=True):
            for figure, value in ({unit: one.volume_mm3 * factor} | more).items():
                if value is not None:
                    name = f"{stems[one.name, one.label]}_{_plain(figure)}"
                    name = f"segment_{name}" if name in taken else name
                    figures.setdefault(figure, {})[name] = None
                    row[name] = value
    of_segments = dict.fromkeys(name for names in figures.values() for name in names)
    of_scan = dict.fromkeys(name for row in whole for name in row if name not in of_segments)
    names = [*of_scan, *of_segments]
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow([*_FIRST, *names, *_LAST])
    for case, row in zip(cases, whole, strict=True):
        cells = (float(f"{v:.7g}") if isinstance(v, float) else v for v in map(row.get, names))
        table.writerow(map(_inert, (case.name, case.status, *cells, *_ends(case))))
    return text.getvalue()


def plain_table(columns: Mapping[str, Sequence[object]]) -> str:
    """CSV of columns by heading, named as those of a batch are."""
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(map(_plain, columns))
    for row in zip(*columns.values(), strict=True):
        table.writerow(_inert(float(f"{v:.7g}") if isinstance(v, float) else v) for v in row)
    return text.getvalue()


def _segment_names(cases: Sequence[CaseResult]) -> dict[tuple[str, int], str]:
    """How each segment's columns begin. Its label value tells it from another of the same name."""

    def stem(one: SegmentVolume) -> str:
        name = _plain(one.name) or f"label_{one.label}"
        return f"segment_{name}" if name[0].isdigit() else name

    counts = (Counter(map(stem, case.volumes)) for case in cases)
    shared = {name for count in counts for name in count if count[name] > 1}
    return {
        (one.name, one.label): stem(one) + f"_label_{one.label}" * (stem(one) in shared)
        for case in cases
        for one in case.volumes
    }


def _ends(case: CaseResult) -> tuple[str, str, str]:
    return " ".join(case.notes), str(case.image or ""), str(case.output or "")


def _plain(heading: str) -> str:
    """Small ASCII letters, digits and underscores, as ``intracranial_volume_ml``."""
    text = heading.replace("µ", "u").replace("%", " percent ").casefold()
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "_".join(re.findall(r"[a-z\d]+", text))


def _column_name(heading: str, taken: Sequence[str]) -> str:
    """Of a figure of the whole scan, and never the name of another column."""
    name = _plain(heading)
    return f"scan_{name}" if name in taken else name


def _inert(cell: object) -> object:
    """A spreadsheet would take such text for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
