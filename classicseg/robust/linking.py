"""Matching the classes of one triplet with those of the next.

The paper estimates each triplet alone, and does not say how their classes are matched.
"""

import numpy as np

from .extraction import Candidate

Chain = dict[int, Candidate]
"""One class's candidates, by slice."""

# All are empirical.
_LINK = 1.5  # Widths. Drift within a triplet adds to the spread, so fast drift widens this too.
_MOST_MISSED = 2  # Slices in a row in which a chain may have no candidate
# One or two slices can be an object's flat face, blended with what lies beyond.
_SHORTEST_CHAIN = 3
_LEAST_COST = 0.5  # Widths added to every link, so that strength decides between close ones
# Chains side by side for more than this fraction of the shorter are two classes.
_MOST_SHARED = 0.5
# Chains are compared up to this far beyond their closest approach, to outvote noise.
_NEAR_SLICES = 2
_MOST_COMPARISONS = 60  # Between two chains, to bound the time


def weight(chain: Chain) -> int:
    """The number of data windows that speak for a chain."""
    return sum(candidate.windows for candidate in chain.values())


def link_candidates(found: list[list[Candidate]]) -> list[Chain]:
    """Chains through the candidates of each slice, heaviest first."""
    chains = _consecutive(found)
    shortest = min(_SHORTEST_CHAIN, (len(found) + 1) // 2)
    lasting = [chain for chain in chains if len(chain) >= shortest]
    return sorted(_joined(lasting or chains), key=weight, reverse=True)


def _consecutive(found: list[list[Candidate]]) -> list[Chain]:
    """Chains of candidates that follow each other, with few slices missed."""
    chains: list[Chain] = []
    for index, candidates in enumerate(found):
        offers = []
        for number, chain in enumerate(chains):
            latest = next(reversed(chain))
            if index - latest - 1 > _MOST_MISSED:
                continue
            last = chain[latest]
            for place, candidate in enumerate(candidates):
                apart = abs(candidate.level - last.level) / min(candidate.width, last.width)
                if apart <= _LINK:
                    # Strong pairs first, so that a stray cannot take over a class.
                    strength = np.sqrt(min(candidate.windows, last.windows))
                    offers.append(((apart + _LEAST_COST) / strength, number, place))
        free = dict(enumerate(candidates))
        for _, number, place in sorted(offers):
            if place in free and index not in chains[number]:
                chains[number][index] = free.pop(place)
        chains += [{index: candidate} for candidate in free.values()]
    return chains


def _joined(chains: list[Chain]) -> list[Chain]:
    """Make one class of chains that have the same level where they come nearest to each other."""
    joined: list[Chain] = []
    for chain in sorted(chains, key=weight, reverse=True):
        gaps = [_gap(chain, other, joined[0]) for other in joined]
        if gaps and min(gaps) <= _LINK:
            home = joined[int(np.argmin(gaps))]
            home.update({index: c for index, c in chain.items() if index not in home})
        else:
            joined.append(dict(chain))
    return joined


def _gap(chain: Chain, other: Chain, main: Chain) -> float:
    """How many widths apart two chains are, as they stand or after the main class's drift."""
    if len(chain.keys() & other.keys()) > _MOST_SHARED * min(len(chain), len(other)):
        return np.inf  # Slice after slice has shown them as two peaks.
    mine, theirs = np.array(list(chain)), np.array(list(other))
    distances = np.abs(mine[:, None] - theirs)
    gaps = []
    nearest = np.argwhere(distances <= distances.min() + _NEAR_SLICES)
    for row, column in nearest[:_MOST_COMPARISONS]:
        here, there = mine[row], theirs[column]
        apart = chain[here].level - other[there].level
        drift = main[here].level - main[there].level if {here, there} <= main.keys() else 0
        gaps.append(
            min(abs(apart), abs(apart - drift)) / min(chain[here].width, other[there].width)
        )
    return float(np.median(gaps))
