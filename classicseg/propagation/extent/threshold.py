"""A structure that its intensity alone marks out, such as a phantom or a cyst.

It is followed to its own border, to the voxel, however unlike its drawn slices that is.
"""

import numpy as np

from ...core.volume import bounding_box, uncrop
from ...imageops.components import Components
from ...imageops.drawn import drawn_slices
from ...imageops.morphology import dilate, erode
from ...imageops.planes import plane_of, sides
from ...watershed.primitives import Primitives
from ..appearance import Appearance
from ..plane import Plane, voxels_per_side
from .drawing import Drawing

# Empirical, on phantoms with necks and bridges, and on MICCAI's ventricles.
_BRIDGE = 0.35  # Depths of the outline: a connection with less than this radius may be a leak.
_CORNER = 1.8  # Times that radius: how far a corner sticks out of what a ball can reach; about √3
_THIN_PARTS = 1.25  # Thin parts are kept if they add no more than this to the volume.
_NECK = 0.8  # A slice with this fraction of the area on both its sides is a neck.
_TUBE = 1.5  # What runs out of the box is followed if no slice is so much wider than the outline.
_LEAST_AGREEMENT = 0.9  # Dice with the drawn slices


def is_separable(primitives: Primitives, drawn: np.ndarray) -> bool:
    """Whether `appearance_if_separable` would find one for a mask of drawn slices."""
    image, basins = primitives.image, primitives.basins.array
    drawing = Drawing(image.array, basins, image.spacing, drawn, drawn, drawn_slices(drawn))
    return appearance_if_separable(drawing) is not None


def appearance_if_separable(drawing: Drawing) -> Appearance | None:
    """That of the largest outline, if its intensity alone would have given it."""
    key = drawing.widest
    scale = np.delete(voxels_per_side(drawing.spacing), key[0])
    plane = Plane(drawing.image[plane_of(key)], drawing.primitives[plane_of(key)], scale)
    appearance = Appearance.of(plane, drawing.inside[plane_of(key)])
    return appearance if appearance.is_separable else None


def thresholded(drawing: Drawing, appearance: Appearance) -> np.ndarray | None:
    """The connected voxels of its intensity, or None if they may hold something else too."""
    alike = (appearance(drawing.image) > 0) & (drawing.primitives > 0)
    drawn = np.zeros_like(alike)
    for key in drawing.keys:
        drawn[plane_of(key)] = True
    found = _joined(alike, drawing.inside)
    agreed = 2 * (found & drawing.inside & drawn).sum()
    if agreed < _LEAST_AGREEMENT * ((found & drawn).sum() + (drawing.inside & drawn).sum()):
        return None
    found = _without_leaks(np.where(drawing.decided, drawing.inside, found), drawing)
    for axis in {axis for axis, _ in drawing.keys}:
        areas = np.count_nonzero(found, axis=tuple({0, 1, 2} - {axis}))
        indices = [index for other, index in drawing.keys if other == axis]
        if _has_neck(areas[indices[-1] :]) or _has_neck(areas[indices[0] :: -1]):
            return None
        if touches_a_face(found) and areas.max() > _TUBE * areas[indices].max():
            return None
    return found


def touches_a_face(mask: np.ndarray) -> bool:
    return any(side.any() for side in sides(mask))


def _joined(mask: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    parts = Components.of(mask)
    return parts.painted(parts.overlaps(seeds) > 0)


def _without_leaks(found: np.ndarray, drawing: Drawing) -> np.ndarray:
    """Drop what hangs on by a bridge much thinner than the outline."""
    key, spacing = drawing.widest, drawing.spacing
    plane = Plane(drawing.image[plane_of(key)], found, 1 / np.delete(spacing, key[0]))
    radius = _BRIDGE * plane.distance_to(~drawing.inside[plane_of(key)]).max()
    box = bounding_box(found, 1)
    whole, seeds = _joined(found[box], drawing.inside[box]), drawing.inside[box]
    core = _joined(erode(whole, radius, spacing), dilate(seeds, radius + spacing.max(), spacing))
    body = _joined(whole & dilate(core, _CORNER * radius + spacing.max(), spacing) | seeds, seeds)
    return uncrop(
        body if core.any() and whole.sum() > _THIN_PARTS * body.sum() else whole, box, found.shape
    )


def _has_neck(areas: np.ndarray) -> bool:
    before, after = np.maximum.accumulate(areas), np.maximum.accumulate(areas[::-1])[::-1]
    return bool((areas < _NECK * np.minimum(before, after)).any())
