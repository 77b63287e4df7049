"""The slices in which a user has drawn."""

import numpy as np

from ..core.volume import Box, Volume, bounding_box, filled_slices
from .labels import as_labels, start_on_grid
from .planes import SliceKey, common_axis, plane_of

# Pixels further from the drawn slices than twice the widest gap between those are stray paint.
_TIP_GAPS = 2


def drawn_on_grid(drawn: Volume, grid: Volume, what: str) -> np.ndarray:
    """`start_on_grid`, but slices drawn on a finer grid are not lost between the image's thicker ones."""
    steps = np.linalg.solve(drawn.index_to_ras, grid.index_to_ras)[:3, :3]
    counts = np.rint(np.abs(steps).max(axis=1)).astype(int).tolist()
    if max(counts) > 1 and (labels := as_labels(drawn.array, what)).any():
        drawn = drawn.with_array(_thickened(labels, counts))
    return start_on_grid(drawn, grid, what)


def _thickened(labels: np.ndarray, counts: list[int]) -> np.ndarray:
    """Each run of drawn slices is made at least as many slices thick as its axis's count."""
    keys, thick = drawn_slices(labels > 0), labels.copy()
    for axis, count in enumerate(counts):
        indices = np.sort([index for other, index in keys if other == axis]).astype(int)
        runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
        for run in (one for one in runs if 0 < len(one) < count):
            first = run[0] - (count - len(run) + 1) // 2
            for index in range(max(first, 0), min(first + count, labels.shape[axis])):
                plane = thick[plane_of((axis, index))]
                nearest = labels[plane_of((axis, int(np.clip(index, run[0], run[-1]))))]
                np.copyto(plane, nearest, where=plane == 0)
    return thick


def drawn_slices(painted: np.ndarray) -> list[SliceKey]:
    """The slices that were painted: each in turn the one that holds most of the painted area.

    Area is counted in squares of four pixels, of which a slice that only crosses a painted one has none.
    """
    box = bounding_box(painted)
    left = np.pad(painted[box], 1)
    found: list[SliceKey] = []
    while True:
        areas = []
        for axis in range(3):
            stack = np.moveaxis(left, axis, 0)
            squares = stack[:, 1:, 1:] & stack[:, :-1, 1:] & stack[:, 1:, :-1] & stack[:, :-1, :-1]
            areas.append(np.count_nonzero(squares, axis=(1, 2)))
        axis = int(np.argmax([area.max() for area in areas]))
        if not areas[axis].any():
            return found + _tips(left, box, found)
        # Slices that share a direction are taken together, so that a thick slab is one pass.
        rival = max(area.max() for other, area in enumerate(areas) if other != axis)
        for index in np.flatnonzero(areas[axis] >= max(rival, 1)).tolist():
            left[plane_of((axis, index))] = False
            found.append((axis, box[axis].start + index - 1))


def _tips(left: np.ndarray, box: Box, found: list[SliceKey]) -> list[SliceKey]:
    """Where parallel slices were painted, further ones that hold only a few pixels, as at a pole."""
    if (axis := common_axis(found)) is None:
        return []
    filled = set(filled_slices(left, axis).tolist())
    alone = sorted(index for index in filled if not {index - 1, index + 1} & filled)
    indices = np.sort([index for _, index in found])
    reach = _TIP_GAPS * np.diff(indices).max() if len(indices) > 1 else left.shape[axis - 1]
    tips = (box[axis].start + index - 1 for index in alone)
    return [(axis, tip) for tip in tips if np.abs(indices - tip).min() <= reach]
