"""The objects command."""

import argparse
from pathlib import Path

from ..batch.methods import METHODS
from ..batch.tables import plain_table
from ..io import check_output
from ..io.whole import write_text
from ..measure.volumes import summary_lines
from ..objects.find import find_objects
from ..objects.parameters import ObjectParameters
from .options import (
    Commands,
    add_command,
    add_image_arguments,
    add_picture_argument,
    read_inputs,
    settings_from,
)
from .report import numbers_of, print_table, progress_bar, report_json, write_result

_MOST_ROWS = 50  # A screenful


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "objects", METHODS["objects"].summary, _objects)
    add_image_arguments(parser, ObjectParameters)
    parser.add_argument("--mask", type=Path, help="find objects only inside this mask")
    parser.add_argument("--table", metavar="CSV", type=Path, help="also save the objects' table")
    add_picture_argument(parser)


def _objects(options: argparse.Namespace) -> None:
    settings = settings_from(options, ObjectParameters)
    if options.table:
        check_output(options.table, filter(None, (options.image, options.mask)), [".csv"])
    image, mask = read_inputs(options)
    with progress_bar(options) as progress:
        result = find_objects(image, settings, mask=mask, progress=progress)
    files, table = write_result(options, image, result), result.table()
    if options.table:
        write_text(options.table, plain_table(table))
        files["table"] = str(options.table)
    if report_json(options, result.warnings, **numbers_of(result, result.volumes()), **files):
        return
    if rows := list(zip(*table.values(), strict=True)):
        print_table(list(table), rows[:_MOST_ROWS])
        more = len(rows) - _MOST_ROWS
        print(f"... and {more} more, which --table and --json give.\n" if more > 0 else "")
    print(*summary_lines(result.summary()), sep="\n")
