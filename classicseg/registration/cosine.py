"""Smooth deformations of a box as sums of cosines, fitted by Gauss-Newton under an elastic prior.

Coefficients are ``(3, *orders)``, in millimetres. The prior is diagonal in this basis, and the basis
is a product of three small matrices, so a step costs little beside reading the images.
"""

from dataclasses import dataclass

import numpy as np

from .sampling import lattice, sample_vectors

_CONJUGATE_STEPS = 8  # Empirical: more change no result, as the next outer step goes on from there.
_INVERSE_STEPS, _INVERSE_GAIN = 14, 0.6  # Converges where a length is at most tripled


@dataclass(frozen=True)
class Elasticity:
    """The prior, and how boldly to step.

    Attributes:
        wavelength: The shortest one in the field, mm.
        stiffness: The cost of a strain of 1, in units of the mean log-likelihood.
        length: Below this many mm, bending costs more than stretching.
        gain: Multiplies a step. An outer product understates a mixture's curvature.
        damping: Per square mm. Shortens the step where the images show nothing.
        momentum: The fraction of a step that is added to the next. With it, a gain that is too low
            to overshoot at sharp edges still crosses the flat parts in a few steps.
    """

    wavelength: float
    stiffness: float
    length: float
    gain: float = 1.0
    damping: float = 1e-3
    momentum: float = 0.0


def field_of(coefficients: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The displacements ``(3, *shape)`` at the voxel centres of a grid that fills the box."""
    return _product(coefficients, list(map(_cosines, shape, coefficients.shape[1:])))


def inverse_of(field: np.ndarray, voxel: float) -> np.ndarray:
    """The displacements that undo these, by fixed-point iteration."""
    grid, back = lattice(field.shape[1:]), -np.moveaxis(field, 0, -1)
    for _ in range(_INVERSE_STEPS):
        back -= _INVERSE_GAIN * (sample_vectors(field, grid + back / voxel) + back)
    return np.moveaxis(back, -1, 0)


class Deformation:
    """A field that is fitted at the voxels of a mask, whose grid fills the box.

    Args:
        mask: The points.
        voxel: Its voxel size, mm.
        elasticity: The prior.
        start: Coefficients to go on from, with no shorter wavelength.
        sparseness: The number of voxels that each point stands for.
    """

    def __init__(
        self,
        mask: np.ndarray,
        voxel: float,
        elasticity: Elasticity,
        start: np.ndarray | None = None,
        sparseness: int = 1,
    ) -> None:
        extent = voxel * np.array(mask.shape)
        orders = np.ceil(2 * extent / elasticity.wavelength).astype(int)
        self.coefficients = np.zeros((3, *orders), np.float32)
        if start is not None:
            self.coefficients[tuple(map(slice, start.shape))] = start
        self._last_step = np.zeros_like(self.coefficients)
        self._mask, self._index, self._elasticity = mask, np.flatnonzero(mask), elasticity
        self.points = (np.array(np.nonzero(mask), np.float32) + 0.5) * np.float32(voxel)
        self._weight = np.float32(sparseness / mask.size)
        # The Hessian is gathered in cells, a few more along each axis than there are cosines.
        # That understates it at the shortest wavelength, so the prior or the damping must not be 0.
        self._cells = tuple((orders + orders // 5).tolist())
        cell = self.points * (self._cells / extent)[:, None]
        self._cell = np.ravel_multi_index(tuple(cell.astype(np.intp)), self._cells)
        waves = np.ix_(*(np.pi * np.arange(n) / mm for n, mm in zip(orders, extent, strict=True)))
        squared = sum(wave**2 for wave in waves)
        prior = elasticity.stiffness * (squared + (elasticity.length * squared) ** 2)
        self._prior = np.asarray(prior, np.float32)

    def displacements(self) -> np.ndarray:
        """At the points, ``(3, n)``."""
        return field_of(self.coefficients, self._mask.shape).reshape(3, -1).take(self._index, 1)

    def step(
        self,
        slopes: np.ndarray,
        weights: np.ndarray | float = 1.0,
        residuals: np.ndarray | float = 1.0,
    ) -> None:
        """Move towards the weighted least-squares solution of ``slopes . change = residuals``.

        With the gradients of a log-likelihood for slopes and residuals of 1, that is Fisher scoring.
        """
        weighted, orders = slopes * (weights * self._weight), self.coefficients.shape[1:]
        force = np.zeros((3, self._mask.size), np.float32)
        force[:, self._index] = weighted * residuals
        analysis = [basis.T for basis in map(_cosines, self._mask.shape, orders)]
        force = _product(force.reshape(3, *self._mask.shape), analysis)
        hessian = np.empty((3, 3, *self._cells), np.float32)
        for a, b in zip(*np.triu_indices(3), strict=True):
            sums = np.bincount(self._cell, weighted[a] * slopes[b], int(np.prod(self._cells)))
            hessian[a, b] = hessian[b, a] = sums.reshape(self._cells) / self._elasticity.gain
        self._last_step *= np.float32(self._elasticity.momentum)
        self._last_step += self._solved(hessian, force - self._prior * self.coefficients)
        self.coefficients += self._last_step

    def _solved(self, hessian: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Preconditioned conjugate gradients."""
        bases = list(map(_cosines, self._cells, residual.shape[1:]))
        diagonal = self._prior + np.float32(self._elasticity.damping)
        preconditioner = 1 / (diagonal + hessian[0, 0].sum())
        solution, direction = np.zeros_like(residual), residual * preconditioner
        size = (residual * direction).sum()
        for _ in range(_CONJUGATE_STEPS):
            if size == 0:
                break
            pushed = np.einsum("ab...,b...->a...", hessian, _product(direction, bases))
            pushed = _product(pushed, [basis.T for basis in bases]) + diagonal * direction
            length = size / (direction * pushed).sum()
            solution += length * direction
            residual = residual - length * pushed
            size, before = (residual**2 * preconditioner).sum(), size
            direction = residual * preconditioner + size / before * direction
        return solution


def _cosines(length: int, orders: int) -> np.ndarray:
    """``(length, orders)``, each column with a mean square of 1."""
    basis = np.sqrt(2) * np.cos(
        np.outer(np.arange(length) + 0.5, np.arange(orders)) * np.pi / length
    )
    basis[:, 0] = 1
    return basis.astype(np.float32)


def _product(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Each of the last three axes through its matrix, with the first of them where the array is small."""
    first, second, third = matrices

    def along_first(part: np.ndarray) -> np.ndarray:
        return (first @ part.swapaxes(1, 2)).swapaxes(1, 2)

    if first.shape[0] > first.shape[1]:
        return second @ along_first(array) @ third.T
    return np.ascontiguousarray(along_first(second @ (array @ third.T)))
