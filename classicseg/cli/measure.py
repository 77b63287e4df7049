"""The measure command."""

import argparse
from dataclasses import asdict, astuple, replace
from pathlib import Path

from ..io.read import read_layers
from ..measure.overlap import compare_layers
from ..measure.volumes import measure_volumes
from .options import Commands, add_command, add_spacing_argument
from .report import print_table, report


def add_commands(commands: Commands) -> None:
    parser = add_command(
        commands,
        "measure",
        "Volumes of labels; with a reference, Dice, surface distance and Hausdorff distance",
        _measure,
    )
    parser.add_argument("labels", metavar="LABELS", type=Path, help="a label map or .seg.nrrd")
    parser.add_argument(
        "--reference", metavar="LABELS", type=Path, help="compare equal label values with these"
    )
    add_spacing_argument(parser)


def _measure(options: argparse.Namespace) -> None:
    layers = read_layers(options.labels, options.spacing)
    volumes = [volume for layer in layers for volume in measure_volumes(layer)]
    if not options.reference:
        report(options, layers[0], volumes)
        return
    references = read_layers(options.reference, options.spacing)
    agreements = compare_layers(layers, references)
    warnings = tuple(dict.fromkeys(layers[0].warnings + references[0].warnings))
    report(
        options,
        replace(layers[0], warnings=warnings),
        volumes,
        agreement=[asdict(agreement) for agreement in agreements],
    )
    if not options.json:
        print()
        headings = (
            "Label",
            "Name",
            "Dice",
            "Volume or area error (%)",
            "Labelling error (%)",
            "Mean surface distance (mm)",
            "Hausdorff distance (mm)",
        )
        print_table(headings, [astuple(agreement) for agreement in agreements])
