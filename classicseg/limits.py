"""Size limits, checked before anything is allocated."""

import math
from collections.abc import Sequence

import numpy as np

from .errors import InputError

MAX_VOXELS = 1 << 30
"""Above a 0.5 mm head (134 million) and a 1024x1024x300 stack (315 million)."""


def check_size(shape: Sequence[int] | np.ndarray, what: str) -> None:
    """Refuse an empty image, or one over `MAX_VOXELS`."""
    size = " x ".join(str(int(length)) for length in shape if length != 1)
    if min(shape) < 1:
        raise InputError(f"{what} holds no voxels: its size is {size}.")
    if math.prod(int(length) for length in shape) > MAX_VOXELS:
        raise InputError(
            f"{what} is too large: {size} voxels, and the limit is {MAX_VOXELS:,}. "
            "Crop it or resample it."
        )
