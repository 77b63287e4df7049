"""One DICOM file's header: whether it holds images, and where each of them lies."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_size

Dataset = Any
"""A pydicom Dataset."""

_DEFERRED_BYTES = 2048  # Longer values, the pixels among them, are read when they are asked for.
PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
EXPLICIT = (
    "1.2.840.10008.1.2.1"  # This and the next three are the transfer syntaxes with plain pixels.
)
_IMPLICIT = "1.2.840.10008.1.2"
_DEFLATED = "1.2.840.10008.1.2.1.99"
_BIG_ENDIAN = "1.2.840.10008.1.2.2"
_ITEM_BYTES = 8  # The least that a compressed frame takes: the tag and length of its item
_SPACINGS = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
_TIME_POINTERS = (0x00181063, 0x00181065)  # Frame Time and Frame Time Vector
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "SpacingBetweenSlices": "PixelMeasuresSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
    "TemporalPositionIndex": "FrameContentSequence",
    "DimensionIndexValues": "FrameContentSequence",
    "EffectiveEchoTime": "MREchoSequence",
}
"""The functional group in which an enhanced file keeps each attribute."""


@dataclass(frozen=True, eq=False)
class DicomFile:
    """A file that holds images, or should: `is_image` is false if it ends before its pixels."""

    path: Path
    data: Dataset
    is_image: bool
    series: str

    @classmethod
    def open(cls, path: Path) -> DicomFile | None:
        """None for a report, an index or another object that is not meant to have pixels."""
        import pydicom

        try:
            data = pydicom.dcmread(path, defer_size=_DEFERRED_BYTES, force=True)
            if "TransferSyntaxUID" not in data.file_meta:  # An old file with no preamble
                implicit = data.is_implicit_VR
                data.file_meta.TransferSyntaxUID = _IMPLICIT if implicit else EXPLICIT
            if data.file_meta.TransferSyntaxUID == _DEFLATED:
                data = pydicom.dcmread(path, force=True)  # Its values have no place in the file.
            is_image = any(name in data for name in PIXELS)
            kind = data.file_meta.get("MediaStorageSOPClassUID") or data.get("SOPClassUID")
            series = str(data.get("SeriesInstanceUID") or "")
            is_whole = series or "DirectoryRecordSequence" in data
            if is_image or not is_whole or (kind and "Image Storage" in kind.name):
                return cls(path, data, is_image, series)
        except (PermissionError, MemoryError):
            raise
        except Exception:  # pydicom has no one exception for a damaged file.
            return cls(path, pydicom.Dataset(), False, "")
        return None

    @property
    def is_compressed(self) -> bool:
        plain = (_IMPLICIT, EXPLICIT, _DEFLATED, _BIG_ENDIAN)
        return self.data.file_meta.TransferSyntaxUID not in plain

    @property
    def has_modality_lut(self) -> bool:
        """Whether a look-up table, and not a slope and an intercept, gives the values their meaning."""
        return bool(self.data.get("ModalityLUTSequence"))

    @property
    def frames(self) -> int:
        return int(self.data.get("NumberOfFrames") or 1)

    @property
    def image_type(self) -> tuple[str, ...]:
        words = self.data.get("ImageType") or ()
        return (words,) if isinstance(words, str) else tuple(words)

    def text(self, name: str) -> str:
        value = self.data.get(name)
        return "" if value is None else str(value).strip(" \0")

    def numbers(self, name: str, frame: int = 0) -> tuple[float, ...]:
        """An attribute of one frame: its own, that which all frames share, or the file's."""
        places = [self.data, *self.data.get("DetectorInformationSequence", [])[:1]]
        groups = (
            *self.data.get("SharedFunctionalGroupsSequence", [])[:1],
            *self.data.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
        )
        for group in groups if name in _GROUPS else ():
            places[:0] = group.get(_GROUPS[name], [])[:1]
        for place in places:
            if (value := place.get(name)) not in (None, ""):
                found = tuple(map(float, [value] if isinstance(value, int | float) else value))
                return found if all(map(math.isfinite, found)) else ()
        return ()

    def number(self, name: str, frame: int = 0) -> float:
        """0 where it is absent."""
        return (*self.numbers(name, frame), 0.0)[0]


@dataclass(frozen=True, eq=False)
class Plane:
    """One slice of a file. Geometry is in LPS, and empty or 0 where the file gives none.

    Attributes:
        shape: Rows and columns.
        cosines: The directions along a row and down a column.
        pixel: The sizes in those directions.
        rescale: Slope and intercept.
        order: Sorts the images of one position the same way at every position.
    """

    file: DicomFile
    index: int
    shape: tuple[int, int]
    cosines: tuple[float, ...]
    pixel: tuple[float, ...]
    position: tuple[float, ...]
    thickness: float
    rescale: tuple[float, float]
    order: tuple[Any, ...]

    @property
    def name(self) -> str:
        name = self.file.path.name
        return f"image {self.index + 1} of {name}" if self.file.frames > 1 else name


def cut_short(path: Path) -> InputError:
    return InputError(f"{path} is truncated or damaged. Copy or export it again.")


def planes_of(file: DicomFile) -> list[Plane]:
    if file.text("Modality") == "SEG":
        raise InputError(
            f"{file.path} is a DICOM segmentation. Load it in Slicer and save it as .seg.nrrd."
        )
    shape = int(file.data.Rows), int(file.data.Columns)
    _check_length(file, shape)
    if "MOSAIC" in file.image_type:
        shape, positions = _mosaic(file, shape)
        return [_plane(file, n, 0, shape, position) for n, position in enumerate(positions)]
    return [_plane(file, n, n, shape, position) for n, position in enumerate(_positions(file))]


def _check_length(file: DicomFile, shape: tuple[int, int]) -> None:
    check_size((*shape[::-1], file.frames), str(file.path))
    least = _ITEM_BYTES if file.is_compressed else math.prod(shape) * file.data.BitsAllocated // 8
    deflated = file.data.file_meta.TransferSyntaxUID == _DEFLATED
    held = len(file.data.PixelData) if deflated else file.path.stat().st_size
    described = len(file.data.get("PerFrameFunctionalGroupsSequence", []))
    if held < least * file.frames or described not in (0, file.frames):
        raise cut_short(file.path)


def _plane(
    file: DicomFile, index: int, frame: int, shape: tuple[int, int], position: tuple[float, ...]
) -> Plane:
    def first(*names: str) -> float:
        return next(filter(None, (file.number(name, frame) for name in names)), 0.0)

    cosines = file.numbers("ImageOrientationPatient", frame)
    sizes = (file.numbers(name, frame) for name in _SPACINGS)
    return Plane(
        file,
        index,
        shape,
        cosines if len(cosines) == 6 and any(cosines) else (),
        next((size[::-1] for size in sizes if len(size) == 2 and min(size) > 0), ()),
        position if len(position) == 3 else (),
        abs(first("SpacingBetweenSlices", "SliceThickness")),
        (first("RescaleSlope", "DoseGridScaling") or 1.0, first("RescaleIntercept")),
        (
            first("TemporalPositionIndex", "TemporalPositionIdentifier"),
            first("EffectiveEchoTime", "EchoTime"),
            file.image_type,
            file.numbers("DimensionIndexValues", frame),
            first("InstanceNumber"),
            index,
        ),
    )


def _positions(file: DicomFile) -> list[tuple[float, ...]]:
    """Of each frame. Older multi-frame files give one position and the steps from it."""
    given = [file.numbers("ImagePositionPatient", n) for n in range(file.frames)]
    if file.frames == 1 or "PerFrameFunctionalGroupsSequence" in file.data:
        return given
    if set(file.numbers("FrameIncrementPointer")) & set(_TIME_POINTERS):
        return [given[0] or (0.0, 0.0, 0.0)] * file.frames
    offsets = np.array(file.numbers("GridFrameOffsetVector"))
    if len(offsets) != file.frames:
        offsets = np.arange(file.frames) * file.number("SpacingBetweenSlices")
    cosines = file.numbers("ImageOrientationPatient")
    if not (offsets.any() and len(given[0]) == 3 and len(cosines) == 6):
        return [()] * file.frames
    normal = np.cross(cosines[:3], cosines[3:])
    return [tuple(given[0] + offset * normal) for offset in offsets - offsets[0]]


def _mosaic(
    file: DicomFile, whole: tuple[int, int]
) -> tuple[tuple[int, int], list[tuple[float, ...]]]:
    """The size and positions of the slices that Siemens tiles into one picture.

    The stated position is that of a slice as large as the whole picture, with the same centre.
    """
    try:
        (count,) = map(int, _siemens(file, b"NumberOfImagesInMosaic", 1))
        normal = np.array(_siemens(file, b"SliceNormalVector", 3))
        side = math.isqrt(count - 1) + 1
        step = abs(file.number("SpacingBetweenSlices"))
        if whole[0] % side or whole[1] % side or not step:
            raise ValueError
        shape = whole[0] // side, whole[1] // side
        margins = np.subtract(whole, shape) / 2 * file.numbers("PixelSpacing")
        cosines = np.reshape(file.numbers("ImageOrientationPatient"), (2, 3))
        first = file.numbers("ImagePositionPatient") + margins[::-1] @ cosines
    except (KeyError, ValueError, struct.error):
        raise InputError(
            f"{file.path} is a Siemens mosaic without the private header that says how to unpack "
            "it, as after anonymising. Export it again, or convert it with dcm2niix."
        ) from None
    return shape, [tuple(first + n * step * normal) for n in range(count)]


def _siemens(file: DicomFile, name: bytes, count: int) -> list[float]:
    """From the CSA image header, where an entry of 84 bytes precedes items of a length and a text."""
    raw = file.data.private_block(0x0029, "SIEMENS CSA HEADER")[0x10].value or b""
    at, values = raw.index(name + b"\0") + 84, []
    for _ in range(count):
        (length,) = struct.unpack_from("<4xI8x", raw, at)
        values.append(float(raw[at + 16 : at + 16 + length].split(b"\0")[0]))
        at += 16 + length + -length % 4
    return values
