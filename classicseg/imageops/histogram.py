"""Histograms without comb artefacts."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts in equal bins, with the grey level at each bin's centre."""

    levels: np.ndarray
    counts: np.ndarray


def histogram_of(values: np.ndarray, low: float, high: float, bins: int = 256) -> Histogram:
    """Count the values between the centres of the first and the last bin.

    Whole-number images have a few distinct levels, which fall unevenly into bins. So each level
    is spread over the usual gap between levels, and the bins are cut from the cumulative count.
    """
    levels = np.linspace(low, high, bins)
    width = levels[1] - levels[0]
    distinct, counts = np.unique(values, return_counts=True)
    distinct = distinct.astype(float)
    gap = float(np.median(np.diff(distinct))) if len(distinct) > 16 else width
    half = min(max(gap, 1e-3 * width), 8 * width) / 2
    edges = np.append(levels - width / 2, high + width / 2)
    # The count below each edge, averaged over that gap, is the slope of its integral.
    mass = np.concatenate([[0], np.cumsum(counts)])
    moment = np.concatenate([[0], np.cumsum(counts * (distinct - low))])

    def integral(upto: np.ndarray) -> np.ndarray:
        index = np.searchsorted(distinct, upto)
        return mass[index] * (upto - low) - moment[index]

    below = (integral(edges + half) - integral(edges - half)) / (2 * half)
    return Histogram(levels, np.round(np.diff(below), 3).clip(0))
