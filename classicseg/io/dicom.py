"""A folder of DICOM files as one volume, with the geometry worked out from every slice."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..limits import check_size
from . import itk
from .itk import Header
from .stored import Stored

_SERIES_UID, _SERIES_NUMBER, _DESCRIPTION = "0020|000e", "0020|0011", "0008|103e"
_INSTANCE_UID, _INSTANCE_NUMBER = "0008|0018", "0020|0013"
_UNEVEN = 0.1  # Of a slice step. Positions are often stored to a hundredth of a millimetre.


def is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(132)
    return start[128:] == b"DICM" or start[:2] == b"\x08\x00"  # Old files have no preamble.


def read(files: list[Path], folder: Path, series: str | None) -> Stored:
    """Gantry tilt stays in the matrix as shear. Repeated positions become frames."""
    headers = _choose_series(_headers(files), folder, series)
    if len(headers) == 1:
        return Stored(itk.voxels_of(headers[0]), itk.geometry_of(headers[0]))
    matrix = itk.geometry_of(headers[0])
    for header in headers:
        same_plane = np.allclose(itk.geometry_of(header)[:3, :2], matrix[:3, :2], atol=1e-3)
        if not same_plane or header.GetSize() != (*headers[0].GetSize()[:2], 1):
            raise InputError(
                f"The images of the series in {folder} differ in size or orientation, so they "
                "do not form one volume. Put the slices of one volume in a folder of their own."
            )
    stacks = _by_position(headers, np.cross(matrix[:3, 0], matrix[:3, 1]))
    origins = np.array([itk.geometry_of(stack[0])[:3, 3] for stack in stacks])
    _check_even(origins, stacks, folder)
    matrix[:3, 3] = origins[0]
    if len(stacks) > 1:
        matrix[:3, 2] = (origins[-1] - origins[0]) / (len(stacks) - 1)
    check_size((*headers[0].GetSize(), len(headers)), str(folder), 4)
    planes = [[itk.voxels_of(header)[0, :, 0] for header in stack] for stack in stacks]
    return Stored(np.moveaxis(np.array(planes), 0, 2), matrix)


def _tag(header: Header, key: str) -> str:
    return header.GetMetaData(key).strip(" \0") if header.HasMetaDataKey(key) else ""


def _headers(files: list[Path]) -> list[Header]:
    """One header for each image; copies of a file, directories and reports are passed over."""
    found = {}
    for path in files:
        try:
            header = itk.open_header(path, "GDCMImageIO")
        except RuntimeError:
            continue  # If it was a slice, its absence shows as a gap.
        found[_tag(header, _INSTANCE_UID), _tag(header, _SERIES_UID), header.GetOrigin(),
              _tag(header, _INSTANCE_NUMBER)] = header  # fmt: skip
    return list(found.values())


def _choose_series(headers: list[Header], folder: Path, wanted: str | None) -> list[Header]:
    groups = defaultdict(list)
    for header in headers:
        groups[_tag(header, _SERIES_UID)].append(header)
    if not groups:
        raise InputError(f"No DICOM file in {folder} holds an image that can be read.")
    matching = [
        group
        for uid, group in groups.items()
        if wanted in (None, uid, _tag(group[0], _SERIES_NUMBER))
    ]
    if len(matching) == 1:
        return matching[0]
    listing = "".join(
        f"\n  {_tag(group[0], _SERIES_NUMBER) or '-'}: {_tag(group[0], _DESCRIPTION) or 'no description'}"
        f", {len(group)} files, UID {uid}"
        for uid, group in groups.items()
    )
    problem = f"{len(matching)} DICOM series" if matching else f"no DICOM series {wanted}"
    raise InputError(f"{folder} holds {problem}. Choose by number or UID with --series:{listing}")


def _by_position(headers: list[Header], normal: np.ndarray) -> list[list[Header]]:
    normal = normal / np.linalg.norm(normal)
    stacks = defaultdict(list)
    for header in sorted(headers, key=lambda header: float(_tag(header, _INSTANCE_NUMBER) or 0)):
        stacks[round(float(itk.geometry_of(header)[:3, 3] @ normal), 3)].append(header)
    return [stacks[position] for position in sorted(stacks)]


def _check_even(origins: np.ndarray, stacks: list[list[Header]], folder: Path) -> None:
    def name(index: int) -> str:
        return Path(stacks[index][0].GetFileName()).name

    counts = [len(stack) for stack in stacks]
    if min(counts) != max(counts):
        raise InputError(
            f"The series in {folder} has {max(counts)} images at some positions but {min(counts)} "
            f"at that of {name(int(np.argmin(counts)))}. Copy the whole series again."
        )
    steps = np.linalg.norm(np.diff(origins, axis=0), axis=1)
    if len(steps) > 1:
        usual = np.percentile(steps, 50, method="lower")
        worst = int(np.abs(steps - usual).argmax())
        if abs(steps[worst] - usual) > _UNEVEN * usual:
            raise InputError(
                f"The series in {folder} has a gap or uneven slices: {steps[worst]:.3g} mm between "
                f"{name(worst)} and {name(worst + 1)}, where the others are {usual:.3g} mm apart. "
                "Restore the missing slice, or load the series in Slicer, which can resample it."
            )
