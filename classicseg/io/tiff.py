"""TIFF stacks, with the calibration and the channel layout that ImageJ and OME-TIFF record.

SimpleITK decodes the pixels. It drops the calibration and stops silently at a missing page, so
the page directories are read here.
"""

import re
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..errors import InputError
from ..volume import Volume
from . import itk
from .stored import Stored, write_voxels

_DESCRIPTION, _X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 270, 282, 283, 296
_ASCII, _SHORT, _LONG, _RATIONAL = 2, 3, 4, 5
_CENTIMETRE = 3
_MILLIMETRES = {
    "nm": 1e-6, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "\\u00b5m": 1e-3, "&#181;m": 1e-3,
    "micron": 1e-3, "microns": 1e-3, "micrometer": 1e-3, "mm": 1.0, "cm": 10.0, "inch": 25.4,
}  # fmt: skip


def read(path: Path) -> Stored:
    try:
        with path.open("rb") as file:
            description, tags = _first_directory(file)
    except struct.error:
        raise InputError(
            f"{path} is truncated or not a TIFF file. Copy or export it again."
        ) from None
    pages = itk.voxels_of(itk.open_header(path))[0]
    describe = _from_ome if "<OME" in description else _from_imagej
    order, lengths, spacing = describe(description, tags, pages.shape[1])
    if np.prod(list(lengths.values())) != pages.shape[1]:
        raise InputError(
            f"{path} describes {np.prod(list(lengths.values()))} images but has "
            f"{pages.shape[1]} pages. Export it again as one complete TIFF or as NRRD."
        )
    array = pages.reshape(len(pages), *(lengths[axis] for axis in order), *pages.shape[2:])
    array = array.transpose(1 + order.index("T"), 0, *(1 + order.index(a) for a in "CZ"), 4, 5)
    return Stored(
        array.reshape(lengths["T"], -1, *array.shape[3:]),
        itk.FLIP_LPS_RAS @ np.diag([*(size or 1.0 for size in spacing), 1.0]),
        unmeasured="".join(axis for axis, size in zip("xyz", spacing, strict=True) if not size),
    )


_Layout = tuple[str, dict[str, int], list[float]]  # Page order, slowest first; lengths; mm or 0.


def _from_imagej(description: str, tags: dict[int, float], pages: int) -> _Layout:
    """A plain TIFF is read as ImageJ reads it: a stack, calibrated only if in centimetres."""
    notes = dict(re.findall(r"^(\w+)=(.*)$", description, re.MULTILINE))
    channels, frames = int(notes.get("channels", 1)), int(notes.get("frames", 1))
    slices = int(notes.get("images", pages)) // (channels * frames)
    plain_unit = "cm" if tags.get(_RESOLUTION_UNIT) == _CENTIMETRE else ""
    unit = _MILLIMETRES.get(notes.get("unit", plain_unit).lower(), 0.0)
    x, y = (unit / tags[tag] if tags.get(tag) else 0.0 for tag in (_X_RESOLUTION, _Y_RESOLUTION))
    z = abs(float(notes.get("spacing", "ImageJ" in notes and slices > 1)))
    z *= _MILLIMETRES.get(notes.get("zunit", "").lower(), unit)
    return "TZC", {"T": frames, "Z": slices, "C": channels}, [x, y, z]


def _from_ome(description: str, tags: dict[int, float], pages: int) -> _Layout:
    element = re.search(r"<(?:\w+:)?Pixels\b[^>]*>", description)
    notes = dict(re.findall(r'(\w+)="([^"]*)"', element[0] if element else ""))
    lengths = {axis: int(notes.get(f"Size{axis}", 1)) for axis in "TZC"}
    if lengths["T"] * lengths["Z"] == pages:
        lengths["C"] = 1  # The channels are the colour samples of each page.
    spacing = [
        float(notes.get(f"PhysicalSize{axis}", 0))
        * _MILLIMETRES.get(notes.get(f"PhysicalSize{axis}Unit", "um").lower(), 0.0)
        for axis in "XYZ"
    ]
    return notes.get("DimensionOrder", "XYCZT")[:1:-1], lengths, spacing


def _first_directory(file: BinaryIO) -> tuple[str, dict[int, float]]:
    """The description and calibration tags, after checking that the last page is there."""
    order = "<" if file.read(2) == b"II" else ">"

    def take(layout: str) -> tuple[int, ...]:
        return struct.unpack(order + layout, file.read(struct.calcsize(order + layout)))

    (version,) = take("H")
    if version not in (42, 43):
        raise struct.error
    count, pointer = ("Q", "Q") if version == 43 else ("H", "I")
    width = struct.calcsize(order + pointer)
    file.seek(width)
    (first,) = (place,) = take(pointer)
    seen = set()
    while place and place not in seen:
        seen.add(place)
        file.seek(place)
        file.seek(take(count)[0] * (4 + 2 * width), 1)
        (place,) = take(pointer)

    file.seek(first)
    description, tags = "", dict[int, float]()
    for _ in range(take(count)[0]):
        tag, kind, length = take("HH" + pointer)
        after = file.tell() + width
        if {_ASCII: length, _RATIONAL: 8}.get(kind, 0) > width:
            file.seek(take(pointer)[0])
        if tag == _DESCRIPTION and not description:
            raw = file.read(min(length, 1 << 24)).rstrip(b"\0")
            description = raw.decode(errors="replace").replace("\ufffd", "µ")  # Often Latin-1.
        elif kind == _RATIONAL:
            above, below = take("II")
            tags[tag] = above / below if below else 0.0
        elif kind == _SHORT:
            tags[tag] = take("H")[0]
        file.seek(after)
    return description, tags


def write(path: Path, volume: Volume) -> None:
    """An ImageJ stack. It keeps the voxel size; TIFF has no origin and no orientation."""
    array = volume.array
    array = array.astype(
        "<" + array.dtype.str[1:] if array.dtype.str[1:] in ("u1", "u2", "i2") else "<f4"
    )
    if array.nbytes > 0xF000_0000:
        raise InputError("TIFF holds at most 4 GB. Write NRRD instead.")
    unit = "micron" if volume.spacing.min() < 0.05 else "mm"
    z, y, x = volume.spacing / _MILLIMETRES[unit]
    slices, rows, columns = array.shape
    text = (
        f"ImageJ=1.11a\nimages={slices}\nslices={slices}\nunit={unit}\nspacing={z:.9g}\n".encode()
    )
    text += b"\0" * (2 - len(text) % 2)
    page_bytes = array[0].nbytes
    directory = struct.Struct("<H" + "HHII" * 14 + "I")
    resolutions = 8 + slices * directory.size
    pixels = resolutions + 16 + len(text)
    header = bytearray(b"II*\0\x08\0\0\0")
    for page in range(slices):
        entries = [
            (256, _LONG, 1, columns),
            (257, _LONG, 1, rows),
            (258, _SHORT, 1, 8 * array.itemsize),
            (259, _SHORT, 1, 1),  # Not compressed
            (262, _SHORT, 1, 1),  # Black is zero
            (_DESCRIPTION, _ASCII, len(text), resolutions + 16),
            (273, _LONG, 1, pixels + page * page_bytes),
            (277, _SHORT, 1, 1),  # Samples in a pixel
            (278, _LONG, 1, rows),  # Rows in a strip
            (279, _LONG, 1, page_bytes),
            (_X_RESOLUTION, _RATIONAL, 1, resolutions),
            (_Y_RESOLUTION, _RATIONAL, 1, resolutions + 8),
            (_RESOLUTION_UNIT, _SHORT, 1, 1),
            (339, _SHORT, 1, {"u": 1, "i": 2, "f": 3}[array.dtype.kind]),
        ]
        following = 8 + (page + 1) * directory.size if page + 1 < slices else 0
        header += directory.pack(len(entries), *np.ravel(entries), following)
    for size in (x, y):
        scale = int(1e9 / max(size, 1))
        header += struct.pack("<II", scale, round(scale * size))
    write_voxels(path, bytes(header) + text, array, gzipped=False)
