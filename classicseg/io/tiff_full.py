"""Any TIFF, through tifffile.

That library makes the best of a damaged file: it stops at a broken directory, fills missing planes
with zeros and passes over a description that does not fit. Each of those is a refusal here.
"""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_size
from ..core.threads import thread_count
from . import ome
from .calibration import on_grid, tiff_spacing
from .stored import Stored
from .tiff_axes import BOTTOM_UP, TOP_DOWN, arranged, wrong_count

_UNDESCRIBED = ("generic", "uniform")  # tifffile's kinds of series for mere pages
_OTHER_COLOURS = ("SEPARATED", "CIELAB", "ICCLAB", "ITULAB", "CFA")


def outline(path: Path) -> tuple[bool, ome.Ome | None]:
    """Whether the file holds several planes, and its OME description."""
    with _opened(path, []) as file:
        described = ome.described(file.pages.first.description, path)
        images = (file.imagej_metadata or {}).get("images", 1)
        return file.pages.is_multipage or images > 1, described


def read(path: Path) -> Stored:
    warnings: list[str] = []
    if described := outline(path)[1]:
        for image in described.images:  # tifffile makes a list of all the planes.
            check_size(list(ome.lengths(image).values()), str(path))
        if missing := [one.name for one in described.others if not one.is_file()]:
            raise InputError(
                f"{path} is one of several OME-TIFF files, and {missing[0]} is missing. Put them "
                "all in one folder, under the names that they were written with."
            )
    with _opened(path, warnings, described) as file:
        _check_last_directory(file)
        _check_page(file.pages.first, path)
        if pages := _loose_pages(file, path):
            page, axes = pages[0], "I" + pages[0].axes
            array = _stacked(pages, path, warnings)
        else:
            series = _main_series(file, path, warnings)
            page, axes = series.keyframe, series.axes
            array = _whole(file, series, path, warnings)
        array, guesses = arranged(array, axes, path)
        array = _as_shown(array, page, path, warnings)
        spacing = _spacing(file, page, described, array.shape)
    return on_grid(array, spacing, list(dict.fromkeys(warnings + guesses)))


@contextmanager
def _opened(path: Path, warnings: list[str], described: ome.Ome | None = None) -> Iterator[Any]:
    """The first thing that the library complains of becomes a warning."""
    import tifffile

    thread, complaints = threading.get_ident(), []

    def divert(record: logging.LogRecord) -> bool:
        if ours := record.thread == thread and record.levelno >= logging.WARNING:
            complaints.append(f"{path.name} is not quite in order: {record.getMessage()}.")
        return not ours

    logger = logging.getLogger("tifffile")
    logger.addFilter(divert)
    try:
        # Of several descriptions, OME's or ImageJ's says the most.
        options = {"omexml": described.text, "is_mmstack": False} if described else {}
        with tifffile.TiffFile(path, **options) as file:
            if file.is_ome or file.is_imagej:
                file.is_shaped = False
            yield file
    except (InputError, MemoryError, OSError):
        raise
    except ImportError as error:
        raise _no_codec(path, str(error)) from error
    except Exception as error:  # Damage shows as errors of every type.
        raise ValueError(str(error) or type(error).__name__) from error
    finally:
        logger.removeFilter(divert)
    warnings += complaints[:1]


def _no_codec(path: Path, why: str) -> InputError:
    return InputError(
        f"{path} cannot be decoded ({why}). Save it without compression, or install the package "
        "imagecodecs if it is missing."
    )


def _check_last_directory(file: Any) -> None:
    if (place := file.pages.next_page_offset) is not None and not file.is_scanimage:
        file.filehandle.seek(place)
        if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
            raise EOFError(f"it breaks off after page {len(file.pages)}")


def _check_page(page: Any, path: Path) -> None:
    import tifffile

    check_size(page.shape[::-1], str(path))
    if page.dtype is None or page.dtype.kind not in "buif":
        raise InputError(f"{path} holds complex or unknown numbers. Export it with real ones.")
    try:
        tifffile.TIFF.DECOMPRESSORS[page.compression]
    except KeyError as error:
        raise _no_codec(path, error.args[0]) from error


def _loose_pages(file: Any, path: Path) -> list[Any]:
    """The pages, if nothing says more than that one follows another. Thumbnails are left out."""
    all_series = file.series
    if all_series[0].kind in _UNDESCRIBED:
        if file.is_ome or file.is_imagej or file.is_shaped:
            raise ValueError("its pages do not fit its description")
    elif len(all_series) == 1 or not all(
        one.kind == "shaped" and one.size == one.keyframe.size for one in all_series
    ):
        return []
    pages = [page.aspage() for page in file.pages]
    pages = [page for page in pages if not page.is_reduced and not page.is_mask] or pages
    for number, page in enumerate(pages, 1):
        if (page.shape, page.dtype) != (pages[0].shape, pages[0].dtype):
            raise InputError(
                f"Page {number} of {path} differs from the first in size or type, so the pages are "
                "not one stack. Export the stack alone."
            )
    return pages


def _stacked(pages: list[Any], path: Path, warnings: list[str]) -> np.ndarray:
    shape = (len(pages), *pages[0].shape)
    check_size(shape[::-1], str(path), 2 * pages[0].dtype.itemsize)
    for page in pages:
        _check_page(page, path)
        _check_data(page, path, warnings)
    array = np.empty(shape, pages[0].dtype)
    for plane, page in zip(array, pages, strict=True):
        plane[...] = page.asarray(maxworkers=thread_count())
    return array


def _main_series(file: Any, path: Path, warnings: list[str]) -> Any:
    series = max(file.series, key=lambda one: one.size)
    if (count := sum(not one.keyframe.is_reduced for one in file.series)) > 1:
        warnings.append(
            f"{path.name} holds {count} images, and only number {file.series.index(series) + 1} "
            "is read. To use another, export it alone."
        )
    return series


def _whole(file: Any, series: Any, path: Path, warnings: list[str]) -> np.ndarray:
    first = series.keyframe
    _check_page(first, path)
    check_size(series.shape[::-1], str(path), 2 * series.dtype.itemsize)
    planes, pages = series.size // first.size, len(file.pages)
    if series.kind == "imagej":
        images = file.imagej_metadata.get("images", planes)
        if images not in (planes, planes * first.samplesperpixel) or pages not in (1, planes):
            raise wrong_count(path, images, pages)
    if series.kind == "ome" and len(file.series) == 1 and pages > planes:
        warnings.append(f"{path.name} has {pages} pages. The {planes} that it describes are read.")
    if series.dataoffset is None:
        present = [page for page in series if page is not None]
        if len(present) != planes:
            raise wrong_count(path, planes, len(present))
        for page in present:
            _check_data(page, path, warnings)
    elif series.dataoffset + series.nbytes > first.parent.filehandle.size:
        raise EOFError("its last pixels are missing")
    elif series.kind == "shaped" and pages < planes and not _has_one_directory(file):
        raise wrong_count(path, planes, pages)
    return series.asarray(maxworkers=thread_count()).reshape(series.shape)


def _has_one_directory(file: Any) -> bool:
    return any(notes.get("truncated") for notes in file.shaped_metadata)


def _check_data(page: Any, path: Path, warnings: list[str]) -> None:
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if len(pieces) < math.prod(page.keyframe.chunked):
        raise EOFError("it has too few strips or tiles for its size")
    if max(map(sum, pieces)) > page.parent.filehandle.size:
        raise EOFError(f"the last pixels of {page.parent.filename} are missing")
    if not all(map(all, pieces)):
        warnings.append(f"Parts of {path.name} were never written, and are read as 0.")


def _as_shown(array: np.ndarray, page: Any, path: Path, warnings: list[str]) -> np.ndarray:
    """In a type that the methods take, and the way up that Slicer has it."""
    orientation = page.tags.valueof("Orientation", TOP_DOWN)
    if orientation == BOTTOM_UP:
        array = array[..., ::-1, :]
    elif orientation != TOP_DOWN:
        warnings.append(f"{path.name} asks to be shown turned or mirrored. It is read as stored.")
    model = getattr(page.photometric, "name", "")
    if model in _OTHER_COLOURS or (model == "YCBCR" and not _is_jpeg(page)):
        warnings.append(f"The channels of {path.name} are {model}, not red, green and blue.")
    wider = {"bool": "uint8", "float16": "float32"}
    return array.astype(wider.get(array.dtype.name, array.dtype.name), copy=False)


def _is_jpeg(page: Any) -> bool:
    return "JPEG" in getattr(page.compression, "name", "")


def _spacing(
    file: Any, page: Any, described: ome.Ome | None, shape: tuple[int, ...]
) -> list[float]:
    for image in described.images if described else ():
        if tuple(map(ome.lengths(image).get, "ZYX")) == shape[2:]:
            return ome.spacing(image)
    notes = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    ratios = [page.tags.valueof(f"{axis}Resolution", (0, 0)) for axis in "XY"]
    resolution = [above / below if below else 0.0 for above, below in ratios]
    return tiff_spacing(notes, resolution, page.resolutionunit)
