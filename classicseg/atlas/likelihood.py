"""The grey levels of each class, learned from the scan as histograms by expectation-maximisation.

After Ashburner and Friston (2005) and Puonti, Iglesias and Van Leemput (2016), with histograms in
place of their Gaussians: skull and scalp have no single level.
"""

import numpy as np

from .space import Tissue

# Empirical, on the heads of the benchmark.
_BINS = 40  # Even in the root of the level, so that dark classes are told apart too
_BIN_BLUR = 0.7
_FINENESS = 8  # Steps between two bins when a histogram is read
_PSEUDO_COUNT = 2.0  # A class that is out of view gets the histogram of the whole scan.
_OUTLIERS = 0.03  # The fraction of any class that may be lesion or artefact
_ROUNDS = 2
RANGE = 3.0
"""The top of the histograms, with the brain at 1."""

# What holds in every MR contrast: above these levels, a class's likelihood falls to this fraction.
_DARK = {Tissue.AIR: ((0.25, 0.5), 0.1), Tissue.BONE: ((0.45, 0.8), 0.2)}
# Likewise on the way from the level of CSF (0) to that of white matter (1). Without it, thin
# ventricles learn the level of the white matter that covers their prior.
_FLUID = {Tissue.VENTRICLE: ((0.35, 0.7), 0.03), Tissue.CSF: ((0.6, 1.0), 0.3)}
_SURE_WHITE, _SURE_GREY, _LIKELY_VENTRICLE = 0.8, 0.6, 0.4
_VENTRICLE_TAIL = 0.05  # Even the thinnest ventricles fill this fraction of their prior.

_LEVELS = RANGE * (np.arange(_BINS + 1) / _BINS) ** 2
_KERNEL = np.exp(-0.5 * (np.subtract.outer(*[np.arange(_BINS + 1)] * 2) / _BIN_BLUR) ** 2)
_KERNEL /= _KERNEL.sum(axis=0)


def learned(
    priors: np.ndarray,
    levels: np.ndarray,
    before: np.ndarray | None,
    limits: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Each class's histogram over that of all points, ``(bins, classes)``.

    Args:
        priors: Of the points, ``(n, classes)``.
        levels: Of the points, with the brain near 1.
        before: The table to go on from, if any.
        limits: What `physical_limits` gives.
    """
    bins = np.rint(_binned(levels)).astype(np.uint8)
    order = np.argsort(bins, kind="stable")
    bins, priors = bins[order], priors[order]
    filled, starts = np.unique(bins, return_index=True)
    overall = (_KERNEL @ np.bincount(bins, minlength=_BINS + 1) / len(bins) + 1e-6)[:, None]
    table = np.ones((_BINS + 1, priors.shape[1]), np.float32) if before is None else before
    for _ in range(_ROUNDS):
        counts = np.zeros(table.shape)
        counts[filled] = np.add.reduceat(normalised(priors * table.take(bins, 0)), starts)
        counts = (_KERNEL @ counts + _PSEUDO_COUNT * overall) * limits
        table = ((1 - _OUTLIERS) * counts / counts.sum(axis=0) / overall + _OUTLIERS).astype("f4")
    return table


def evidence_for(table: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The table's rows at these levels, ``(n, classes)``."""
    steps = np.arange(_BINS * _FINENESS + 1) / _FINENESS
    fine = np.stack([np.interp(steps, np.arange(_BINS + 1), one) for one in table.T], axis=1)
    return fine.astype(np.float32).take(np.rint(_binned(levels) * _FINENESS).astype(np.intp), 0)


def normalised(weights: np.ndarray) -> np.ndarray:
    return weights / np.einsum("nk->n", weights)[:, None]


def physical_limits(priors: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Factors ``(bins, classes)`` that keep air and bone dark, and CSF unlike white matter."""
    limits = np.ones((_BINS + 1, len(Tissue)))
    for tissue, (between, least) in _DARK.items():
        limits[:, tissue] = np.interp(np.sqrt(_LEVELS), np.sqrt(between), [1, least])
    csf, _, white = np.sqrt(first_levels(priors, levels))
    whiteness = (np.sqrt(_LEVELS) - csf) / (white - csf or 1)
    for tissue, (between, least) in _FLUID.items():
        limits[:, tissue] = np.interp(whiteness, between, [1, least])
    return limits


def first_levels(priors: np.ndarray, levels: np.ndarray) -> tuple[float, float, float]:
    """CSF, grey and white matter by the priors alone. CSF is the ventricles' more extreme tail."""

    def likeliest(tissue: Tissue, least: float) -> np.ndarray:
        prior = priors[:, tissue]
        return levels[prior >= min(least, prior.max())]

    white = float(np.median(likeliest(Tissue.WHITE, _SURE_WHITE)))
    grey = float(np.median(likeliest(Tissue.GREY, _SURE_GREY)))
    ventricles = likeliest(Tissue.VENTRICLE, _LIKELY_VENTRICLE)
    low, high = np.quantile(ventricles, [_VENTRICLE_TAIL, 1 - _VENTRICLE_TAIL]).tolist()
    return low if min(white, grey) - low > high - max(white, grey) else high, grey, white


def _binned(levels: np.ndarray) -> np.ndarray:
    return np.sqrt(np.clip(levels / np.float32(RANGE), 0, 1)) * _BINS
