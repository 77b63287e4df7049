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


def enhanced_mode(means: np.ndarray, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Enhanced mode detection, from the analysis windows along the last axis.

    Windows whose deviation is an outlier lie across an edge, and have no say in the mode. Where the
    rest fall in two even groups, the middle of their shortest half lies between the groups. So the
    result is that of the windows round the one nearest to it.
    """
    spread, scale = shortest_half(deviations)
    on_edge = deviations > ((spread + 2 * scale) * (1 + 1e-4))[..., None]
    means = np.where(on_edge, np.nan, means)
    apart = np.abs(means - shortest_half(means)[0][..., None])
    nearest = apart <= np.fmin.reduce(apart, axis=-1, keepdims=True) * (1 + 1e-4)
    mode = np.where(nearest, means, np.inf).min(axis=-1, keepdims=True)
    alike = np.abs(means - mode) <= 0.7 * spread[..., None]
    return means.mean(axis=-1, where=alike), deviations.mean(axis=-1, where=alike)
