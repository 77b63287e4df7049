"""Following the outlines through the working grid by patch matching.

It follows a bend that no prior foresees, but does not know where a structure ends.
"""

import numpy as np

from ...core.volume import bounding_box, uncrop
from ...imageops.planes import SliceKey, common_axis, plane_of
from ..patch_matching import transferred
from ..plane import blurred
from .grid import Grid

# As in `stepping`, for voxels that are coarser; chosen on the mouse cerebella and MICCAI.
_REACH = 2.5  # Over the distance between the slices
_REACH_RANGE = (2, 6)  # Pixels
_MARGIN = 7  # Pixels
_BLUR = 0.6  # Pixels
_ODDS_GAIN = 0.2
_ODDS_RANGE = (-3, 2)
_SHARPENING = 3
# Areas over the outline's. Tracking has ended if less than the first is left at the end of the box.
# People draw a structure where it is wide, so it swells more and more between the other two.
_ENDED, _SWELLING, _SWOLLEN = 0.35, 1.1, 1.4
_AT_WAIST = 0.3


def tracked(grid: Grid, odds: np.ndarray) -> np.ndarray:
    """Memberships from 0 to 1, with each outline weighed by the inverse square of its distance."""
    total, weights = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.float32)
    for (axis, origin), outline in grid.outlines.items():
        for direction in (1, -1):
            membership = outline
            for index in range(origin, grid.shape[axis] if direction > 0 else -1, direction):
                key = axis, index
                if index != origin:
                    if key in grid.outlines:
                        break
                    membership = _step(grid, odds, membership, key, direction)
                distance = abs(index - origin) * grid.spacing[axis] / grid.spacing.min()
                # Both directions pass the drawn slice, and each brings half of its weight.
                weight = (0.5 if index == origin else 1) / (1 + float(distance)) ** 2
                total[plane_of(key)] += weight * membership
                weights[plane_of(key)] += weight
    return total / weights


def course_of(grid: Grid, followed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Beyond parallel slices, from 0 to 1 on each side: whether a tracked mask ends, and swells."""
    keys = sorted(grid.outlines)
    if (axis := common_axis(keys)) is None:
        return np.zeros((1, 1, 1), np.float32), np.zeros((1, 1, 1), np.float32)
    areas = followed.sum(axis=tuple({0, 1, 2} - {axis}))
    sides = np.s_[keys[0][1] :: -1], np.s_[keys[-1][1] :]
    courses = [
        areas[side] / grid.outlines[key].sum()
        for side, key in zip(sides, (keys[0], keys[-1]), strict=True)
    ]
    ended = np.array([max(1 - course[-1] / _ENDED, 0) for course in courses])
    swollen = np.interp([course.max() for course in courses], (_SWELLING, _SWOLLEN), (0, 1))
    # What swells on both sides and then ends was drawn at its waist, as a cerebellum at the midline.
    if swollen.min() > _AT_WAIST and ended.min() > _AT_WAIST:
        swollen[:] = 0
    ends, swells = np.zeros((2, len(areas)), np.float32)
    for side, end, swelling in zip(sides, ended, swollen, strict=True):
        ends[side], swells[side] = end * (1 - swelling), swelling
    along = grid.offsets(*keys[0]).shape
    return ends.reshape(along), swells.reshape(along)


def _step(
    grid: Grid, odds: np.ndarray, membership: np.ndarray, key: SliceKey, direction: int
) -> np.ndarray:
    axis, here = key[0], plane_of(key)
    if membership.max() > 0.5:
        box = bounding_box(membership > 0.5, _MARGIN)
        sides = np.delete(grid.spacing, axis)
        reach = np.clip(_REACH * grid.spacing[axis] / sides, *_REACH_RANGE)
        source = grid.image[plane_of((axis, key[1] - direction))][box]
        moved = transferred(source, grid.image[here][box], membership[box], reach, np.ones(2))
        votes = blurred(moved, np.full(2, _BLUR))
        votes += _ODDS_GAIN * odds[here][box].clip(*_ODDS_RANGE) * votes * (1 - votes)
        membership = uncrop((_SHARPENING * (votes - 0.5) + 0.5).clip(0, 1), box, membership.shape)
    return membership * (1 - grid.decided[here]) + grid.inside[here]
