"""The commands of RobustSeg: demo, brain, tissues and classes."""

import argparse
from pathlib import Path

from ..brain.extract import extract_brain
from ..brain.parameters import BrainParameters
from ..data import SAMPLE_HEAD
from ..errors import InputError
from ..io import check_output, read_volume, write_segmentation
from ..picture import write_picture
from ..robust.classify import find_classes
from ..robust.parameters import ClassParameters
from ..robust.picking import pick_structures
from ..segments import Segmentation
from ..tissues.classify import TissueParameters, segment_tissues
from ..volume import Volume, voxels_at
from .options import (
    Commands,
    add_command,
    add_image_arguments,
    read_image,
    read_mask,
    settings_from,
)
from .report import progress_bar, report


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
    classes.add_argument(
        "--pick", type=float, nargs=3, action="append", metavar=("R", "A", "S"),
        help="write only the connected structure at this point (mm); may be repeated",
    )  # fmt: skip

    for parser in (brain, tissues, classes):
        parser.add_argument(
            "--picture", metavar="PNG", type=Path, help="also draw the result over the image"
        )


def _demo(options: argparse.Namespace) -> None:
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {options.output} cannot be made: {error.strerror}."
        ) from error
    options.picture = options.output / "colin27_tissues.png"
    options.output = options.output / "colin27_tissues.seg.nrrd"
    check_output(options.output)
    image = read_volume(SAMPLE_HEAD)
    with progress_bar(options) as progress:
        result = segment_tissues(image, progress=progress)
    _finish(options, image, result)
    if not options.json:
        print(f"\nSegmentation: {options.output}\nPicture:      {options.picture}")


def _brain(options: argparse.Namespace) -> None:
    settings = settings_from(options, BrainParameters)
    image, mask = _inputs(options)
    with progress_bar(options) as progress:
        result = extract_brain(image, settings, mask=mask, progress=progress)
    _finish(options, image, result)


def _tissues(options: argparse.Namespace) -> None:
    settings = settings_from(options, TissueParameters)
    image, mask = _inputs(options)
    with progress_bar(options) as progress:
        result = segment_tissues(image, settings, brain_mask=mask, progress=progress)
    _finish(options, image, result)


def _classes(options: argparse.Namespace) -> None:
    settings = settings_from(options, ClassParameters)
    image, mask = _inputs(options)
    if options.pick:
        voxels_at(image, options.pick)
    with progress_bar(options) as progress:
        result = find_classes(image, settings, mask=mask, progress=progress)
    _finish(options, image, pick_structures(result, options.pick) if options.pick else result)


def _inputs(options: argparse.Namespace) -> tuple[Volume, Volume | None]:
    if options.picture:
        check_output(options.picture, [options.image], endings=[".png"])
    return read_image(options, options.mask), read_mask(options.mask, options)


def _finish(options: argparse.Namespace, image: Volume, result: Segmentation) -> None:
    write_segmentation(result, options.output)
    files = {"output": str(options.output)}
    if options.picture:
        write_picture(image, result, options.picture)
        files["picture"] = str(options.picture)
    report(options, result, **files)
