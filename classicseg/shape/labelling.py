"""From the deformed model to voxels. One voxel goes to one structure, so none overlap.

A surface cannot follow a ventricle one voxel thin, or a ragged edge. So near each structure, a
small logistic model weighs where the structure is expected against what the scan shows there.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..core.threads import in_threads
from ..registration.demons import warped_share
from ..registration.sampling import blur, sample

FEATURES = 12
_NEAR = 0.004
_TRUST_THE_SHAPE = np.eye(FEATURES)[1]


@dataclass(frozen=True, eq=False)
class Evidence:
    """On the model's grid: the scan at the model's grey levels, the warped model, and the field."""

    scan: np.ndarray
    expected: np.ndarray
    field: np.ndarray

    def features(
        self, prior: np.ndarray, points: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of the points, with these grey levels, are near a structure, and their features."""
        box, share = warped_share(prior, self.field)
        corner = np.array([part.start for part in box], np.float32)
        wide = blur(share, 2.0)
        near = np.flatnonzero((points[:, 0] >= corner[0]) & (points[:, 0] < box[0].stop))
        near = near[
            ((points[near] >= corner) & (points[near] <= corner + share.shape - 1)).all(axis=1)
        ]
        near = near[sample(wide, points[near] - corner) > _NEAR]
        scan, expected = self.scan[box], self.expected[box]
        core = share**4
        own = float((core * scan).sum() / (core.sum() + 1e-6))
        maps = (
            blur(share, 0.5),
            wide,
            expected - own,
            blur(scan, 1.2) - own,
            blur(scan - expected, 2.0),
        )
        sharp, wide, model, soft, excess = (sample(part, points[near] - corner) for part in maps)
        level = levels[near] - own
        columns = [
            np.ones_like(level),
            scipy.special.logit(sharp.clip(0.02, 0.98)),
            scipy.special.logit(wide.clip(0.002, 0.998)),
        ]
        columns += [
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
    pull = 3e-4 * len(features) + 1
    for _ in range(12):
        chance = scipy.special.expit(features @ weights)
        normal = (features * (chance * (1 - chance))[:, None]).T @ features + pull * np.eye(
            FEATURES
        )
        weights += np.linalg.solve(
            normal, features.T @ (inside - chance) - pull * (weights - _TRUST_THE_SHAPE)
        )
    return weights


def label_points(
    evidence: Evidence,
    priors: np.ndarray,
    weights: np.ndarray | None,
    points: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """The structure at each point, from 1, or 0. Without weights, by the deformed shapes alone."""
    best, labels = np.zeros(len(points)), np.zeros(len(points), np.uint8)
    each = in_threads(lambda prior: evidence.features(prior, points, levels), priors)
    for number, (near, features) in enumerate(each):
        odds = features @ (_TRUST_THE_SHAPE if weights is None else weights[number])
        wins = odds > best[near]
        best[near[wins]], labels[near[wins]] = odds[wins], number + 1
    return labels
