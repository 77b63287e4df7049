"""Seed planting and region growing. Section 3.3 of the paper.

The paper visits voxels one by one, so its result depends on their order. Here each round decides
all voxels at once, from the labels of the round before.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from ..core.progress import Progress
from ..core.threads import in_threads, slabs, with_halo
from ..imageops.morphology import over_cube
from .parameters import ClassParameters
from .stack import Stack
from .tracking import Track

UNLABELLED, _WAITING, OUTSIDE = 0, 254, 255
_NEIGHBOURS = 26
_FIRST_WIDTH = 1  # Spreads. The paper's a at the start: section 4.1
_WIDTH_STEP = 0.5  # Section 3.3.1, step 4
_EXCLUDED = np.float32(1e30)  # A cost that no class can win with

# Empirical.
_POLISH_ROUNDS = 4  # A boundary moves by one voxel a round at most.
_NEIGHBOUR_WEIGHT = 0.35  # Log odds for each neighbour: 26 outvote a level 4.3 spreads off.
_SURROUNDED = 0.75  # An outlier is a lone one if this fraction of its neighbours has a class.
_VOID_HEIGHT = 0.15  # Of the objects' height. A hole in one that is no brighter stays a hole.

# For speed: these change no result.
_CHUNK = 1 << 14  # Voxels that a thread decides at a time
_THINNEST_SLAB = 8  # Slices, so that a slab's halo adds little work
_SCAN_SPEEDUP = 16  # Scanning this many voxels is taken to cost as much as listing one neighbour.


def label_stack(
    stack: Stack, tracks: list[Track], parameters: ClassParameters, progress: Progress
) -> np.ndarray:
    """For each voxel of the wanted slices: `UNLABELLED`, its track counted from 1, or `OUTSIDE`."""
    rows, columns = stack.stored.shape[1:]
    framed = np.full((len(stack.wanted) + 2, rows + 2, columns + 2), np.nan, np.float32)
    for place, index in enumerate(stack.wanted, 1):
        framed[place, 1:-1, 1:-1] = stack.slices(slice(index, index + 1))[0]
    return Labelling(framed, tracks).run(parameters, progress)


class _Evidence(NamedTuple):
    """For each class and voxel: the grey level less the class's, that in spreads, and the neighbours of
    the class. `present` is each voxel's number of neighbours that can have a label."""

    offsets: np.ndarray
    distances: np.ndarray
    votes: np.ndarray
    present: np.ndarray


class Labelling:
    """A stack and its labels so far: `UNLABELLED`, a class from 1, or `OUTSIDE`.

    Args:
        stack: float32 with a border of one voxel, NaN in the border and wherever no label is wanted.
        tracks: The classes, from dark to bright, with one entry for each slice inside the border.
    """

    def __init__(self, stack: np.ndarray, tracks: list[Track]) -> None:
        self.stack = stack
        self.labels = np.multiply(np.isnan(stack), OUTSIDE, dtype=np.uint8)
        self.open_sides = np.array([track.open_side for track in tracks])
        self.levels = _with_border([track.level for track in tracks])
        self.spreads = _with_border([track.width for track in tracks])
        steps = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
        self.offsets = steps @ [stack[0].size, stack.shape[2], 1]

    def run(self, parameters: ClassParameters, progress: Progress) -> np.ndarray:
        """Widen the classes by half a spread at a time, and return the labels inside the border."""
        final = parameters.final_width
        widths = [*np.arange(_FIRST_WIDTH, final, _WIDTH_STEP), final]
        steps = len(widths) + 1
        for done, width in enumerate(widths):
            if (self.labels == UNLABELLED).any():
                report = partial(progress, done / steps, "Labelling")
                self.plant_seeds(width, parameters.seed_neighbours, report)
                self.grow(width, parameters.grow_neighbours, report)
        self.claim_flanks()
        if parameters.polish:
            self.polish(final, partial(progress, len(widths) / steps, "Polishing"))
        return self.labels[1:-1, 1:-1, 1:-1]

    def plant_seeds(self, width: float, needed: int, report: Callable[[], object]) -> None:
        """Label the voxels that fit a class, as `needed` in 26 of their neighbours do."""
        # At an edge or a mask there are fewer neighbours; ask for the same fraction. This is a table
        # by the voxels present in a 3x3x3 cube, and both counts include the cube's centre.
        neighbours = np.maximum(np.arange(_NEIGHBOURS + 2) - 1, 0)
        least_support = (1 + np.ceil(needed * neighbours / _NEIGHBOURS)).astype(np.uint8)

        def plant(slab: slice) -> np.ndarray:
            wide, own = with_halo(slab)
            before = self.labels[wide]
            free = before == UNLABELLED
            after, best = before.copy(), np.zeros(before.shape, np.uint8)
            present = over_cube(np.add, (before != OUTSIDE).view(np.uint8))
            least = least_support[present]
            for index in range(len(self.levels)):
                fits = self._fits(index, wide, width)
                if (fits & free).any():
                    support = over_cube(np.add, (fits | (before == index + 1)).view(np.uint8))
                    wins = fits & free & (support >= least) & (support > best)
                    np.copyto(after, index + 1, where=wins)
                    np.copyto(best, support, where=wins)
            return after[own]

        self.labels = self._by_slab(plant, report)

    def grow(self, width: float, needed: int, report: Callable[[], object]) -> None:
        """Give fitting voxels the class of most of their neighbours, until nothing changes."""

        def mark(slab: slice) -> np.ndarray:
            fits = (self._fits(index, slab, width) for index in range(len(self.levels)))
            waiting = reduce(np.logical_or, fits) & (self.labels[slab] == UNLABELLED)
            return self.labels[slab] | waiting * np.uint8(_WAITING)

        def choose(voxels: np.ndarray) -> np.ndarray:
            _, distances, votes, _ = self._evidence(voxels)
            allowed = (distances <= width) & (votes >= needed)
            # A tie in votes goes to the smaller Mahalanobis distance.
            scores = np.where(allowed, votes - distances / np.float32(width + 1), -1)
            best = scores.argmax(axis=0) + 1
            return np.where(allowed.any(axis=0), best, _WAITING).astype(np.uint8)

        self.labels = self._by_slab(mark, report)
        flat = self.labels.ravel()
        voxels = self._where(lambda slab: self.labels[slab] == _WAITING)
        while len(voxels):
            changed = self._update(voxels, choose, report)
            if not len(changed):
                break
            if _NEIGHBOURS * len(changed) > flat.size // _SCAN_SPEEDUP:
                voxels = self._where(lambda slab: self.labels[slab] == _WAITING)
            else:
                beside = (changed[:, None] + self.offsets).ravel()
                voxels = np.unique(beside[flat[beside] == _WAITING])
        flat[flat == _WAITING] = UNLABELLED

    def polish(self, width: float, report: Callable[[], object]) -> None:
        """Reconsider the voxels that have unlike neighbours, among the classes of those neighbours.

        Growing never takes a label back, so where two classes overlap, one creeps into the other
        through its noisiest voxels. Here a voxel's level is weighed against its neighbours' votes.
        An unlabelled voxel gets a class if it is a lone outlier in it, or a blend of two of them.
        """

        def unsettled(slab: slice) -> np.ndarray:
            wide, own = with_halo(slab)
            labels = self.labels[wide]
            highest = over_cube(np.maximum, labels * (labels != OUTSIDE))
            mixed = (highest != over_cube(np.minimum, labels)) & (labels != OUTSIDE)
            return mixed[own]

        def choose(voxels: np.ndarray) -> np.ndarray:
            offsets, distances, votes, present = self._evidence(voxels)
            far = (votes == 0) * _EXCLUDED
            costs = distances**2 / 2 - np.float32(_NEIGHBOUR_WEIGHT) * votes + far
            chosen = costs.argmin(axis=0) + 1
            # Far from every class, the likelihood says nothing; a blend goes to the nearer level.
            stray = np.flatnonzero((distances + far).min(axis=0) > width)
            offsets, votes, near = offsets[:, stray], votes[:, stray], votes[:, stray] > 0
            blend = (near & (offsets > 0)).any(axis=0) & (near & (offsets < 0)).any(axis=0)
            lone = votes.sum(axis=0) >= np.maximum(_SURROUNDED * present[stray], 1)
            nearer = (np.abs(offsets) + far[:, stray]).argmin(axis=0) + 1
            own = self.labels.take(voxels[stray])
            chosen[stray] = np.select([blend, lone], [nearer, chosen[stray]], own)
            return chosen.astype(np.uint8)

        def beside(touched: np.ndarray, slab: slice) -> np.ndarray:
            wide, own = with_halo(slab)
            return over_cube(np.maximum, touched[wide])[own] & (self.labels[slab] != OUTSIDE)

        voxels = self._where(unsettled)
        for _ in range(_POLISH_ROUNDS):
            touched = np.zeros(self.labels.shape, bool)
            touched.ravel()[self._update(voxels, choose, report)] = True
            voxels = self._where(partial(beside, touched))

    def claim_flanks(self) -> None:
        """Settle what lies between a class of objects and the next: blur or texture, not unknown."""
        for index in np.flatnonzero(self.open_sides):
            side = self.open_sides[index]
            base = index - side
            for plane, labels, levels in zip(self.stack, self.labels, self.levels.T, strict=True):
                height = (plane - levels[base]) / (levels[index] - levels[base])
                # With no third class, what lies beyond the base is the base's too.
                between = (labels == UNLABELLED) & ((height > 0) | (len(levels) == 2))
                labels[between] = np.where(height[between] > 0.5, index, base) + 1
                # A dim patch inside an object, such as a nucleolus, belongs to it; a void does not.
                around, _ = scipy.ndimage.label(labels != index + 1)
                enclosed = (around != around[0, 0]) & (labels == base + 1)
                labels[enclosed & (height > _VOID_HEIGHT)] = index + 1

    def _fits(self, index: int, part: slice, width: float) -> np.ndarray:
        """Where in some slices the grey level is within `width` spreads of a class."""
        level, reach = (row[index, part, None, None] for row in (self.levels, self.spreads))
        side, values = self.open_sides[index], self.stack[part]
        low = level - np.float32(width) * reach if side >= 0 else -np.inf
        high = level + np.float32(width) * reach if side <= 0 else np.inf
        return (values >= low) & (values <= high)

    def _evidence(self, voxels: np.ndarray) -> _Evidence:
        slices = voxels // self.stack[0].size
        offsets = self.stack.take(voxels) - self.levels.take(slices, axis=1)
        distances = np.abs(offsets)
        for index in np.flatnonzero(self.open_sides):  # All along its open side, a class is near.
            distances[index] *= self.open_sides[index] * offsets[index] < 0
        distances /= self.spreads.take(slices, axis=1)
        around = self.labels.take(voxels + self.offsets[:, None])
        counts = [
            (around == label).view(np.uint8).sum(axis=0, dtype=np.uint8)
            for label in (*range(1, len(self.levels) + 1), OUTSIDE)
        ]
        return _Evidence(offsets, distances, np.array(counts[:-1]), _NEIGHBOURS - counts[-1])

    def _update(
        self,
        voxels: np.ndarray,
        choose: Callable[[np.ndarray], np.ndarray],
        report: Callable[[], object],
    ) -> np.ndarray:
        """Relabel the voxels all at once, and return those that changed."""
        chosen = np.empty(len(voxels), np.uint8)
        starts = range(0, len(voxels), _CHUNK)

        def choose_chunk(start: int) -> np.ndarray:
            return choose(voxels[start : start + _CHUNK].astype(np.intp))

        for start, labels in zip(starts, in_threads(choose_chunk, starts), strict=True):
            chosen[start : start + _CHUNK] = labels
            report()
        changed = chosen != self.labels.ravel()[voxels]
        self.labels.ravel()[voxels] = chosen
        return voxels[changed]

    def _where(self, test: Callable[[slice], np.ndarray]) -> np.ndarray:
        """The flat indices at which a test of slabs holds, in half the usual bytes."""

        def found(slab: slice) -> np.ndarray:
            return (np.flatnonzero(test(slab)) + slab.start * self.stack[0].size).astype(np.uint32)

        return np.concatenate(
            list(in_threads(found, slabs(self.labels.shape, least=_THINNEST_SLAB)))
        )

    def _by_slab(
        self, work: Callable[[slice], np.ndarray], report: Callable[[], object]
    ) -> np.ndarray:
        result = np.empty_like(self.labels)
        pieces = slabs(self.labels.shape, least=_THINNEST_SLAB)
        for slab, part in zip(pieces, in_threads(work, pieces), strict=True):
            result[slab] = part
            report()
        return result


def _with_border(rows: list[np.ndarray]) -> np.ndarray:
    """A table by class and slice, with the end slices repeated for the stack's border."""
    return np.pad(np.array(rows, np.float32), ((0, 0), (1, 1)), "edge")
