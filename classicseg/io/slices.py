"""A folder of numbered pictures as one volume."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..limits import check_size
from . import itk, tiff
from .stored import Stored

ENDINGS = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp")


def read_picture(path: Path) -> Stored:
    if path.suffix.lower() in (".tif", ".tiff"):
        return tiff.read(path)
    return replace(itk.read(path), ijk_to_ras=itk.FLIP_LPS_RAS, unmeasured="xyz")


def numbered(files: Iterable[Path]) -> list[Path]:
    """The pictures with a number in their names, if there are several."""
    found = [one for one in files if one.suffix.lower() in ENDINGS and re.search(r"\d", one.stem)]
    return found if len(found) > 1 else []


def read(files: list[Path], folder: Path) -> Stored:
    files = _in_order(files, folder)
    first = read_picture(files[0])
    if len(files) == 1:
        return first
    check_size((*first.array.shape[::-1], len(files)), str(folder), 2 * first.array.itemsize)
    planes = [first.array, *(read_picture(path).array for path in files[1:])]
    expected = (*first.array.shape[:2], 1, *first.array.shape[3:])
    for path, plane in zip(files, planes, strict=True):
        if plane.shape != expected:
            raise InputError(
                f"{path} is not a single slice of the same size and channels as the others "
                f"({expected[-1]} x {expected[-2]} pixels). Move it out of the folder."
            )
    return replace(first, array=np.concatenate(planes, axis=2))


def _in_order(files: list[Path], folder: Path) -> list[Path]:
    """Sort by the one number that differs between the names. Names without numbers are strays."""
    files = [path for path in files if re.search(r"\d", path.stem)] or files
    if len(files) == 1:
        return files
    patterns = {re.sub(r"\d+", "#", path.stem.lower()) for path in files}
    numbers = {path: [int(n) for n in re.findall(r"\d+", path.stem)] for path in files}
    varying = [column for column in zip(*numbers.values(), strict=False) if len(set(column)) > 1]
    if len(patterns) > 1 or len(varying) != 1 or len(set(varying[0])) != len(files):
        raise InputError(
            f"The pictures in {folder} are not one numbered series ({files[0].name} ... "
            f"{files[-1].name}). Put each stack and each channel in a folder of its own."
        )
    ordered = sorted(zip(varying[0], files, strict=True))
    step = min(after[0] - before[0] for before, after in pairwise(ordered))
    for before, after in pairwise(ordered):
        if after[0] - before[0] != step:
            raise InputError(
                f"A slice is missing in {folder}, between {before[1].name} and {after[1].name}."
            )
    return [path for _, path in ordered]
