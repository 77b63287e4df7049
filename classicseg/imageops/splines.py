"""The smooth multiplicative shading of an MR scan."""

from functools import lru_cache

import numpy as np


def smooth_fit(
    values: np.ndarray, weights: np.ndarray, knot_spacing: float, stiffness: float
) -> np.ndarray:
    """The cubic spline nearest to the weighted values, with a penalty on bending.

    The spline is a product of three one-axis bases, so a fit costs a few passes over the grid.
    Where there are no weights, it goes on straight and slowly levels off.

    Args:
        values: A 3D array, finite everywhere.
        weights: Of the same shape, not all 0.
        knot_spacing: In voxels.
        stiffness: The weight of bending against the mean squared error.
    """
    bases = [_basis(length, knot_spacing) for length in weights.shape]
    sizes = tuple(basis.shape[1] for basis in bases)
    weights = weights / weights.sum(dtype=float)
    squares = [np.einsum("na,nb->nab", basis, basis).reshape(len(basis), -1) for basis in bases]
    normal = _contract(weights, squares).reshape(np.repeat(sizes, 2))
    matrix = normal.transpose(0, 2, 4, 1, 3, 5).reshape(np.prod(sizes), -1)
    moments = _contract(weights * values, bases).ravel()
    coefficients = np.linalg.solve(matrix + stiffness * _bending(sizes), moments)
    return _contract(coefficients.reshape(sizes), [basis.T for basis in bases]).astype(np.float32)


def _basis(length: int, knot_spacing: float) -> np.ndarray:
    spans = int(np.ceil(length / knot_spacing))
    knots = (np.arange(-1, spans + 2) - spans / 2) * knot_spacing + (length - 1) / 2
    apart = np.abs(np.arange(length)[:, None] - knots) / knot_spacing
    return (np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3) / 6


def _contract(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 0))
    return array


@lru_cache(maxsize=1)
def _bending(sizes: tuple[int, ...]) -> np.ndarray:
    def roughness(size: int, order: int) -> np.ndarray:
        differences = np.diff(np.eye(size), order, axis=0)
        return differences.T @ differences

    penalty = np.zeros((np.prod(sizes),) * 2)
    for axis in range(3):
        for orders, weight in (((2, 0, 0), 1.0), ((1, 1, 0), 2.0), ((1, 0, 0), 0.05)):
            a, b, c = map(roughness, sizes, np.roll(orders, axis))
            penalty += weight * np.kron(np.kron(a, b), c)
    return penalty
