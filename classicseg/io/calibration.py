"""Units of length, and the voxel sizes that files state, in millimetres. A size that is not given is 0."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .itk import FLIP_LPS_RAS
from .stored import Stored

_INCH = 25.4
MILLIMETRES = {
    "pm": 1e-9, "angstrom": 1e-7, "nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "in": _INCH, "m": 1e3,
}  # fmt: skip
"""The length of each unit, by its standard name."""

_SPELLINGS = {
    "å": "angstrom", "nanometer": "nm", "µm": "um", "μm": "um", "micron": "um", "micrometer": "um",
    "millimeter": "mm", "centimeter": "cm", "inch": "in", "inches": "in", "meter": "m",
}  # fmt: skip
_ESCAPES = {"\\u00b5": "µ", "\\u03bc": "µ", "\\u00c5": "å", "\\u212b": "å"}  # ImageJ writes ASCII.
_TIFF_CENTIMETRE = 3  # A value of the tag ResolutionUnit
_SCREEN_PIXELS = (_INCH / 72, _INCH / 96)  # What drawing programs write when they know nothing
_ROUNDING = 1e-3  # Relative. Allows for a resolution that is stored to four digits.


def standard_unit(text: str) -> str:
    """A unit's key in `MILLIMETRES`, however it is spelled. An unknown one is only put in lower case."""
    name = text.strip().lower()
    for escape, letter in _ESCAPES.items():
        name = name.replace(escape, letter)
    spellings = [name.replace("metre", "meter")]
    if name != "ms":  # Milliseconds, not a plural of metres
        spellings.append(spellings[0].removesuffix("s"))
    for spelling in spellings:
        if (unit := _SPELLINGS.get(spelling, spelling)) in MILLIMETRES:
            return unit
    return name


def millimetres(length: Any, unit: Any) -> float:
    try:
        size = abs(float(length)) * MILLIMETRES.get(standard_unit(str(unit)), 0)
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
        is_screen = any(math.isclose(x, size, rel_tol=_ROUNDING) for size in _SCREEN_PIXELS)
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
