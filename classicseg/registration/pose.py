"""Affine registration of a template to a scan in any pose, with no start given.

The template is matched at every position and many rotations, and the
best matches are refined. Only local contrast is compared, so bias field, grey scale and whether the
scan is skull-stripped do not matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from ..core.progress import Progress, silent
from ..core.threads import in_threads
from ..core.volume import corner_voxels
from .intensities import correlation, local_contrast
from .sampling import Image, affine, apply, blur, grid_under, lattice, rotation, sample, sample_each

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
LEAST_WEIGHT = 0.05  # Template voxels that count for less are left out.
_SEARCH_VOXEL = 2.0  # Template voxels between the positions tried
_SCAN_SIGMA = 0.4  # Search voxels, against aliasing
_TEMPLATE_SIGMA = 0.8  # The same length in template voxels
_SCALES = (0.87, 1.0, 1.15, 1.3)  # Up to a dilated heart; refinement covers the sizes between.
_TILTS_2D = (0, -12, 12)  # Degrees, as are the next five: how a head may lie in a scanner
_PITCHES = (0, -15, 15, -30, 30)
_ROLLS_AND_YAWS = (-14, 14)
_TURN_STEP_2D = 15  # Between the rotations tried when no upright one convinces
_TURN_STEP_3D = 30
_LARGEST_TURN = 185  # Half a turn, and a little to cover the rim of the lattice
_UPRIGHT_CANDIDATES = 3  # The best matches that are refined
_ANY_WAY_CANDIDATES = 10  # More, as chance matches are more among all rotations
_CONVINCING = 0.72  # Of the usual correlation; above it no other rotations are tried.
_MOST_POINTS = 6000  # Ample for the 12 unknowns of an affine pose
_REFINEMENT = ((1.0, 6), (0.0, 6))  # Sigma in template voxels, and iterations
_STIFFNESS = 0.08  # The pull towards a similarity, over the mean curvature of the cost
_SHIFT_STIFFNESS = 0.01  # Of that: shifts are all but free.
_SCALE_RANGE = (0.75, 1.33)  # Sizes that are not pulled back
_OVERSHOOT = 1.4  # Gauss-Newton steps fall short on images that match only in part.
_REPORT_EVERY = 32  # Rotations between progress reports


@dataclass(frozen=True, eq=False)
class Template:
    """What is searched for, on a coarse isotropic grid.

    Attributes:
        contrast: The mean of `local_contrast`.
        weight: How far each voxel counts, from 0 to 1.
        to_model: From its indices to the model's millimetres, which are 0 at its centre.
        usual: The correlation that a good match reaches.
    """

    contrast: np.ndarray
    weight: np.ndarray
    to_model: np.ndarray
    usual: float

    @property
    def voxel(self) -> float:
        return float(self.to_model[0, 0])


def locate(
    template: Template, scan: Image, near: np.ndarray | None, progress: Progress
) -> tuple[np.ndarray, float]:
    """The affine matrix from the model's millimetres to the scan's, and the correlation that it gives.

    `near` is a position within about a quarter of the template's width of its centre.
    """
    contrast = local_contrast(scan, template.voxel)
    best = np.eye(scan.array.ndim + 1), -1.0
    for turns, candidates in ((_upright, _UPRIGHT_CANDIDATES), (_any_way, _ANY_WAY_CANDIDATES)):
        matches = sorted(
            _matches(template, contrast, turns(scan.array.ndim), near, progress),
            key=lambda match: -match[1],
        )
        refined = [refine(template, contrast, pose) for pose, _ in matches[:candidates]]
        best = max([best, *refined], key=_significance)
        if best[1] >= _CONVINCING * template.usual:
            break
    return best


def _significance(match: tuple[np.ndarray, float]) -> float:
    """Chance correlations fall with the root of the volume compared, so a shrunken pose needs more."""
    pose, score = match
    return score * float(np.sqrt(abs(np.linalg.det(pose))))


def best_match(template: Template, scan: Image) -> float:
    """How well an upright model matches anywhere: a quick way to choose among slices."""
    contrast = local_contrast(scan, template.voxel)
    pose, _ = max(
        _matches(template, contrast, [np.eye(scan.array.ndim)], None, silent),
        key=lambda match: match[1],
    )
    return refine(template, contrast, pose)[1]


def refine(template: Template, contrast: Image, pose: np.ndarray) -> tuple[np.ndarray, float]:
    """Gauss-Newton steps on an affine pose, held near a similarity. Returns it with its correlation."""
    places = np.argwhere(template.weight > LEAST_WEIGHT)
    places = places[:: len(places) // _MOST_POINTS + 1]
    wanted, weight = template.contrast[tuple(places.T)], template.weight[tuple(places.T)]
    points = apply(template.to_model, places.astype(float))
    dimensions, radius = points.shape[1], float(np.sqrt(np.square(points).sum(axis=1).mean()))
    basis = np.column_stack([points / radius, np.ones(len(points))])
    to_index = np.linalg.inv(contrast.to_mm)
    held = np.tile([1.0] * dimensions + [_SHIFT_STIFFNESS], dimensions)
    for blurring, rounds in _REFINEMENT:
        array = blur(contrast.array, blurring * template.voxel / contrast.spacing)
        slopes = np.gradient(array)
        target = blur(template.contrast, blurring)[tuple(places.T)]
        for _ in range(rounds):
            where = apply(to_index @ pose, points)
            found = sample(array, where)
            gain = np.sqrt(
                np.average(found**2, weights=weight) / np.average(target**2, weights=weight)
            )
            slope = np.column_stack(list(sample_each(slopes, where))) @ to_index[:-1, :-1]
            jacobian = (slope[:, :, None] * basis[:, None, :]).reshape(len(points), -1)
            normal = (jacobian * weight[:, None]).T @ jacobian
            excess = np.column_stack(
                [_beyond_similarity(pose) * radius, np.zeros(dimensions)]
            ).ravel()
            hold = _STIFFNESS * normal.trace() / len(normal) * held + 1e-9
            step = np.linalg.solve(
                normal + np.diag(hold),
                jacobian.T @ (weight * (gain * target - found)) - hold * excess,
            )
            pose = pose.copy()
            pose[:-1] += _OVERSHOOT * step.reshape(dimensions, -1) / ([radius] * dimensions + [1])
    where = apply(to_index @ pose, points)
    inside = ((where > -1) & (where < contrast.array.shape)).all(axis=1)
    return pose, correlation(sample(contrast.array, where) * inside, wanted, weight)


def _beyond_similarity(pose: np.ndarray) -> np.ndarray:
    """What the linear part has over the nearest rotation with a plausible scale."""
    linear = pose[:-1, :-1]
    left, stretches, right = np.linalg.svd(linear)
    return linear - left @ right * np.clip(stretches.prod() ** (1 / len(linear)), *_SCALE_RANGE)


def _upright(dimensions: int) -> list[np.ndarray]:
    """Heads tilt most about the left-right axis, which is the first in millimetres."""
    if dimensions == 2:
        return [scale * rotation(np.radians([turn])) for scale in _SCALES for turn in _TILTS_2D]
    turns = [(pitch, 0, 0) for pitch in _PITCHES]
    turns += [(0, roll, yaw) for roll, yaw in product(_ROLLS_AND_YAWS, repeat=2)]
    return [scale * rotation(np.radians(turn)) for scale in _SCALES for turn in turns]


def _any_way(dimensions: int) -> list[np.ndarray]:
    if dimensions == 2:
        return [
            scale * rotation(np.radians([turn]))
            for scale in _SCALES
            for turn in range(0, 360, _TURN_STEP_2D)
        ]
    # Points of a lattice in the ball of rotation vectors. No rotation is over 25 degrees from one.
    steps = range(-180, 181, _TURN_STEP_3D)
    vectors = np.array(list(product(steps, repeat=3)), float)
    return [
        rotation(np.radians(vector))
        for vector in vectors[np.linalg.norm(vectors, axis=1) <= _LARGEST_TURN]
    ]


def _matches(
    template: Template,
    contrast: Image,
    turns: list[np.ndarray],
    near: np.ndarray | None,
    progress: Progress,
) -> Iterator[tuple[np.ndarray, float]]:
    """For each rotation, the best position by cross-correlation."""
    dimensions, step = contrast.array.ndim, _SEARCH_VOXEL * template.voxel
    corners = apply(contrast.to_mm, corner_voxels(contrast.array.shape))
    counted = apply(template.to_model, np.argwhere(template.weight > LEAST_WEIGHT).astype(float))
    radius = int(np.linalg.norm(counted, axis=1).max() / step) + 1
    shape = tuple(
        scipy.fft.next_fast_len(max(int(n) + radius // 2 + 2, 2 * radius + 1), True)
        for n in np.ptp(corners, axis=0) / step
    )
    grid = affine(step * np.eye(dimensions), corners.min(axis=0))
    where = grid_under(np.linalg.inv(contrast.to_mm) @ grid, shape)
    allowed = ((where > -0.5) & (where < np.array(contrast.array.shape) - 0.5)).all(axis=-1)
    scan = sample(blur(contrast.array, _SCAN_SIGMA * step / contrast.spacing), where) * allowed
    if near is not None:
        apart = np.linalg.norm(grid_under(grid, shape) - near, axis=-1)
        allowed = apart <= max(0.5 * radius * step, apart.min())
    spectrum = scipy.fft.rfftn(scan)
    weight = template.weight
    pattern = np.pad(
        blur(
            weight * (template.contrast - np.average(template.contrast, weights=weight)),
            _TEMPLATE_SIGMA,
        ),
        1,
    )
    offsets = (lattice((2 * radius + 1,) * dimensions) - radius) * np.float32(step)

    def match(turn: np.ndarray) -> tuple[np.ndarray, float]:
        turned = sample(
            pattern, apply(np.linalg.inv(affine(turn) @ template.to_model), offsets) + 1
        )
        scores = scipy.fft.irfftn(spectrum * scipy.fft.rfftn(turned, shape).conj(), shape)
        scores = np.where(
            allowed, np.roll(scores, (radius,) * dimensions, range(dimensions)), -np.inf
        )
        place = np.array(np.unravel_index(scores.argmax(), shape), float)
        return affine(turn, apply(grid, place)), float(scores.max() / np.linalg.norm(turned))

    matches = in_threads(match, turns) if dimensions == 3 else map(match, turns)
    for done, found in enumerate(matches):
        if done % _REPORT_EVERY == 0:
            progress(done / len(turns), "Finding the structures")
        yield found
