"""PNG, JPEG and BMP. A palette is only for display, so the stored values are read."""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_size
from . import itk
from .calibration import on_grid
from .stored import Stored

_NO_SPACING = (0.0, 0.0, 0.0)  # Their dots per inch are for printing.
_PALETTE = "palette"


def read(path: Path) -> Stored:
    with path.open("rb") as file:
        picture = _opened(file)
        check_size((*picture.size, len(picture.getbands())), str(path), 4)
        if getattr(picture, "is_animated", False):
            raise InputError(f"{path} is an animation. Save it as a TIFF stack.")
        if picture.format == "PNG" and picture.mode != "P":  # Pillow cuts 16-bit colour to 8 bits.
            return on_grid(itk.voxels_of(itk.open_header(path, "PNGImageIO")), _NO_SPACING)
        plain = {"1": "L", "CMYK": "RGB"}.get(picture.mode)
        pixels = np.array(picture.convert(plain) if plain else picture)
    array = np.moveaxis(np.atleast_3d(pixels), -1, 0)[None, :, None]
    if picture.mode != "P":
        return on_grid(array, _NO_SPACING)
    palette = np.array(picture.getpalette(), np.uint8).reshape(-1, 3)[: int(pixels.max()) + 1]
    steps = np.diff(palette[:, 0].astype(int))
    warnings = []
    if (palette == palette[:, :1]).all() and (steps < 0).any() and (steps > 0).any():
        warnings.append(
            f"{path.name} has a palette of greys in no order, so its stored values are not "
            "brightness. Unless they are labels, save it as greyscale."
        )
    stored = on_grid(array, _NO_SPACING, warnings)
    return replace(stored, metadata={_PALETTE: palette.tobytes().hex()})


def share_palette(pictures: list[Stored]) -> bool:
    """Programs that shrink files give each picture a palette of just the colours in it."""
    palettes = [picture.metadata.get(_PALETTE, "") for picture in pictures]
    longest = max(palettes, key=len)
    return all(longest.startswith(one) and bool(one) == bool(longest) for one in palettes)


def _opened(file: BinaryIO) -> Any:
    """By content, and not through ``Image.open``, which has a size limit of its own."""
    from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

    kinds = PngImagePlugin.PngImageFile, JpegImagePlugin.JpegImageFile, BmpImagePlugin.BmpImageFile
    for kind in kinds:
        file.seek(0)
        try:
            return kind(file)
        except SyntaxError:
            continue
    raise ValueError("it is not PNG, JPEG or BMP")
