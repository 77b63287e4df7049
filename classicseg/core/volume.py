"""The one volume type: voxels, and where they lie in the world."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError

Box = tuple[slice, ...]

_GRID_TOLERANCE = 0.01  # Voxels. Headers round the geometry to single precision or a few digits.


@dataclass(frozen=True, eq=False)
class Volume:
    """A 3D image or label map.

    Attributes:
        array: Voxels indexed ``[k, j, i]``, as Slicer and SimpleITK give them. Never modified.
        ijk_to_ras: 4x4 matrix from ``(i, j, k, 1)`` to RAS world coordinates in millimetres.
        warnings: What reading had to assume. Results pass these on.
        header: How the file stated the grid, so that a result is written likewise. Its keys may change.

    Raises:
        InputError: The array is not 3D or not real, or the matrix is not 4x4, finite and invertible.

    Example:
        >>> volume = classicseg.Volume(np.zeros((10, 20, 30)), np.diag([0.5, 0.5, 2, 1]))
        >>> volume.spacing.tolist()
        [2.0, 0.5, 0.5]
        >>> volume.to_ras([1, 0, 4]).tolist()
        [2.0, 0.0, 2.0]
    """

    array: np.ndarray
    ijk_to_ras: np.ndarray = field(default_factory=lambda: np.eye(4))
    warnings: tuple[str, ...] = ()
    header: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        array = np.asarray(self.array)
        matrix = np.array(self.ijk_to_ras, dtype=float)
        if array.ndim != 3 or array.size == 0:
            raise InputError(f"A volume needs voxels along 3 axes; its shape is {array.shape}.")
        if array.dtype.kind not in "biuf":
            raise InputError(f"Voxels must be real numbers, not {array.dtype}.")
        if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
            raise InputError("The voxel-to-RAS matrix must be 4x4 and finite.")
        if np.linalg.matrix_rank(matrix[:3, :3]) < 3:
            raise InputError("The voxels have no size along one axis. Check the image's spacing.")
        if not array.dtype.isnative:
            array = array.astype(array.dtype.newbyteorder("="))
        object.__setattr__(self, "array", array)
        object.__setattr__(self, "ijk_to_ras", matrix)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of voxels along k, j and i."""
        return self.array.shape

    @property
    def index_to_ras(self) -> np.ndarray:
        """4x4 matrix from an array index ``(k, j, i, 1)`` to RAS."""
        return self.ijk_to_ras[:, [2, 1, 0, 3]]

    @property
    def spacing(self) -> np.ndarray:
        """Voxel size in millimetres along each array axis, so in the order k, j, i."""
        return np.linalg.norm(self.index_to_ras[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        """Cubic millimetres in one voxel."""
        return float(abs(np.linalg.det(self.ijk_to_ras[:3, :3])))

    def with_array(self, array: np.ndarray) -> Volume:
        """Other voxels on the same grid.

        Args:
            array: Of this volume's shape. It is not copied.

        Returns:
            A volume with this one's matrix and header, and no warnings.

        Raises:
            InputError: The shape differs.
        """
        if array.shape != self.shape:
            raise InputError(f"Expected an array of shape {self.shape}, got {array.shape}.")
        return Volume(array, self.ijk_to_ras, header=self.header)

    def to_ras(self, index: ArrayLike) -> np.ndarray:
        """World positions of array indices.

        Args:
            index: ``(..., 3)``, in the order k, j, i. Whole numbers are the voxels' centres.

        Returns:
            RAS positions in millimetres, ``(..., 3)``.
        """
        return np.asarray(index) @ self.index_to_ras[:3, :3].T + self.index_to_ras[:3, 3]

    def to_index(self, ras: ArrayLike) -> np.ndarray:
        """Array indices of world positions.

        Args:
            ras: RAS positions in millimetres, ``(..., 3)``.

        Returns:
            Fractional indices in the order k, j, i, ``(..., 3)``. They may lie outside the array.
        """
        inverse = np.linalg.inv(self.index_to_ras)
        return np.asarray(ras) @ inverse[:3, :3].T + inverse[:3, 3]

    def same_grid(self, other: Volume) -> bool:
        """Whether two volumes have the same voxel positions, but for rounding.

        Args:
            other: The volume to compare with.

        Returns:
            True if the shapes are equal and the corners agree within a hundredth of a voxel.
        """
        corners = np.argwhere(np.ones((2, 2, 2))) * np.array(self.shape)
        apart = np.abs(other.to_index(self.to_ras(corners)) - corners).max()
        return self.shape == other.shape and bool(apart < _GRID_TOLERANCE)


@dataclass(frozen=True)
class Orientation:
    """The swaps and flips that make array axes 0, 1, 2 run superior, anterior and right.

    Methods work in this order, so that their results cannot depend on how a file was stored.
    """

    axes: tuple[int, ...]
    flipped: tuple[int, ...]

    @classmethod
    def of(cls, volume: Volume) -> Orientation:
        cosines = (volume.index_to_ras[:3, :3] / volume.spacing)[::-1]
        axes = max(permutations(range(3)), key=lambda order: np.abs(cosines[:, order]).trace())
        return cls(axes, tuple(new for new, old in enumerate(axes) if cosines[new, old] < 0))

    def apply(self, array: np.ndarray) -> np.ndarray:
        """A view of a stored array in the standard order."""
        return np.flip(array.transpose(self.axes), self.flipped)

    def undo(self, array: np.ndarray) -> np.ndarray:
        """An array in the standard order, back in the stored order."""
        return np.ascontiguousarray(np.flip(array, self.flipped).transpose(np.argsort(self.axes)))

    def index_to_ras(self, volume: Volume) -> np.ndarray:
        """4x4 matrix from an index in the standard order to RAS."""
        matrix = volume.index_to_ras[:, [*self.axes, 3]]
        for axis in self.flipped:
            matrix[:, 3] += matrix[:, axis] * (volume.shape[self.axes[axis]] - 1)
            matrix[:, axis] *= -1
        return matrix

    def spacing(self, volume: Volume) -> np.ndarray:
        """Voxel size along the standard axes, rid of the rounding that differs between formats."""
        return np.array([float(f"{size:.5g}") for size in volume.spacing[list(self.axes)]])


def shifted(matrix: np.ndarray, first_ijk: Iterable[float]) -> np.ndarray:
    """The matrix of the same grid, counted from another voxel."""
    result = matrix.copy()
    result[:, 3] = matrix @ [*first_ijk, 1]
    return result


def filled_slices(mask: np.ndarray, axis: int) -> np.ndarray:
    """The indices along an axis at which a mask holds something."""
    return np.flatnonzero(mask.any(axis=tuple(set(range(mask.ndim)) - {axis})))


def corner_voxels(shape: tuple[int, ...]) -> np.ndarray:
    """The indices of an array's corners, one in each row."""
    return np.argwhere(np.ones((2,) * len(shape))) * (np.array(shape) - 1.0)


def bounding_box(mask: np.ndarray, margin: ArrayLike = 0) -> Box:
    """The smallest box round a mask that is not empty, widened by `margin` voxels within the array."""
    box = []
    for axis, extra in enumerate(np.broadcast_to(margin, mask.ndim)):
        filled = filled_slices(mask, axis)
        first, last = int(filled[0] - extra), int(filled[-1] + extra)
        box.append(slice(max(first, 0), min(last + 1, mask.shape[axis])))
    return tuple(box)


def nested_box(outer: Box, inner: Box) -> Box:
    """A box of what `outer` cuts out, in the indices of the whole array."""
    pairs = zip(outer, inner, strict=True)
    return tuple(slice(a.start + b.start, a.start + b.stop) for a, b in pairs)


def uncrop(part: np.ndarray, box: Box, shape: tuple[int, ...]) -> np.ndarray:
    """An array of zeros with `part` in `box`."""
    whole = np.zeros(shape, part.dtype)
    whole[box] = part
    return whole


def voxels_at(volume: Volume, points: ArrayLike) -> np.ndarray:
    """The array indices under a user's RAS points, ``(n, 3)``, which must all be in the volume."""
    points = np.atleast_2d(np.asarray(points, float))
    if points.size == 0 or points.shape[1:] != (3,):
        raise InputError("Give at least one point, each with three coordinates: R, A and S.")
    voxels = np.floor(volume.to_index(points) + 0.5)
    for number, (point, voxel) in enumerate(zip(points, voxels, strict=True), 1):
        if not ((voxel >= 0) & (voxel < volume.shape)).all():
            place = ", ".join(f"{x:g}" for x in point)
            raise InputError(f"Point {number} (RAS {place}) is outside the image.")
    return voxels.astype(np.intp)
