"""Merging volume primitives, smallest first, by Student's t. Sijbers et al., equation 8."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.progress import Progress
from ..imageops.components import roots_of
from .region_graph import RegionGraph

_ROUNDING = 1e-9  # So that 0.29 of 100 basins is 29, which floating point makes 28.999...


@dataclass(frozen=True, eq=False)
class MergeOrder:
    """Basins are numbered 1 to `count`. Merge n puts region `absorbed[n]` into region `into[n]`."""

    count: int
    absorbed: np.ndarray
    into: np.ndarray

    def regions(self, level: float) -> np.ndarray:
        """Each basin's region, numbered from 1, once the fraction `level` of them is merged away."""
        done = merges_at(self.count, level)
        home = np.arange(self.count + 1, dtype=np.int32)
        home[self.absorbed[:done]] = self.into[:done]
        home = roots_of(home)
        return (np.cumsum(home == np.arange(len(home)), dtype=np.int32) - 1)[home]


def merges_at(count: int, level: float) -> int:
    return int(count * level + _ROUNDING)


def merge_order(
    basins: np.ndarray,
    count: int,
    image: np.ndarray,
    least_variance: float,
    level: float,
    progress: Progress,
) -> MergeOrder:
    """Merge the smallest region with its most similar neighbour, until the fraction `level` is merged.

    `least_variance` is a floor under the pooled variance, for regions of one voxel or one value.
    Of regions equally small or alike, the lower number goes first.
    """
    absorbed, into = [np.empty(0, np.int32)], [np.empty(0, np.int32)]
    wanted = left = merges_at(count, level)
    if not wanted:
        return MergeOrder(count, absorbed[0], into[0])
    graph = RegionGraph.of(basins, count, image)
    while left and len(graph.links):
        report = partial(progress, 1 - left / wanted, "Merging")
        # A merge takes at most two regions out of the queue.
        queue = _smallest(graph)[: 2 * left]
        targets = _choices(graph, queue, least_variance, report)
        sources, targets = queue[targets > 0][:left], targets[targets > 0][:left]
        graph.merge(sources, targets)
        absorbed.append(sources)
        into.append(targets)
        left -= len(sources)
    return MergeOrder(count, *(np.concatenate(one).astype(np.int32) for one in (absorbed, into)))


def _smallest(graph: RegionGraph) -> np.ndarray:
    """In turn, the regions with a neighbour that are under twice the size of the smallest such.

    One of them that absorbs another is then larger than all of them. So in its turn each is either
    as it is now, or is passed over.
    """
    regions = np.flatnonzero(np.diff(graph.starts))
    sizes = graph.size[regions]
    small = sizes < 2 * sizes.min()
    return regions[small][np.argsort(sizes[small], kind="stable")]


def _choices(
    graph: RegionGraph, queue: np.ndarray, least_variance: float, report: Callable[[], object]
) -> np.ndarray:
    """The region that each of the queue merges into in its turn, or 0 if it has grown by then.

    A choice depends only on earlier ones. So all are made at once, and those beside an earlier one
    that has changed are made again. That settles on the result of taking them one by one.
    """
    never = len(queue)
    turn_of = np.full(len(graph.size), never)
    turn_of[queue] = np.arange(never)
    target_of = np.zeros(len(graph.size), np.intp)
    turns = np.arange(never)
    while len(turns):
        report()
        growth = _Growth(graph, queue, target_of[queue])
        chosen = np.zeros(len(turns), np.intp)
        untouched = growth.first_turn[queue[turns]] > turns
        now = turns[untouched]
        others, counts = graph.neighbours(queue[now])
        when = np.repeat(now, counts)
        gone = np.flatnonzero((turn_of[others] < when) & (target_of[others] > 0))
        others[gone] = target_of[others[gone]]
        own = [np.repeat(column[queue[now]], counts) for column in graph.moments]
        t_squared = _t_squared(own, growth.moments_before(others, when), least_variance)
        firsts = np.cumsum(counts) - counts
        others[t_squared > np.repeat(np.minimum.reduceat(t_squared, firsts), counts)] = len(turn_of)
        chosen[untouched] = np.minimum.reduceat(others, firsts)

        changed = chosen != target_of[queue[turns]]
        turns, chosen = turns[changed], chosen[changed]
        # The turn after which each region is not what the choices took it for
        stale = np.full(len(turn_of), never)
        for regions in (queue[turns], target_of[queue[turns]], chosen):
            np.minimum.at(stale, regions, turns)
        target_of[queue[turns]] = chosen
        stale[0] = never
        stale[queue] = np.minimum(stale[queue], stale[target_of[queue]])
        regions = np.flatnonzero(stale < never)
        others, counts = graph.neighbours(regions)
        again = np.zeros(never + 1, bool)
        later = turn_of[others]
        again[later[later > np.repeat(stale[regions], counts)]] = True
        again[:never] |= stale[queue] < np.arange(never)
        turns = np.flatnonzero(again[:never])
    return target_of[queue]


def _t_squared(
    first: Sequence[np.ndarray], second: Sequence[np.ndarray], least_variance: float
) -> np.ndarray:
    """Equation 8, squared, from the sizes, means and scatters of two sets of regions."""
    (n, mean, scatter), (m, other_mean, other_scatter) = first, second
    both = n + m
    variance = np.maximum((scatter + other_scatter) / np.maximum(both - 2, 1), least_variance)
    return np.square(other_mean - mean) * n * m / (both * variance)


class _Growth:
    """How the regions grow, turn by turn, if those of `queue` merge into `targets` (0 for none)."""

    def __init__(self, graph: RegionGraph, queue: np.ndarray, targets: np.ndarray) -> None:
        turns = np.flatnonzero(targets)
        self._keys = np.sort(targets[turns] << 32 | turns)
        targets, turns = self._keys >> 32, self._keys & 0xFFFFFFFF
        self._before = graph.moments
        sums = graph.gains(queue[turns], targets)
        # Running sums for each target, by doubling. One cumsum would round them by the others'.
        step = 1
        while len(same := np.flatnonzero(targets[step:] == targets[:-step])):
            for column in sums:
                column[same + step] += column[same]
            step *= 2
        self._after = graph.grown(targets, sums)
        self.first_turn = np.full(len(graph.size), len(queue))
        np.minimum.at(self.first_turn, targets, turns)
        self._turns, self._last = turns, np.zeros(len(graph.size), np.intp)
        np.maximum.at(self._last, targets, np.arange(len(targets)))

    def moments_before(self, regions: np.ndarray, turns: np.ndarray) -> list[np.ndarray]:
        """The size, mean and scatter of each region just before a turn."""
        moments = [column[regions] for column in self._before]
        grown = np.flatnonzero(self.first_turn[regions] < turns)
        regions, turns = regions[grown], turns[grown]
        latest = self._last[regions]
        early = np.flatnonzero(self._turns[latest] >= turns)
        latest[early] = np.searchsorted(self._keys, regions[early] << 32 | turns[early]) - 1
        for column, after in zip(moments, self._after, strict=True):
            column[grown] = after[latest]
        return moments
