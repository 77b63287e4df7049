"""The cases of a folder or a case list, each with a name of its own."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

from ..errors import InputError
from ..io import dicom, itk, slices
from ..io.case_list import listed_path, read_rows
from ..io.read import is_image_name

STATE = ".classicseg"
"""The folder in which a batch keeps what it has finished. It also marks a folder as an output."""

_ENDING = re.compile(r"(\.ome|\.seg)?\.(nii\.gz|[a-z]{3,4})$", re.IGNORECASE)


@dataclass(frozen=True)
class Case:
    """`name` is a relative path with forward slashes. `image` is None if a list's row gives none."""

    name: str
    image: Path | None
    mask: Path | None = None


def listed_cases(path: Path) -> list[Case]:
    """A missing file is left for its case to fail on."""
    cases = []
    for number, cells in read_rows(path, ("image",), ("name", "mask")).items():
        image, mask = (
            listed_path(path, cells[column]) if cells.get(column) else None
            for column in ("image", "mask")
        )
        cases.append(
            Case(cells.get("name") or (stem_of(image) if image else f"row {number}"), image, mask)
        )
    return _distinct([replace(case, name=_as_file_name(case.name)) for case in cases])


def folder_cases(folder: Path, pattern: str) -> list[Case]:
    """Every image file, and every folder of DICOM files or numbered slices, at any depth."""
    images = [path for path in _images(folder, set()) if path.match(pattern)]
    places = (path.relative_to(folder).parent if path != folder else Path() for path in images)
    return _distinct(
        [
            Case((place / stem_of(path)).as_posix(), path)
            for place, path in zip(places, images, strict=True)
        ]
    )


def stem_of(path: Path) -> str:
    return _ENDING.sub("", path.name) if is_image_name(path.name) else path.name


def _as_file_name(name: str) -> str:
    return re.sub(r'[\\/:*?"<>|\x00-\x1f]|^\.', "_", name)[:150]


def _images(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if (real := folder.resolve()) in seen or (folder / STATE).is_dir():
        return
    seen.add(real)
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        yield folder  # To fail as a case, and say why
        return
    files = [path for path in entries if not path.is_dir()]
    named = [path for path in files if is_image_name(path.name)]
    pictures = [path for path in named if path.suffix.lower() in slices.ENDINGS]
    if any(_is_dicom(path) for path in files if path not in named):
        yield folder
        pictures = [path for path in pictures if not _is_stack(path)]  # Previews of the series
    elif len(pictures) > 1 and not any(map(_is_stack, pictures[:3])):
        yield folder
    else:
        pictures = [path for path in pictures if not path.suffix.lower().startswith(".tif")]
    left_out = set(pictures)
    for path in named:
        if path not in left_out and not path.name.lower().endswith(".seg.nrrd"):
            yield path
    for path in entries:
        if path.is_dir():
            yield from _images(path, seen)


def _is_dicom(path: Path) -> bool:
    return (
        path.name != "DICOMDIR"
        and path.is_file()
        and os.access(path, os.R_OK)
        and dicom.is_dicom(path)
    )


def _is_stack(path: Path) -> bool:
    """A TIFF that cannot be read counts as one, so that it fails alone."""
    try:
        return path.suffix.lower().startswith(".tif") and itk.open_header(path).GetDimension() > 2
    except (RuntimeError, InputError):
        return True


def _distinct(cases: list[Case]) -> list[Case]:
    """Tell equal names apart by their folders, then by their endings, and at last by a number."""
    for attempt in range(4):
        counts = Counter(case.name.casefold() for case in cases)
        twins: dict[str, list[int]] = {}
        for index, case in enumerate(cases):
            if counts[case.name.casefold()] > 1:
                twins.setdefault(case.name.casefold(), []).append(index)
        for indices in twins.values():
            paths = [Path(os.path.normpath(cases[index].image or "")) for index in indices]
            levels = zip(*(path.parent.parts for path in paths), strict=False)
            shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
            for number, (index, path) in enumerate(zip(indices, paths, strict=True), 1):
                name = cases[index].name
                if attempt == 0:
                    name = "/".join([*map(_as_file_name, path.parent.parts[shared:]), name])
                else:
                    ending = path.name.removeprefix(stem_of(path)).replace(".", "_")
                    name += ending if attempt == 1 else f"_{number}"
                cases[index] = replace(cases[index], name=name)
    return cases
