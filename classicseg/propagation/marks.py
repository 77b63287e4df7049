"""The labels of a session, and the part of them that the user has decided."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..imageops.drawn import drawn_slices
from ..imageops.planes import SliceKey, plane_of
from .history import Edit

_MOST_VALUE = np.iinfo(np.uint16).max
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

    def decide(self, edit: Edit, value: int, voxels: np.ndarray, remove: bool) -> None:
        """Record that the voxels, as flat indices, are the structure, or are not."""
        if not isinstance(value, int | np.integer) or not 1 <= value <= _MOST_VALUE:
            raise InputError(
                f"A structure's label must be a whole number from 1 to {_MOST_VALUE}, not {value!r}."
            )
        if remove and len(voxels):
            self.barred.setdefault(value, np.zeros_like(self.held))
        if value in self.barred:
            edit.assign(self.barred[value], voxels, remove)
        if remove:
            voxels = voxels[self.labels.ravel()[voxels] == value]
        edit.assign(self.labels, voxels, 0 if remove else value)
        edit.assign(self.held, voxels, not remove)

    def declare_drawn(self, edit: Edit, value: int, keys: list[SliceKey]) -> None:
        """In these slices the structure is what the user gave it, and nothing more."""
        for key in keys:
            edit.assign(self.labels, self.voxels_in(key, self._guessed(value, key)), 0)
        self.drawn[value] = self.drawn.get(value, frozenset()) | set(keys)

    def newly_drawn(self, value: int, voxels: np.ndarray) -> list[SliceKey]:
        """The slices of painted voxels that the structure had not been propagated to."""
        if not len(voxels):
            return []
        added = np.zeros(self.labels.shape, bool)
        added.ravel()[voxels] = True
        return [key for key in drawn_slices(added) if not self._guessed(value, key).any()]

    def clear_beyond(self, edit: Edit, value: int, end: SliceKey, direction: int) -> None:
        """Take away what an earlier propagation left beyond the structure's end."""
        guessed, (axis, index) = self._guessed(value), end
        passed = slice(None, index + 1) if direction > 0 else slice(index, None)
        np.moveaxis(guessed, axis, 0)[passed] = False
        edit.assign(self.labels, np.flatnonzero(guessed), 0)

    def voxels_in(self, key: SliceKey, pixels: np.ndarray) -> np.ndarray:
        """The flat indices of some pixels of a slice."""
        index: list[np.ndarray | int] = list(np.nonzero(pixels))
        index.insert(*key)
        return np.ravel_multi_index(tuple(index), self.labels.shape)

    def _guessed(self, value: int, key: SliceKey | None = None) -> np.ndarray:
        """What propagation gave the structure, in one slice or in all."""
        where = () if key is None else plane_of(key)
        return (self.labels[where] == value) & ~self.held[where]
