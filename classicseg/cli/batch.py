"""The batch command."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from ..batch.methods import METHODS
from ..batch.run import ENDINGS, run_batch, summary_of
from ..batch.summary import STATUSES
from ..core.errors import ClassicSegError
from .options import (
    Commands,
    add_command,
    add_parameter_flags,
    add_reading_arguments,
    reading_options,
    settings_from,
)
from .report import progress_bar, report_json


def add_commands(commands: Commands) -> None:
    batch = commands.add_parser("batch", help="One method over a folder, BIDS dataset or case list")
    methods = batch.add_subparsers(title="methods", metavar="METHOD", required=True)
    for name, method in METHODS.items():
        parser = add_command(methods, name, method.summary, _batch)
        parser.set_defaults(method=name, model=None)
        add = parser.add_argument
        add(
            "source",
            metavar="INPUT",
            type=Path,
            help="a folder, a BIDS dataset, or a table with the column image",
        )
        add("-o", "--output", metavar="DIR", type=Path, required=True)
        if name == "shape":
            add("--model", type=Path, required=True, help="from shape train")
        add("--pattern", default="*", help="take only images with such names, as '*_T1.nii.gz'")
        add(
            "--ending",
            choices=ENDINGS,
            default=ENDINGS[0],
            help="of the segmentations (default: %(default)s)",
        )
        add("--workers", type=int, metavar="N", help="processes (default: by cores and memory)")
        add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
        add_reading_arguments(parser)
        add_parameter_flags(parser, method.kind)


def _batch(options: argparse.Namespace) -> None:
    settings = settings_from(options, METHODS[options.method].kind)
    names = ("model", "pattern", "ending", "workers", "scheduler")
    more = {name: getattr(options, name) for name in names} | reading_options(options)
    with progress_bar(options) as progress:
        result = run_batch(
            options.method, options.source, options.output, settings, progress=progress, **more
        )
    for case in result.cases:
        for note in case.notes:
            print(f"classicseg: {case.status}: {case.name}: {note}", file=sys.stderr)
    written = ("table", "table_by_case", "report", "record")
    files = {name: str(getattr(result, name)) for name in written}
    if not report_json(
        options, result.warnings, cases=list(map(summary_of, result.cases)), **files
    ):
        counts = Counter(case.status for case in result.cases)
        tally = ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
        skipped = sum(case.skipped for case in result.cases)
        print(
            f"{len(result.cases)} cases: {tally}." + f" {skipped} were done before." * bool(skipped)
        )
        print(f"Volumes: {result.table}\nBy case: {result.table_by_case}\nReport:  {result.report}")
    if result.failed:
        raise ClassicSegError(f"{len(result.failed)} of {len(result.cases)} cases failed.")
