"""Files read and written by SimpleITK: the one place where its LPS geometry meets our RAS.

It is only ever given ASCII paths. On Windows it cannot open one outside the code page, and
elsewhere one that is not UTF-8 aborts the process.
"""

from __future__ import annotations

import ctypes
import math
import os
import re
import shutil
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import ClassicSegError, InputError
from ..core.limits import check_size
from ..core.volume import Volume
from .text_header import META_ENDINGS, NRRD_ENDINGS, TextHeader, decoded

Header = Any
"""A SimpleITK ImageFileReader."""

FLIP_LPS_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])

_BEST_RATIO = 1100  # Deflate cannot compress further.
_WINDOWS_PATH = 260  # MAX_PATH
_READERS = dict.fromkeys(NRRD_ENDINGS, "NrrdImageIO") | dict.fromkeys(META_ENDINGS, "MetaImageIO")


def simple_itk() -> Any:
    """The library takes a quarter of a second to load, and NIfTI and MGZ do without it."""
    import SimpleITK

    return SimpleITK


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A private temporary folder, with an ASCII path wherever the system has such a place."""
    for place in filter(str.isascii, _temporary_places()):
        with suppress(OSError):
            return tempfile.TemporaryDirectory(prefix="classicseg-", dir=place)
    return tempfile.TemporaryDirectory(prefix="classicseg-")


def _temporary_places() -> list[str]:
    usual = str(Path(tempfile.gettempdir()).absolute())
    if sys.platform == "win32":  # The usual one has the user's name in it.
        short = ctypes.create_unicode_buffer(_WINDOWS_PATH)
        ctypes.windll.kernel32.GetShortPathNameW(usual, short, len(short))
        others = [short.value, *map(os.environ.get, ("ProgramData", "PUBLIC"))]
        return [usual, *filter(None, others)]
    return [usual, "/tmp", "/var/tmp"]


def _is_plain(path: Path) -> bool:
    return str(path.absolute()).isascii()


def _name(path: Path) -> str:
    if not _is_plain(path):
        raise ClassicSegError(
            "SimpleITK needs a temporary folder whose path has only ASCII characters, and none "
            "was found. Name one in the environment variable TMPDIR."
        )
    return str(path.absolute())


def _linked(path: Path, folder: Path, stem: str) -> Path:
    """The same file under a plain name. Making links on Windows takes a privilege."""
    link = folder / (stem + (path.suffix if path.suffix.isascii() else ""))
    try:
        link.symlink_to(path.absolute())
    except OSError:
        shutil.copyfile(path, link)
    return link


def _stand_in(path: Path, text: TextHeader | None, changes: dict[str, str], folder: Path) -> Path:
    """What to open in place of `path`, made in `folder`."""
    if text is None or not (text.data or changes):
        return _linked(path, folder, "image")
    if not text.data:  # The new header points past the old one and its empty last line.
        skipped = len(text.lines) + 1 + int(text.fields.get("lineskip", 0))
        changes = changes | {"line skip": str(skipped)}
    names = [_linked(one, folder, f"data{n}").name for n, one in enumerate(text.data or [path])]
    header = folder / ("image.nhdr" if text.is_nrrd else "image.mhd")
    header.write_bytes(text.pointing_to(names, changes))
    return header


def open_header(
    path: Path, image_io: str = "", nrrd_changes: dict[str, str] | None = None
) -> Header:
    """A reader that has read the header alone, and found the size within the limit."""
    ending = path.suffix.lower()
    text = TextHeader.of(path) if ending in NRRD_ENDINGS + META_ENDINGS else None
    data = text.data if text and text.data else [path]
    for one in data:
        if text and not one.is_file():
            raise InputError(f"{path} is only a header. Put its data file {one.name} beside it.")
    reader = simple_itk().ImageFileReader()
    reader.SetImageIO(image_io or _READERS.get(ending, ""))
    opened = path
    if nrrd_changes or not all(map(_is_plain, [path, *data])):
        folder = scratch_folder()
        weakref.finalize(reader, folder.cleanup)
        opened = _stand_in(path, text, nrrd_changes or {}, Path(folder.name))
    reader.SetFileName(_name(opened))
    reader.ReadImageInformation()
    shape = (*reader.GetSize(), reader.GetNumberOfComponents())
    bits = re.search(r"\d+", simple_itk().GetPixelIDValueAsString(reader.GetPixelID()))
    item = int(bits[0]) // 8 if bits else 1
    check_size(shape, str(path))
    if text and item * math.prod(shape) > _BEST_RATIO * sum(one.stat().st_size for one in data):
        raise EOFError(f"it is far too small for its {math.prod(shape):,} voxels")
    check_size(shape, str(path), 2 * item)  # ITK's copy, and ours
    return reader


def voxels_of(reader: Header) -> np.ndarray:
    """The voxels, indexed ``[frame, channel, k, j, i]``."""
    image = reader.Execute()
    i, j, k = (*image.GetSize(), 1, 1)[:3]
    channels = image.GetNumberOfComponentsPerPixel()
    return np.moveaxis(simple_itk().GetArrayFromImage(image).reshape(-1, k, j, i, channels), -1, 1)


def geometry_of(header: Header) -> np.ndarray:
    """The voxel-to-RAS matrix of the first three axes."""
    axes = header.GetDimension()
    used = min(axes, 3)
    steps = np.reshape(header.GetDirection(), (axes, axes)) * header.GetSpacing()
    matrix = np.eye(4)
    matrix[:used, :used] = steps[:used, :used]
    matrix[:used, 3] = header.GetOrigin()[:used]
    return FLIP_LPS_RAS @ matrix


def metadata_of(header: Header) -> dict[str, str]:
    keys = filter(str.isascii, header.GetMetaDataKeys())
    return {key: decoded(header.GetMetaData(key)) for key in keys}


def write_image(path: Path, image: Any, level: int) -> None:
    """Write a SimpleITK image, compressed, to a file in a `scratch_folder`."""
    simple_itk().WriteImage(image, _name(path), useCompression=True, compressionLevel=level)


def write(path: Path, volume: Volume, metadata: dict[str, str] | None = None) -> None:
    matrix = FLIP_LPS_RAS @ volume.ijk_to_ras
    spacing = volume.spacing[::-1]
    image = simple_itk().GetImageFromArray(volume.array)
    image.SetSpacing(spacing.tolist())
    image.SetDirection((matrix[:3, :3] / spacing).ravel().tolist())
    image.SetOrigin(matrix[:3, 3].tolist())
    for key, value in (metadata or {}).items():
        image.SetMetaData(key, decoded(value))
    write_image(path, image, 2)
    # The writers do not all notice a full disk.
    if not np.array_equal(voxels_of(open_header(path))[0, 0], volume.array, equal_nan=True):
        raise OSError("the file did not read back as written")
