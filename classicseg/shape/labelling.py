"""From the deformed model to voxels. One voxel goes to one structure, so none overlap.

A surface cannot follow a ventricle one voxel thin, or a ragged edge. So near each structure, a
small logistic model weighs where the structure is expected against what the scan shows there.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..core.threads import in_threads
from ..registration.fields import warped_fraction
from ..registration.sampling import blur, sample

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
FEATURES = 12  # Stored models hold a weight for each, so the features are part of the file format.
_TRUST_THE_SHAPE = np.eye(FEATURES)[1]  # The weights that believe the deformed shape alone
_SHARP_SIGMA, _WIDE_SIGMA = 0.5, 2.0  # Voxels: the expected shape at its border, and further off
_SHARP_RANGE, _WIDE_RANGE = (0.02, 0.98), (0.002, 0.998)  # Keep their log odds finite.
_NEAR = 0.004  # Of the widely smoothed shape: about five voxels outside a flat border
_CORE_POWER = 4  # Keeps partial volume out of a structure's own intensity.
_DENOISING_SIGMA = 1.2  # Voxels, for the intensity round a point
_RIDGE = 3e-4  # The pull towards the shape alone, for each training voxel
_NEWTON_STEPS = 12  # Ample, as they converge quadratically


@dataclass(frozen=True, eq=False)
class AtlasMatch:
    """On the model's grid: the scan at the model's grey levels, the warped model, and the field."""

    scan: np.ndarray
    expected: np.ndarray
    field: np.ndarray

    def features(
        self, prior: np.ndarray, points: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of the points, with these grey levels, are near a structure, and their features."""
        box, fraction = warped_fraction(prior, self.field)
        corner = np.array([part.start for part in box], np.float32)
        wide = blur(fraction, _WIDE_SIGMA)
        near = np.flatnonzero((points[:, 0] >= corner[0]) & (points[:, 0] < box[0].stop))
        near = near[
            ((points[near] >= corner) & (points[near] <= corner + fraction.shape - 1)).all(axis=1)
        ]
        near = near[sample(wide, points[near] - corner) > _NEAR]
        scan, expected = self.scan[box], self.expected[box]
        core = fraction**_CORE_POWER
        own = float((core * scan).sum() / (core.sum() + 1e-6))
        maps = (
            blur(fraction, _SHARP_SIGMA),
            wide,
            expected - own,
            blur(scan, _DENOISING_SIGMA) - own,
            blur(scan - expected, _WIDE_SIGMA),
        )
        sharp, wide, model, soft, excess = (sample(part, points[near] - corner) for part in maps)
        level = levels[near] - own
        columns = [
            np.ones_like(level),
            scipy.special.logit(sharp.clip(*_SHARP_RANGE)),
            scipy.special.logit(wide.clip(*_WIDE_RANGE)),
            level,
            np.abs(level),
            level * sharp,
            soft,
            np.abs(soft),
            model,
            np.abs(model),
            excess,
            level * model,
        ]
        return near, np.column_stack(columns)


def learn_weights(features: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Logistic regression, drawn a little towards believing the deformed shape alone."""
    weights, features = _TRUST_THE_SHAPE.copy(), features.astype(float)
    pull = _RIDGE * len(features) + 1
    for _ in range(_NEWTON_STEPS):
        chance = scipy.special.expit(features @ weights)
        weighted = features * (chance * (1 - chance))[:, None]
        normal = weighted.T @ features + pull * np.eye(FEATURES)
        weights += np.linalg.solve(
            normal, features.T @ (inside - chance) - pull * (weights - _TRUST_THE_SHAPE)
        )
    return weights


def label_points(
    match: AtlasMatch,
    priors: np.ndarray,
    weights: np.ndarray | None,
    points: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """The structure at each point, from 1, or 0. Without weights, by the deformed shapes alone."""
    best, labels = np.zeros(len(points)), np.zeros(len(points), np.uint8)
    each = in_threads(lambda prior: match.features(prior, points, levels), priors)
    for number, (near, features) in enumerate(each):
        odds = features @ (_TRUST_THE_SHAPE if weights is None else weights[number])
        wins = odds > best[near]
        best[near[wins]], labels[near[wins]] = odds[wins], number + 1
    return labels
