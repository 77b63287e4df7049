"""The flooding step of Thiran, Warscotte and Macq. Any dimension, in linear time.

A voxel waits in the queue numbered by its smallest grey step to a labelled neighbour. The paper's
fictitious voxel makes a queue advance front by front; here a whole front is one array.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..morphology import over_faces
from ..progress import Progress

_BITS = 10
TOP_LEVEL = (1 << _BITS) - 1
_FEW_VOXELS = 150_000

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
    water = _Water(levels, seeds, usable, mark_ties)
    total, done, reported = np.count_nonzero(usable & (seeds == 0)), 0, 0
    for size in (_in_order if total <= _FEW_VOXELS else _in_tiers)(water):
        done += size
        if done > reported + 50_000:
            progress(done / total, "Growing")
            reported = done
    return water.result()


def _in_order(water: "_Water") -> Iterator[int]:
    """The paper's order: after every front, go back to the lowest queue. Yields each front's size."""
    queues: _Queues = defaultdict(list)
    front = water.shore
    while _enqueue(queues, water, water.offer_from(front)[0]):
        front = water.settle(np.concatenate(queues.pop(min(queues))))
        yield len(front)


def _in_tiers(water: "_Water") -> Iterator[int]:
    """Empty all queues below the highest one opened so far as one, before its next front.

    The paper's order takes a hundred thousand tiny fronts on a head, and over ten times as long. It
    differs only where two regions enter one zone by equal steps in the same front, which is a tie.
    """
    queues: _Queues = defaultdict(list)
    later = [water.offer_from(water.shore)[0]]
    while _enqueue(queues, water, np.concatenate(later)):
        number = min(queues)
        waiting, later = queues.pop(number), [water.shore[:0]]
        while waiting:
            front, waiting = np.concatenate(waiting), []
            while len(front := water.settle(front)):
                yield len(front)
                reached, steps = water.offer_from(front)
                front = reached[steps < number]
                waiting.append(reached[steps == number])
                later.append(reached[steps > number])


def _enqueue(queues: _Queues, water: "_Water", voxels: np.ndarray) -> bool:
    """Put the voxels that are still unlabelled in their queues. Returns whether any voxel waits."""
    steps = water.steps(voxels).astype(np.int16)
    order = np.argsort(steps, kind="stable")
    numbers, starts = np.unique(steps[order], return_index=True)
    for number, members in zip(numbers.tolist(), np.split(voxels[order], starts[1:]), strict=False):
        if number:
            queues[number].append(members)
    return bool(queues)


class _Water:
    """Each voxel is one number: its best step so far plus 1, the label offered with it, its grey level.

    So the better offer is the smaller number, and a neighbour costs one read of memory, which is
    what bounds the speed. A labelled voxel has 0 for its step, and no offer can better that.
    """

    def __init__(
        self, levels: np.ndarray, seeds: np.ndarray, usable: np.ndarray, mark_ties: bool
    ) -> None:
        self.shift = _BITS + int(seeds.max()).bit_length()
        self.rest = (1 << self.shift) - 1
        self.label_bits = self.rest & ~TOP_LEVEL
        kind = np.int32 if self.shift + _BITS < 32 else np.int64
        free = usable & (seeds == 0)
        state = (
            (seeds * usable).astype(kind) << _BITS | levels | free * kind(TOP_LEVEL << self.shift)
        )
        self.shape = tuple(length + 2 for length in levels.shape)
        self.state = np.pad(state, 1).ravel()
        self.shore = np.flatnonzero(np.pad(over_faces(np.maximum, free) & usable & ~free, 1))
        # The same with the order of labels reversed: a tie shows as two different winners.
        self.rivals = self.state.copy() if mark_ties else None
        strides = [
            int(np.prod(self.shape[axis + 1 :]))
            for axis in range(levels.ndim)
            if levels.shape[axis] > 1
        ]
        self.offsets = np.array([[sign * stride] for stride in strides for sign in (1, -1)])

    def steps(self, voxels: np.ndarray) -> np.ndarray:
        return self.state.take(voxels) >> self.shift

    def offer_from(self, front: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Offer the front's labels to its neighbours. Returns those that take one, with their steps."""
        beside = front + self.offsets
        own, theirs = self.state.take(front), self.state.take(beside)
        grey = theirs & TOP_LEVEL
        offers = np.abs(grey - (own & TOP_LEVEL))
        offers += 1
        offers <<= self.shift
        offers |= grey
        offers |= own & self.label_bits
        if self.rivals is not None:
            open_ = theirs > self.rest
            np.minimum.at(self.rivals, beside[open_], offers[open_] ^ self.label_bits)
        better = (offers < theirs).ravel().nonzero()[0]
        beside, offers = beside.ravel().take(better), offers.ravel().take(better)
        np.minimum.at(self.state, beside, offers)
        return beside, offers >> self.shift

    def settle(self, voxels: np.ndarray) -> np.ndarray:
        """Label the voxels that are not yet, and return them, each once."""
        voxels.sort()
        state = self.state.take(voxels)
        new = state > self.rest
        new[1:] &= voxels[1:] != voxels[:-1]
        voxels = voxels[new]
        self.state[voxels] = state[new] & self.rest
        return voxels

    def result(self) -> np.ndarray:
        labels = self.state & self.label_bits
        if self.rivals is not None:
            labels *= (self.rivals <= self.rest) | (~self.rivals & self.label_bits == labels)
        return labels.reshape(self.shape)[(slice(1, -1),) * len(self.shape)] >> _BITS
