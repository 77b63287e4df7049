"""Training the voxel step: the atlas is registered to each case, and its errors are learned."""

from dataclasses import dataclass

import numpy as np

from ..core.progress import Progress, portion
from ..registration.demons import register
from ..registration.fields import warped
from ..registration.sampling import blur, sample, voxels_under
from .alignment import unseen_fraction
from .averaging import FEW_CASES, Average
from .cases import PreparedCase
from .deform import fit_scores, match_atlas
from .labelling import SURE_ODDS, AtlasMatch, learn_weights
from .model import Atlas
from .perceptron import Perceptrons, learn_correction

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_MISFIT_SIGMA = 5.0  # Voxels over which a simulated error of registration varies
_MOST_PATCHES = 20_000  # Of one structure in one case; it bounds the memory of training.


@dataclass(frozen=True, eq=False)
class _Samples:
    """The voxels near one structure of one case: all for the logistic model, some for the perceptron."""

    features: np.ndarray
    inside: np.ndarray
    inputs: np.ndarray
    inputs_inside: np.ndarray


def calibrate(
    examples: list[PreparedCase],
    grids: list[np.ndarray],
    scans: list[np.ndarray],
    average: Average,
    progress: Progress,
) -> tuple[np.ndarray, Perceptrons | None, np.ndarray]:
    """Each structure's logistic weights, its perceptron, and the fit score to expect of a new scan."""
    count, samples, scores = len(examples), [], []
    few = count < FEW_CASES
    for done, (example, grid, scan) in enumerate(zip(examples, grids, scans, strict=True)):
        atlas = average.atlas if few else average.without(done)
        part = portion(progress, done / count, (done + 1) / count)
        field = register([scan], [atlas.image], atlas.weight_for(scan), None, part)
        match, gain, offset = match_atlas(atlas, scan, field)
        scores.append(fit_scores(atlas, match))
        if few:  # The atlas would fit these too well, so it is put a voxel off.
            noise = np.random.default_rng(done).normal(size=field.shape)
            bumps = blur(noise, _MISFIT_SIGMA, scan.ndim)
            match, gain, offset = match_atlas(atlas, scan, field + bumps / bumps.std())
        voxels, points = voxels_under(example.scan, grid, scan.shape)
        levels = gain * example.scan.array[voxels] + sample(offset, points)
        samples.append(_samples(atlas, match, points, levels, example.numbers[voxels]))
    structures = list(zip(*samples, strict=True))
    weights = np.array([_logistic_weights(cases) for cases in structures])
    if few:  # A perceptron would learn the simulated errors, which are not those of a new scan.
        return weights, None, np.mean(scores, axis=0) * unseen_fraction(count)
    hidden, output = zip(*map(_correction, structures, weights), strict=True)
    return weights, Perceptrons(np.array(hidden), np.array(output)), np.mean(scores, axis=0)


def _samples(
    atlas: Atlas, match: AtlasMatch, points: np.ndarray, levels: np.ndarray, numbers: np.ndarray
) -> list[_Samples]:
    occupied, samples = warped(atlas.priors.sum(axis=0), match.field), []
    for number, prior in enumerate(atlas.priors, 1):
        near = match.near(prior, points, levels)
        inside = numbers[near.indices] == number
        some = np.random.default_rng(0).permutation(len(inside))[:_MOST_PATCHES]
        inputs = match.inputs(near, some, occupied)
        samples.append(_Samples(near.features, inside, inputs, inside[some]))
    return samples


def _logistic_weights(cases: tuple[_Samples, ...]) -> np.ndarray:
    return learn_weights(
        np.concatenate([case.features for case in cases]),
        np.concatenate([case.inside for case in cases]),
    )


def _correction(cases: tuple[_Samples, ...], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    inputs = np.concatenate([case.inputs for case in cases])
    inside = np.concatenate([case.inputs_inside for case in cases])
    odds = (inputs[:, : len(weights)] @ weights).astype(np.float32)
    unsure = np.abs(odds) < SURE_ODDS
    return learn_correction(inputs[unsure], odds[unsure], inside[unsure])
