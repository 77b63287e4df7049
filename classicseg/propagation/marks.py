"""The labels of a session, and the part of them that the user has decided."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.volume import Box, bounding_box, filled_slices
from ..imageops.planes import SliceKey, common_axis, plane_of

# Pixels further from the drawn slices than twice the widest gap between those are stray paint.
_TIP_GAPS = 2
NO_START = "There is nothing to start from. Click, outline or paint a slice first."


@dataclass(eq=False)
class Marks:
    """What is labelled, and what propagation must leave as it is.

    Attributes:
        labels: One structure's value in each voxel, or 0.
        held: Voxels that the user gave their label.
        barred: For each structure, the voxels that the user took from it.
        drawn: For each structure, the slices in which it is complete: the rest of them is not it.
        doubts: For each structure, why its last propagation may be wrong; see `extent.doubts`.
    """

    labels: np.ndarray
    held: np.ndarray
    barred: dict[int, np.ndarray]
    drawn: dict[int, frozenset[SliceKey]]
    doubts: dict[int, tuple[str, ...]]

    def shows(self, value: int, key: SliceKey) -> bool:
        """Whether the user gave the structure anything in a slice."""
        return bool((self.held[plane_of(key)] & (self.labels[plane_of(key)] == value)).any())

    def first_slice(self, value: int) -> SliceKey:
        """The largest drawn slice or, for a structure that was only clicked, its largest section."""
        given = self.held & (self.labels == value)
        if not given.any():
            raise InputError(NO_START)
        areas = [np.count_nonzero(given, axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
        keys = [key for key in self.drawn.get(value, ()) if areas[key[0]][key[1]]]
        keys = keys or [(axis, int(area.argmax())) for axis, area in enumerate(areas)]
        return max(sorted(keys), key=lambda key: areas[key[0]][key[1]])

    def on_drawn(self, value: int, key: SliceKey) -> np.ndarray:
        """Where a slice lies in the structure's drawn slices: everywhere, along lines, or nowhere."""
        crossed = np.zeros(self.labels[plane_of(key)].shape, bool)
        for axis, index in self.drawn.get(value, ()):
            if axis != key[0]:
                crossed[plane_of((axis - (axis > key[0]), index))] = True
            elif index == key[1]:
                crossed[:] = True
        return crossed

    def decided(self, value: int, key: SliceKey) -> np.ndarray:
        """Where in a slice the user has settled whether it is the structure or not."""
        known = self.on_drawn(value, key) | self.held[plane_of(key)]
        return known | self.barred[value][plane_of(key)] if value in self.barred else known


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
