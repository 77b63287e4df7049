"""From the deformed model to voxels. One voxel goes to one structure, so none overlap.

A surface cannot follow a ventricle one voxel thin, or a ragged edge. So near each structure, a
small logistic model weighs where the structure is expected against what the scan shows there.
Where that is unsure, a perceptron corrects it from the patch round the voxel.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from ..core.threads import in_threads
from ..core.volume import Box
from ..registration.fields import warped, warped_fraction
from ..registration.sampling import blur, sample, sample_each, sample_vectors
from .perceptron import Perceptrons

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
SURE_ODDS = 6.0  # Log odds of 400 to 1, beyond which no correction is sought
_BODY = 0.3  # Of a prior's peak: the part whose centre and spread give a voxel's place in it
_FLAT = 1e-3  # A slope of the smoothed shape under which its normal fades
_NEIGHBOUR_GAIN = 2  # Gives the fraction of other structures the range of the other inputs.
_CHUNK = 1 << 16  # Voxels corrected at a time, which bounds the memory on a fine scan


@dataclass(frozen=True, eq=False)
class Near:
    """The points near one deformed structure.

    Attributes:
        indices: Which of all points they are.
        points: Their places in `box`.
        features: A row for each, for the logistic model.
        box: The part of the model's grid that holds the structure.
        fraction: The deformed prior in that box.
        level: The structure's own grey level in this scan.
        centre: Of the prior before deformation, on the model's grid.
        spread: Its standard deviation along each axis.
    """

    indices: np.ndarray
    points: np.ndarray
    features: np.ndarray
    box: Box
    fraction: np.ndarray
    level: float
    centre: np.ndarray
    spread: np.ndarray


@dataclass(frozen=True, eq=False)
class AtlasMatch:
    """On the model's grid: the scan at the model's grey levels, the warped model, and the field."""

    scan: np.ndarray
    expected: np.ndarray
    field: np.ndarray

    def near(self, prior: np.ndarray, points: np.ndarray, levels: np.ndarray) -> Near:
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
        sharp, wide, model, soft, excess = sample_each(maps, points[near] - corner)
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
        body = np.argwhere(prior >= _BODY * prior.max())
        return Near(
            near,
            points[near] - corner,
            np.column_stack(columns),
            box,
            fraction,
            own,
            body.mean(axis=0),
            np.maximum(body.std(axis=0), 1),
        )

    def inputs(self, near: Near, chosen: np.ndarray, occupied: np.ndarray) -> np.ndarray:
        """The perceptron's inputs at some points. `occupied` is the sum of all deformed priors.

        They are the features, the patch of grey levels, the place in the structure, the direction of
        its border, and how much of other structures lies there.
        """
        points, corner = near.points[chosen], [part.start for part in near.box]
        steps = [step for step in product((-1, 0, 1), repeat=self.scan.ndim) if any(step)]
        patch = sample(self.scan[near.box], points[:, None] + np.array(steps, np.float32))
        place = points + corner + sample_vectors(self.field[(slice(None), *near.box)], points)
        slope = sample_vectors(np.array(np.gradient(blur(near.fraction, _WIDE_SIGMA))), points)
        others = _NEIGHBOUR_GAIN * (occupied[near.box] - near.fraction)
        columns = [
            near.features[chosen],
            patch - near.level,
            (place - near.centre) / near.spread,
            slope / (np.linalg.norm(slope, axis=1, keepdims=True) + _FLAT),
            sample(others, points),
            sample(blur(others, _WIDE_SIGMA), points),
        ]
        return np.column_stack(columns).astype(np.float32)


def input_count(dimensions: int) -> int:
    """How many columns `AtlasMatch.inputs` has. Like the features, they are part of the file format."""
    return FEATURES + (3**dimensions - 1) + 2 * dimensions + 2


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
    perceptrons: Perceptrons | None,
    points: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """The structure at each point, from 1, or 0. Without weights, by the deformed shapes alone."""
    occupied = warped(priors.sum(axis=0), match.field)

    def odds_of(number: int) -> tuple[np.ndarray, np.ndarray]:
        near = match.near(priors[number], points, levels)
        odds = near.features @ (_TRUST_THE_SHAPE if weights is None else weights[number])
        if perceptrons is not None:
            unsure = np.flatnonzero(np.abs(odds) < SURE_ODDS)
            for first in range(0, len(unsure), _CHUNK):
                some = unsure[first : first + _CHUNK]
                odds[some] += perceptrons.correction(number, match.inputs(near, some, occupied))
        return near.indices, odds

    best, labels = np.zeros(len(points)), np.zeros(len(points), np.uint8)
    for number, (near, odds) in enumerate(in_threads(odds_of, range(len(priors))), 1):
        wins = odds > best[near]
        best[near[wins]], labels[near[wins]] = odds[wins], number
    return labels
