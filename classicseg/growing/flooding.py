"""The flooding step of Thiran, Warscotte and Macq. Any dimension, in linear time.

A voxel waits in the queue numbered by its smallest grey step to a labelled neighbour. The paper's
fictitious voxel makes a queue advance front by front; here a whole front is one array.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..core.progress import Progress
from ..core.threads import by_slabs, in_threads, slabs, with_halo
from ..imageops.components import Components
from ..imageops.intensity import subsampled
from ..imageops.labels import label_type
from ..imageops.morphology import over_faces

_BITS = 10  # Of a grey level, and of a step, in a packed voxel
TOP_LEVEL = (1 << _BITS) - 1
_FEW_VOXELS = 150_000  # Up to here the paper's exact order is quick enough.
_REPORTED = 50_000  # Voxels between two reports of progress
_CACHED = 4096  # Voxels of a front whose neighbours fit the cache
_LONG_FRONT = 256  # Voxels from which a shorter type repays its conversion in sorting
_SAMPLE = 1 << 14  # Voxels in which the commonest level is looked for
_LEAST_BLANK = 0.1  # Fraction of the image that one level must fill to count as a blank background

_Queues = defaultdict[int, list[np.ndarray]]


def flood(
    levels: np.ndarray, seeds: np.ndarray, usable: np.ndarray, mark_ties: bool, progress: Progress
) -> np.ndarray:
    """Grow the seeds over the usable voxels that they can reach.

    Args:
        levels: Whole grey levels from 0 to ``TOP_LEVEL - 2``.
        seeds: Labels above 0, and 0 elsewhere.
        usable: Where regions may grow.
        mark_ties: Give 0 to the watershed voxels, which two regions reach by the same smallest step.
            Otherwise they get the lower label. They pass that label on either way.
        progress: See `Progress`.
    """
    if levels.ndim == 3 and levels.size > _FEW_VOXELS:
        seeds = _with_background(levels, seeds, usable)
    state = _FloodState(levels, seeds, usable, mark_ties)
    total, done, reported = np.count_nonzero(usable & (seeds == 0)), 0, 0
    fronts = _in_order(state) if total <= _FEW_VOXELS else _in_tiers(state)
    for size in fronts:
        done += size
        if done > reported + _REPORTED:
            progress(done / total, "Growing")
            reported = done
    return state.result(label_type(int(seeds.max())))


def _with_background(levels: np.ndarray, seeds: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """A blank background that holds seeds of one label only is that label's, and needs no queue."""
    counts = np.bincount(subsampled(levels, _SAMPLE))
    if counts.max() < _LEAST_BLANK * counts.sum():
        return seeds
    blank = (levels == counts.argmax()) & usable
    blank_seeds = seeds * blank
    label = blank_seeds.max()
    if not label or ((blank_seeds != label) & (blank_seeds != 0)).any():
        return seeds
    parts = Components.of(blank)
    starts = blank_seeds != 0  # The first voxel of each run of seeds stands for the run.
    starts[..., 1:] &= ~starts[..., :-1]
    return np.maximum(seeds, parts.painted((parts.overlaps(starts) > 0) * label))


def _in_order(state: "_FloodState") -> Iterator[int]:
    """The paper's order: after every front, go back to the lowest queue. Yields each front's size."""
    queues: _Queues = defaultdict(list)
    front = state.seed_front
    while _enqueue(queues, state, state.offer_from(front)[0]):
        front = state.settle(np.concatenate(queues.pop(min(queues))))
        yield len(front)


def _in_tiers(state: "_FloodState") -> Iterator[int]:
    """Empty all queues below the highest one opened so far as one, before its next front.

    The paper's order takes a hundred thousand tiny fronts on a head, and over ten times as long. It
    differs only where two regions enter one zone by equal steps in the same front, which is a tie.
    """
    queues: _Queues = defaultdict(list)
    later = [state.offer_from(state.seed_front)[0]]
    while _enqueue(queues, state, np.concatenate(later)):
        number = min(queues)
        front, later = np.concatenate(queues.pop(number)), [state.seed_front[:0]]
        lowest, beyond = number << state.shift, (number + 1) << state.shift
        while len(front):
            offered, size = [], 0
            while len(front := state.settle(front)):
                offered.append(state.offer_from(front))
                reached, offers = offered[-1]
                size += len(front)
                front = reached.compress(offers < lowest)
                if size > _REPORTED:
                    yield size
                    size = 0
            yield size
            if offered:
                reached, offers = map(np.concatenate, zip(*offered, strict=True))
                front = reached.compress((offers >= lowest) & (offers < beyond))
                later.append(reached.compress(offers >= beyond))


def _enqueue(queues: _Queues, state: "_FloodState", voxels: np.ndarray) -> bool:
    """Put the voxels that are still unlabelled in their queues. Returns whether any voxel waits."""
    steps = (state.packed.take(voxels) >> state.shift).astype(np.int16)
    waiting = np.flatnonzero(steps)
    steps, voxels = steps.take(waiting), voxels.take(waiting)
    order = np.argsort(steps, kind="stable")
    voxels, counts = voxels.take(order), np.bincount(steps)
    stops = np.cumsum(counts).tolist()
    for number in np.flatnonzero(counts).tolist():
        queues[number].append(voxels[stops[number - 1] : stops[number]])
    return bool(queues)


class _FloodState:
    """Each voxel is one number: its best step so far plus 1, the label offered with it, its grey level.

    So the better offer is the smaller number, and a neighbour costs one read of memory, which is
    what bounds the speed. A labelled voxel has 0 for its step, and no offer can better that.
    """

    def __init__(
        self, levels: np.ndarray, seeds: np.ndarray, usable: np.ndarray, mark_ties: bool
    ) -> None:
        self.shift = _BITS + int(seeds.max()).bit_length()
        self.below_step = (1 << self.shift) - 1
        self.label_bits = self.below_step & ~TOP_LEVEL
        kind = np.int32 if self.shift + _BITS < 32 else np.int64
        free = usable & (seeds == 0)
        self.shape = tuple(length + 2 for length in levels.shape)
        self.inside = (slice(1, -1),) * levels.ndim
        state, seed_front = np.zeros(self.shape, kind), np.zeros(self.shape, bool)

        def fill(slab: slice) -> None:
            wide, own = with_halo(slab)
            near = over_faces(np.maximum, free[wide])[own]
            seed_front[self.inside][slab] = near & usable[slab] & ~free[slab]
            packed = (seeds[slab] * usable[slab]).astype(kind) << _BITS | levels[slab]
            state[self.inside][slab] = packed | free[slab] * kind(TOP_LEVEL << self.shift)

        list(in_threads(fill, slabs(levels.shape)))
        self.packed: np.ndarray = state.ravel()
        self.seed_front = np.flatnonzero(seed_front)
        # The same with the order of labels reversed: a tie shows as two different winners.
        self.rivals = self.packed.copy() if mark_ties else None
        strides = [
            int(np.prod(self.shape[axis + 1 :]))
            for axis in range(levels.ndim)
            if levels.shape[axis] > 1
        ]
        self.offsets = np.array([[sign * stride] for stride in strides for sign in (1, -1)])

    def offer_from(self, front: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Offer the front's labels to its neighbours. Returns those that take one, with the offers."""
        if len(front) > _CACHED:
            parts = (front[start : start + _CACHED] for start in range(0, len(front), _CACHED))
            reached, offers = zip(*map(self.offer_from, parts), strict=True)
            return np.concatenate(reached), np.concatenate(offers)
        beside = front + self.offsets
        own, theirs = self.packed.take(front, mode="wrap"), self.packed.take(beside, mode="wrap")
        grey = theirs & TOP_LEVEL
        offered = grey - (own & TOP_LEVEL)
        np.abs(offered, out=offered)
        offered <<= self.shift
        offered += grey
        offered += (own & self.label_bits) | (self.below_step + 1)
        if self.rivals is not None:
            open_ = theirs > self.below_step
            np.minimum.at(self.rivals, beside[open_], offered[open_] ^ self.label_bits)
        better = (offered < theirs).ravel().nonzero()[0]
        beside, offered = beside.take(better, mode="wrap"), offered.take(better, mode="wrap")
        np.minimum.at(self.packed, beside, offered)
        return beside, offered

    def settle(self, voxels: np.ndarray) -> np.ndarray:
        """Label the voxels that are not yet, and return them, each once."""
        if len(voxels) > _LONG_FRONT:
            short = voxels.astype(np.uint32)  # Twice as quick to sort
            short.sort()
            voxels = short.astype(np.intp)
        else:
            voxels.sort()
        if len(voxels) > _CACHED:  # Each part is written while it is still in the cache.
            starts = range(0, len(voxels), _CACHED)
            return np.concatenate([self._label(voxels[at : at + _CACHED]) for at in starts])
        return self._label(voxels)

    def _label(self, voxels: np.ndarray) -> np.ndarray:
        state = self.packed.take(voxels, mode="wrap")
        new = state > self.below_step
        new[1:] &= voxels[1:] != voxels[:-1]
        self.packed[voxels] = state & self.below_step
        return voxels.compress(new)

    def result(self, kind: type) -> np.ndarray:
        def labels_of(state: np.ndarray, rivals: np.ndarray | None = None) -> np.ndarray:
            labels = state & self.label_bits
            if rivals is not None:
                labels *= (rivals <= self.below_step) | (~rivals & self.label_bits == labels)
            return (labels >> _BITS).astype(kind)

        both = (one for one in (self.packed, self.rivals) if one is not None)
        return by_slabs(labels_of, *(one.reshape(self.shape)[self.inside] for one in both))
