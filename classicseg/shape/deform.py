"""Deforming the atlas onto a scan on the model's grid, and judging the match. Training and fitting share it."""

import numpy as np

from .grid import blur
from .labelling import Evidence
from .locate import correlation
from .model import Atlas
from .warp import matched, warped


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
        share, corner = evidence.share(prior)
        box = tuple(map(slice, corner, corner + share.shape))
        near = np.minimum(4 * blur(share, 2.0), 1) + 1e-9
        scores.append(correlation(evidence.scan[box], evidence.expected[box], near))
    return np.array(scores)
