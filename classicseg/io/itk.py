"""Files read and written by SimpleITK: the one place where its LPS geometry meets our RAS."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..limits import check_size
from ..volume import Volume
from .stored import Stored

Header = Any
"""A SimpleITK ImageFileReader."""

FLIP_LPS_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])

_BEST_RATIO = 1100  # Deflate cannot compress further.
_READERS = {
    ".nrrd": "NrrdImageIO", ".nhdr": "NrrdImageIO", ".mha": "MetaImageIO", ".mhd": "MetaImageIO",
    ".tif": "TIFFImageIO", ".tiff": "TIFFImageIO",
}  # fmt: skip


def simple_itk() -> Any:
    """The library takes a quarter of a second to load, and NIfTI and MGZ do without it."""
    import SimpleITK

    return SimpleITK


def open_header(path: Path, image_io: str = "") -> Header:
    """A reader that has read the header alone, and found the size within the limit."""
    reader = simple_itk().ImageFileReader()
    reader.SetImageIO(image_io or _READERS.get(path.suffix.lower(), ""))
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    shape = (*reader.GetSize(), reader.GetNumberOfComponents())
    bits = re.search(r"\d+", simple_itk().GetPixelIDValueAsString(reader.GetPixelID()))
    item = int(bits[0]) // 8 if bits else 1
    check_size(shape, str(path))
    attached = path.suffix.lower() in (".nrrd", ".mha")
    if attached and item * math.prod(shape) > _BEST_RATIO * path.stat().st_size:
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
    return {key: header.GetMetaData(key) for key in header.GetMetaDataKeys()}


def read(path: Path) -> Stored:
    reader = open_header(path)
    return Stored(voxels_of(reader), geometry_of(reader), metadata=metadata_of(reader))


def write(path: Path, volume: Volume, metadata: dict[str, str] | None = None) -> None:
    matrix = FLIP_LPS_RAS @ volume.ijk_to_ras
    spacing = volume.spacing[::-1]
    image = simple_itk().GetImageFromArray(volume.array)
    image.SetSpacing(spacing.tolist())
    image.SetDirection((matrix[:3, :3] / spacing).ravel().tolist())
    image.SetOrigin(matrix[:3, 3].tolist())
    for key, value in (metadata or {}).items():
        image.SetMetaData(key, value)
    simple_itk().WriteImage(image, str(path), useCompression=True, compressionLevel=2)
    # The writers do not all notice a full disk.
    if not np.array_equal(voxels_of(open_header(path))[0, 0], volume.array, equal_nan=True):
        raise OSError("the file did not read back as written")
