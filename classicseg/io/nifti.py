"""NIfTI-1 and NIfTI-2 single files.

SimpleITK is not used here: it fills a truncated file up with zeros, turns NaN into 0 without a
word, and refuses sheared grids.
"""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..volume import Volume
from .stored import Stored, open_maybe_gzipped, read_voxels, write_voxels

_TYPES = {
    2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4",
    1024: "i8", 1280: "u8",
}  # fmt: skip
_COLOUR_TYPES = {128: 3, 2304: 4}
_MILLIMETRES = {1: 1000.0, 3: 0.001}
_SCANNER = 1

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
        file.seek(max(int(header["offset"][0]), 352))
        if code in _COLOUR_TYPES:
            shape = (frames, k, j, i, _COLOUR_TYPES[code])
            array = np.moveaxis(read_voxels(file, shape, np.dtype("u1"), path), -1, 1)
        else:
            shape = (channels, frames, k, j, i)
            array = read_voxels(file, shape, np.dtype(order + _TYPES[code]), path).swapaxes(0, 1)
    slope, intercept = header["scale"]
    if np.isfinite([slope, intercept]).all() and slope != 0 and (slope, intercept) != (1, 0):
        array = array.astype(np.float32) * np.float32(slope) + np.float32(intercept)
    return Stored(array, _geometry(header))


def _parse(raw: bytes, path: Path) -> tuple[str, dict[str, Any]]:
    for order in "<>":
        for size, fields in _FIELDS.items():
            if len(raw) >= size and raw[:4] == struct.pack(order + "i", size):
                header = {
                    name: struct.unpack_from(order + layout, raw, offset)
                    for name, (offset, layout) in fields.items()
                }
                if header["magic"][0].startswith(b"n+") and 1 <= header["dim"][0] <= 7:
                    return order, header
    raise InputError(f"{path} is not a NIfTI file, or its header is damaged.")


def _geometry(header: dict[str, Any]) -> np.ndarray:
    """Choose between the two stored matrices as ITK does, so that results line up in Slicer."""
    qform_code, sform_code = header["codes"]
    handedness, *spacing = header["pixdim"][:4]
    spacing = [abs(size) or 1.0 for size in spacing]
    matrix = np.eye(4)
    if sform_code == _SCANNER or (sform_code > 0 and qform_code <= 0):
        matrix[:3] = np.reshape(header["sform"], (3, 4))
    elif qform_code > 0:
        matrix[:3, :3] = (
            _rotation(np.array(header["qform"][:3])) * spacing * [1, 1, -1 if handedness < 0 else 1]
        )
        matrix[:3, 3] = header["qform"][3:]
        if sform_code > 0 and np.allclose(matrix[:3].ravel(), header["sform"], atol=1e-3):
            matrix[:3] = np.reshape(header["sform"], (3, 4))  # The same, with less rounding.
    else:
        matrix[:3, :3] = np.diag(spacing) * [-1, -1, 1]
    matrix[:3] *= _MILLIMETRES.get(header["units"][0] & 7, 1.0)
    return matrix


def _rotation(vector: np.ndarray) -> np.ndarray:
    """From the three parts of a unit quaternion that NIfTI stores."""
    rest = 1 - vector @ vector
    real, vector = (np.sqrt(rest), vector) if rest > 1e-7 else (0, vector / np.linalg.norm(vector))
    cross = np.cross(np.eye(3), vector)
    return np.eye(3) + 2 * real * cross + 2 * cross @ cross


def _quaternion(rotation: np.ndarray) -> np.ndarray:
    """The inverse of `_rotation`. The quaternion's outer product is linear in the rotation."""
    outer = np.empty((4, 4))
    outer[:3, :3] = rotation + rotation.T + (1 - rotation.trace()) * np.eye(3)
    outer[3, :3] = outer[:3, 3] = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    outer[3, 3] = 1 + rotation.trace()
    row = outer[outer.diagonal().argmax()]
    return row[:3] / np.linalg.norm(row) * (-1 if row[3] < 0 else 1)


def write(path: Path, volume: Volume) -> None:
    array = volume.array.astype(volume.array.dtype.newbyteorder("<"), copy=False)
    if max(array.shape) > np.iinfo(np.int16).max:
        raise InputError("NIfTI holds at most 32,767 voxels along an axis. Write NRRD instead.")
    spacing = volume.spacing[::-1]
    cosines = volume.ijk_to_ras[:3, :3] / spacing
    handedness = np.sign(np.linalg.det(cosines))
    rigid = np.allclose(cosines.T @ cosines, np.eye(3), atol=1e-4)  # A qform cannot hold shear.
    quaternion = _quaternion(cosines * [1, 1, handedness] if rigid else np.eye(3))
    values = {
        "dim": (3, *array.shape[::-1], 1, 1, 1, 1),
        "type": ({v: k for k, v in _TYPES.items()}[array.dtype.str[1:]], 8 * array.itemsize),
        "pixdim": (handedness, *spacing, 1, 1, 1, 1),
        "offset": (352,),
        "scale": (1, 0),
        "units": (2,),
        "codes": (_SCANNER if rigid else 0, _SCANNER),
        "qform": (*quaternion, *volume.ijk_to_ras[:3, 3]),
        "sform": volume.ijk_to_ras[:3].ravel().tolist(),
        "magic": (b"n+1",),
    }
    header = bytearray(struct.pack("<i", 348).ljust(352, b"\0"))
    for name, (offset, layout) in _FIELDS[348].items():
        struct.pack_into("<" + layout, header, offset, *values[name])
    write_voxels(path, bytes(header), array, gzipped=path.suffix == ".gz")
