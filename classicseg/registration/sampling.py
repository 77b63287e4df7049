"""Images of two or three dimensions, and sampling them. Points are ``(..., d)`` in array order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from ..core.threads import in_threads
from ..core.volume import corner_voxels
from ..imageops.separable import Weights, gaussian, tent, weighted

_CHUNK = 1 << 16  # Points sampled at a time, so that the temporary arrays stay in the cache
_BLOCKS_PER_DETAIL = (
    1.5  # Empirical: blocks stay finer than the detail, and a Gaussian does the rest.
)
_ANTI_ALIASING = (
    0.45  # Sigma over detail; a Gaussian of 0.42 has the detail as its width at half height.
)
_TRUNCATE = 4  # Sigmas, beyond which a Gaussian has under 0.01% of its weight
_SAME_SIDE = 1e-3  # Relative; file headers round the sides of a cubic voxel differently.


@dataclass(frozen=True, eq=False)
class Image:
    """`to_mm` is the homogeneous matrix from an array index to millimetres."""

    array: np.ndarray
    to_mm: np.ndarray

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.to_mm[:-1, :-1], axis=0)

    @property
    def is_isotropic(self) -> bool:
        return bool(np.allclose(self.spacing, self.spacing[0], rtol=_SAME_SIDE, atol=0))

    def at_most(self, detail: float) -> "Image":
        """Averaged in blocks and blurred, so that sampling every `detail` mm misses nothing."""
        factors = np.clip(
            detail / _BLOCKS_PER_DETAIL / self.spacing,
            1,
            np.maximum(np.array(self.array.shape) // 2, 1),
        ).astype(int)
        array = self.array
        for axis, factor in enumerate(factors.tolist()):
            if factor > 1:
                stop = array.shape[axis] // factor * factor
                parts = (
                    array[(slice(None),) * axis + (slice(n, stop, factor),)] for n in range(factor)
                )
                array = reduce(np.add, parts) / np.float32(factor)
        to_mm = self.to_mm @ affine(np.diag(factors), (factors - 1) / 2)
        return Image(
            blur(
                array,
                _ANTI_ALIASING * np.sqrt(np.maximum((detail / self.spacing / factors) ** 2 - 1, 0)),
            ),
            to_mm,
        )

    def on_grid(self, pose: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Resampled on the grid whose indices `pose` takes to millimetres."""
        return sample(self.array, grid_under(np.linalg.inv(self.to_mm) @ pose, shape))


def affine(linear: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
    """The homogeneous matrix of a linear map followed by a shift."""
    matrix = np.eye(len(linear) + 1)
    matrix[:-1, :-1], matrix[:-1, -1] = linear, shift
    return matrix


def apply(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The points under a homogeneous matrix."""
    matrix = matrix.astype(np.result_type(points, np.float32))
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


def lattice(shape: tuple[int, ...]) -> np.ndarray:
    """The index of every voxel, ``(*shape, d)``."""
    return np.moveaxis(np.indices(shape, np.float32), 0, -1)


def grid_under(matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """``apply(matrix, lattice(shape))``, by sums that are several times quicker."""
    places = np.empty((len(shape), *shape), np.float32)
    *outer, inner = np.ogrid[tuple(map(slice, shape))]
    for along, (*steps, last, shift) in zip(places, matrix[:-1], strict=True):
        rows = sum((step * index for step, index in zip(steps, outer, strict=True)), shift)
        np.add(rows.astype(np.float32), (last * inner).astype(np.float32), out=along)
    return np.moveaxis(places, 0, -1)


def sample(array: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Linear interpolation. Beyond the array, its edge goes on. Twice as fast as scipy's."""
    return sample_each([array], points)[0]


def sample_each(arrays: Sequence[np.ndarray] | np.ndarray, points: np.ndarray) -> np.ndarray:
    """`sample` for several arrays of one shape. Gives ``(len(arrays), ...)``."""
    flat, shape = points.reshape(-1, points.shape[-1]), arrays[0].shape
    strides = [math.prod(shape[axis + 1 :]) * (n > 1) for axis, n in enumerate(shape)]
    offsets = [sum(steps) for steps in product(*((0, stride) for stride in strides))]
    sources, values = [one.ravel() for one in arrays], np.empty((len(arrays), len(flat)), "f4")

    def part(start: int) -> None:
        places = flat[start : start + _CHUNK]
        first, fractions = np.zeros(len(places), np.intp), []
        for along, length, stride in zip(places.T, shape, strides, strict=True):
            along = np.minimum(np.maximum(along, 0), length - 1)
            below = np.minimum(np.floor(along), max(length - 2, 0))
            fractions.append((along - below).astype(np.float32, copy=False))
            first += below.astype(np.intp) * stride
        for voxels, own in zip(sources, values, strict=True):
            corners = [voxels[n:].take(first).astype(np.float32, copy=False) for n in offsets]
            for fraction in reversed(fractions):
                for low, high in zip(corners[::2], corners[1::2], strict=True):
                    high -= low
                    high *= fraction
                    high += low
                corners = corners[1::2]
            own[start : start + _CHUNK] = corners[0]

    for _ in (in_threads if len(flat) > _CHUNK else map)(part, range(0, len(flat), _CHUNK)):
        pass
    return values.reshape(len(arrays), *points.shape[:-1])


def sample_vectors(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`sample` for a field ``(d, *shape)``. Gives ``(..., d)``."""
    return np.moveaxis(sample_each(field, points), 0, -1)


def voxels_under(
    image: Image, to_mm: np.ndarray, shape: tuple[int, ...]
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """An image's voxels that another grid covers, and their places on that grid."""
    to_index = np.linalg.inv(image.to_mm) @ to_mm
    corners = apply(to_index, corner_voxels(shape))
    first, stop = (
        np.clip(end, 0, image.array.shape).astype(int)
        for end in (corners.min(axis=0), corners.max(axis=0) + 2)
    )
    points = grid_under(
        np.linalg.inv(to_index) @ affine(np.eye(len(shape)), first), tuple(stop - first)
    )
    inside = ((points >= 0) & (points <= np.array(shape) - 1)).all(axis=-1)
    return tuple(
        index + origin for index, origin in zip(np.nonzero(inside), first, strict=True)
    ), points[inside]


def blur(array: np.ndarray, sigma: float | np.ndarray, dimensions: int | None = None) -> np.ndarray:
    """Gaussian smoothing of the last axes, by what is inside the array alone."""
    dimensions = dimensions or array.ndim
    sizes = zip(array.shape[-dimensions:], np.broadcast_to(sigma, dimensions).tolist(), strict=True)
    return weighted(
        array,
        [
            gaussian(n, s, math.ceil(_TRUNCATE * s) - 1, False) if s > 1 / _TRUNCATE else None
            for n, s in sizes
        ],
    )


def regrid(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The last axes in another number of samples, with the first and the last sample kept in place."""

    def along(old: int, new: int) -> Weights | None:
        step = (old - 1) / (new - 1)
        return None if old == new else tent(old, 0, step, new, max(step, 1), math.inf)

    return weighted(array, list(map(along, array.shape[-len(shape) :], shape)))


def rotation(angles: np.ndarray) -> np.ndarray:
    """From one angle in 2D, or from a rotation vector in 3D. Radians."""
    if len(angles) == 1:
        return np.array(
            [[np.cos(angles[0]), -np.sin(angles[0])], [np.sin(angles[0]), np.cos(angles[0])]]
        )
    angle = float(np.linalg.norm(angles))
    x, y, z = angles / (angle or 1)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
