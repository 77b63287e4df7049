"""The commands that need nothing but a scan: brain, tissues, structures and classes."""

import argparse
from functools import partial
from pathlib import Path

from ..batch.methods import METHODS, Method
from ..core.threads import together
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
    masks = {
        "brain": "label only inside this mask",
        "tissues": "brain mask to use, in place of skull stripping",
        "structures": "brain mask to use, in place of skull stripping",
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


def _segment(method: Method, options: argparse.Namespace) -> None:
    settings = settings_from(options, method.kind)
    image, mask = together(lambda: read_inputs(options), lambda: method.load(settings))[0]
    with progress_bar(options) as progress:
        result = method.function(image, settings, progress=progress, **{method.mask: mask})
    finish(options, image, result)
