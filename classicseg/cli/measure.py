"""The measure command."""

import argparse
from dataclasses import asdict, astuple
from pathlib import Path

from ..io import read_segmentation
from ..measure import compare
from .options import Commands, add_command
from .report import print_table, report


def add_commands(commands: Commands) -> None:
    parser = add_command(
        commands,
        "measure",
        "Volumes of labels; with a reference, overlap and border errors",
        _measure,
    )
    parser.add_argument("labels", metavar="LABELS", type=Path, help="a label map or .seg.nrrd")
    parser.add_argument(
        "--reference", metavar="LABELS", type=Path, help="compare equal label values with these"
    )


def _measure(options: argparse.Namespace) -> None:
    labels = read_segmentation(options.labels)
    if not options.reference:
        report(options, labels)
        return
    agreements = compare(labels, read_segmentation(options.reference))
    report(options, labels, agreement=[asdict(agreement) for agreement in agreements])
    if not options.json:
        print()
        headings = (
            "Label",
            "Name",
            "Dice",
            "Volume or area error (%)",
            "Labelling error (%)",
            "Mean border error (mm)",
            "Max (mm)",
        )
        print_table(headings, [astuple(agreement) for agreement in agreements])
