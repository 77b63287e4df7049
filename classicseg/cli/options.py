"""The arguments that commands share, and the flags made from a parameters class."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.parameters import Kind, Parameters
from ..core.volume import Volume, voxels_at
from ..io import check_output, read_volume
from ..io.read import read_mask
from ..io.write import check_grid

Commands = Any  # argparse keeps the type of add_subparsers() private.


def add_command(
    commands: Commands, name: str, summary: str, run: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    parser.add_argument("--json", action="store_true", help="print the result's numbers as JSON")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    parser.set_defaults(run=run)
    return parser


def add_image_arguments(parser: argparse.ArgumentParser, settings: type[Parameters]) -> None:
    """IMAGE, OUT, the ways to read IMAGE, and a flag for every parameter."""
    parser.add_argument(
        "image",
        metavar="IMAGE",
        type=Path,
        help="NRRD, NIfTI, MetaImage, MGZ, TIFF, a DICOM folder or a folder of numbered slices",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        type=Path,
        required=True,
        help="the ending picks the format; .seg.nrrd keeps names and colours",
    )
    add_reading_arguments(parser)
    add_parameter_flags(parser, settings)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    reading = parser.add_argument_group("reading the image")
    reading.add_argument("--frame", type=int, metavar="N", help="time point of a 4D image, from 0")
    reading.add_argument("--channel", type=int, metavar="N", help="channel to use, from 0")
    reading.add_argument("--series", help="number or UID of the DICOM series")
    add_spacing_argument(reading)


def add_spacing_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--spacing",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="voxel size in mm, in place of the file's",
    )


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("frame", "channel", "series", "spacing")}


def add_parameter_flags(parser: argparse.ArgumentParser, settings: type[Parameters]) -> None:
    group = parser.add_argument_group("method")
    for name, spec in settings.specs().items():
        notes = [spec.unit] if spec.unit else []
        notes += [] if spec.default is None else [f"default: {spec.default}"]
        text = f"{spec.help} ({'; '.join(notes)})" if notes else spec.help
        how: dict[str, Any] = (
            {"action": argparse.BooleanOptionalAction}
            if spec.kind is bool
            else {"type": spec.kind, "choices": spec.choices or None}
        )
        group.add_argument("--" + name.replace("_", "-"), help=text.replace("%", "%%"), **how)


def settings_from(options: argparse.Namespace, settings: type[Kind]) -> Kind:
    given = {name: getattr(options, name) for name in settings.specs()}
    return settings(**{name: value for name, value in given.items() if value is not None})


def read_inputs(
    options: argparse.Namespace, *other_inputs: Path | None
) -> tuple[Volume, Volume | None]:
    """The image and the mask. Paths and points are checked now, so that no work is done for nothing."""
    mask = getattr(options, "mask", None)
    inputs = [path for path in (options.image, mask, *other_inputs) if path]
    check_output(options.output, inputs)
    if getattr(options, "picture", None):
        check_output(options.picture, inputs, endings=[".png"])
    image = read_volume(options.image, **reading_options(options))
    check_grid(options.output, image)
    if getattr(options, "pick", None):
        voxels_at(image, options.pick)
    if not mask:
        return image, None
    # A mask or labels that come with an uncalibrated image need that image's --spacing too.
    region = read_mask(mask, options.spacing)
    return with_warnings(image, region.warnings), region


def with_warnings(image: Volume, more: tuple[str, ...]) -> Volume:
    """Results pass on the image's warnings, so those of other inputs join them."""
    return replace(image, warnings=tuple(dict.fromkeys(image.warnings + more)))


def add_pick_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--pick",
        type=float,
        nargs=3,
        action="append",
        metavar=("R", "A", "S"),
        help="write only the connected structure at this point (mm); may be repeated",
    )


def add_picture_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--picture", metavar="PNG", type=Path, help="also draw the result over the image"
    )
