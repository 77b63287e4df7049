"""The commands of ShapeModelSeg: shape train and shape fit."""

import argparse
import json
import re
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..data.phantoms import shape_phantom
from ..io import check_output, write_segmentation, write_volume
from ..io.whole import write_text
from ..io.write import make_folder
from ..shape.cases import read_training_cases
from ..shape.fit import FitParameters, fit_shape_model
from ..shape.storage import MODEL_ENDINGS, read_shape_model, write_shape_model
from ..shape.train import TrainingParameters, train_shape_model
from .options import (
    Commands,
    add_command,
    add_image_arguments,
    add_parameter_flags,
    add_picture_argument,
    read_inputs,
    settings_from,
)
from .report import finish, print_table, progress_bar, report_json


def add_commands(commands: Commands) -> None:
    shape = commands.add_parser("shape", help="Train and fit active shape models")
    actions = shape.add_subparsers(title="commands", metavar="COMMAND", required=True)

    train = add_command(actions, "train", "Learn structures from a few labelled scans", _train)
    train.add_argument(
        "cases", metavar="CASES.csv", type=Path, help="a table with the columns image and labels"
    )
    train.add_argument(
        "--labels", type=_values, metavar="36,37", help="label values to model (default: all)"
    )
    train.add_argument(
        "-o", "--output", metavar="MODEL", type=Path, required=True, help="a .npz file"
    )
    add_parameter_flags(train, TrainingParameters)

    fit = add_command(actions, "fit", "Label a model's structures in a new scan", _fit)
    add_image_arguments(fit, FitParameters)
    fit.add_argument("--model", type=Path, required=True, help="from shape train")
    start = fit.add_mutually_exclusive_group()
    start.add_argument(
        "--start",
        type=float,
        nargs=3,
        metavar=("R", "A", "S"),
        help="a point amid the structures (mm)",
    )
    start.add_argument(
        "--transform",
        type=Path,
        metavar="TXT",
        help="a 4x4 matrix from the model's RAS to the scan's",
    )
    add_picture_argument(fit)

    phantoms = add_command(
        actions, "phantoms", "Write phantoms and a case list to try these commands on", _phantoms
    )
    phantoms.add_argument("-o", "--output", metavar="DIR", type=Path, required=True)


def _phantoms(options: argparse.Namespace) -> None:
    names = ["case1", "case2", "case3", "case4", "new"]
    table = options.output / "cases.csv"
    text = "image,labels\n" + "".join(f"{name}.nrrd,{name}.seg.nrrd\n" for name in names[:-1])
    files = [options.output / f"{name}{end}" for name in names for end in (".nrrd", ".seg.nrrd")]
    ours = table.is_file() and table.read_bytes() == text.encode()
    if not ours and (taken := [path for path in (table, *files) if path.exists()]):
        raise InputError(f"{taken[0]} is there already, and is kept. Choose another folder.")
    make_folder(options.output)
    write_text(table, text)
    for seed, name in enumerate(names):
        image, labels = shape_phantom(seed)
        write_volume(image, options.output / f"{name}.nrrd")
        write_segmentation(labels, options.output / f"{name}.seg.nrrd")
    if not report_json(options, (), output=str(options.output)):
        print(f"{options.output} now holds cases.csv with four cases, and new.nrrd to fit.")


def _values(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected whole numbers with commas between, not {text!r}"
        ) from None


def _train(options: argparse.Namespace) -> None:
    settings = settings_from(options, TrainingParameters)
    check_output(options.output, endings=MODEL_ENDINGS)
    with progress_bar(options) as progress:
        result = train_shape_model(
            read_training_cases(options.cases), options.labels, settings, progress=progress
        )
    write_shape_model(result.model, options.output)
    cases, variances = [asdict(case) for case in result.cases], result.model.variances.tolist()
    if not report_json(
        options, result.warnings, cases=cases, variances=variances, output=str(options.output)
    ):
        rows = [
            (case.name, case.reconstruction_error_mm, dice and float(np.mean(list(dice.values()))))
            for case in result.cases
            for dice in [case.leave_one_out_dice]
        ]
        print_table(("Case", "Reconstruction error (mm)", "Leave-one-out Dice"), rows)


def _transform(path: Path) -> np.ndarray:
    try:
        text = path.read_text("utf-8-sig")
        if text.lstrip().startswith("{"):
            return np.array(json.loads(text)["transform"], float).reshape(4, 4)
        return np.array(re.sub(r"#.*|[][,]", " ", text).split(), float).reshape(4, 4)
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} must be a text file of four rows of four numbers, or what a fit's --json printed."
        ) from error


def _fit(options: argparse.Namespace) -> None:
    settings = settings_from(options, FitParameters)
    image, _ = read_inputs(options)
    model = read_shape_model(options.model)
    start = _transform(options.transform) if options.transform else options.start
    with progress_bar(options) as progress:
        result = fit_shape_model(image, model, settings, start=start, progress=progress)
    finish(options, image, result)
