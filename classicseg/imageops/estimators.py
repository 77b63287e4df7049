"""Robust location and scale. Garza-Jinich, Meer and Medina, section 2."""

import numpy as np

NORMAL_SCALE = 1.4826
"""Turns half the width of the shortest half into a standard deviation, for normal inliers."""


def shortest_half(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode and the scale along the last axis: the least-median-of-squares estimates.

    NaN is left out; at least one value in a row must be a number. Of equally short halves, the
    modes are averaged.
    """
    ordered = np.sort(values, axis=-1)
    size = ordered.shape[-1]
    count = size - np.isnan(ordered).sum(axis=-1, keepdims=True)
    starts = np.arange((size + 1) // 2)
    lower = ordered[..., : len(starts)]
    upper = np.take_along_axis(ordered, np.minimum(starts + count // 2, size - 1), axis=-1)
    widths = upper - lower
    least = np.fmin.reduce(widths, axis=-1, keepdims=True)
    shortest = widths <= least * (1 + 1e-4)  # Rounding must not break a tie.
    mode = np.where(shortest, lower + upper, 0).sum(axis=-1) / (2 * shortest.sum(axis=-1))
    return mode, NORMAL_SCALE * least[..., 0] / 2
