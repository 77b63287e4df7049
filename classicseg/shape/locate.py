"""Finding a model's structures in a new scan, with no Talairach step and no clicks.

The mean surroundings of the structures are matched at every position and many rotations, and the
best matches are refined. Only local contrast is compared, so shading, grey scale and whether the
head is stripped do not matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from ..core.progress import Progress
from ..core.threads import in_threads
from ..core.volume import corner_voxels
from ..registration.sampling import Image, affine, apply, blur, lattice, rotation, sample

_CONTRAST_REACH = 3.0  # Context voxels
_SEARCH_VOXEL = 2.0  # Context voxels
_MOST_POINTS = 6000
_CONVINCING = 0.72  # Of the training cases' usual match


@dataclass(frozen=True, eq=False)
class Context:
    """The structures' mean surroundings, on a coarse grid.

    Attributes:
        contrast: The mean of `local_contrast`.
        weight: How far each voxel counts: near the structures, and not blank in training.
        to_model: From its indices to the model's millimetres.
        usual: The correlation that the training cases reach.
    """

    contrast: np.ndarray
    weight: np.ndarray
    to_model: np.ndarray
    usual: float

    @property
    def voxel(self) -> float:
        return float(self.to_model[0, 0])


def local_contrast(scan: Image, voxel: float) -> Image:
    """The scan at a detail of `voxel` mm, less its local mean and over its local deviation."""
    small = scan.at_most(voxel)
    reach = _CONTRAST_REACH * voxel / small.spacing
    detail = small.array - blur(small.array, reach)
    energy = blur(np.square(detail), reach)
    return Image(detail / np.sqrt(energy + 0.03 * np.percentile(energy, 90) + 1e-12), small.to_mm)


def locate(
    context: Context, scan: Image, near: np.ndarray | None, progress: Progress
) -> tuple[np.ndarray, float]:
    """The affine matrix from the model's millimetres to the scan's, and the correlation that it gives.

    `near` is a position within about a quarter of the context's width of the structures' centre.
    """
    contrast = local_contrast(scan, context.voxel)
    best = np.eye(scan.array.ndim + 1), -1.0
    for turns, candidates in ((_upright, 3), (_any_way, 10)):
        matches = sorted(
            _matches(context, contrast, turns(scan.array.ndim), near, progress),
            key=lambda match: -match[1],
        )
        refined = [refine(context, contrast, pose) for pose, _ in matches[:candidates]]
        best = max([best, *refined], key=lambda match: match[1])
        if best[1] >= _CONVINCING * context.usual:
            break
    return best


def best_match(context: Context, scan: Image) -> float:
    """How well an upright model matches anywhere: a quick way to choose among slices."""
    contrast = local_contrast(scan, context.voxel)
    pose, _ = max(
        _matches(context, contrast, [np.eye(scan.array.ndim)], None, lambda *_: None),
        key=lambda match: match[1],
    )
    return refine(context, contrast, pose)[1]


def refine(context: Context, contrast: Image, pose: np.ndarray) -> tuple[np.ndarray, float]:
    """Gauss-Newton steps on an affine pose, held near a similarity. Returns it with its correlation."""
    places = np.argwhere(context.weight > 0.05)
    places = places[:: len(places) // _MOST_POINTS + 1]
    wanted, weight = context.contrast[tuple(places.T)], context.weight[tuple(places.T)]
    points = apply(context.to_model, places.astype(float))
    dimensions, radius = points.shape[1], float(np.sqrt(np.square(points).sum(axis=1).mean()))
    basis = np.column_stack([points / radius, np.ones(len(points))])
    to_index = np.linalg.inv(contrast.to_mm)
    for blurring, rounds in ((1.0, 6), (0.0, 6)):
        array = blur(contrast.array, blurring * context.voxel / contrast.spacing)
        slopes = np.gradient(array)
        target = blur(context.contrast, blurring)[tuple(places.T)]
        for _ in range(rounds):
            where = apply(to_index @ pose, points)
            found = sample(array, where)
            gain = np.sqrt(
                np.average(found**2, weights=weight) / np.average(target**2, weights=weight)
            )
            slope = np.column_stack([sample(part, where) for part in slopes]) @ to_index[:-1, :-1]
            jacobian = (slope[:, :, None] * basis[:, None, :]).reshape(len(points), -1)
            normal = (jacobian * weight[:, None]).T @ jacobian
            left, stretches, right = np.linalg.svd(pose[:-1, :-1])
            plain = left @ right * np.clip(stretches.prod() ** (1 / dimensions), 0.75, 1.33)
            excess = np.column_stack(
                [(pose[:-1, :-1] - plain) * radius, np.zeros(dimensions)]
            ).ravel()
            hold = (
                0.08
                * normal.trace()
                / len(normal)
                * np.tile([1.0] * dimensions + [0.01], dimensions)
                + 1e-9
            )
            step = np.linalg.solve(
                normal + np.diag(hold),
                jacobian.T @ (weight * (gain * target - found)) - hold * excess,
            )
            pose = pose.copy()
            pose[:-1] += 1.4 * step.reshape(dimensions, -1) / ([radius] * dimensions + [1])
    where = apply(to_index @ pose, points)
    inside = ((where > -1) & (where < contrast.array.shape)).all(axis=1)
    return pose, correlation(sample(contrast.array, where) * inside, wanted, weight)


def correlation(first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> float:
    first, second = (part - np.average(part, weights=weight) for part in (first, second))
    return float(
        (weight * first * second).sum()
        / np.sqrt((weight * first**2).sum() * (weight * second**2).sum() + 1e-12)
    )


def _upright(dimensions: int) -> list[np.ndarray]:
    """Heads tilt most about the left-right axis, which is the first in millimetres."""
    scales = (0.87, 1.0, 1.15)
    if dimensions == 2:
        return [scale * rotation(np.radians([turn])) for scale in scales for turn in (0, -12, 12)]
    turns = [(pitch, 0, 0) for pitch in (0, -15, 15, -30, 30)]
    turns += [(0, roll, yaw) for roll, yaw in product((-14, 14), repeat=2)]
    return [scale * rotation(np.radians(turn)) for scale in scales for turn in turns]


def _any_way(dimensions: int) -> list[np.ndarray]:
    if dimensions == 2:
        return [
            scale * rotation(np.radians([turn]))
            for scale in (0.87, 1, 1.15)
            for turn in range(0, 360, 15)
        ]
    # Points of a lattice in the ball of rotation vectors. No rotation is over 25 degrees from one.
    vectors = (np.argwhere(np.ones((13, 13, 13))) - 6) * 30.0
    return [
        rotation(np.radians(vector)) for vector in vectors[np.linalg.norm(vectors, axis=1) <= 185]
    ]


def _matches(
    context: Context,
    contrast: Image,
    turns: list[np.ndarray],
    near: np.ndarray | None,
    progress: Progress,
) -> Iterator[tuple[np.ndarray, float]]:
    """For each rotation, the best position by cross-correlation."""
    dimensions, step = contrast.array.ndim, _SEARCH_VOXEL * context.voxel
    corners = apply(contrast.to_mm, corner_voxels(contrast.array.shape))
    radius = (
        int(
            np.linalg.norm(
                apply(context.to_model, np.argwhere(context.weight > 0.05) * 1.0), axis=1
            ).max()
            / step
        )
        + 1
    )
    shape = tuple(
        scipy.fft.next_fast_len(max(int(n) + radius // 2 + 2, 2 * radius + 1), True)
        for n in np.ptp(corners, axis=0) / step
    )
    grid = affine(step * np.eye(dimensions), corners.min(axis=0))
    where = apply(np.linalg.inv(contrast.to_mm) @ grid, lattice(shape))
    allowed = ((where > -0.5) & (where < np.array(contrast.array.shape) - 0.5)).all(axis=-1)
    scan = sample(blur(contrast.array, 0.4 * step / contrast.spacing), where) * allowed
    if near is not None:
        apart = np.linalg.norm(apply(grid, lattice(shape)) - near, axis=-1)
        allowed = apart <= max(0.5 * radius * step, apart.min())
    spectrum = scipy.fft.rfftn(scan)
    weight = context.weight
    pattern = np.pad(
        blur(weight * (context.contrast - np.average(context.contrast, weights=weight)), 0.8), 1
    )
    offsets = (lattice((2 * radius + 1,) * dimensions) - radius) * np.float32(step)

    def match(turn: np.ndarray) -> tuple[np.ndarray, float]:
        turned = sample(pattern, apply(np.linalg.inv(affine(turn) @ context.to_model), offsets) + 1)
        scores = scipy.fft.irfftn(spectrum * scipy.fft.rfftn(turned, shape).conj(), shape)
        scores = np.where(
            allowed, np.roll(scores, (radius,) * dimensions, range(dimensions)), -np.inf
        )
        place = np.array(np.unravel_index(scores.argmax(), shape), float)
        return affine(turn, apply(grid, place)), float(scores.max() / np.linalg.norm(turned))

    for done, found in enumerate((in_threads if dimensions == 3 else map)(match, turns)):
        if done % 32 == 0:
            progress(done / len(turns), "Finding the structures")
        yield found
