"""The random walker with priors (Grady 2005), on the voxels of the working grid."""

from dataclasses import dataclass

import numpy as np

from ...imageops.morphology import pairs
from .grid import Grid

# Chosen on the mouse cerebella, MICCAI's structures and the sarcomas; halving or doubling any of
# them changes the mean Dice by under 0.01.
_LEVEL_BARRIER = 25  # A step's weight falls by e to this power, times its difference in level
_PRIMITIVE_BARRIER = 4  # The same for the difference between two primitives' mean levels
_LEAST_WEIGHT = 0.01
_STRIDES = (0.5, 0.65)  # Radii that a walker gets in a flat image: between slices, and beyond them
_DECIDED = 10  # The pull of what the user decided, beside a weight of 1 for a free step
_ITERATIONS = 18  # Of conjugate gradients, which start from the prior


@dataclass(frozen=True, eq=False)
class Walker:
    """Spreads probabilities within regions, but hardly across edges or the primitives' borders.

    Attributes:
        steps: For each axis, the weight of the step from each voxel to the next in memory.
        strides: The distance in memory of that step.
        pull: Each voxel's weight towards its own probability.
    """

    steps: list[np.ndarray]
    strides: list[int]
    pull: np.ndarray

    @classmethod
    def on(cls, grid: Grid, beyond: np.ndarray) -> "Walker":
        means = grid.primitive_means(grid.levels)
        steps, strides = [], [grid.shape[1] * grid.shape[2], grid.shape[2], 1]
        for axis, stride in enumerate(strides):
            near, far = pairs(axis)
            barrier = _LEVEL_BARRIER * np.abs(grid.levels[far] - grid.levels[near])
            barrier += _PRIMITIVE_BARRIER * np.abs(means[far] - means[near])
            length = float(grid.spacing[axis] / grid.side)
            weights = np.zeros(grid.shape, np.float32)
            weights[near] = (np.exp(-barrier / length**0.5) + _LEAST_WEIGHT) / length**2
            steps.append(weights.ravel()[:-stride])
        reach = np.where(beyond, _STRIDES[1], _STRIDES[0]) * grid.radius / grid.side
        return cls(steps, strides, (1 / reach**2 + _DECIDED * grid.decided).astype(np.float32))

    def spread(self, probabilities: np.ndarray) -> np.ndarray:
        """Each voxel's mean of the probabilities at which its walks end."""
        return self.solved(self.pull * probabilities, probabilities)

    def solved(self, source: np.ndarray, start: np.ndarray) -> np.ndarray:
        """x in ``(Laplacian + pull) x = source``."""
        diagonal = self.pull.ravel().copy()
        for weights, stride in zip(self.steps, self.strides, strict=True):
            diagonal[:-stride] += weights
            diagonal[stride:] += weights

        def applied(values: np.ndarray) -> np.ndarray:
            result = diagonal * values
            for weights, stride in zip(self.steps, self.strides, strict=True):
                result[:-stride] -= weights * values[stride:]
                result[stride:] -= weights * values[:-stride]
            return result

        values = start.astype(np.float32).ravel()
        residual = source.astype(np.float32).ravel() - applied(values)
        direction = residual / diagonal
        error = _dot(residual, direction)
        for _ in range(_ITERATIONS):
            change = applied(direction)
            length = error / _dot(direction, change)
            values += length * direction
            residual -= length * change
            scaled = residual / diagonal
            before, error = error, _dot(residual, scaled)
            direction = scaled + error / before * direction
        return values.reshape(start.shape)


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """Never 0, and not by BLAS, whose threads crawl on a busy machine."""
    return float(np.einsum("n,n", first, second)) + 1e-20
