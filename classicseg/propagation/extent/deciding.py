"""Weighing the cues: rounds of a random walk, and the log odds that they leave."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import scipy

from .cues import Cues, Evidence

WEIGHTS_FILE = Path(__file__).parents[2] / "data" / "propagation.json"
ROUNDS = 3  # Each lets the structure grow or shrink by about a walker's reach. More add nothing.

Weights = dict[str, np.ndarray]
"""For each cue, its weight between drawn slices and its weight beyond them."""


@dataclass(frozen=True, eq=False)
class Model:
    """The weights of the cues in the probabilities that the walk spreads, and in the result."""

    walk: Weights
    result: Weights


@cache
def built_in_model() -> Model:
    """What `train` fitted."""
    stored = json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))
    walk, result = (
        {name: np.array(pair, np.float32) for name, pair in stored[part].items()}
        for part in ("walk", "result")
    )
    return Model(walk, result)


@dataclass(frozen=True, eq=False)
class Decision:
    """The last round's cues and the probabilities that its walk began with, and the log odds."""

    cues: Cues
    probabilities: np.ndarray
    log_odds: np.ndarray


def decided(evidence: Evidence, model: Model) -> Decision:
    grid = evidence.grid
    estimate = scipy.special.expit(evidence.cues["shape"])
    for _ in range(ROUNDS):
        cues = evidence.given(estimate)
        probabilities = scipy.special.expit(_weighted(cues, model.walk, evidence.beyond))
        estimate = evidence.walker.spread(probabilities * (1 - grid.decided) + grid.inside)
    cues["walk"] = 4 * estimate - 2
    return Decision(cues, probabilities, _weighted(cues, model.result, evidence.beyond))


def _weighted(cues: Cues, weights: Weights, beyond: np.ndarray) -> np.ndarray:
    total = np.zeros(cues["shape"].shape, np.float32)
    for name, pair in weights.items():
        total += pair[beyond.astype(int)] * cues[name]
    return total
