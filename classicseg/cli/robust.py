"""The commands of RobustSeg: demo, brain, tissues and classes."""

import argparse
from functools import partial
from pathlib import Path

from ..batch.methods import METHODS, Method
from ..data import SAMPLE_HEAD
from ..io import check_output, read_volume
from ..io.write import make_folder
from ..tissues.classify import segment_tissues
from .options import (
    Commands,
    add_command,
    add_image_arguments,
    add_pick_argument,
    add_picture_argument,
    read_inputs,
    settings_from,
)
from .report import finish, progress_bar


def add_commands(commands: Commands) -> None:
    demo = add_command(
        commands, "demo", "Segment the tissues of the bundled head, and draw them", _demo
    )
    demo.add_argument(
        "-o", "--output", metavar="DIR", type=Path, default=Path("classicseg-demo"),
        help="folder for the results (default: %(default)s)",
    )  # fmt: skip

    masks = {
        "brain": "label only inside this mask",
        "tissues": "brain mask to use, in place of skull stripping",
        "classes": "estimate and label only inside this mask",
    }
    for name, mask_help in masks.items():
        method = METHODS[name]
        parser = add_command(commands, name, method.summary, partial(_segment, method))
        add_image_arguments(parser, method.kind)
        parser.add_argument("--mask", type=Path, help=mask_help)
        add_picture_argument(parser)
        if name == "classes":
            add_pick_argument(parser)


def _demo(options: argparse.Namespace) -> None:
    make_folder(options.output)
    options.picture = options.output / "colin27_tissues.png"
    options.output = options.output / "colin27_tissues.seg.nrrd"
    check_output(options.output)
    image = read_volume(SAMPLE_HEAD)
    with progress_bar(options) as progress:
        result = segment_tissues(image, progress=progress)
    finish(options, image, result)
    if not options.json:
        print(f"\nSegmentation: {options.output}\nPicture:      {options.picture}")


def _segment(method: Method, options: argparse.Namespace) -> None:
    settings = settings_from(options, method.kind)
    image, mask = read_inputs(options)
    with progress_bar(options) as progress:
        result = method.function(image, settings, progress=progress, **{method.mask: mask})
    finish(options, image, result)
