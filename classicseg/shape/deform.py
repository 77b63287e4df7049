"""A scan beside the atlas that was deformed onto it, and how well they match."""

import numpy as np

from ..registration.demons import matched, warped, warped_share
from ..registration.sampling import blur
from .labelling import Evidence
from .locate import correlation
from .model import Atlas


def evidence_of(
    atlas: Atlas, scan: np.ndarray, field: np.ndarray
) -> tuple[Evidence, float, np.ndarray]:
    """With the gain and the offset that brought the scan to the atlas's grey levels."""
    expected = warped(atlas.image, field)
    gain, offset = matched(scan, expected, warped(atlas.weight_for(scan), field))
    return Evidence(gain * scan + offset, expected, field), gain, offset


def fit_scores(atlas: Atlas, evidence: Evidence) -> np.ndarray:
    """For each structure, the correlation of scan and deformed atlas in it and just round it."""
    scores = []
    for prior in atlas.priors:
        box, share = warped_share(prior, evidence.field)
        near = np.minimum(4 * blur(share, 2.0), 1) + 1e-9
        scores.append(correlation(evidence.scan[box], evidence.expected[box], near))
    return np.array(scores)
