"""The point distribution model. Duta and Sonka, sections II and III-B4. Shapes are ``(n, d)``."""

from dataclasses import dataclass

import numpy as np

from ..registration.points import aligned, similarity
from ..registration.sampling import apply

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
MOST_DEVIATIONS = 3  # Along a mode: equation 10
_EXPLAINED = 0.98  # The fraction of variance kept; figure 4 compares 0.95 with 1.
_OUTLIER_FACTOR = 4.0  # Section III-B4
_OUTLIER_MEDIANS = 2.5  # An outlier is this many times as far off the model as the median landmark.
_MEAN_ITERATIONS = 8  # Of aligning and averaging, which settles quickly for similar shapes
_FIT_ITERATIONS = 3  # Of pose and modes in turn, which are nearly independent


def mean_shape(shapes: np.ndarray) -> np.ndarray:
    """The shape with the least sum of squared shape distances, in the pose of the last: equation 4.

    In the plane a similarity is a complex factor and a shift, so it is one linear system. In space
    it is not linear, and the same sum is lowered by aligning and averaging in turn.
    """
    count, points, dimensions = shapes.shape
    if dimensions == 3:
        mean = shapes[-1]
        for _ in range(_MEAN_ITERATIONS):
            mean = aligned(np.mean([aligned(shape, mean) for shape in shapes], axis=0), shapes[-1])
        return mean
    planar = shapes @ [1, 1j]
    centred = planar[:-1] - planar[:-1].mean(axis=1, keepdims=True)
    units = centred / np.linalg.norm(centred, axis=1, keepdims=True)
    # Each best similarity is a projection of the mean; putting these into equation 4 leaves this.
    system = count * np.eye(points) - (count - 1) / points - units.T @ units.conj()
    solved = np.linalg.solve(system, planar[-1])
    return np.column_stack([solved.real, solved.imag])


@dataclass(frozen=True, eq=False)
class Distribution:
    """A mean shape with its modes ``(t, n, d)``, which are orthonormal, and their variances."""

    mean: np.ndarray
    modes: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, shapes: np.ndarray, frame: np.ndarray) -> "Distribution":
        """From at least two shapes, with the mean laid onto the shape `frame`."""
        mean = aligned(mean_shape(shapes), frame)
        changes = np.array([aligned(shape, mean) - mean for shape in shapes])
        _, values, modes = np.linalg.svd(changes.reshape(len(shapes), -1), full_matrices=False)
        variances = values**2 / (len(shapes) - 1) + 1e-12
        kept = int(np.searchsorted(np.cumsum(variances), _EXPLAINED * variances.sum())) + 1
        # A mode's sign is arbitrary, so its largest element is made positive.
        largest = modes[np.arange(kept), np.abs(modes[:kept]).argmax(axis=1)]
        modes = modes[:kept] * np.sign(largest)[:, None]
        return cls(mean, modes.reshape(kept, *mean.shape), variances[:kept])

    def shape(self, deviations: np.ndarray) -> np.ndarray:
        """Equation 7, with each of the first modes given in standard deviations."""
        count = len(deviations)
        return self.mean + np.tensordot(
            deviations * np.sqrt(self.variances[:count]), self.modes[:count], 1
        )

    def nearest(self, points: np.ndarray, trusted: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The allowed shape (equation 10) nearest to the trusted points, in their pose."""
        shape = self.mean
        basis = self.modes[:, trusted].reshape(len(self.modes), -1).T * np.sqrt(self.variances)
        for _ in range(_FIT_ITERATIONS):
            seen = apply(
                np.linalg.inv(similarity(shape[trusted], points[trusted])), points[trusted]
            )
            deviations = np.linalg.lstsq(basis, (seen - self.mean[trusted]).ravel())[0]
            shape = self.shape(deviations.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS))
        return apply(similarity(shape[trusted], points[trusted]), shape)

    def outliers(self, points: np.ndarray, floor: float) -> np.ndarray:
        """Equations 16 to 20: the points that cause over four times their part of some mode.

        That alone fires on noise. An outlier must also be further from the nearest allowed shape
        than `floor`, and than is usual for this shape.
        """
        induced = np.abs((self.modes * (aligned(points, self.mean) - self.mean)).sum(axis=2))
        fractions = (induced / (induced.sum(axis=1, keepdims=True) + 1e-12)).max(axis=0)
        apart = np.linalg.norm(points - self.nearest(points), axis=1)
        return (fractions > _OUTLIER_FACTOR / len(points)) & (
            apart > max(floor, _OUTLIER_MEDIANS * float(np.median(apart)))
        )
