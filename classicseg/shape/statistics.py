"""The point distribution model. Duta and Sonka, sections II and III-B4. Shapes are ``(n, d)``."""

from dataclasses import dataclass

import numpy as np

from ..registration.sampling import affine, apply

_EXPLAINED = 0.98
_OUTLIER_SHARE = 4.0


def similarity(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The rotation, scaling and shift that takes one shape nearest to another: equation 3."""
    centres = source.mean(axis=0), target.mean(axis=0)
    left, values, right = np.linalg.svd((target - centres[1]).T @ (source - centres[0]))
    signs = np.ones(len(values))
    signs[-1] = np.sign(np.linalg.det(left @ right))
    linear = (
        (left * signs) @ right * (values @ signs) / (np.square(source - centres[0]).sum() + 1e-12)
    )
    return affine(linear, centres[1] - linear @ centres[0])


def aligned(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    return apply(similarity(source, target), source)


def mean_shape(shapes: np.ndarray) -> np.ndarray:
    """The shape with the least sum of squared shape distances, in the pose of the last: equation 4.

    In the plane a similarity is a complex factor and a shift, so it is one linear system. In space
    it is not linear, and the same sum is lowered by aligning and averaging in turn.
    """
    count, points, dimensions = shapes.shape
    if dimensions == 3:
        mean = shapes[-1]
        for _ in range(8):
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
        modes = (
            modes[:kept]
            * np.sign(modes[np.arange(kept), np.abs(modes[:kept]).argmax(axis=1)])[:, None]
        )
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
        for _ in range(3):
            seen = apply(
                np.linalg.inv(similarity(shape[trusted], points[trusted])), points[trusted]
            )
            shape = self.shape(
                np.linalg.lstsq(basis, (seen - self.mean[trusted]).ravel())[0].clip(-3, 3)
            )
        return apply(similarity(shape[trusted], points[trusted]), shape)

    def outliers(self, points: np.ndarray, floor: float) -> np.ndarray:
        """Equations 16 to 20: the points that cause over four times their share of some mode.

        That alone fires on noise. An outlier must also be further from the nearest allowed shape
        than `floor`, and than is usual for this shape.
        """
        induced = np.abs((self.modes * (aligned(points, self.mean) - self.mean)).sum(axis=2))
        shares = (induced / (induced.sum(axis=1, keepdims=True) + 1e-12)).max(axis=0)
        apart = np.linalg.norm(points - self.nearest(points), axis=1)
        return (shares > _OUTLIER_SHARE / len(points)) & (
            apart > max(floor, 2.5 * float(np.median(apart)))
        )
