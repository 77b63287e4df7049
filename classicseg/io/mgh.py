"""FreeSurfer's MGH and MGZ, which SimpleITK does not know."""

import struct
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.volume import Volume
from .stored import Stored, open_maybe_gzipped, read_voxels, write_voxels

# Version, 3 lengths, frames, type, degrees of freedom; "has geometry"; spacing, cosines, centre.
_HEADER = struct.Struct(">7ih15f194x")
_TYPES = {0: "u1", 4: ">i2", 10: ">u2", 1: ">i4", 3: ">f4"}
_CORONAL = (1, 1, 1, -1, 0, 0, 0, 0, -1, 0, 1, 0, 0, 0, 0)


def read(path: Path) -> Stored:
    with open_maybe_gzipped(path) as file:
        raw = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        version, i, j, k, frames, code, _, has_geometry, *geometry = _HEADER.unpack(raw)
        if version != 1 or code not in _TYPES:
            raise InputError(f"{path} is not an MGH file, or its header is damaged.")
        array = read_voxels(file, (frames, 1, k, j, i), np.dtype(_TYPES[code]), path)
    spacing, *cosines, centre = np.reshape(geometry if has_geometry > 0 else _CORONAL, (5, 3))
    matrix = np.eye(4)
    matrix[:3, :3] = np.transpose(cosines) * spacing
    matrix[:3, 3] = centre - matrix[:3, :3] @ [i, j, k] / 2
    return Stored(array, matrix, unmeasured="" if has_geometry > 0 else "xyz")


def write(path: Path, volume: Volume) -> None:
    # Older FreeSurfer releases do not read the unsigned 16-bit type.
    code = {"u1": 0, "i2": 4}.get(
        volume.array.dtype.str[1:], 3 if volume.array.dtype.kind == "f" else 1
    )
    spacing = volume.spacing[::-1]
    cosines = (volume.ijk_to_ras[:3, :3] / spacing).T.ravel()
    centre = volume.to_ras(np.array(volume.shape) / 2)
    header = _HEADER.pack(1, *volume.shape[::-1], 1, code, 0, 1, *spacing, *cosines, *centre)
    write_voxels(path, header, volume.array.astype(_TYPES[code]), gzipped=path.suffix == ".mgz")
