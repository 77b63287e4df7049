"""NIfTI-1 and NIfTI-2, in one file or two, and their forerunner Analyze 7.5.

SimpleITK is not used here: it fills a truncated file up with zeros, turns NaN into 0 without a
word, and refuses sheared grids.
"""

import re
import struct
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.volume import Volume
from .nifti_geometry import PLACING, fields_for, placed
from .stored import Stored, open_maybe_gzipped, read_voxels, write_voxels

_TYPES = {
    2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4",
    1024: "i8", 1280: "u8",
}  # fmt: skip
_COLOUR_TYPES = {128: 3, 2304: 4}
_ANALYZE_UNITS = {b"m\0": 1, b"um": 3}  # Analyze's vox_units, at byte 56, as NIfTI's codes
_PAIR = re.compile(r"\.(hdr|img)(\.gz)?$", re.IGNORECASE)

# Header size -> field -> (offset, struct format)
_FIELDS = {
    348: {
        "dim": (40, "8h"), "type": (70, "2h"), "pixdim": (76, "8f"), "offset": (108, "f"),
        "scale": (112, "2f"), "units": (123, "B"), "codes": (252, "2h"), "qform": (256, "6f"),
        "sform": (280, "12f"), "magic": (344, "4s"),
    },
    540: {
        "dim": (16, "8q"), "type": (12, "2h"), "pixdim": (104, "8d"), "offset": (168, "q"),
        "scale": (176, "2d"), "units": (500, "i"), "codes": (344, "2i"), "qform": (352, "6d"),
        "sform": (400, "12d"), "magic": (4, "4s"),
    },
}  # fmt: skip


def read(path: Path) -> Stored:
    with open_maybe_gzipped(path) as file:
        order, header = _parse(file.read(540), path)
    axes, *lengths = header["dim"]
    i, j, k, frames, channels, *more = lengths[:axes] + [1] * (7 - axes)
    code = header["type"][0]
    if code not in _TYPES | _COLOUR_TYPES or max(more) > 1:
        raise InputError(
            f"{path} does not hold a real-valued image (NIfTI type {code}, {axes} axes). "
            "Export the magnitude image."
        )
    single = header["magic"][0].startswith(b"n+")
    source = path if single else partner(path, "img")
    if source is None:
        raise InputError(f"{path} is only a header. Put its .img file beside it.")
    frames = frames if header["magic"][0] else frames or 1  # Analyze writers leave it at 0.
    with open_maybe_gzipped(source) if single else _open_voxels(source) as file:
        file.seek(max(int(header["offset"][0]), 352 if single else 0))
        if code in _COLOUR_TYPES:
            shape = (frames, k, j, i, _COLOUR_TYPES[code])
            array = np.moveaxis(read_voxels(file, shape, np.dtype("u1"), source), -1, 1)
        else:
            shape = (channels, frames, k, j, i)
            array = read_voxels(file, shape, np.dtype(order + _TYPES[code]), source).swapaxes(0, 1)
    slope, intercept = header["scale"]
    intercept = intercept if np.isfinite(intercept) else 0
    if np.isfinite(slope) and slope != 0 and (slope, intercept) != (1, 0):
        array = array.astype(np.float32) * np.float32(slope) + np.float32(intercept)
    fields = {name: header[name] for name in PLACING}
    matrix, unmeasured, doubts = placed(fields)
    if "unapplied" in header:
        doubts.append(
            "has SPM's scale factor ({:g}, offset {:g}), which is not applied, as in Slicer. Grey "
            "levels are the stored values. To apply it, convert the file to NIfTI.".format(
                *header["unapplied"]
            )
        )
    warnings = tuple(f"{path.name} {doubt}" for doubt in doubts)
    return Stored(array, matrix, unmeasured, warnings=warnings, header={"nifti": fields})


def partner(path: Path, ending: str) -> Path | None:
    """The file of a ``.hdr`` and ``.img`` pair that has this ending, compressed or not."""
    if not _PAIR.search(path.name):
        return None
    endings = [case(f".{ending}{more}") for more in ("", ".gz") for case in (str.lower, str.upper)]
    paths = (path.with_name(_PAIR.sub(one, path.name)) for one in endings)
    return next((one for one in paths if one.is_file()), None)


def _open_voxels(path: Path) -> BufferedIOBase:
    """By the name, as bare voxels may happen to start like a gzip file."""
    return open_maybe_gzipped(path) if path.suffix.lower() == ".gz" else path.open("rb")


def _parse(raw: bytes, path: Path) -> tuple[str, dict[str, Any]]:
    for order in "<>":
        for size, fields in _FIELDS.items():
            if len(raw) >= size and raw[:4] == struct.pack(order + "i", size):
                header = {
                    name: struct.unpack_from(order + layout, raw, offset)
                    for name, (offset, layout) in fields.items()
                }
                if not 1 <= header["dim"][0] <= 7:
                    continue
                if header["magic"][0].startswith((b"n+", b"ni")):
                    return order, header
                if size == 348 and _PAIR.search(path.name):
                    return order, header | _analyze(raw, header["scale"])
    raise InputError(f"{path} is not a NIfTI file, or its header is damaged.")


def _analyze(raw: bytes, scale: tuple[float, float]) -> dict[str, Any]:
    """Analyze has other things where NIfTI has these fields, and Slicer uses none of them.

    SPM keeps a scale factor and an offset where NIfTI later put its own; 0 means no factor.
    """
    is_scaled = np.isfinite(scale).all() and scale[0] != 0 and scale != (1, 0)
    return ({"unapplied": scale} if is_scaled else {}) | {
        "scale": (1, 0), "units": (_ANALYZE_UNITS.get(raw[56:58], 0),), "codes": (0, 0),
        "qform": (0,) * 6, "sform": (0,) * 12, "magic": (b"",),
    }  # fmt: skip


def check_writable(volume: Volume) -> None:
    if max(volume.shape) > np.iinfo(np.int16).max:
        raise InputError("NIfTI holds at most 32,767 voxels along an axis. Write NRRD instead.")
    fields_for(volume)


def write(path: Path, volume: Volume) -> None:
    check_writable(volume)
    array = volume.array.astype(volume.array.dtype.newbyteorder("<"), copy=False)
    values: dict[str, Any] = fields_for(volume) | {
        "dim": (3, *array.shape[::-1], 1, 1, 1, 1),
        "type": ({v: k for k, v in _TYPES.items()}[array.dtype.str[1:]], 8 * array.itemsize),
        "offset": (352,),
        "scale": (1, 0),
        "magic": (b"n+1",),
    }
    values["units"] = (values["units"][0] & 7,)  # There is no time axis.
    header = bytearray(struct.pack("<i", 348).ljust(352, b"\0"))
    for name, (offset, layout) in _FIELDS[348].items():
        struct.pack_into("<" + layout, header, offset, *values[name])
    write_voxels(path, bytes(header), array, gzipped=path.suffix == ".gz")
