"""Sampling a table of class probabilities with its gradient, and the affine step that climbs it.

A table is ``(*shape, classes)``, with the centre of voxel n at ``(n + 0.5) * voxel`` mm. Points are
``(3, n)``, in millimetres and array order.
"""

import numpy as np

from ..core.threads import in_threads
from .sampling import affine

_CHUNK = 1 << 13  # Points whose corners fit in the cache
_LEVER = 60.0  # mm: a brain's radius, so that a unit of each affine parameter moves it about 1 mm
_DAMPING = 1e-3  # Of the mean curvature. Holds still what the points in view do not determine.


def moved(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    matrix = matrix.astype(np.float32)
    return np.einsum("ij,jn->in", matrix[:3, :3], points) + matrix[:3, 3:]


def interleaved(arrays: list[np.ndarray], floor: float) -> np.ndarray:
    """A table from each class's array, with `floor` added."""
    table = np.empty((*arrays[0].shape, len(arrays)), np.float32)
    for index, plane in enumerate(table):  # A plane at a time stays in the cache.
        np.stack([one[index] for one in arrays], axis=-1, out=plane)
        plane += np.float32(floor)
    return table


def rows_at(table: np.ndarray, voxel: float, points: np.ndarray) -> np.ndarray:
    """The rows of the nearest voxels, ``(n, classes)``. Beyond the table, its edge goes on."""
    index = np.ravel_multi_index(tuple((points / voxel).astype(np.intp)), table.shape[:3], "clip")
    return table.reshape(-1, table.shape[3]).take(index, 0)


def mixed(
    table: np.ndarray, voxel: float, points: np.ndarray, evidence: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The interpolated rows' sums, weighted by `evidence` ``(n, classes)``, and their gradients per mm.

    With no evidence, the table is a plain 3D array.
    """
    shape = table.shape[:3]
    rows, strides = (
        table.reshape(-1, *table.shape[3:]),
        np.array([shape[1] * shape[2], shape[2], 1]),
    )
    offsets = np.argwhere(np.ones((2, 2, 2))) @ strides
    last = np.array(shape, np.float32)[:, None] - np.float32(1.001)

    def part(start: int) -> np.ndarray:
        own = slice(start, start + _CHUNK)
        wanted = points[:, own] / np.float32(voxel) - np.float32(0.5)
        place = np.clip(wanted, 0, last)
        below = np.floor(place)
        first, (k, j, i) = strides @ below.astype(np.intp), place - below
        corners = np.empty((8, len(first)), np.float32)
        for corner, offset in zip(corners, offsets, strict=True):
            if evidence is None:
                corner[:] = rows[offset:].take(first)
            else:
                np.einsum("nk,nk->n", rows[offset:].take(first, 0), evidence[own], out=corner)
        value, slope_k = _between(corners, k)
        value, slope_j = _between(value, j)
        value, slope_i = _between(value, i)
        slopes = [_between(_between(slope_k, j)[0], i)[0], _between(slope_j, i)[0], slope_i]
        return np.concatenate([value, np.concatenate(slopes) * (wanted == place) / voxel])

    whole = np.concatenate(list(in_threads(part, range(0, points.shape[1], _CHUNK))), axis=1)
    return whole[0], whole[1:]


def _between(corners: np.ndarray, fraction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = corners[: len(corners) // 2], corners[len(corners) // 2 :]
    slope = high - low
    return low + fraction * slope, slope


def affine_step(
    matrix: np.ndarray,
    places: np.ndarray,
    scores: np.ndarray,
    gain: float = 1.0,
    rigidity: float = 0.0,
) -> np.ndarray:
    """One Gauss-Newton step of all twelve parameters, with the scores' outer product as Hessian.

    Args:
        matrix: The 4x4 transform so far.
        places: Where it takes the points.
        scores: The gradient of each point's log-likelihood there.
        gain: Multiplies the step.
        rigidity: The penalty on shear and on unequal scales, over the data's mean curvature.
    """
    centre = places.mean(axis=1)
    levers = np.vstack([(places - centre[:, None]) / _LEVER, np.ones_like(places[0])])
    jacobian = (scores[:, None] * levers).reshape(12, -1)
    hessian = np.einsum("an,bn->ab", jacobian, jacobian).astype(float) / gain
    slope = jacobian.sum(axis=1, dtype=float)
    curvature = np.trace(hessian) / 12 + 1e-9

    metric = matrix[:3, :3] @ matrix[:3, :3].T
    distortion = _LEVER * (metric / np.cbrt(np.linalg.det(metric)) - np.eye(3)) / 2
    changes = np.eye(12).reshape(12, 3, 4)[..., :3]
    scalings = np.trace(changes, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    strains = ((changes + changes.swapaxes(1, 2)) / 2 - scalings).reshape(12, 9)
    hessian += curvature * (rigidity * strains @ strains.T + _DAMPING * np.eye(12))
    slope -= curvature * rigidity * strains @ distortion.ravel()

    step = np.linalg.solve(hessian, slope).reshape(3, 4)
    linear = np.eye(3) + step[:, :3] / _LEVER
    return affine(linear, centre - linear @ centre + step[:, 3]) @ matrix
