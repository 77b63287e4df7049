"""The commands of RobustSeg: demo, brain, tissues and classes."""

import argparse
from pathlib import Path

from ..brain.extract import extract_brain
from ..brain.parameters import BrainParameters
from ..data import SAMPLE_HEAD
from ..io import check_output, read_volume
from ..io.write import make_folder
from ..robust.classify import find_classes
from ..robust.parameters import ClassParameters
from ..tissues.classify import TissueParameters, segment_tissues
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

    brain = add_command(commands, "brain", "Brain mask of a T1 head", _brain)
    add_image_arguments(brain, BrainParameters)
    brain.add_argument("--mask", type=Path, help="label only inside this mask")

    tissues = add_command(
        commands, "tissues", "CSF (1), grey (2) and white matter (3) of a T1 scan", _tissues
    )
    add_image_arguments(tissues, TissueParameters)
    tissues.add_argument(
        "--mask", type=Path, help="brain mask to use, in place of extracting the brain"
    )

    classes = add_command(
        commands, "classes", "Classes of any stack, their number found automatically", _classes
    )
    add_image_arguments(classes, ClassParameters)
    classes.add_argument("--mask", type=Path, help="estimate and label only inside this mask")
    add_pick_argument(classes)

    for parser in (brain, tissues, classes):
        add_picture_argument(parser)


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


def _brain(options: argparse.Namespace) -> None:
    settings = settings_from(options, BrainParameters)
    image, mask = read_inputs(options)
    with progress_bar(options) as progress:
        result = extract_brain(image, settings, mask=mask, progress=progress)
    finish(options, image, result)


def _tissues(options: argparse.Namespace) -> None:
    settings = settings_from(options, TissueParameters)
    image, mask = read_inputs(options)
    with progress_bar(options) as progress:
        result = segment_tissues(image, settings, brain_mask=mask, progress=progress)
    finish(options, image, result)


def _classes(options: argparse.Namespace) -> None:
    settings = settings_from(options, ClassParameters)
    image, mask = read_inputs(options)
    with progress_bar(options) as progress:
        result = find_classes(image, settings, mask=mask, progress=progress)
    finish(options, image, result)
