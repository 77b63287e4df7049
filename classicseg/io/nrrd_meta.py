"""NRRD and MetaImage, with the units, missing sizes and time axes that SimpleITK passes over."""

import math
import re
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.volume import Volume
from . import itk
from .calibration import MILLIMETRES, standard_unit
from .stored import Stored
from .text_header import TextHeader, decoded

_META_UNITS = ("cm", "um")  # Beside mm, all that MetaIO's DistanceUnits can be
_DOMAIN_KINDS = ("domain", "space", "time", "none", "???")  # Any other kind is a voxel's parts.
# NRRD's other fields with an entry for each axis, and the entry that says nothing
_PER_AXIS = {
    "sizes": "1", "kinds": "domain", "centers": "???", "centerings": "???", "labels": '""',
    "units": '""', "spacings": "nan", "thicknesses": "nan", "axis mins": "nan", "axis maxs": "nan",
}  # fmt: skip
# ITK turns NRRD's anatomical spaces to LPS, but not their variants with time.
_TO_LPS = {
    "rast": (-1, -1, 1), "right-anterior-superior-time": (-1, -1, 1),
    "last": (1, -1, 1), "left-anterior-superior-time": (1, -1, 1),
}  # fmt: skip


def read(path: Path) -> Stored:
    header = TextHeader.of(path)
    fields = header.fields
    kinds, spatial = _axes(header) if header.is_nrrd else ([], [])
    changes = {"kinds": " ".join(kinds)} if kinds else {}
    one_slice = _as_one_slice(fields | changes) if header.is_nrrd else {}
    reader = itk.open_header(path, nrrd_changes=one_slice or changes)
    array, matrix = itk.voxels_of(reader), itk.geometry_of(reader)
    if kinds:
        array = array.swapaxes(0, 1)
    matrix[:3] *= np.reshape(_TO_LPS.get(fields.get("space", "").lower(), (1, 1, 1)), (3, 1))

    axes = min(reader.GetDimension(), 3)
    if not header.is_nrrd:
        sizes = fields.get("elementspacing", fields.get("elementsize", "")).split()
        units = [fields.get("distanceunits", "")] * axes
    elif "spacedirections" in fields:
        sizes, units = ["1"] * axes, _quoted(fields.get("spaceunits", ""))
    else:
        sizes, units = fields.get("spacings", "").split(), _quoted(fields.get("units", ""))
        sizes, units = ([row[n] for n in spatial if n < len(row)] for row in (sizes, units))
    given = [n for n, size in enumerate(sizes[:axes]) if 0 < abs(float(size)) < math.inf]
    units = [_unit(units[n]) if n in given and n < len(units) else "mm" for n in range(3)]
    # Without space directions, image axes and world axes are the same.
    matrix[:3] *= np.reshape([MILLIMETRES.get(unit, 1.0) for unit in units], (3, 1))
    warnings = tuple(
        f"{path.name} gives its voxel size in the unknown unit {unit!r}, which is taken for "
        "millimetres. If that is wrong, give the size with --spacing."
        for unit in sorted(set(units) - MILLIMETRES.keys())
    )
    shared = {units[n] for n in given}
    kept = {"unit": shared.pop()} if len(shared) == 1 and not warnings else {}
    unmeasured = "".join(axis for n, axis in enumerate("xyz") if n not in given)
    if one_slice:  # Its thickness is not given, so it is 1 mm whatever the file's unit.
        matrix[:3, 2] /= np.linalg.norm(matrix[:3, 2])
        unmeasured = "z"
    return Stored(array, matrix, unmeasured, itk.metadata_of(reader), warnings, kept)


def _as_one_slice(fields: dict[str, str]) -> dict[str, str]:
    """The fields that give a third axis to a 2D image in a 3D space, which ITK refuses. Else none."""
    directions = fields.get("spacedirections", "")
    steps = [vector.split(",") for vector in re.findall(r"\((.*?)\)", directions)]
    if [len(step) for step in steps] != [3, 3]:
        return {}
    normal = np.cross(*np.array(steps, float))
    if not np.linalg.norm(normal) > 0:
        raise ValueError("its two space directions span no plane")
    normal /= np.linalg.norm(normal)
    changes = {
        "dimension": str(int(fields.get("dimension", "")) + 1),  # It must precede the others.
        "space directions": f"{directions} ({','.join(map(str, normal))})",
    }
    for name, entry in _PER_AXIS.items():
        if stated := fields.get(name.replace(" ", "")):
            changes[name] = f"{stated} {entry}"
    return changes


def _axes(header: TextHeader) -> tuple[list[str], list[int]]:
    """The kinds under which ITK gives a time axis as channels, if it needs them; and the axes of space."""
    count = len(header.fields.get("sizes", "").split())
    kinds = header.fields.get("kinds", "").lower().split() or ["domain"] * count
    directions = re.findall(r"none|\(.*?\)", header.fields.get("spacedirections", ""))
    domain = [n for n, kind in enumerate(kinds) if kind in _DOMAIN_KINDS]
    times = [n for n in domain if kinds[n] == "time" or directions[n : n + 1] == ["none"]]
    spatial = [n for n in domain if n not in times]
    directed = any(directions[n : n + 1] not in ([], ["none"]) for n in times)
    if len(times) == 1 and len(domain) == count and not directed:
        return ["list" if n in times else "domain" for n in range(count)], spatial
    if times and (times != domain[3:] or (directions and not directed)):
        raise InputError(
            f"{header.path} has axes that cannot be told apart as space, time and channels "
            f"({' '.join(kinds)}). Export one time point."
        )
    return [], spatial


def _quoted(text: str) -> list[str]:
    return re.findall(r'"(.*?)"', text)


def _unit(text: str) -> str:
    name = standard_unit(decoded(text.encode("latin-1").decode("utf-8", "surrogateescape")))
    return "mm" if name in ("", "?") else name


def write(path: Path, volume: Volume, metadata: dict[str, str] | None = None) -> None:
    """In the unit of the input, which Slicer ignores: in millimetres, the two would not overlay there."""
    unit, is_nrrd = volume.header.get("unit", "mm"), path.suffix == ".nrrd"
    if unit == "mm" or not (is_nrrd or unit in _META_UNITS):
        itk.write(path, volume, metadata)
        return
    matrix = volume.ijk_to_ras.copy()
    matrix[:3] /= MILLIMETRES[unit]
    itk.write(path, Volume(volume.array, matrix), metadata)
    before, line = (
        (b"\nspace origin:", f'\nspace units: "{unit}" "{unit}" "{unit}"')
        if is_nrrd
        else (b"\nDimSize =", f"\nDistanceUnits = {unit}")
    )
    path.write_bytes(path.read_bytes().replace(before, line.encode() + before, 1))
