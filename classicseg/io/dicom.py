"""DICOM files as one volume, with the geometry worked out from every slice."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..core.errors import ClassicSegError, InputError
from ..core.limits import check_size
from .dicom_file import DicomFile, Plane, cut_short, planes_of
from .dicom_pixels import channels_of, pixels_of
from .dicom_stack import arranged, main_stack
from .stored import Stored

_PREAMBLE = 128
_INDEXES = ("DICOMDIR", "DIRFILE")  # The standard's, and Philips'


def is_index(path: Path) -> bool:
    return path.name.upper() in _INDEXES


def is_dicom(path: Path) -> bool:
    """An index does not count: it only lists the files of other folders."""
    with path.open("rb") as file:
        start = file.read(_PREAMBLE + 4)
    # Old files have no preamble.
    return not is_index(path) and (start[_PREAMBLE:] == b"DICM" or start[:2] == b"\x08\x00")


def scan(paths: list[Path]) -> list[DicomFile]:
    """The headers of the images among some files, and of those that were cut short."""
    found = set(filter(is_dicom, paths))
    # An empty file that is named like a slice beside it is most likely a failed copy of one.
    likely = {(path.parent, path.suffix, len(path.name)) for path in found}
    found |= {
        path
        for path in paths
        if (path.parent, path.suffix, len(path.name)) in likely
        and path.stat().st_size < _PREAMBLE + 4
        and not path.read_bytes().strip(b"\0DIC")
    }
    files = []
    for path in sorted(found):
        with _reading(path):
            files.append(DicomFile.open(path))
    return list(filter(None, files))


def read(files: list[DicomFile], source: Path, series: str | None) -> Stored:
    """Gantry tilt stays in the matrix as shear. Repeated positions become frames."""
    with _reading(source):
        chosen = _choose_series(files, source, series)
    notes = []
    for file in files:
        if not file.is_image and file.series == chosen[0].series != "":
            raise cut_short(file.path)
        # The cut may fall before the series is named, or within its name.
        if not file.is_image and chosen[0].series.startswith(file.series):
            notes.append(
                f"{file.path.name} is damaged and left out. If it belongs to this series, "
                "a slice is missing: copy it again."
            )
    planes = {}
    for file in chosen:
        with _reading(file.path):
            for plane in planes_of(file):  # Copies of a file count once.
                planes[file.text("SOPInstanceUID"), plane.position, plane.order] = plane
    stack, left_out = main_stack(list(planes.values()), source)
    frames, matrix, unmeasured, assumed = arranged(stack, source)
    with _reading(source):
        if any(file.has_modality_lut for file in {plane.file for plane in stack}):
            notes.append(
                f"The series in {source.name} has a Modality LUT, which is not applied, as in "
                "Slicer. Grey levels are the stored values. Export it with the table applied."
            )
    return Stored(
        _voxels(frames, source), matrix, unmeasured, warnings=(*notes, *left_out, *assumed)
    )


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """pydicom parses a value when it is used, warns of harmless faults, and raises errors of any type."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (ClassicSegError, PermissionError, MemoryError, ImportError):
            raise
        except Exception as error:
            raise cut_short(path) from error


def _choose_series(files: list[DicomFile], source: Path, wanted: str | None) -> list[DicomFile]:
    groups = defaultdict(list)
    for file in files:
        if file.is_image:
            groups[file.series].append(file)
    if files and not groups:
        raise cut_short(files[0].path)
    if not groups:
        raise InputError(f"{source} is DICOM, but holds no image. Name an image series' folder.")
    matching = [
        group
        for uid, group in groups.items()
        if wanted in (None, uid, group[0].text("SeriesNumber"))
    ]
    if len(matching) == 1:
        return matching[0]
    listing = "".join(
        f"\n  {group[0].text('SeriesNumber') or '-'}: "
        f"{group[0].text('SeriesDescription') or 'no description'}, {len(group)} files, UID {uid}"
        for uid, group in groups.items()
    )
    problem = f"{len(matching)} DICOM series" if matching else f"no DICOM series {wanted}"
    raise InputError(f"{source} holds {problem}. Choose by number or UID with --series:{listing}")


def _voxels(frames: list[list[Plane]], source: Path) -> np.ndarray:
    """Each plane with its own rescaling. Files are decoded one at a time."""
    first = frames[0][0]
    places = defaultdict(list)
    for frame, planes in enumerate(frames):
        for k, plane in enumerate(planes):
            places[plane.file].append((frame, k, plane))
    with _reading(first.file.path):
        shape = (len(frames), channels_of(first.file), len(frames[0]), *first.shape)
        kind = np.result_type(*{_type_of(plane) for planes in frames for plane in planes})
    # A file that holds every plane is in memory as bytes and as pixels, too.
    check_size(shape[::-1], str(source), kind.itemsize * (3 if len(places) == 1 else 1))
    array = np.empty(shape, kind)
    for file, wanted in places.items():
        with _reading(file.path):
            pixels = pixels_of(file, first.shape)
            for frame, k, plane in wanted:
                slope, intercept = plane.rescale
                values = pixels[plane.index]
                array[frame, :, k] = (
                    values if plane.rescale == (1, 0) else values * slope + intercept
                )
    return array


def _type_of(plane: Plane) -> np.dtype:
    """The smallest type for all that the plane's bits can mean."""
    data = plane.file.data
    if "DoubleFloatPixelData" in data:
        return np.dtype(np.float64)
    if "FloatPixelData" in data or not all(value.is_integer() for value in plane.rescale):
        return np.dtype(np.float32)
    bits, signed = (
        int(data.get("BitsStored") or data.BitsAllocated),
        data.get("PixelRepresentation"),
    )
    if plane.file.text("PhotometricInterpretation") == "PALETTE COLOR":
        bits = data.RedPaletteColorLookupTableDescriptor[2]
    ends = np.array([0, 2.0**bits - 1]) - (2.0 ** (bits - 1) if signed else 0)
    low, high = sorted(ends * plane.rescale[0] + plane.rescale[1])
    kinds = (np.uint8, np.uint16, np.int16, np.int32, np.uint32)
    fitting = (kind for kind in kinds if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max)
    return np.dtype(next(fitting, np.float64))
