"""Undo and redo of changes to arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

_MOST_STEPS = 200  # Bounds the memory that undo holds


@dataclass(eq=False)
class Edit:
    """Changes that are undone together, and the small state that goes with them."""

    state: Any
    patches: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)

    def assign(self, array: np.ndarray, voxels: np.ndarray, values: Any) -> None:
        """Set flat indices of a contiguous array, and keep what they were."""
        flat = array.reshape(-1)
        before = flat[voxels]
        flat[voxels] = values
        changed = flat[voxels] != before
        if changed.any():
            self.patches.append((array, voxels[changed], before[changed]))

    def revert(self, state: Any) -> "Edit":
        """Put the arrays back, and return the edit that would revert this, to the given state."""
        opposite = Edit(state)
        for array, voxels, before in reversed(self.patches):
            opposite.assign(array, voxels, before)
        return opposite


class History:
    """The edits that can be undone, and those that can be redone."""

    def __init__(self) -> None:
        self.past: list[Edit] = []
        self.future: list[Edit] = []

    def add(self, edit: Edit) -> None:
        self.past = [*self.past[1 - _MOST_STEPS :], edit]
        self.future = []
