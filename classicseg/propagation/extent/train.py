"""Fit the weights of the cues: ``python -m classicseg.propagation.extent.train --help``."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy

from ...core.errors import ClassicSegError
from ...imageops.resample import labels_on_grid
from ...io import read_volume
from ...io.whole import write_text
from ...io.write import check_output
from .cues import Cues
from .deciding import Model, Weights, decided
from .examples import Example, examples_in

_RESULT_CUES = (
    "constant",
    "shape",
    "local intensity",
    "tracked",
    "not tracked",
    "tracked to an end",
    "walk",
)
_START = {"shape": 1.0, "walk": 2.0}  # The other weights start from 0.
_EPOCHS, _BATCH, _RATE = 3, 3, 0.05
_MOMENTUM, _SCALE_MOMENTUM = 0.9, 0.99  # Adam's (Kingma and Ba 2015)
_SHARPNESS = 3  # Of the soft Dice, in log odds


def fitted(examples: Sequence[Example], epochs: int = _EPOCHS) -> Model:
    """Maximise the mean soft Dice, by Adam through the last round's walk."""
    evidence = examples[0].evidence
    names = list(evidence.given(examples[0].truth))
    values = np.array([[_START.get(name, 0)] * 2 for name in (*names, *_RESULT_CUES)], np.float32)
    # The model's weights are views of `values`.
    model = Model(
        dict(zip(names, values, strict=False)),
        dict(zip(_RESULT_CUES, values[len(names) :], strict=True)),
    )
    rng = np.random.default_rng(0)
    order = np.concatenate([rng.permutation(len(examples)) for _ in range(epochs)])
    batches = np.array_split(order, max(len(order) // _BATCH, 1))
    mean, square = np.zeros_like(values), np.zeros_like(values)
    for done, batch in enumerate(batches, 1):
        slope = np.mean([_gradient(examples[index], model) for index in batch], axis=0)
        mean += (1 - _MOMENTUM) * (slope - mean)
        square += (1 - _SCALE_MOMENTUM) * (slope**2 - square)
        step = mean / (1 - _MOMENTUM**done) / np.sqrt(square / (1 - _SCALE_MOMENTUM**done) + 1e-12)
        values -= _RATE * (1 - (done - 1) / len(batches)) * step
    return model


def _gradient(example: Example, model: Model) -> np.ndarray:
    """Of one example's loss: a row for each weight of the walk, then of the result."""
    evidence, truth = example.evidence, example.truth
    decision, beyond = decided(evidence, model), evidence.beyond
    soft = scipy.special.expit(_SHARPNESS * decision.log_odds)
    sizes = soft.sum() + truth.sum()
    dice = 2 * (soft * truth).sum() / sizes
    by_result = (dice - 2 * truth) / sizes * _SHARPNESS * soft * (1 - soft)
    # The walk is linear and symmetric, so one more solution carries the gradient back through it.
    by_walk = 4 * model.result["walk"][beyond.astype(int)] * by_result * sizes
    by_source = evidence.walker.solved(by_walk, np.zeros_like(by_walk)) / sizes
    chance = decision.probabilities
    by_odds = by_source * evidence.walker.pull * (1 - evidence.grid.decided) * chance * (1 - chance)

    def rows(slope: np.ndarray, weights: Weights, cues: Cues) -> list[list[float]]:
        parts = slope * ~beyond, slope * beyond
        return [[float((part * cues[name]).sum()) for part in parts] for name in weights]

    return np.array(
        rows(by_odds, model.walk, decision.cues) + rows(by_result, model.result, decision.cues)
    )


def as_text(model: Model) -> str:
    """JSON, with a line for each cue."""

    def lines(weights: Weights) -> str:
        return ",\n".join(
            f"    {json.dumps(name)}: {pair.astype(float).round(2).tolist()}"
            for name, pair in weights.items()
        )

    return f'{{\n  "walk": {{\n{lines(model.walk)}\n  }},\n  "result": {{\n{lines(model.result)}\n  }}\n}}\n'


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Fit the weights of propagation's cues.")
    parser.add_argument(
        "scans", nargs="+", type=Path, help="NAME_T1 files, each beside its NAME_labels"
    )
    parser.add_argument("-o", "--output", required=True, type=Path, help="a .json file")
    options = parser.parse_args(arguments)
    rng = np.random.default_rng(0)
    examples: list[Example] = []
    try:
        check_output(options.output, endings=[".json"])
        for path in options.scans:
            scan = read_volume(path)
            labels = read_volume(path.with_name(path.name.replace("_T1", "_labels")))
            examples.extend(examples_in(scan, labels_on_grid(labels, scan), rng))
        write_text(options.output, as_text(fitted(examples)))
    except ClassicSegError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
