"""TIFF stacks: read by tifffile where it is installed, and written the same way everywhere."""

import struct
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import numpy as np

from ..core.errors import InputError
from ..core.volume import Volume
from . import tiff_full, tiff_plain
from .calibration import millimetres
from .stored import Stored, write_voxels

ENDINGS = (".tif", ".tiff", ".btf", ".tf2", ".tf8")  # The last three are OME's for BigTIFF.

_DESCRIPTION, _X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 270, 282, 283, 296
_MICROSCOPIC_MM = 0.05  # Smaller voxels read better in microns, so they are written in those.
_LARGEST_TERM = 1e9  # Of a rational, whose two terms must fit 32 bits
_ASCII, _SHORT, _LONG, _RATIONAL = 2, 3, 4, 5


def _reader() -> ModuleType:
    return tiff_full if find_spec("tifffile") else tiff_plain


def is_tiff(path: Path) -> bool:
    return path.suffix.lower() in ENDINGS


def read(path: Path) -> Stored:
    return _reader().read(path)


def outline(path: Path) -> tuple[bool, list[Path]]:
    """Whether the file holds several planes, and the other files of its image, if it is OME-TIFF."""
    is_stack, described = _reader().outline(path)
    others = [*described.others, *filter(None, [described.companion])] if described else []
    return is_stack, others


def write(path: Path, volume: Volume) -> None:
    """An ImageJ stack. It keeps the voxel size; TIFF has no origin and no orientation."""
    array = volume.array
    array = array.astype(
        "<" + array.dtype.str[1:] if array.dtype.str[1:] in ("u1", "u2", "i2") else "<f4"
    )
    if array.nbytes > 0xF000_0000:
        raise InputError("TIFF holds at most 4 GB. Write NRRD instead.")
    unit = "micron" if volume.spacing.min() < _MICROSCOPIC_MM else "mm"
    z, y, x = volume.spacing / millimetres(1, unit)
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
        scale = int(_LARGEST_TERM / max(size, 1))
        header += struct.pack("<II", scale, round(scale * size))
    write_voxels(path, bytes(header) + text, array, gzipped=False)
