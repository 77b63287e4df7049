"""What became of each case, and which ones stand out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..imageops.estimators import NORMAL_SCALE
from ..measure.volumes import SegmentVolume, cell_text, unit_for
from .cases import Case
from .work import Outcome

STATUSES = ("failed", "doubtful", "outlying", "ok")

_FEWEST = 5  # Cases, for a cohort to say what is usual
_FAR = 3.5  # Robust standard deviations
_LEAST_SPREAD = 0.05  # Of the logarithm. People differ by more, even if a few cases happen not to.
_FEW_SEGMENTS, _MANY_MARGIN = 5, 1.3  # Keeps 31 segments about as rarely flagged by chance as three
_EMPTY_MM3 = 1e-30  # Stands for a volume of 0, which has no logarithm.
_QUALITY = "Quality"  # The heading under which a summary scores its result, from 0 to 1
_LEAST_QUALITY_SPREAD = 0.05


@dataclass(frozen=True)
class CaseResult:
    """One case of a batch.

    Attributes:
        name: What the outputs and the report call it.
        image: The scan's file or folder. None if a case list gives none.
        mask: The mask's file, if a case list gives one.
        status: "failed"; "doubtful" if it has warnings; "outlying" if a volume is unusual for the
            cohort, or the quality far below the cohort's; or "ok".
        output: The segmentation's file. None if the case failed.
        volumes: A `SegmentVolume` for each segment.
        notes: The error, or the warnings and what is unusual.
        skipped: Whether an earlier run had already finished it.
        columns: For each of `volumes`, what else the method says of it, by heading.
        picture: A JPEG of the overlay, or of the scan if the case failed.
        summary: The method's figures of the whole scan, by heading. Empty if the case failed.
    """

    name: str
    image: Path | None
    mask: Path | None
    status: str
    output: Path | None
    volumes: tuple[SegmentVolume, ...]
    notes: tuple[str, ...]
    skipped: bool
    columns: tuple[dict[str, Any], ...]
    picture: Path | None
    summary: dict[str, Any] = field(default_factory=dict)


def case_result(case: Case, output: Path, outcome: Outcome) -> CaseResult:
    picture = Path(outcome["picture"]) if "picture" in outcome else None
    inputs = case.name, case.image, case.mask
    if "error" in outcome:
        stale = [f"{output.name} is from an earlier run."] if output.is_file() else []
        notes = (outcome["error"], *stale)
        return CaseResult(*inputs, "failed", None, (), notes, False, (), picture)
    more = tuple(row.pop("more") for row in outcome["segments"])
    volumes = tuple(SegmentVolume(**row) for row in outcome["segments"])
    notes = tuple(outcome["warnings"])
    status = "doubtful" if notes else "ok"
    skipped, summary = outcome["skipped"], outcome["summary"]
    return CaseResult(*inputs, status, output, volumes, notes, skipped, more, picture, summary)


def worst_first(cases: Sequence[CaseResult]) -> list[CaseResult]:
    """By status, and then by quality. A case that could not be scored comes before those that were."""
    return sorted(
        cases, key=lambda one: (STATUSES.index(one.status), one.summary.get(_QUALITY, -1))
    )


def with_outliers(cases: Sequence[CaseResult]) -> list[CaseResult]:
    """Mark the cases whose segments, volumes or quality are far from the cohort's."""
    return _with_low_quality(_with_odd_volumes(cases))


def _noted(case: CaseResult, notes: Sequence[str]) -> CaseResult:
    status = "outlying" if notes and case.status == "ok" else case.status
    return replace(case, status=status, notes=(*case.notes, *notes))


def _with_low_quality(cases: Sequence[CaseResult]) -> list[CaseResult]:
    scores = np.array([case.summary[_QUALITY] for case in cases if _QUALITY in case.summary])
    if len(scores) < _FEWEST:
        return list(cases)
    middle = float(np.median(scores))
    spread = max(NORMAL_SCALE * float(np.median(np.abs(scores - middle))), _LEAST_QUALITY_SPREAD)

    def marked(case: CaseResult) -> CaseResult:
        if (own := case.summary.get(_QUALITY, middle)) >= middle - _FAR * spread:
            return case
        note = f"Its quality is {own:.2f}, far below the cohort's median of {middle:.2f}."
        return _noted(case, [note])

    return list(map(marked, cases))


def _with_odd_volumes(cases: Sequence[CaseResult]) -> list[CaseResult]:
    def names(case: CaseResult) -> tuple[str, ...]:
        return tuple(one.name for one in case.volumes if one.name != "Unknown")

    done = [case for case in cases if case.status != "failed"]
    if len(done) < _FEWEST:
        return list(cases)
    usual, count = Counter(map(names, done)).most_common(1)[0]
    if 2 * count <= len(done):
        return list(cases)
    sizes = [
        [one.volume_mm3 for one in case.volumes[: len(usual)]]
        for case in done
        if names(case) == usual
    ]
    logs = np.log(np.maximum(sizes, _EMPTY_MM3))
    middles = np.median(logs, axis=0)
    spreads = np.maximum(NORMAL_SCALE * np.median(np.abs(logs - middles), axis=0), _LEAST_SPREAD)
    if len(usual) > _FEW_SEGMENTS:
        # Among many segments, some spread is too small by chance, and would flag sound cases.
        spreads = _MANY_MARGIN * np.maximum(spreads, np.median(spreads))

    def marked(case: CaseResult) -> CaseResult:
        if case.status == "failed":
            return case
        if names(case) != usual:
            notes = [f"It has {len(names(case))} segments, where most cases have {len(usual)}."]
        else:
            notes = [
                _unusual(one, float(np.exp(middle)))
                for one, middle, spread in zip(case.volumes, middles, spreads, strict=False)
                if abs(np.log(max(one.volume_mm3, _EMPTY_MM3)) - middle) > _FAR * spread
            ]
        return _noted(case, notes)

    return list(map(marked, cases))


def _unusual(volume: SegmentVolume, median: float) -> str:
    unit, factor = unit_for(median)
    own, usual = (cell_text(size * factor) for size in (volume.volume_mm3, median))
    return f"{volume.name} has {own} {unit}, far from the cohort's median of {usual} {unit}."
