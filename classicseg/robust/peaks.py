"""The peaks of the histogram of a whole stack's homogeneous windows."""

import numpy as np

_LOW, _HIGH, _BINS = -0.5, 1.5, 1000  # Half the stack's range beyond either end, for corrections
_BIN = (_HIGH - _LOW) / _BINS
_KERNEL_REACH = 4  # Standard deviations

# All are empirical.
_HIGHEST_VALLEY = 0.6  # Of the peak
_SIGNIFICANCE = 3.0  # Poisson standard deviations by which a peak must top its valley
_LEAST_MASS = 0.002  # Of the homogeneous windows outside the largest class


def density(levels: np.ndarray, weights: np.ndarray, bandwidth: float) -> np.ndarray:
    """For each bin, the weight under a Gaussian of height 1 and standard deviation `bandwidth`."""
    place = ((levels - _LOW) / _BIN).clip(0, _BINS - 2)
    lower = place.astype(np.intp)
    upper_part = weights * (place - lower)
    counts = np.bincount(lower, weights - upper_part, _BINS)
    counts += np.bincount(lower + 1, upper_part, _BINS)
    reach = min(int(_KERNEL_REACH * bandwidth / _BIN) + 1, _BINS // 2 - 1)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * _BIN / bandwidth) ** 2)
    return np.convolve(counts, kernel, "same")


def entropy(levels: np.ndarray, weights: np.ndarray, bandwidth: float) -> float:
    """Of the histogram, in nats. The sharper the peaks, the lower."""
    counts = density(levels, weights, bandwidth)
    fractions = counts[counts > 0] / counts.sum()
    return float(-(fractions * np.log(fractions)).sum())


def significant_peaks(levels: np.ndarray, weights: np.ndarray, bandwidth: float) -> np.ndarray:
    """The ascending levels of the highest peak and of those that a deep valley parts from it."""
    counts = density(levels, weights, bandwidth)
    padded = np.pad(counts, 1)
    tops = np.flatnonzero((counts > padded[:-2]) & (counts >= padded[2:]))
    highest = int(counts.argmax())
    others = weights[np.abs(levels - (_LOW + highest * _BIN)) > _KERNEL_REACH * bandwidth].sum()
    kept = [highest]
    for top in tops[tops != highest]:
        peak, valley = counts[top], _valley(counts, top)
        least = max(_SIGNIFICANCE * np.sqrt(peak + valley), _LEAST_MASS * others)
        if valley < _HIGHEST_VALLEY * peak and peak - valley > least:
            kept.append(top)
    return _LOW + _BIN * np.sort(kept)


def nearest_class(levels: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """For each level, the index of the nearest of the ascending peaks."""
    return np.searchsorted((peaks[1:] + peaks[:-1]) / 2, levels)


def _valley(counts: np.ndarray, top: int) -> float:
    """The highest pass that leads from a peak to a higher one."""
    passes = [0.0]
    for side in (counts[top:], counts[top::-1]):
        if len(higher := np.flatnonzero(side > side[0])):
            passes.append(side[: higher[0]].min())
    return max(passes)
