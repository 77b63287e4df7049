"""One slice of the filtered image with its primitives, and the lengths that propagation works in.

Propagation serves mice and people alike, so its lengths cannot be millimetres. They are multiples
of the median voxel side, called sides here: one axis that is sampled more finely or more coarsely
than the other two does not change it. Grey levels are in units of the noise.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..core.volume import Box

# Empirical, for rough curves round the block phantom: an edge is clear if its two sides differ by
# well over the noise, and is looked for no further than a hand misses it.
_CLEAR_EDGE = 3
_SNAP_PIXELS = 3
TRUNCATE = 2.5  # Deviations at which a Gaussian is cut off, which keeps 99% of its weight


def voxels_per_side(spacing: np.ndarray) -> np.ndarray:
    """Along each axis, rid of the rounding in a file's header: exactly 1 for cubic voxels."""
    return np.maximum(np.round(np.median(spacing) / spacing, 3), 0.001)


def whole_voxels(lengths: np.ndarray) -> np.ndarray:
    """Lengths in voxels as the nearest whole numbers, and at least 1."""
    return np.maximum(np.rint(lengths), 1).astype(int)


def blurred(pixels: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Gaussian smoothing in float32, with `sigma` in pixels along each axis."""
    return scipy.ndimage.gaussian_filter(
        pixels.astype(np.float32), sigma, mode="nearest", truncate=TRUNCATE
    )


@dataclass(frozen=True, eq=False)
class Plane:
    """One slice.

    Attributes:
        image: Its grey levels.
        primitives: The primitive of each pixel, or 0 outside the mask.
        scale: Pixels per side along its two axes.
    """

    image: np.ndarray
    primitives: np.ndarray
    scale: np.ndarray

    def __getitem__(self, box: Box) -> "Plane":
        return Plane(self.image[box], self.primitives[box], self.scale)

    def distance_to(self, pixels: np.ndarray) -> np.ndarray:
        """From each pixel to the nearest of `pixels`, in sides."""
        return scipy.ndimage.distance_transform_edt(~pixels, sampling=1 / self.scale)

    def snapped(self, inside: np.ndarray) -> np.ndarray:
        """The primitives mostly inside a curve, or the curve's own inside if there are none."""
        labels = self.primitives.ravel()
        pixels_inside = np.bincount(labels, self._moved_to_edges(inside).ravel())
        chosen = (2 * pixels_inside > np.bincount(labels))[self.primitives]
        return chosen if chosen.any() else inside

    def _moved_to_edges(self, inside: np.ndarray) -> np.ndarray:
        """Along a clear edge, the pixels beside a curve go to the side whose grey level they have.

        A hand misses by a pixel, which is all that a thin primitive has.
        """
        core = scipy.ndimage.binary_erosion(inside)
        outer = ~scipy.ndimage.binary_dilation(inside)
        if not core.any() or not outer.any():
            return inside
        to_core, core_at = scipy.ndimage.distance_transform_edt(~core, return_indices=True)
        _, outer_at = scipy.ndimage.distance_transform_edt(~outer, return_indices=True)
        unlike_core = np.abs(self.image - self.image[tuple(core_at)])
        unlike_outer = np.abs(self.image - self.image[tuple(outer_at)])
        beside_curve = ~core & ~outer & (to_core <= _SNAP_PIXELS)
        clear = beside_curve & (np.abs(unlike_core - unlike_outer) > _CLEAR_EDGE)
        return np.where(clear, unlike_core < unlike_outer, inside) & (self.primitives > 0)
