"""The voxel sizes that microscopy's files state, in millimetres. A size that is not given is 0."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .itk import FLIP_LPS_RAS
from .stored import Stored

_INCH = 25.4
_SPELLINGS = {
    1e-9: "pm",
    1e-7: "å angstrom",
    1e-6: "nm nanometer nanometre",
    1e-3: "um µm μm micron micrometer micrometre",
    1.0: "mm millimeter millimetre",
    10.0: "cm centimeter centimetre",
    _INCH: "in inch inches",
    1e3: "m meter metre",
}
_MILLIMETRES = {name: size for size, names in _SPELLINGS.items() for name in names.split()}
_ESCAPES = {"\\u00b5": "µ", "\\u03bc": "µ", "\\u00c5": "å", "\\u212b": "å"}  # ImageJ writes ASCII.
_TIFF_CENTIMETRE = 3  # A value of the tag ResolutionUnit
_SCREEN_PIXELS = (_INCH / 72, _INCH / 96)  # What drawing programs write when they know nothing


def millimetres(length: Any, unit: Any) -> float:
    name = str(unit).strip().lower()
    for escape, letter in _ESCAPES.items():
        name = name.replace(escape, letter)
    try:
        size = abs(float(length)) * _MILLIMETRES.get(name, _MILLIMETRES.get(name.rstrip("s"), 0))
    except (TypeError, ValueError):
        return 0.0
    return size if math.isfinite(size) else 0.0


def tiff_spacing(notes: Mapping[str, Any], resolution: Sequence[float], unit: int) -> list[float]:
    """As ImageJ has it: by the description's `notes`, or else by tags that are in centimetres."""
    if "ImageJ" not in notes and list(resolution) == [1, 1]:  # What tifffile writes by default
        resolution = [0, 0]
    steps = [1 / pixels if pixels else 0.0 for pixels in resolution]
    if "unit" not in notes:
        x, y = (millimetres(step, "cm") * (unit == _TIFF_CENTIMETRE) for step in steps)
        is_screen = any(math.isclose(x, size, rel_tol=1e-3) for size in _SCREEN_PIXELS)
        return [0.0, 0.0, 0.0] if is_screen else [x, y, 0.0]
    is_stack = "ImageJ" in notes and int(notes.get("slices", notes.get("images", 1))) > 1
    steps.append(notes.get("spacing", is_stack))  # ImageJ leaves out a spacing of 1.
    return [
        millimetres(step, notes.get(f"{axis}unit", notes["unit"]))
        for axis, step in zip("xyz", steps, strict=True)
    ]


def on_grid(array: np.ndarray, spacing: Sequence[float], warnings: Sequence[str] = ()) -> Stored:
    """Pictures have no position and no orientation, and are laid as Slicer lays them."""
    return Stored(
        array,
        FLIP_LPS_RAS @ np.diag([*(size or 1.0 for size in spacing), 1.0]),
        unmeasured="".join(axis for axis, size in zip("xyz", spacing, strict=True) if not size),
        warnings=tuple(warnings),
    )


def spacing_of(stored: Stored) -> list[float]:
    """What `on_grid` was given."""
    sizes = np.abs(np.diag(stored.ijk_to_ras)).tolist()
    return [
        size * (axis not in stored.unmeasured) for axis, size in zip("xyz", sizes, strict=False)
    ]
