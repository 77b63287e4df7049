"""Plain TIFF where there is no tifffile, as in Slicer.

Pillow reads the directories, and SimpleITK the pixels. SimpleITK turns whatever it does not know into
8-bit colour without a word, so it is only given the layouts that it is known to read rightly.
"""

import io
import json
import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_size
from . import itk, ome
from .calibration import on_grid, tiff_spacing
from .stored import Stored
from .tiff_axes import BOTTOM_UP, TOP_DOWN, arranged, wrong_count

Tags = dict[str, Any]

# From TIFF 6.0: the tags that matter, each with its number and its default, and some values
_TAGS: dict[str, tuple[int, Any]] = {
    "subfile": (254, 0), "columns": (256, 0), "rows": (257, 0), "bits": (258, (1,)),
    "compression": (259, 1), "colours": (262, 1), "strips": (273, ()),
    "orientation": (274, TOP_DOWN), "samples": (277, 1), "strip_bytes": (279, ()), "x": (282, 0),
    "y": (283, 0), "planar": (284, 1), "unit": (296, 2), "tiles": (324, ()),
    "tile_bytes": (325, ()), "extra": (338, ()), "format": (339, (1,)), "depth": (32997, 1),
}  # fmt: skip
_WHITE_IS_0, _BLACK_IS_0, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_THUMBNAIL_OR_MASK = 0b101
_JPEG = 7
_CODECS = (1, 5, _JPEG, 8, 32773, 32946)  # None, LZW, JPEG, deflate, PackBits, old deflate
# By SampleFormat and bits. SimpleITK accepts 32-bit integers too, and leaves their voxels unfilled.
_TYPES = {(1, 1): "u1", (1, 8): "u1", (1, 16): "u2", (2, 8): "i1", (2, 16): "i2", (3, 32): "f4"}
_BIG_TIFF = 43
# The private tags of microscopes that order their pages in ways of their own
_MAKERS = {33628: "MetaMorph", 34361: "FluoView", 34412: "Zeiss LSM", 33560: "Olympus SIS"}
_DESCRIPTION, _SOFTWARE = 270, 305


class _Exact(io.BufferedReader):
    """Pillow only warns of a directory that is cut short."""

    def read(self, size: int | None = -1, /) -> bytes:
        if len(data := super().read(size)) < (size or 0):
            raise EOFError("it ends too soon")
        return data


def outline(path: Path) -> tuple[bool, ome.Ome | None]:
    """Whether the file holds several planes, and its OME description."""
    pages = _directories(path)
    description = pages[0]["description"]
    images = int(_notes(description).get("images", 1))
    return len(pages) > 1 or images > 1, ome.described(description, path)


def read(path: Path) -> Stored:
    try:
        return _read(path)
    except (TypeError, LookupError, ArithmeticError, AttributeError) as error:
        raise ValueError(f"a tag has an impossible value: {error}") from error


def _read(path: Path) -> Stored:
    pages = _directories(path)
    first = pages[0]
    shape = (len(pages), first["rows"], first["columns"], first["samples"])
    check_size(shape[::-1], str(path), 2 * math.ceil(first["bits"][0] / 8))
    has_room_for_more = path.stat().st_size > 2 * sum(first["strip_bytes"] + first["tile_bytes"])
    if first["makers"] and (len(pages) > 1 or has_room_for_more):
        raise _needs_tifffile(path, f"planes in the order of {first['makers'][0]}")
    same = ("rows", "columns", "samples", "bits", "format", "colours", "orientation")
    for page in pages:
        if obstacle := _obstacle(page):
            raise _needs_tifffile(path, obstacle)
        if any(page[name] != first[name] for name in same):
            raise _needs_tifffile(path, "pages that differ in size or type")
    notes, described = _notes(first["description"]), ome.described(first["description"], path)
    if described:
        axes, lengths = _ome_layout(described, first["samples"], path)
        spacing = ome.spacing(described.images[0])
    else:
        axes, lengths = _layout(notes, pages, path)
        spacing = tiff_spacing(notes, [float(first[axis]) for axis in "xy"], first["unit"])
    if (planes := math.prod(lengths)) != len(pages):
        if len(pages) == 1 and path.stat().st_size > planes * sum(first["strip_bytes"]):
            raise _needs_tifffile(path, "one directory for all its slices")
        raise wrong_count(path, planes, len(pages))
    is_indexed = first["colours"] == _PALETTE or first["bits"] == (1,)
    pixels = _indices(path, pages) if is_indexed else _values(path, first, shape)
    array, warnings = arranged(pixels.reshape(*lengths, *shape[1:]), f"{axes}YXS", path)
    return on_grid(array, spacing, warnings)


def _needs_tifffile(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} has {what}, which cannot be read rightly without the package tifffile. Slicer "
        "does not include it. Use the classicseg command outside Slicer, or save the image as a "
        "plain TIFF stack or as NRRD."
    )


def _directories(path: Path) -> list[Tags]:
    """Those of the pages, without thumbnails."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    pages: dict[int, Tags] = {}
    size = path.stat().st_size
    with _Exact(io.FileIO(path)) as file:
        start = file.read(8)
        version = int.from_bytes(start[2:4], "big" if start[:2] == b"MM" else "little")
        start += file.read(8) if version == _BIG_TIFF else b""
        try:  # Pillow knows BigTIFF only by its little-endian mark.
            tags = ImageFileDirectory_v2(b"II" + struct.pack("<H", version) + start[4:], start[:2])
            while place := tags.next:
                if place in pages:
                    raise ValueError("its pages go round in a circle")
                file.seek(place)
                tags.load(file)
                pages[place] = _page(tags, _description(file, place, start, tags), size)
        except (SyntaxError, TypeError, struct.error) as error:
            raise ValueError("it is not a TIFF file") from error
    if not pages:
        raise ValueError("it has no pages")
    full = [page for page in pages.values() if not page["subfile"] & _THUMBNAIL_OR_MASK]
    return full or list(pages.values())


def _page(tags: Any, description: str, file_size: int) -> Tags:
    page = {name: tags.get(*tag) for name, tag in _TAGS.items()}
    starts, counts = page["strips"] + page["tiles"], page["strip_bytes"] + page["tile_bytes"]
    if max(map(sum, zip(starts, counts, strict=False)), default=0) > file_size:
        raise EOFError("its last pixels are missing")
    makers = [name for tag, name in _MAKERS.items() if tag in tags]
    if str(tags.get(_SOFTWARE)).startswith("SI.") or description.startswith("state."):
        makers.append("ScanImage")
    return page | {"description": description, "makers": makers, "sparse": not all(starts + counts)}


def _description(file: _Exact, place: int, start: bytes, tags: Any) -> str:
    """The first. Pillow keeps the last of several, and passes over a tag whose value is cut off."""
    order = ">" if start[:2] == b"MM" else "<"
    count, pointer = (struct.Struct(order + code) for code in ("QQ" if len(start) > 8 else "HI"))
    entry = struct.Struct(f"{order}HH{pointer.format[1:] * 2}")
    file.seek(place)
    entries = list(
        entry.iter_unpack(file.read(count.unpack(file.read(count.size))[0] * entry.size))
    )
    needed = {number for number, _ in _TAGS.values()}
    if any(tag in needed and length and tag not in tags for tag, _, length, _ in entries):
        raise EOFError("a part of its directory is missing")
    texts = [(at, n) for tag, _, n, at in entries if tag == _DESCRIPTION and n > pointer.size]
    if not texts:
        return ""
    if sum(texts[0]) > file.seek(0, io.SEEK_END):
        raise EOFError("its description is cut short")
    file.seek(texts[0][0])
    raw = file.read(texts[0][1])
    try:
        return raw.decode().rstrip("\0")
    except UnicodeDecodeError:
        return raw.decode("latin-1").rstrip("\0")


def _obstacle(page: Tags) -> str:
    kind = _TYPES.get((page["format"][0], page["bits"][0]))
    in_pieces = page["tiles"] or (page["planar"] != 1 and page["samples"] > 1)
    is_colour = page["colours"] == _RGB or (page["colours"], page["compression"]) == (_YCBCR, _JPEG)
    is_grey = page["colours"] in (_WHITE_IS_0, _BLACK_IS_0, _PALETTE) and page["samples"] == 1
    # These go through libtiff's display colours, which are inverted, and dimmed by opacity.
    is_altered = kind != "u1" or page["colours"] == _WHITE_IS_0 or page["samples"] > 3
    obstacles = {
        f"this type of {page['bits'][0]}-bit samples": kind is None,
        f"compression of type {page['compression']}": page["compression"] not in _CODECS,
        "tiles or colour planes that are not plain 8-bit": in_pieces and is_altered,
        "tiles in depth, or missing ones": page["depth"] > 1 or page["sparse"],
        "channels other than red, green and blue": not is_colour and not is_grey,
        "a palette of over 256 colours": page["colours"] == _PALETTE and kind != "u1",
        "a turned or mirrored picture": page["orientation"] not in (TOP_DOWN, BOTTOM_UP),
    }
    return next((what for what, found in obstacles.items() if found), "")


def _notes(description: str) -> dict[str, Any]:
    """ImageJ's lines, or the JSON that tifffile writes."""
    if description.startswith(("ImageJ=", "SCIFIO=")):
        return {"ImageJ": ""} | dict(re.findall(r"^(\w+)=(.*?)\s*$", description, re.MULTILINE))
    if description.startswith("shape=("):
        return {"shape": [int(length) for length in re.findall(r"\d+", description)]}
    return json.loads(description) if re.match(r'\{.*"shape":', description) else {}


def _layout(notes: dict[str, Any], pages: list[Tags], path: Path) -> tuple[str, list[int]]:
    """The axes along which the pages run, the slowest first, and their lengths."""
    first = pages[0]
    if "ImageJ" in notes:
        if notes.get("order", "czt").lower() not in ("czt", "default"):
            raise _needs_tifffile(path, "its pages in an unusual order")
        channels, frames = int(notes.get("channels", 1)), int(notes.get("frames", 1))
        images = int(notes.get("images", len(pages)))
        if first["samples"] == channels and images == frames * int(notes.get("slices", 1)):
            channels = 1  # They are the colour samples of each page.
        return "TZC", [frames, images // max(channels * frames, 1), channels]
    if "shape" not in notes:
        return "I", [len(pages)]
    shape = list(notes["shape"])
    axes = notes.get("axes", "Q" * len(shape)).upper()
    plane, count = first["rows"] * first["columns"] * first["samples"], len(shape)
    while count and math.prod(shape[count:]) < plane:
        count -= 1
    within = re.sub("[CSQ]", "", axes[count:])
    if len(axes) != len(shape) or within not in ("", "YX") or math.prod(shape[count:]) != plane:
        raise _needs_tifffile(path, f"the axes {axes}")
    if math.prod(shape) == plane and all(page["description"] for page in pages):
        return "I", [len(pages)]  # Written slice by slice
    if any("shape" in page["description"] for page in pages[1:]):
        raise _needs_tifffile(path, "several images")
    return axes[:count], shape[:count]


def _ome_layout(described: ome.Ome, samples: int, path: Path) -> tuple[str, list[int]]:
    if len(described.images) != 1 or described.others:
        raise _needs_tifffile(path, "several images, or planes in other files")
    if "ModuloAlong" in described.text:
        raise _needs_tifffile(path, "more than five axes")
    (image,) = described.images
    sizes = ome.lengths(image)
    sizes["C"] = max(sizes["C"] // samples, 1)
    axes = image.get("DimensionOrder", "XYCZT")[:1:-1]
    lengths = [sizes[axis] for axis in axes]
    for run in image.iterfind("{*}TiffData"):
        place = [int(run.get(f"First{axis}", 0)) for axis in axes]
        if np.ravel_multi_index(place, lengths) != int(run.get("IFD", 0)):
            raise _needs_tifffile(path, "its pages in an unusual order")
    return axes, lengths


def _values(path: Path, first: Tags, shape: tuple[int, ...]) -> np.ndarray:
    array = np.moveaxis(itk.voxels_of(itk.open_header(path, "TIFFImageIO"))[0], 0, -1)
    array = array[..., : first["samples"]]  # Tiles come as red, green, blue and opacity.
    if array.shape != shape or array.dtype != _TYPES[first["format"][0], first["bits"][0]]:
        raise _needs_tifffile(path, "an unusual layout")
    return array


def _indices(path: Path, pages: list[Tags]) -> np.ndarray:
    """SimpleITK would give colours for a palette's values, and for single bits."""
    from PIL.TiffImagePlugin import TiffImageFile

    with path.open("rb") as file:
        try:
            picture = TiffImageFile(file)
        except SyntaxError:
            raise _needs_tifffile(path, "a palette or single bits in an unusual layout") from None
        if picture.n_frames != len(pages) or pages[0]["orientation"] != TOP_DOWN:
            raise _needs_tifffile(path, "a palette or single bits in an unusual layout")
        array = np.empty((len(pages), pages[0]["rows"], pages[0]["columns"]), np.uint8)
        for number, plane in enumerate(array):
            picture.seek(number)
            plane[...] = np.asarray(picture)
    return 1 - array if pages[0]["colours"] == _WHITE_IS_0 else array  # Pillow has inverted those.
