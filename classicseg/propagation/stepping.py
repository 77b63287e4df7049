"""Carrying a structure from one slice to the next. Sijbers et al., "Interactive Segmentation".

A structure in a slice is a membership from 0 to 1, with its outline at one half. Lengths are in
sides and grey levels in units of the noise; see `plane`. The paper gives no numbers for this step:
the constants are empirical, on the water phantoms and the mouse cerebella.
"""

import numpy as np
import scipy

from ..core.volume import bounding_box, uncrop
from ..imageops.morphology import over_faces
from .appearance import Appearance
from .patch_matching import transferred
from .plane import Plane, blurred, whole_voxels

_REACH = 3.0  # How far an outline is looked for, over the distance between the slices
_REACH_RANGE = (2, 9)  # Sides

# The votes on a pixel: its own transferred membership, its primitive's mean in this slice, and that
# primitive's mean in the slice before.
_PIXEL_VOTE, _SECTION_VOTE, _PREVIOUS_VOTE = 0.6, 0.3, 0.1
_VOTE_BLUR = 0.8  # Sides; keeps the outline smooth
_APPEARANCE_GAIN = 0.25  # How far the log odds move an undecided vote
_LEAST_LOG_ODDS = -1  # Bounds the vote against a pixel, as a structure may hold rare levels
_SHARPENING = 4  # Slope at one half, which keeps the blur from adding up over the slices

_FOREIGN = -4.0  # Log odds under which a grey level does not belong to the structure
_DISTINCTIVE = 3.0  # Log odds over which it belongs to nothing else nearby
_MOST_GROWTH = 12  # Sides that a structure may spread in one step through such a level

# The paper's rule. With these two, an outline that moved by two sides takes the major part to its limit.
_GROWTH_BLUR = 3  # Sides
_GROWTH_GAIN = 2
_MAJOR_PART_RANGE = (0.01, 0.99)  # A primitive needs some overlap, and a whole one is enough.


def step_by_patches(
    source: Plane, target: Plane, membership: np.ndarray, appearance: Appearance, gap: float
) -> np.ndarray:
    """Transfer the structure by patch matching, then correct it by the primitives and its appearance.

    `gap` is the distance between the slices, in sides.
    """
    shape, scale = membership.shape, target.scale
    reach = np.clip(_REACH * gap, *_REACH_RANGE) * scale
    box = bounding_box(membership > 0.5, np.ceil(reach) + np.ceil(_MOST_GROWTH * scale))
    source, target, membership = source[box], target[box], membership[box]

    moved = transferred(source.image, target.image, membership, reach, scale)
    votes = blurred(_with_primitives_votes(source, target, membership, moved), _VOTE_BLUR * scale)
    odds = appearance(target.image)
    votes += _APPEARANCE_GAIN * np.maximum(odds, _LEAST_LOG_ODDS) * votes * (1 - votes)
    result = np.clip(_SHARPENING * (votes - 0.5) + 0.5, 0, 1)
    if appearance.is_separable:
        result = _thresholded(target, result > 0.5, membership > 0.5, odds)
    result[(odds < _FOREIGN) | (target.primitives == 0)] = 0
    return uncrop(result, box, shape)


def step_by_primitives(
    source: Plane, target: Plane, membership: np.ndarray, appearance: Appearance, growth: np.ndarray
) -> np.ndarray:
    """The paper's rule: whole sections of primitives, by the core area and by their major part.

    `growth` is the membership less that of the slice before. The major part is one half where the
    outline stood still, and goes to 0 or 1 as it grew or shrank by two sides. Unlike in the
    paper, a primitive of a foreign grey level is never taken, or the core would outlive the structure.
    """
    inside = membership > 0.5
    at_border = source.primitives[inside & ~over_faces(np.minimum, inside)]
    core = inside & ~np.isin(source.primitives, at_border)
    numbers, sections = np.unique(target.primitives, return_inverse=True)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(sections.ravel(), values.ravel()) / np.bincount(sections.ravel())

    local_growth = mean(blurred(growth, _GROWTH_BLUR * target.scale))
    major_part = np.clip(0.5 - _GROWTH_GAIN * local_growth, *_MAJOR_PART_RANGE)
    overlaps = (mean(core) > 0) | (mean(inside) > major_part)
    matches = mean(appearance(target.image)) > _FOREIGN / 2
    chosen = overlaps & matches & (numbers > 0)
    return chosen[sections].reshape(inside.shape).astype(np.float32)


def _with_primitives_votes(
    source: Plane, target: Plane, membership: np.ndarray, moved: np.ndarray
) -> np.ndarray:
    """A primitive follows the major part of its section, and what it was in the slice before."""
    _, numbers = np.unique([source.primitives, target.primitives], return_inverse=True)
    before, now = numbers.reshape(2, -1)
    count = numbers.max() + 1
    area_before, area_now = np.bincount(before, minlength=count), np.bincount(now, minlength=count)
    fraction = np.bincount(now, moved.ravel(), count) / np.maximum(area_now, 1)
    # The present fraction counts as one more pixel, and so stands in for a primitive that is new.
    previous = (np.bincount(before, membership.ravel(), count) + fraction) / (area_before + 1)
    votes = _SECTION_VOTE * fraction + _PREVIOUS_VOTE * previous
    return _PIXEL_VOTE * moved + votes[now].reshape(moved.shape)


def _thresholded(
    target: Plane, found: np.ndarray, previous: np.ndarray, odds: np.ndarray
) -> np.ndarray:
    """A separable structure by its grey level, near where it was found or was in the slice before."""
    # Near its pole a structure widens faster than patches can follow.
    allowed = (odds > _DISTINCTIVE) & (target.distance_to(found) <= _MOST_GROWTH)
    rounds = round(_MOST_GROWTH * target.scale.max())
    inside = scipy.ndimage.binary_dilation(found, iterations=rounds, mask=allowed)
    # The grey level places the outline without the shrinking that smoothing brings.
    inside |= previous & (odds > 0)
    near = scipy.ndimage.maximum_filter(inside, 2 * whole_voxels(target.scale) + 1)
    return (near & (odds > 0)).astype(np.float32)
