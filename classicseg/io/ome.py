"""What OME-TIFF's XML says of an image's size, its voxels' size and its files."""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from ..core.errors import InputError
from .calibration import millimetres


@dataclass(frozen=True)
class Ome:
    """`text` is the XML of the `images` that have planes in one file. `others` hold their other planes.

    The XML may come from another file, the `companion`.
    """

    text: str
    images: list[ElementTree.Element]
    others: list[Path]
    companion: Path | None


def described(description: str, path: Path) -> Ome | None:
    """From a TIFF's first description, if that is OME's."""
    if not re.search(r"<(\w+:)?OME\b", description):
        return None
    companion = None
    try:
        root = ElementTree.fromstring(description)
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            companion = path.parent / pointer.get("MetadataFile", "")
            if not companion.is_file():
                raise InputError(f"{path} is described by {companion.name}. Put that beside it.")
            if companion.suffix.lower() not in (".ome", ".xml"):
                raise InputError(f"{path} is a part of {companion.name}. Name that file.")
            root = ElementTree.parse(companion).getroot()
    except ElementTree.ParseError as error:
        raise ValueError(f"its OME-XML is {error}") from error
    own = None if companion else root.get("UUID")
    files = {image: _files_of(image, own, path) for image in root.findall("{*}Image")}
    here = [image for image in files if path in files[image]] or list(files)
    for image in files.keys() - here:  # Such as the other stage positions
        root.remove(image)
    others = sorted({file for image in here for file in files[image]} - {path})
    text = ElementTree.tostring(root, "unicode")
    return Ome(text, root.findall("{*}Image/{*}Pixels"), others, companion)


def _files_of(image: ElementTree.Element, own: str | None, path: Path) -> set[Path]:
    """A file knows itself by its UUID, as it may have been renamed."""
    parts = image.findall("{*}Pixels/{*}TiffData/{*}UUID")
    names = {path.name if one.text == own else one.get("FileName", path.name) for one in parts}
    return {path.parent / name for name in names} or {path}


def lengths(image: ElementTree.Element) -> dict[str, int]:
    return {axis: int(image.get(f"Size{axis}", 1)) for axis in "XYZCT"}


def spacing(image: ElementTree.Element) -> list[float]:
    return [
        millimetres(image.get(f"PhysicalSize{axis}"), image.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "XYZ"
    ]
