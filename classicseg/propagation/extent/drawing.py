"""What the user has drawn of one structure, with the part of the image in which it may lie."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.volume import Box, bounding_box
from ...imageops.planes import SliceKey, common_axis, plane_of

# How far a structure is looked for, in radii of the disc as large as a drawn outline. Chosen on
# MICCAI's caudates and ventricles, which reach furthest from a coronal slice.
_REACH_ROUND = 0.7  # All round the drawn slices
_REACH_BEYOND = 3.5  # Beyond the outermost of parallel slices
_DRIFT_BEYOND = 1.0  # Sideways, on the way there
_LEAST_REACH = 3  # Voxels


@dataclass(frozen=True, eq=False)
class Drawing:
    """All arrays have one shape.

    Attributes:
        image: The filtered image, in units of the noise.
        primitives: Each voxel's primitive, or 0 outside the mask.
        spacing: The voxel sides in millimetres.
        inside: The voxels that the user gave the structure.
        decided: Those, and the voxels that it may not have.
        keys: The drawn slices that show it, in order.
    """

    image: np.ndarray
    primitives: np.ndarray
    spacing: np.ndarray
    inside: np.ndarray
    decided: np.ndarray
    keys: list[SliceKey]

    @cached_property
    def widest(self) -> SliceKey:
        """The slice with the largest outline."""
        return max(self.keys, key=self._radius_in)

    @property
    def radius(self) -> float:
        """Of the disc as large as that outline, in millimetres: the structure's scale."""
        return self._radius_in(self.widest)

    def _radius_in(self, key: SliceKey) -> float:
        return disc_radius(self.inside[plane_of(key)], key, self.spacing)


def disc_radius(outline: np.ndarray, key: SliceKey, spacing: np.ndarray) -> float:
    """The radius in millimetres of the disc with an outline's area."""
    return float(np.sqrt(outline.sum() * np.delete(spacing, key[0]).prod() / np.pi))


def search_box(inside: np.ndarray, keys: list[SliceKey], spacing: np.ndarray) -> Box:
    """Where a structure with these drawn slices is looked for. `keys` are in order."""
    radii = [disc_radius(inside[plane_of(key)], key, spacing) for key in keys]
    reach = np.full((2, 3), _REACH_ROUND * max(radii))
    if (axis := common_axis(keys)) is not None:
        reach = np.maximum(reach, _DRIFT_BEYOND * max(radii[0], radii[-1]))
        reach[:, axis] = np.maximum(
            _REACH_BEYOND * np.array([radii[0], radii[-1]]), _REACH_ROUND * max(radii)
        )
    # Rounded up to whole sides, so that sampling one axis more finely leaves the box where it is.
    side = np.median(spacing)
    reach = np.maximum(np.ceil(reach / side), _LEAST_REACH) * side
    before, after = np.ceil(np.round(reach / spacing, 3)).astype(int).tolist()
    parts = zip(bounding_box(inside), before, after, inside.shape, strict=True)
    return tuple(
        slice(max(part.start - less, 0), min(part.stop + more, length))
        for part, less, more, length in parts
    )
