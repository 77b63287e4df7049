"""Grey levels made safe to compute with, the same way for every method."""

import numpy as np

from .errors import InputError
from .limits import check_size
from .volume import Volume


def usable_voxels(
    volume: Volume, mask: np.ndarray | None = None
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Where the image is finite and inside `mask` (None for everywhere), and what to warn of.

    Refuses an image that has fewer than two grey levels there.
    """
    mask, warnings = usable_values(volume.array, mask)
    return mask, volume.warnings + warnings


def usable_values(
    array: np.ndarray, mask: np.ndarray | None
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """`usable_voxels` for a bare array."""
    check_size(array.shape[::-1], "The image")
    warnings: tuple[str, ...] = ()
    if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
        count = np.count_nonzero(~finite if mask is None else mask & ~finite)
        if count:
            warnings += (f"{count:,} voxels are NaN or infinite, and were left out.",)
        mask = finite if mask is None else mask & finite
    if mask is not None and not mask.any():
        raise InputError("Every voxel is NaN or infinite. Check the step that made this image.")
    values = array if mask is None else array[mask]
    if values.min() == values.max():
        raise InputError(
            f"The image is constant: every voxel in use is {values.min():g}, so there is nothing "
            "to segment. Check the image, and its mask, frame or channel."
        )
    return mask, warnings


def thinned(values: np.ndarray, most: int = 1 << 20) -> np.ndarray:
    """An even sample of about `most` values, for percentiles that need not be exact."""
    step = int(np.ceil((values.size / most) ** (1 / values.ndim)))
    return values[(slice(None, None, step),) * values.ndim].ravel()
