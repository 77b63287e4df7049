"""A small perceptron that learns where a logistic model errs, and corrects its log odds."""

from dataclasses import dataclass

import numpy as np
import scipy

# Values with no source named were chosen on the hearts and hippocampus crops of docs/benchmark.md.
_UNITS = 32  # In the one hidden layer
_STEPS, _BATCH = 1500, 256  # Twice as many steps gain nothing.
_RATE = 0.01  # Of the first step; it falls to 0.
_DECAY = 1e-3  # The pull towards no correction
_MOMENTUM, _MEMORY = 0.9, 0.99  # Adam's running means of the gradient and of its square


@dataclass(frozen=True, eq=False)
class Perceptrons:
    """One for each structure: `hidden` is ``(structures, inputs, units)``, `output` lacks the inputs."""

    hidden: np.ndarray
    output: np.ndarray

    def correction(self, number: int, inputs: np.ndarray) -> np.ndarray:
        """What to add to one structure's log odds, for each row of inputs."""
        return np.maximum(inputs @ self.hidden[number], 0) @ self.output[number]


def learn_correction(
    inputs: np.ndarray, odds: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One structure's hidden and output weights, by Adam on the cross-entropy of the corrected odds."""
    rng, width = np.random.default_rng(0), inputs.shape[1]
    weights = np.zeros((width + 1, _UNITS), np.float32)
    hidden, output = weights[:-1], weights[-1]
    hidden[:] = rng.normal(0, width**-0.5, hidden.shape)
    mean, square = np.zeros_like(weights), np.zeros_like(weights)
    for step in range(_STEPS if len(inputs) else 0):
        batch = rng.integers(len(inputs), size=_BATCH)
        rows = inputs[batch]
        active = np.maximum(rows @ hidden, 0)
        error = (scipy.special.expit(odds[batch] + active @ output) - inside[batch]) / _BATCH
        slope = np.vstack([rows.T @ ((active > 0) * output * error[:, None]), error @ active])
        slope += _DECAY * weights
        mean += (1 - _MOMENTUM) * (slope - mean)
        square += (1 - _MEMORY) * (np.square(slope) - square)
        weights -= _RATE * (1 - step / _STEPS) * mean / (np.sqrt(square) + 1e-8)
    return hidden, output
