"""Labelling by the nearest level, with a Potts prior solved by iterated conditional modes.

Each round decides all voxels at once, from the labels of the round before (Besag 1986).
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..core.progress import Progress
from ..core.threads import in_threads, slabs, with_halo
from ..imageops.morphology import over_cube
from .labelling import OUTSIDE
from .stack import Stack
from .tracking import Track

_CUBE = 27
_CLASS_BITS = 8  # A score and a class are packed into one integer, whose maximum picks both.

# Empirical.
_ROUNDS = 3  # A boundary moves by one voxel a round at most.
_NEIGHBOUR_WEIGHT = 0.35  # Log odds for each neighbour: 26 outvote a level 4.3 spreads off.
_SLAB_SLICES = (8, 24)  # Enough for the halo to add little work, but fewer of large slices,
_SLAB_VOXELS = 1 << 23  # to bound each thread's memory


def label_by_levels(
    stack: Stack, tracks: list[Track], polish: bool, progress: Progress
) -> np.ndarray:
    """For each voxel of the wanted slices: its track counted from 1, or `OUTSIDE`."""
    rounds = _ROUNDS if polish else 0

    def label(slab: slice) -> np.ndarray:
        wide, own = with_halo(slab, rounds)
        indices = range(len(stack.wanted))[wide]
        shape = (len(indices), *stack.stored.shape[1:])
        fits, labels = np.empty((len(tracks), *shape), np.uint8), np.empty(shape, np.uint8)
        for place, index in enumerate(indices):
            plane = stack.slices(slice(stack.wanted[index], stack.wanted[index] + 1))[0]
            fits[:, place], labels[place] = _fits(plane, tracks, index)
        outside = (labels == OUTSIDE) * np.uint8(OUTSIDE)
        for _ in range(rounds):
            labels = _voted(labels, fits) | outside
        return labels[own]

    return label_in_slabs(stack, label, progress)


def label_in_slabs(
    stack: Stack, label: Callable[[slice], np.ndarray], progress: Progress
) -> np.ndarray:
    """Gather what `label` gives for runs of the wanted slices, which it counts from 0."""
    labels = np.empty((len(stack.wanted), *stack.stored.shape[1:]), np.uint8)
    pieces = slabs(labels.shape, least=int(np.clip(_SLAB_VOXELS // labels[0].size, *_SLAB_SLICES)))
    for slab, part in zip(pieces, in_threads(label, pieces), strict=True):
        labels[slab] = part
        progress(slab.stop / len(labels), "Labelling")
    return labels


def _fits(plane: np.ndarray, tracks: list[Track], index: int) -> tuple[np.ndarray, np.ndarray]:
    """Each class's log likelihood in votes, from 0 up to the best class's, and that class."""
    outside = np.isnan(plane)
    plane[outside] = 0
    odds = np.zeros((len(tracks), *plane.shape), np.float32)
    labels = np.ones(plane.shape, np.uint8)
    for place, (lower, upper) in enumerate(pairwise(tracks), 1):
        low, high = lower.level[index], upper.level[index]
        variance = (lower.spread[index] ** 2 + upper.spread[index] ** 2) / 2
        above = plane - np.float32((low + high) / 2)
        labels += above > 0
        above *= np.float32(abs(high - low) / variance / _NEIGHBOUR_WEIGHT)
        np.add(odds[place - 1], above, out=odds[place])
    # A class that is more than a whole cube of votes behind cannot win.
    odds -= odds.max(axis=0)
    odds += _CUBE + 1.5
    labels[outside] = OUTSIDE
    return odds.clip(0, None, out=odds).astype(np.uint8), labels


def _voted(labels: np.ndarray, fits: np.ndarray) -> np.ndarray:
    """Of its neighbours' classes, that with most fit and votes. A voxel's own breaks ties."""
    best = np.zeros(labels.shape, np.uint16)
    for label, fit in enumerate(fits, 1):
        own = (labels == label).view(np.uint8)
        votes = over_cube(np.add, own) - own
        score = votes + fit * (votes > 0)
        score += score + own
        packed = np.left_shift(score, _CLASS_BITS, dtype=np.uint16)
        packed |= label
        np.maximum(best, packed, out=best)
    return best.astype(np.uint8)
