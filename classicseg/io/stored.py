"""What every format's reader gives, before a frame and a channel are chosen."""

import gzip
import math
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_size

_CHUNK_BYTES = 1 << 24


@dataclass(frozen=True, eq=False)
class Stored:
    """A file's voxels, indexed ``[frame, channel, k, j, i]``.

    `unmeasured` names the axes whose voxel size the file does not give; they are 1 mm.
    `warnings` say what else the reader had to assume or leave out. `header` is the `Volume`'s.
    """

    array: np.ndarray
    ijk_to_ras: np.ndarray
    unmeasured: str = ""
    metadata: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    header: dict[str, Any] = field(default_factory=dict)


def open_maybe_gzipped(path: Path) -> BufferedIOBase:
    """Go by the content, as files are often renamed."""
    with path.open("rb") as file:
        gzipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path, "rb") if gzipped else path.open("rb")


def read_voxels(
    file: BufferedIOBase, shape: tuple[int, ...], dtype: np.dtype, path: Path
) -> np.ndarray:
    """Read in pieces, so that a header that lies about the size costs no memory."""
    check_size(shape, str(path), dtype.itemsize)
    expected = math.prod(shape) * dtype.itemsize
    data = bytearray()
    while len(data) < expected:
        piece = file.read(min(_CHUNK_BYTES, expected - len(data)))
        if not piece:
            raise InputError(
                f"{path} is truncated: it holds {len(data):,} of {expected:,} bytes of voxels. "
                "Copy or export it again."
            )
        data += piece
    file.read(1)  # Reaching the end is what makes gzip verify its checksum.
    return np.frombuffer(data, dtype).reshape(shape)


def write_voxels(path: Path, header: bytes, array: np.ndarray, gzipped: bool) -> None:
    # No name and no time in the gzip header: the same result gives the same bytes.
    with (
        path.open("wb") as plain,
        gzip.GzipFile("", "wb", 2, plain, 0) if gzipped else plain as file,
    ):
        file.write(header)
        for plane in array:
            file.write(plane.tobytes())
