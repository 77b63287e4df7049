"""The extents of a session's structures, kept for as long as the user decides nothing new."""

from ...core.progress import Progress, silent
from ...imageops.planes import SliceKey
from ...watershed.primitives import Primitives
from ..marks import Marks
from .estimate import Extent, Task


class Extents:
    """Only the latest is kept whole, which is the one being stepped through.

    `keys` are the slices in which a structure is complete. `next_slices` has each structure's slice
    that needs drawing most.
    """

    def __init__(self, primitives: Primitives, merge_level: float, marks: Marks) -> None:
        self._inputs = primitives, merge_level, marks
        self._latest: tuple[tuple[int, frozenset[SliceKey]], Extent] | None = None
        self.next_slices: dict[int, SliceKey | None] = {}

    def of(self, value: int, keys: frozenset[SliceKey], progress: Progress = silent) -> Extent:
        if self._latest is None or self._latest[0] != (value, keys):
            extent = Task(*self._inputs, value, keys).extent(progress)
            self._latest, self.next_slices[value] = ((value, keys), extent), extent.next_slice
        return self._latest[1]

    def doubts_of_labels(self, value: int, keys: frozenset[SliceKey]) -> tuple[str, ...]:
        """About the structure as it stands, for the rules that have no doubts of their own."""
        task = Task(*self._inputs, value, keys)
        extent = task.extent(silent, task.marks.labels == value)
        self.next_slices[value] = extent.next_slice
        return extent.doubts
