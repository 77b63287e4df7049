"""The cases of a folder or a case list, each with a name of its own."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

from ..core.errors import InputError
from ..io import dicom, nifti, slices, tiff
from ..io.case_list import listed_path, read_table
from ..io.read import is_image_name
from .state import STATE, is_output

_UNREAD = (".img", ".mnc", ".par", ".brik", ".czi", ".lif", ".lsm", ".nd2", ".oib", ".ims")
_ENDING = re.compile(r"(\.ome|\.seg)?\.[a-z][a-z\d]{2,3}(\.gz)?$", re.IGNORECASE)
_DEVICES = (
    r"CON|PRN|AUX|NUL|COM\d|LPT\d"  # No file on Windows has such a name before its first dot.
)
_LONGEST_NAME = 150  # Bytes, of the 255 that file systems allow


@dataclass(frozen=True)
class Case:
    """`name` is a relative path with forward slashes. `image` is None if a list's row gives none."""

    name: str
    image: Path | None
    mask: Path | None = None


@dataclass(frozen=True)
class Cohort:
    """`warnings` tell of what the source holds and the cases leave out."""

    cases: list[Case]
    warnings: tuple[str, ...]


def listed_cases(path: Path, pattern: str) -> Cohort:
    """A missing file is left for its case to fail on."""
    cases = []
    table = read_table(path, ("image",), ("name", "mask"))
    rows = table.rows
    for number, cells in rows.items():
        image, mask = (
            listed_path(path, cells[column]) if cells.get(column) else None
            for column in ("image", "mask")
        )
        name = cells.get("name") or (stem_of(image) if image else f"row {number}")
        cases.append(Case(_as_file_name(name), image, mask))
    given = Counter(cells["name"].casefold() for cells in rows.values() if cells.get("name"))
    return Cohort(
        [case for case in _distinct(cases) if case.image is None or case.image.match(pattern)],
        table.warnings
        + naming("Names given to several rows were told apart", [n for n in given if given[n] > 1]),
    )


def folder_cases(folder: Path, pattern: str) -> Cohort:
    """Every image file, and every folder of DICOM files or numbered slices, at any depth."""
    cases, unread = [], []
    for path in _images(folder, (), set()):
        place = path.relative_to(folder)
        if path.match(pattern) and _is_unread(path):
            unread.append(place.as_posix())
        elif path.match(pattern):
            cases.append(Case((place.parent / stem_of(path)).as_posix(), path))
    return Cohort(
        _distinct(cases), naming("Files in a format that is not read were left out", unread)
    )


def naming(warning: str, names: Sequence[str]) -> tuple[str, ...]:
    """The warning with the first few names, or nothing if there are none."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return (f"{warning}: {', '.join(names[:5])}{more}.",) if names else ()


def stem_of(path: Path) -> str:
    return _ENDING.sub("", path.name) if is_image_name(path.name) else path.name


def _as_file_name(name: str) -> str:
    """One that every system takes, as results are copied between them."""
    name = name.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
    name = re.sub(r'[\\/:*?"<>|\x00-\x1f]|^\.|[. ]$', "_", name)
    return re.sub(rf"(?i)^({_DEVICES})(?= *(\.|$))", r"\1_", name)


def _images(folder: Path, outputs: tuple[Path, ...], seen: set[Path]) -> Iterator[Path]:
    """`outputs` are the folders above that batches have written to."""
    if (real := folder.resolve()) in seen:
        return
    seen.add(real)
    try:
        outputs += (folder,) * (folder / STATE).is_dir()
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        yield folder  # To fail as a case, and say why
        return
    files = [path for path in entries if not path.is_dir() and not is_output(path, outputs)]
    named = [path for path in files if is_image_name(path.name)]
    pictures = [path for path in named if path.suffix.lower() in slices.ENDINGS]
    scans = tuple(stem_of(path) for path in set(named) - set(pictures))
    tiffs = {path for path in pictures if tiff.is_tiff(path)}
    # Other pictures that are named after a scan are its previews.
    series = slices.numbered(p for p in pictures if p in tiffs or not p.name.startswith(scans))
    has_dicom = any(map(_is_dicom, set(files) - set(named)))
    if has_dicom:
        yield folder
        pictures = [path for path in pictures if not _is_stack(path)]  # Previews of the series
    elif not (parts := _later_parts(tiffs)) and series and not any(map(_is_stack, series[:3])):
        yield folder
    else:
        pictures = [path for path in pictures if path not in tiffs or path in parts]
    left_out = set(pictures)
    for path in named:
        if path not in left_out and not path.name.lower().endswith(".seg.nrrd"):
            yield path
    if not has_dicom:
        yield from filter(_is_unread, files)
    for path in entries:
        if path.is_dir():
            yield from _images(path, outputs, seen)


def _is_unread(path: Path) -> bool:
    is_foreign = path.name.lower().removesuffix(".gz").endswith(_UNREAD)
    return is_foreign and not path.is_dir() and not nifti.partner(path, "hdr")


def _is_dicom(path: Path) -> bool:
    return path.is_file() and os.access(path, os.R_OK) and dicom.is_dicom(path)


def _is_stack(path: Path) -> bool:
    """A TIFF that cannot be read counts as one, so that it fails alone."""
    return tiff.is_tiff(path) and outline_of(path)[0]


def outline_of(path: Path) -> tuple[bool, list[Path]]:
    try:
        return tiff.outline(path)
    except (OSError, EOFError, ValueError, InputError):
        return True, []


def _later_parts(tiffs: set[Path]) -> set[Path]:
    """Of an OME-TIFF image in several files, the first stands for all."""
    parts: set[Path] = set()
    for path in sorted(tiffs):
        if path not in parts:
            parts.update(other for other in outline_of(path)[1] if other > path)
    return parts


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
            endings = [path.name.removeprefix(stem_of(path)) for path in paths]
            for number, (index, path) in enumerate(zip(indices, paths, strict=True), 1):
                name = cases[index].name
                if attempt == 0:
                    name = "/".join([*map(_as_file_name, path.parent.parts[shared:]), name])
                elif attempt > 1:
                    name += f"_{number}"
                elif len(set(endings)) > 1:
                    name += endings[number - 1].replace(".", "_")
                cases[index] = replace(cases[index], name=name)
    return cases
