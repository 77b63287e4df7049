"""Size limits, checked before anything is allocated."""

import math
from collections.abc import Sequence

import numpy as np

from .errors import InputError
from .memory import free_memory

MAX_VOXELS = 1 << 30
"""Above a 0.5 mm head (134 million) and a 1024x1024x300 stack (315 million)."""

BYTES_PER_VOXEL = {
    "brain": 22,
    "tissues": 50,
    "structures": 52,
    "classes": 15,
    "objects": 28,
    "denoise": 25,
    "watershed": 48,
    "grow": 30,
    "shape": 24,
}
"""What each method needs beside the image itself, at its peak on a large one."""

_SMALL_BYTES = 1 << 26  # A need of under 64 MiB is not worth asking the system about.


def check_size(shape: Sequence[int] | np.ndarray, what: str, bytes_per_voxel: int = 0) -> None:
    """Refuse an empty image, one over `MAX_VOXELS`, and one for which the memory would run out."""
    size = " x ".join(str(int(length)) for length in shape if length != 1)
    voxels = math.prod(int(length) for length in shape)
    if min(shape) < 1:
        raise InputError(f"{what} holds no voxels: its size is {size}.")
    if voxels > MAX_VOXELS:
        raise InputError(
            f"{what} is too large: {size} voxels, and the limit is {MAX_VOXELS:,}. "
            "Crop it or resample it."
        )
    needed = voxels * bytes_per_voxel
    if needed > _SMALL_BYTES and needed > (free := free_memory()):
        raise InputError(
            f"{what} is too large for the memory: its {size} voxels need about "
            f"{needed / 1e9:.2g} GB, and the limit is the {free / 1e9:.2g} GB that are free. "
            "Crop it or resample it, or close other programs."
        )


def check_memory(array: np.ndarray, method: str) -> None:
    check_size(array.shape[::-1], "The image", BYTES_PER_VOXEL[method])
