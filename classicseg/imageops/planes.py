"""One slice of a volume, and a user's closed curve in it."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.volume import Volume

SliceKey = tuple[int, int]
"""An array axis, and an index along it."""


def plane_of(key: SliceKey) -> tuple[slice | int, ...]:
    return (*(slice(None),) * key[0], key[1])


def sides(array: np.ndarray) -> list[np.ndarray]:
    """Views of the first and the last slice along each axis in turn."""
    return [array[plane_of((axis, end))] for axis in range(array.ndim) for end in (0, -1)]


def common_axis(keys: list[SliceKey]) -> int | None:
    """The axis across which all the slices lie, or None if some of them cross."""
    axes = {axis for axis, _ in keys}
    return axes.pop() if len(axes) == 1 else None


def inside_curve(grid: Volume, points: ArrayLike) -> tuple[SliceKey, np.ndarray]:
    """The slice that a polygon of RAS points lies in, and the pixels whose centres are inside it."""
    ras = np.asarray(points, float)
    if ras.ndim != 2 or ras.shape[1] != 3 or len(ras) < 3 or not np.isfinite(ras).all():
        raise InputError("A closed curve needs at least three points, each with R, A and S.")
    corners = grid.to_index(ras)
    axis = int(np.ptp(corners, axis=0).argmin())
    if np.ptp(corners[:, axis]) > 1:
        raise InputError(
            "The curve does not lie in one slice of the volume. Align the slice view with the "
            "volume's axes (Rotate to volume plane), and draw it there."
        )
    index = int(np.floor(corners[:, axis].mean() + 0.5))
    rows, columns = (np.arange(length) for length in np.delete(grid.shape, axis))
    corners = np.delete(corners, axis, axis=1)
    inside = np.zeros((len(rows), len(columns)), bool)
    for (y0, x0), (y1, x1) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        crossed = rows[(y0 <= rows) != (y1 <= rows)]
        inside[crossed] ^= columns < (x0 + (crossed - y0) * (x1 - x0) / (y1 - y0 or 1))[:, None]
    if not 0 <= index < grid.shape[axis] or not inside.any():
        raise InputError(
            "The curve is off the volume, or encloses no voxel. Draw it round the structure."
        )
    return (axis, index), inside
