"""Comparing the intensities of two images that differ in scale and bias field."""

import numpy as np

from .sampling import Image, blur

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_CONTRAST_REACH = 3.0  # Sigma of the local mean and deviation, in units of the detail
_CONTRAST_FLOOR = (
    0.03  # Of a high local variance; it keeps homogeneous regions from becoming noise.
)
_HIGH_CONTRAST = 90  # The percentile that stands for a high local variance
_BIAS_SIGMA = 10.0  # Voxels over which the bias fields of the two images may drift apart
_MISMATCH = (
    0.5  # Standard deviations of the model; a larger difference is taken for another tissue.
)
_LEAST_WEIGHT = 1e-4  # Keeps a local mean finite where nothing counts.


def local_contrast(scan: Image, voxel: float) -> Image:
    """The scan at a detail of `voxel` mm, less its local mean and over its local deviation."""
    small = scan.at_most(voxel)
    reach = _CONTRAST_REACH * voxel / small.spacing
    detail = small.array - blur(small.array, reach)
    energy = blur(np.square(detail), reach)
    return Image(
        detail / np.sqrt(energy + _CONTRAST_FLOOR * np.percentile(energy, _HIGH_CONTRAST) + 1e-12),
        small.to_mm,
    )


def correlation(first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> float:
    """Pearson's correlation, with a weight for each element."""
    first, second = (part - np.average(part, weights=weight) for part in (first, second))
    return float(
        (weight * first * second).sum()
        / np.sqrt((weight * first**2).sum() * (weight * second**2).sum() + 1e-12)
    )


def match_intensities(
    scan: np.ndarray, model: np.ndarray, weight: np.ndarray, voxel: float = 1.0
) -> tuple[float, np.ndarray]:
    """The gain and the smooth offset that bring the scan's grey levels to those of the warped model."""
    trust, gain, offset = weight, 1.0, np.zeros_like(scan)
    for _ in range(2):
        density = blur(trust, _BIAS_SIGMA / voxel) + _LEAST_WEIGHT
        means = [blur(trust * part, _BIAS_SIGMA / voxel) / density for part in (scan, model)]
        spreads = [
            float((trust * np.square(part - mean)).sum())
            for part, mean in zip((scan, model), means, strict=True)
        ]
        gain = float(np.sqrt(spreads[1] / (spreads[0] + 1e-12)))
        offset = means[1] - gain * means[0]
        # Where the two still differ in kind, as in a ventricle not yet reached, levels say nothing.
        trust = weight / (1 + np.square((gain * scan + offset - model) / _MISMATCH)) ** 2
    return gain, offset
