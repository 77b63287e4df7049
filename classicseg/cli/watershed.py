"""The commands of WatershedSeg: denoise, watershed, propagate and grow."""

import argparse
from pathlib import Path

from ..core.errors import InputError
from ..core.segments import Segmentation, segments_for
from ..denoising.denoise import DenoiseParameters, denoise
from ..growing.parameters import GrowParameters
from ..growing.regions import grow_regions
from ..io import read_segmentation, write_segmentation, write_volume
from ..propagation.parameters import SessionParameters
from ..propagation.propagate import propagate
from ..watershed.primitives import WatershedParameters, find_primitives
from .options import (
    Commands,
    add_command,
    add_image_arguments,
    add_pick_argument,
    add_picture_argument,
    read_inputs,
    settings_from,
    with_warnings,
)
from .report import finish, progress_bar, report_json


def add_commands(commands: Commands) -> None:
    add_image_arguments(
        add_command(
            commands,
            "denoise",
            "Edge-preserving denoising by an adaptive anisotropic filter",
            _denoise,
        ),
        DenoiseParameters,
    )

    watershed = add_command(
        commands,
        "watershed",
        "3D watershed with basin merging, which gives volume primitives",
        _watershed,
    )
    add_image_arguments(watershed, WatershedParameters)

    carry = add_command(
        commands,
        "propagate",
        "Slice propagation: whole structures from one or a few drawn slices",
        _propagate,
    )
    add_image_arguments(carry, SessionParameters)
    carry.add_argument(
        "--start", metavar="LABELS", type=Path, required=True, help="empty but for the drawn slices"
    )

    grow = add_command(commands, "grow", "Queue-based region growing", _grow)
    add_image_arguments(grow, GrowParameters)
    grow.add_argument(
        "--seeds", metavar="LABELS", type=Path, help="seeds, in place of automatic ones"
    )
    add_pick_argument(grow)

    for parser in (watershed, carry, grow):
        parser.add_argument("--mask", type=Path, help="label only inside this mask")
    for parser in (carry, grow):
        add_picture_argument(parser)


def _denoise(options: argparse.Namespace) -> None:
    settings = settings_from(options, DenoiseParameters)
    if options.output.name.lower().endswith(".seg.nrrd"):
        raise InputError("A denoised image is no segmentation. End the output in .nrrd or .nii.gz.")
    image, _ = read_inputs(options)
    with progress_bar(options) as progress:
        result = denoise(image, settings, progress=progress)
    write_volume(result.image, options.output)
    noise = result.noise
    if not report_json(
        options,
        result.warnings,
        noise=noise.deviation,
        noise_source=noise.source,
        output=str(options.output),
    ):
        print(f"Noise: {noise.deviation:.4g} ({noise.source})")


def _watershed(options: argparse.Namespace) -> None:
    settings = settings_from(options, WatershedParameters)
    image, mask = read_inputs(options)
    with progress_bar(options) as progress:
        result = find_primitives(image, settings, mask=mask, progress=progress)
    numbers = result.estimates(settings.merge_level)
    segments = segments_for(range(1, numbers["primitives"] + 1), "Primitive")
    write_segmentation(Segmentation(result.labels(settings.merge_level), segments), options.output)
    if not report_json(options, result.warnings, **numbers, output=str(options.output)):
        print(f"{numbers['basins']} basins, merged into {numbers['primitives']} primitives")


def _propagate(options: argparse.Namespace) -> None:
    settings = settings_from(options, SessionParameters)
    image, mask = read_inputs(options, options.start)
    start = read_segmentation(options.start, spacing=options.spacing)
    image = with_warnings(image, start.warnings)
    with progress_bar(options) as progress:
        result = propagate(image, start, settings, mask=mask, progress=progress)
    finish(options, image, result)


def _grow(options: argparse.Namespace) -> None:
    settings = settings_from(options, GrowParameters)
    image, mask = read_inputs(options, options.seeds)
    seeds = read_segmentation(options.seeds, spacing=options.spacing) if options.seeds else None
    image = with_warnings(image, seeds.warnings if seeds else ())
    with progress_bar(options) as progress:
        result = grow_regions(image, settings, seeds=seeds, mask=mask, progress=progress)
    finish(options, image, result)
