"""A folder of numbered pictures as one volume."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_size
from . import bitmap, sidecar, tiff
from .stored import Stored

ENDINGS = (*tiff.ENDINGS, ".png", ".jpg", ".jpeg", ".bmp")

_SAME_SIZE = 1e-3  # Relative. Allows for a resolution that is stored to four digits.


def read_picture(path: Path) -> Stored:
    return sidecar.applied(tiff.read(path) if tiff.is_tiff(path) else bitmap.read(path), path)


def numbered(files: Iterable[Path]) -> list[Path]:
    """The pictures with a number in their names, if there are several."""
    found = [one for one in files if one.suffix.lower() in ENDINGS and re.search(r"\d", one.stem)]
    return found if len(found) > 1 else []


def read(files: list[Path], folder: Path) -> Stored:
    if whole := _ome_set(files, folder):
        return read_picture(whole)
    files = _in_order(files, folder)
    first = read_picture(files[0])
    if len(files) == 1:
        return first
    check_size((*first.array.shape[::-1], len(files)), str(folder), 2 * first.array.itemsize)
    expected = (*first.array.shape[:2], 1, *first.array.shape[3:])
    planes: list[Stored] = []
    for path in files:
        planes.append(read_picture(path) if planes else first)
        if planes[-1].array.shape != expected:
            raise InputError(
                f"{path} is not a single slice of the same size and channels as the others "
                f"({expected[-1]} x {expected[-2]} pixels). Move it out of the folder."
            )
    array = np.concatenate([plane.array for plane in planes], axis=2)
    return replace(first, array=array, warnings=_doubts(planes, folder))


def _ome_set(files: list[Path], folder: Path) -> Path | None:
    """A file that stands for all, if they are one OME-TIFF image. Its description gives their order."""
    tiffs = numbered(filter(tiff.is_tiff, files)) or list(filter(tiff.is_tiff, files))
    if not tiffs or not (others := tiff.outline(tiffs[0])[1]):
        return None
    if strays := sorted(set(tiffs[1:]) - set(others)):
        raise InputError(
            f"{strays[0].name} in {folder} is not of the same OME-TIFF image as {tiffs[0].name}. "
            "Name one file of the image that you want."
        )
    return tiffs[0]


def _doubts(planes: list[Stored], folder: Path) -> tuple[str, ...]:
    warnings = list(next((plane.warnings for plane in planes if plane.warnings), ()))
    if not all(np.allclose(one.ijk_to_ras, planes[0].ijk_to_ras, _SAME_SIZE, 0) for one in planes):
        warnings.append(
            f"The slices in {folder.name} differ in pixel size, and the first one's is used. "
            "Give the size with --spacing."
        )
    if not bitmap.share_palette(planes):
        warnings.append(
            f"The slices in {folder.name} have different palettes, so a stored value may not mean "
            "the same in each. Save them as greyscale."
        )
    return tuple(warnings)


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
