"""The flooding step of Thiran, Warscotte and Macq. Any dimension, in linear time.

A voxel waits in the queue numbered by its smallest grey step to a labelled neighbour. The paper's
fictitious voxel makes a queue advance front by front; here a whole front is one array.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..morphology import over_faces
from ..progress import Progress

MOST_QUEUES = 1023
_FEW_VOXELS = 150_000
_DONE = -1

_Queues = defaultdict[int, list[np.ndarray]]


def flood(
    levels: np.ndarray, seeds: np.ndarray, usable: np.ndarray, mark_ties: bool, progress: Progress
) -> np.ndarray:
    """Grow the seeds over the usable voxels that they can reach.

    Args:
        levels: Whole grey levels, int16. Steps of `MOST_QUEUES` and more share the last queue.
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
    while _enqueue(queues, water, water.offer_from(front)):
        front = water.settle(np.concatenate(queues.pop(min(queues))))
        yield len(front)


def _in_tiers(water: "_Water") -> Iterator[int]:
    """Empty all queues below the highest one opened so far as one, before its next front.

    The paper's order takes a hundred thousand tiny fronts on a head, and over ten times as long. It
    differs only where two regions enter one zone by equal steps in the same front, which is a tie.
    """
    queues: _Queues = defaultdict(list)
    later = [water.offer_from(water.shore)]
    while _enqueue(queues, water, np.concatenate(later)):
        number = min(queues)
        waiting, later = queues.pop(number), [water.shore[:0]]
        while waiting:
            front, waiting = np.concatenate(waiting), []
            while len(front := water.settle(front)):
                yield len(front)
                reached = water.offer_from(front)
                steps = water.steps(reached)
                front = reached[steps < number]
                waiting.append(reached[steps == number])
                later.append(reached[steps > number])


def _enqueue(queues: _Queues, water: "_Water", voxels: np.ndarray) -> bool:
    """Put the voxels that are still unlabelled in their queues. Returns whether any voxel waits."""
    steps = water.steps(voxels).astype(np.int16)
    order = np.argsort(steps, kind="stable")
    numbers, starts = np.unique(steps[order], return_index=True)
    for number, members in zip(numbers.tolist(), np.split(voxels[order], starts[1:]), strict=False):
        if number != _DONE:
            queues[number].append(members)
    return bool(queues)


class _Water:
    """The best offer that each voxel has had, as one number: the step, then the label."""

    def __init__(
        self, levels: np.ndarray, seeds: np.ndarray, usable: np.ndarray, mark_ties: bool
    ) -> None:
        self.bits = int(seeds.max()).bit_length()
        self.kind = np.int32 if self.bits <= 21 else np.int64
        labels = np.pad(seeds * usable, 1)
        free = np.pad(usable & (seeds == 0), 1)
        self.shape = labels.shape
        self.shore = np.flatnonzero(over_faces(np.maximum, free) & (labels > 0))
        self.labels, self.grey = labels.ravel(), np.pad(levels, 1).ravel()
        self.offers = np.where(free, self.kind(MOST_QUEUES << self.bits), self.kind(_DONE)).ravel()
        # The same with the order of labels reversed: a tie shows as two different winners.
        self.rivals = self.offers.copy() if mark_ties else None
        strides = [
            int(np.prod(self.shape[axis + 1 :]))
            for axis in range(levels.ndim)
            if levels.shape[axis] > 1
        ]
        self.offsets = np.array([sign * stride for stride in strides for sign in (1, -1)])
        self.label_mask = (1 << self.bits) - 1

    def steps(self, voxels: np.ndarray) -> np.ndarray:
        return self.offers.take(voxels) >> self.bits

    def offer_from(self, front: np.ndarray) -> np.ndarray:
        """Offer the front's labels to its neighbours. Returns those that now have a smaller step."""
        beside = (front[:, None] + self.offsets).ravel()
        before = self.offers.take(beside)
        open_ = (before != _DONE).nonzero()[0]
        beside, sources = beside.take(open_), front.take(open_ // len(self.offsets))
        steps = np.minimum(
            np.abs(self.grey.take(beside) - self.grey.take(sources)), MOST_QUEUES - 1
        )
        offers = (steps.astype(self.kind) << self.bits) | self.labels.take(sources)
        np.minimum.at(self.offers, beside, offers)
        if self.rivals is not None:
            np.minimum.at(self.rivals, beside, offers ^ self.label_mask)
        return beside[steps < before.take(open_) >> self.bits]

    def settle(self, voxels: np.ndarray) -> np.ndarray:
        """Label the voxels that are not yet, and return them, each once."""
        voxels = voxels[self.offers.take(voxels) != _DONE]
        voxels.sort()
        first = np.ones(len(voxels), bool)
        np.not_equal(voxels[1:], voxels[:-1], out=first[1:])
        voxels = voxels[first]
        self.labels[voxels] = self.offers.take(voxels) & self.label_mask
        self.offers[voxels] = _DONE
        return voxels

    def result(self) -> np.ndarray:
        labels = self.labels
        if self.rivals is not None:
            labels = labels * ((self.rivals == _DONE) | (~self.rivals & self.label_mask == labels))
        return labels.reshape(self.shape)[(slice(1, -1),) * len(self.shape)]
