"""The working grid: a drawing in so few voxels that its cost does not grow with the structure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ...imageops.planes import SliceKey, plane_of
from ...imageops.resample import resize, resize_roughly
from .drawing import Drawing

_MOST_VOXELS = 130_000  # Takes about half a second, and keeps a Dice of 0.99 with any reference
_RIM = 0.4  # Radii: the deviation of the band along an outline whose intensities count most
# Levels are half rank and half intensity between these percentiles of the pixels near the outlines.
# Rank spreads out faint contrasts, and intensity keeps noise from becoming contrast.
_PERCENTILES = np.linspace(0.5, 99.5, 21)
_NEAR = 0.6  # Radii outside an outline
_TAIL = 0.4  # Of that range: intensities so far beyond it reach the ends of `LEVEL_RANGE`.
_LEAST_CONTRAST = (
    2  # Times the noise. A narrower range is the filter's ripple, and is not stretched.
)
LEVEL_RANGE = (-0.2, 1.2)


@dataclass(frozen=True, eq=False)
class Grid:
    """Attributes are as in `Drawing`, but `inside` and `decided` are fractions of a voxel.

    `outlines` has each drawn slice as such fractions. `radius` is `Drawing.radius`.
    """

    image: np.ndarray
    primitives: np.ndarray
    spacing: np.ndarray
    inside: np.ndarray
    decided: np.ndarray
    outlines: dict[SliceKey, np.ndarray]
    radius: float

    @classmethod
    def of(cls, drawing: Drawing) -> "Grid":
        fine = np.array(drawing.image.shape)
        lengths = fine * drawing.spacing
        side = max((lengths.prod() / _MOST_VOXELS) ** (1 / 3), np.median(drawing.spacing))
        # A voxel is never made smaller, and a thick slice leaves more voxels for the other axes.
        thick = drawing.spacing > side
        if thick.sum() == 1:
            count = _MOST_VOXELS / fine[thick].prod()
            side = max(np.sqrt(lengths[~thick].prod() / count), np.median(drawing.spacing))
        shape = tuple(np.minimum(fine, np.maximum(np.rint(lengths / side), 2)).astype(int).tolist())

        stacks: dict[SliceKey, list[np.ndarray]] = {}
        for axis, index in drawing.keys:
            plane = drawing.inside[plane_of((axis, index))][None]
            coarse = resize(plane, (1, *shape[:axis], *shape[axis + 1 :]))[0]
            key = axis, int((index + 0.5) * shape[axis] / fine[axis])
            stacks.setdefault(key, []).append(coarse)
        outlines = {key: np.mean(stack, axis=0) for key, stack in stacks.items()}

        inside, decided = resize(drawing.inside, shape), resize(drawing.decided, shape)
        for key, outline in outlines.items():
            outline /= outline.max()  # An outline smaller than a voxel must not vanish.
            inside[plane_of(key)], decided[plane_of(key)] = outline, 1
        primitives = resize_roughly(drawing.primitives, shape)
        primitives = np.unique(primitives, return_inverse=True)[1].reshape(shape)
        image = resize(drawing.image, shape)
        return cls(image, primitives, lengths / shape, inside, decided, outlines, drawing.radius)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape

    @property
    def side(self) -> float:
        """The median voxel side in millimetres."""
        return float(np.median(self.spacing))

    @cached_property
    def depths(self) -> dict[SliceKey, np.ndarray]:
        """In each drawn slice, the millimetres from the outline: positive inside it."""
        return {
            key: signed_distance(outline > 0.5, np.delete(self.spacing, key[0]))
            for key, outline in self.outlines.items()
        }

    @cached_property
    def depth(self) -> np.ndarray:
        """`depths` in one volume, with minus infinity off the drawn slices."""
        depth = np.full(self.shape, -np.inf, np.float32)
        for key, plane in self.depths.items():
            depth[plane_of(key)] = plane
        return depth

    @cached_property
    def rim(self) -> np.ndarray:
        """1 on the outlines, falling to 0 away from them in the drawn slices."""
        return np.exp(-np.square(np.minimum(np.abs(self.depth) / (_RIM * self.radius), 8)))

    @cached_property
    def distance(self) -> np.ndarray:
        """The millimetres to the nearest drawn slice."""
        distance = np.full(self.shape, np.inf, np.float32)
        for axis, index in self.outlines:
            np.minimum(distance, np.abs(self.offsets(axis, index)), out=distance)
        return distance

    @cached_property
    def levels(self) -> np.ndarray:
        """The image by `levels_of`."""
        return self.levels_of(self.image)

    def levels_of(self, image: np.ndarray) -> np.ndarray:
        """Intensities on a scale on which those round the outlines span 0 to 1."""
        return np.interp(image, *self._scale).astype(np.float32)

    def offsets(self, axis: int, index: int) -> np.ndarray:
        """The signed millimetres from a slice, shaped to broadcast over the grid."""
        steps = (np.arange(self.shape[axis]) - index) * self.spacing[axis]
        return steps.astype(np.float32).reshape([-1 if axis == one else 1 for one in range(3)])

    def by_primitive(self, values: np.ndarray) -> np.ndarray:
        """Each voxel's primitive's sum of the values."""
        sums = np.bincount(self.primitives.ravel(), values.ravel())
        return sums.astype(np.float32)[self.primitives]

    def primitive_means(self, values: np.ndarray) -> np.ndarray:
        return self.by_primitive(values) / self._primitive_sizes

    @cached_property
    def _primitive_sizes(self) -> np.ndarray:
        return self.by_primitive(np.ones(self.shape))

    @cached_property
    def _scale(self) -> tuple[np.ndarray, np.ndarray]:
        knots = np.percentile(self.image[self.depth > -_NEAR * self.radius], _PERCENTILES)
        ranks = np.linspace(0, 1, len(knots))
        knots += (ranks - 0.5) * max(_LEAST_CONTRAST - np.ptp(knots), 0.02 * _LEAST_CONTRAST)
        width = np.ptp(knots)
        levels = ((knots - knots[0]) / width + ranks) / 2
        return (
            np.r_[knots[0] - _TAIL * width, knots, knots[-1] + _TAIL * width],
            np.r_[LEVEL_RANGE[0], levels, LEVEL_RANGE[1]],
        )


def signed_distance(mask: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Millimetres from the border of a mask that is not empty: positive inside it.

    The edge of the array is a border only for a mask that fills it.
    """
    edt = scipy.ndimage.distance_transform_edt
    half = spacing.min() / 2
    if mask.all():
        return (edt(np.pad(mask, 1), spacing)[(slice(1, -1),) * mask.ndim] - half).astype("f4")
    return np.where(mask, edt(mask, spacing) - half, half - edt(~mask, spacing)).astype("f4")
