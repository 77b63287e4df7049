"""What commands show: progress and warnings on standard error, numbers on standard output."""

import argparse
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from ..core.progress import Progress, silent
from ..core.segments import Segmentation
from ..core.volume import Volume
from ..imageops.labels import count_labels
from ..io import write_segmentation
from ..io.picture import write_picture
from ..measure.picking import pick_structures
from ..measure.volumes import SegmentVolume, cell_text, fitting_unit, measure_volumes, summary_lines

_BAR = 30


@contextmanager
def progress_bar(options: argparse.Namespace) -> Iterator[Progress]:
    """One line redrawn on a terminal; a line for each step in a log."""
    terminal = sys.stderr.isatty()
    shown = ""

    def show(fraction: float, step: str) -> None:
        nonlocal shown
        line = f"[{'#' * round(fraction * _BAR):-<{_BAR}}] {fraction:4.0%} {step}"
        if terminal:
            print(f"\r{line:<79}", end="", file=sys.stderr, flush=True)
        elif step != shown:
            print(line, file=sys.stderr, flush=True)
        shown = step

    try:
        yield silent if options.quiet else show
    finally:
        if terminal and shown:
            print(f"\r{'':79}\r", end="", file=sys.stderr, flush=True)


def finish(options: argparse.Namespace, image: Volume, result: Segmentation) -> None:
    """Pick from a result if asked to, write it and its picture, and report it."""
    if getattr(options, "pick", None):
        result = pick_structures(result, options.pick)
    files = write_result(options, image, result)
    report(options, result, measure_volumes(result), **files)


def write_result(
    options: argparse.Namespace, image: Volume, result: Segmentation
) -> dict[str, str]:
    """The labels, and their picture if it was asked for. Returns the paths by their JSON keys."""
    write_segmentation(result, options.output)
    files = {"output": str(options.output)}
    if getattr(options, "picture", None):
        write_picture(image, result, options.picture)
        files["picture"] = str(options.picture)
    return files


def report(
    options: argparse.Namespace, result: Segmentation, volumes: list[SegmentVolume], **more: Any
) -> None:
    """The volumes of a result, as a table over its summary or, with all its estimates, as JSON."""
    if report_json(options, result.warnings, **numbers_of(result, volumes), **more):
        return
    if volumes:
        print_volumes(result, volumes)
    else:
        print(f"{len(count_labels(result.labels.array))} regions")
    if lines := summary_lines(result.summary()):
        print("", *lines, sep="\n")


def numbers_of(result: Segmentation, volumes: list[SegmentVolume]) -> dict[str, Any]:
    return {"segments": [asdict(v) for v in volumes], **result.estimates()}


def print_volumes(result: Segmentation, volumes: list[SegmentVolume]) -> None:
    unit, factor = fitting_unit(volumes)
    more_columns = result.columns()
    print_table(
        ("Label", "Name", "Voxels", f"Volume ({unit})", *more_columns, ""),
        [
            (
                v.label,
                v.name,
                v.voxels,
                v.volume_mm3 * factor,
                *extra,
                "touches the image's edge" * v.touches_border,
            )
            for v, *extra in zip(volumes, *more_columns.values(), strict=True)
        ],
    )


def report_json(options: argparse.Namespace, warnings: Sequence[str], **numbers: Any) -> bool:
    """Show the warnings, and the numbers if JSON was asked for. Returns whether it was."""
    print_warnings(warnings)
    if options.json:
        print(json.dumps({**numbers, "warnings": list(warnings)}, indent=2, allow_nan=False))
    return bool(options.json)


def print_warnings(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"classicseg: warning: {warning}", file=sys.stderr)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    columns = []
    for heading, *cells in zip(headings, *rows, strict=True):
        texts = [heading, *map(cell_text, cells)]
        justify = str.ljust if any(isinstance(cell, str) for cell in cells) else str.rjust
        columns.append([justify(cell, max(map(len, texts))) for cell in texts])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())
