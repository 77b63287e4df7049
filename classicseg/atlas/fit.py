"""Fitting the atlas from a pose: grey levels, bias field and deformation, each in turn.

The scan is first resampled into the atlas's box, so the cost does not depend on its size, and all
lengths scale with a child's head.
"""

from dataclasses import dataclass

import numpy as np

from ..core.volume import Box
from ..imageops.resample import resize, resize_roughly, shape_at
from ..imageops.splines import smooth_fit
from ..registration.cosine import Deformation, Elasticity, field_of
from ..registration.mixture import affine_step, mixed, moved, rows_at
from ..registration.sampling import affine, grid_under, sample, sample_each
from .likelihood import evidence_for, first_levels, learned, normalised, physical_limits
from .space import ROUGH_VOXEL, VOXEL, Tissue, every_fourth, grid_shape, index_to_mm
from .stored import HeadAtlas

# Empirical, on the clinical and research heads of the benchmark. Lengths are in mm.
_SAMPLING = 0.7  # Of a voxel: the scan is averaged to this first, against aliasing.
_ROUGH_REACH, _FINE_REACH = 12.0, 7.0  # From the envelope. Further out, the scalp's fat misleads.
_LEARNING_STEPS, _ROUGH_STEPS, _FINE_STEPS = 2, 7, 3
# Bold steps swing to and fro by millimetres. That carries the pose over plateaus, but the fit would end
# anywhere in the swing, so the gains fall.
_AFFINE_GAINS, _AFFINE_RIGIDITY = (1.5, 1.5, 1.5, 1.0, 0.6, 0.35, 0.2), 0.01
_ROUGH = Elasticity(28, 1.5, 8, gain=0.3, damping=2e-3, momentum=0.4)
_FINE = Elasticity(20, 0.5, 8, gain=0.5, damping=2e-3, momentum=0.4)
_VENTRICLE_WEIGHT = 4.0  # Extra, as ventricles vary far more than the rest
_BIAS_KNOTS, _BIAS_STIFFNESS = 40.0, 3e-5
_LOG_FLOOR = 0.02
_BIAS_INLIERS = 2.0  # Standard deviations
_LEAST_IN_VIEW = 100.0  # mL of brain: a slab of about 8 mm
_DEEP = -4.0


@dataclass(frozen=True, eq=False)
class AtlasFit:
    """A scan's place x, in mm from its corner, is ``b = pose x`` in the box and ``change b + field(b)``
    in the atlas.

    Attributes:
        coefficients: Of the field.
        log_bias: On the rough grid over the box.
        image: The scan on the box's grid of `VOXEL` mm, over the bias field; the brain is near 1.
        seen: Where the scan covers that grid.
        levels: Of CSF, grey and white matter in `image`.
    """

    atlas: HeadAtlas
    pose: np.ndarray
    change: np.ndarray
    coefficients: np.ndarray
    log_bias: np.ndarray
    image: np.ndarray
    seen: np.ndarray
    levels: tuple[float, float, float]

    def in_box(self, spacing: np.ndarray, box: Box, shape: tuple[int, ...]) -> np.ndarray:
        """The places in the atlas's box, ``(*shape, 3)``, of a grid over part of the scan's voxels."""
        start, stop = (spacing * ends for ends in np.array([(s.start, s.stop) for s in box]).T)
        to_mm = affine(np.eye(3), start) @ index_to_mm((stop - start) / shape)
        return grid_under(self.pose @ to_mm, shape)

    def in_atlas(self, in_box: np.ndarray) -> np.ndarray:
        """Places in the box as indices into the atlas's arrays."""
        field = field_of(self.coefficients, grid_shape(ROUGH_VOXEL))
        to_index = np.linalg.inv(index_to_mm(VOXEL))
        places = moved(to_index @ self.change, np.moveaxis(in_box, -1, 0).reshape(3, -1))
        for along, part in zip(places, _smooth_at(field / VOXEL, in_box), strict=True):
            along += part.ravel()
        return places.T.reshape(in_box.shape)

    def bias_at(self, in_box: np.ndarray) -> np.ndarray:
        return np.exp(_smooth_at(self.log_bias[None], in_box)[0])


def _smooth_at(arrays: np.ndarray, in_box: np.ndarray) -> list[np.ndarray]:
    """Read smooth arrays of the rough grid. A grid of places is read at half its size, and enlarged."""
    if in_box.ndim < 4:
        return list(sample_each(arrays, in_box / ROUGH_VOXEL - 0.5))
    shape = in_box.shape[:3]
    fewer = tuple(max(length // 2, 1) for length in shape)
    index = np.array([resize(in_box[..., axis], fewer) for axis in range(3)]) / ROUGH_VOXEL - 0.5
    return [resize(one, shape) for one in sample_each(arrays, np.moveaxis(index, 0, -1))]


def fit_atlas(
    atlas: HeadAtlas, image: np.ndarray, spacing: np.ndarray, pose: np.ndarray
) -> AtlasFit | None:
    """None if the pose leaves too little of a brain in view. `image` has no signal at 0."""
    boxed, seen = _resampled(image, spacing, pose)
    rough, rough_seen = (resize(one, grid_shape(ROUGH_VOXEL)) for one in (boxed, seen))
    used = (rough_seen > 0.9) & (atlas.rough_envelope < _ROUGH_REACH)
    brain = rough[used & (atlas.rough_envelope < _DEEP)]
    if brain.size * ROUGH_VOXEL**3 < 1000 * _LEAST_IN_VIEW or np.median(brain) <= _LOG_FLOOR:
        return None
    change, coefficients, log_bias, table = _fit_roughly(atlas, rough, used)
    boxed *= np.exp(-resize(log_bias, boxed.shape))
    used = seen & (atlas.envelope < _FINE_REACH) & every_fourth(seen.shape)
    coefficients, levels = _fit_finely(atlas, boxed, used, change, coefficients, table)
    return AtlasFit(atlas, pose, change, coefficients, log_bias, boxed, seen, levels)


def _resampled(
    image: np.ndarray, spacing: np.ndarray, pose: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    shape = np.minimum(shape_at(image.shape, spacing, _SAMPLING * VOXEL), image.shape)
    to_box = pose @ index_to_mm(spacing * image.shape / shape)
    index = grid_under(np.linalg.inv(to_box) @ index_to_mm(VOXEL), grid_shape(VOXEL))
    seen = np.ones(index.shape[:3], bool)
    for along, length in zip(np.moveaxis(index, -1, 0), shape.tolist(), strict=True):
        seen &= (along > -0.5) & (along < length - 0.5)
    return sample(resize(image, tuple(shape.tolist())), index), seen


def _fit_roughly(
    atlas: HeadAtlas, image: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The change of pose, the field's coefficients, the log of the bias field, and the histograms."""
    field, change = Deformation(used, ROUGH_VOXEL, _ROUGH), np.eye(4)
    weights = 1 + _VENTRICLE_WEIGHT * atlas.near_ventricles[used]
    is_deep = atlas.rough_envelope[used] < _DEEP
    log_bias, table = np.zeros(image.shape, np.float32), None
    for step in range(-_LEARNING_STEPS, len(_AFFINE_GAINS) + _ROUGH_STEPS):
        places = moved(change, field.points) + field.displacements()
        if step < 0 or step % 2 == 0:
            log_bias += np.log(np.median(image[used][is_deep] * np.exp(-log_bias[used][is_deep])))
            levels = image[used] * np.exp(-log_bias[used])
            priors = rows_at(atlas.rough_priors, ROUGH_VOXEL, places)
            table = learned(priors, levels, table, physical_limits(priors, levels))
            evidence = evidence_for(table, levels)
            log_bias = _log_bias(image, used, normalised(priors * evidence), log_bias)
        if step >= 0:
            likelihood, gradient = mixed(atlas.rough_priors, ROUGH_VOXEL, places, evidence)
            if step < len(_AFFINE_GAINS):
                scores = gradient / likelihood
                change = affine_step(change, places, scores, _AFFINE_GAINS[step], _AFFINE_RIGIDITY)
            else:
                field.step(gradient / likelihood, weights)
    assert table is not None
    return change, field.coefficients, log_bias, table


def _log_bias(
    image: np.ndarray, used: np.ndarray, posteriors: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """The smooth field that best levels white and grey matter, as in Van Leemput et al. (1999)."""
    logs = np.log(image[used] + np.float32(_LOG_FLOOR))
    corrected, total, pull = logs - before[used], np.full_like(logs, 1e-9), np.zeros_like(logs)
    for tissue in (Tissue.WHITE, Tissue.GREY):
        posterior = posteriors[:, tissue]
        squares = np.square(corrected - np.average(corrected, weights=posterior))
        variance = np.average(squares, weights=posterior) + 1e-6
        weight = posterior**2 / (1 + (squares / (variance * _BIAS_INLIERS**2)) ** 2) / variance
        total += weight
        pull += weight * (logs - np.average(corrected, weights=weight))
    targets, weights = np.zeros((2, *image.shape), np.float32)
    targets[used], weights[used] = pull / total, total
    return smooth_fit(targets, weights, _BIAS_KNOTS / ROUGH_VOXEL, _BIAS_STIFFNESS)


def _fit_finely(
    atlas: HeadAtlas,
    image: np.ndarray,
    used: np.ndarray,
    change: np.ndarray,
    coefficients: np.ndarray,
    table: np.ndarray,
) -> tuple[np.ndarray, tuple[float, float, float]]:
    field, levels = Deformation(used, VOXEL, _FINE, coefficients, sparseness=4), image[used]
    weights = 1 + _VENTRICLE_WEIGHT * resize_roughly(atlas.near_ventricles, used.shape)[used]
    for step in range(_FINE_STEPS):
        places = moved(change, field.points) + field.displacements()
        if step % 2 == 0:
            priors = rows_at(atlas.fine_priors, VOXEL, places)
            table = learned(priors, levels, table, physical_limits(priors, levels))
            evidence = evidence_for(table, levels)
        likelihood, gradient = mixed(atlas.fine_priors, VOXEL, places, evidence)
        field.step(gradient / likelihood, weights)
    posteriors = normalised(priors * evidence)
    grey, white = (_median(levels, posteriors[:, one] ** 2) for one in (Tissue.GREY, Tissue.WHITE))
    return field.coefficients, (first_levels(priors, levels)[0], grey, white)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights.astype(float), method="inverted_cdf"))
