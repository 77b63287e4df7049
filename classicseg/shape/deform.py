"""A scan beside the atlas that was registered to it, and how well they match."""

import numpy as np

from ..registration.fields import warped, warped_fraction
from ..registration.intensities import correlation, match_intensities
from ..registration.sampling import blur
from .labelling import AtlasMatch
from .model import Atlas

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_RIM_SIGMA = 2.0  # Voxels round a structure that its score takes in, so that its border counts
_RIM_GAIN = 4  # Lifts the smoothed structure to full weight at its border.


def match_atlas(
    atlas: Atlas, scan: np.ndarray, field: np.ndarray
) -> tuple[AtlasMatch, float, np.ndarray]:
    """With the gain and the offset that brought the scan to the atlas's grey levels."""
    expected = warped(atlas.image, field)
    gain, offset = match_intensities(scan, expected, warped(atlas.weight_for(scan), field))
    return AtlasMatch(gain * scan + offset, expected, field), gain, offset


def bias_corrected(atlas: Atlas, scan: np.ndarray) -> np.ndarray:
    """A scan on the atlas's grid at the atlas's intensities, before any deformation."""
    return match_atlas(atlas, scan, np.zeros((scan.ndim, *scan.shape), np.float32))[0].scan


def fit_scores(atlas: Atlas, match: AtlasMatch) -> np.ndarray:
    """For each structure, the correlation of scan and deformed atlas in it and just round it."""
    scores = []
    for prior in atlas.priors:
        box, fraction = warped_fraction(prior, match.field)
        near = np.minimum(_RIM_GAIN * blur(fraction, _RIM_SIGMA), 1) + 1e-9
        scores.append(correlation(match.scan[box], match.expected[box], near))
    return np.array(scores)
