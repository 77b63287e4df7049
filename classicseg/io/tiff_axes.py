"""From a TIFF's own axes, named by tifffile's letters, to frames, channels and slices."""

import math
from pathlib import Path

import numpy as np

from ..core.errors import InputError

_CHANNELS = "CSE"  # Channel, colour sample, emission wavelength
_UNNAMED = "QI"  # Unknown, and a mere sequence of pages
TOP_DOWN, BOTTOM_UP = 1, 4  # The values of the tag Orientation that Slicer obeys


def arranged(array: np.ndarray, axes: str, path: Path) -> tuple[np.ndarray, list[str]]:
    """``[frame, channel, k, j, i]``, and a warning if the slices had to be guessed."""
    kept = [(a, n) for a, n in zip(axes.upper(), array.shape, strict=True) if n > 1 or a in "YX"]
    names, shape = [name for name, _ in kept], [length for _, length in kept]
    if names.count("Y") != 1 or names.count("X") != 1:
        raise InputError(f"{path} has the axes {axes}, and so is no image. Export it as OME-TIFF.")
    warnings = []
    unnamed = [place for place, name in enumerate(names) if name in _UNNAMED]
    if unnamed and "Z" not in names:
        longest = max(reversed(unnamed), key=shape.__getitem__)
        names[longest] = "Z"
        if len(unnamed) > 1:
            warnings.append(
                f"{path.name} does not name its axes, of {' x '.join(map(str, shape))}. The one of "
                f"{shape[longest]} is taken for the slices. If that is wrong, save it as OME-TIFF."
            )
    groups = [
        [place for place, name in enumerate(names) if name not in f"{_CHANNELS}ZYX"],
        *([p for p, name in enumerate(names) if name in group] for group in (_CHANNELS, *"ZYX")),
    ]
    array = array.reshape(shape).transpose([place for group in groups for place in group])
    return array.reshape([math.prod(shape[place] for place in group) for group in groups]), warnings


def wrong_count(path: Path, described: int, pages: int) -> InputError:
    return InputError(
        f"{path} is truncated or damaged: it describes {described} images but has {pages}. "
        "Export it again as one complete TIFF or as NRRD."
    )
