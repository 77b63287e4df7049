"""Matching the classes of one triplet with those of the next.

The paper estimates each triplet alone, and does not say how their classes are matched.
"""

import numpy as np

from .extraction import Candidate

Chain = dict[int, Candidate]
"""One class's candidates, by slice."""

_LINK = 1.5  # Widths. Drift within a triplet adds to the spread, so fast drift widens this too.


def weight(chain: Chain) -> int:
    return sum(candidate.windows for candidate in chain.values())


def link_candidates(found: list[list[Candidate]]) -> list[Chain]:
    """Chains through the candidates of each slice, heaviest first."""
    chains = _consecutive(found)
    # One or two slices can be the flat face of an object, blended with what lies beyond it.
    lasting = [chain for chain in chains if len(chain) >= min(3, (len(found) + 1) // 2)]
    return sorted(_joined(lasting or chains), key=weight, reverse=True)


def _consecutive(found: list[list[Candidate]]) -> list[Chain]:
    """Chains of candidates that follow each other, with at most two slices missed."""
    chains: list[Chain] = []
    for index, candidates in enumerate(found):
        offers = []
        for number, chain in enumerate(chains):
            if index - (latest := next(reversed(chain))) > 3:
                continue
            last = chain[latest]
            for place, candidate in enumerate(candidates):
                apart = abs(candidate.level - last.level) / min(candidate.width, last.width)
                if apart <= _LINK:
                    # Strong pairs first, so that a stray cannot take over a class.
                    strength = np.sqrt(min(candidate.windows, last.windows))
                    offers.append(((apart + 0.5) / strength, number, place))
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
    if len(chain.keys() & other.keys()) > 0.5 * min(len(chain), len(other)):
        return np.inf  # Slice after slice has shown them as two peaks.
    mine, theirs = np.array(list(chain)), np.array(list(other))
    distances = np.abs(mine[:, None] - theirs)
    gaps = []
    for row, column in np.argwhere(distances <= distances.min() + 2)[:60]:
        here, there = mine[row], theirs[column]
        apart = chain[here].level - other[there].level
        drift = main[here].level - main[there].level if {here, there} <= main.keys() else 0
        gaps.append(
            min(abs(apart), abs(apart - drift)) / min(chain[here].width, other[there].width)
        )
    return float(np.median(gaps))
