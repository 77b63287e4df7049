"""Bringing the training cases into one space by their labels, and laying out the model's grids."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from ..imageops.morphology import over_faces
from ..registration.intensities import local_contrast
from ..registration.points import iterative_closest_points
from ..registration.pose import Template, refine
from ..registration.sampling import Image, affine, apply
from .cases import PreparedCase

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_MOST_VOXELS = 1_300_000  # Of the model's grid; it bounds the time and memory of a fit.
_FEWEST_ACROSS = (
    40  # Voxels along its longest side, so that the search's steps suit small structures
)
_MOST_ACROSS = 400  # The bound that matters in 2D
_MARGIN = 0.13  # Of the structures' extent: room for larger ones
_RIM = 3  # Voxels more, for profiles across a border
_CONTEXT_ACROSS = 56  # Voxels; coarse enough to search a whole scan
_CONTEXT_REACH = 0.3  # Of the structures' extent, or of the field of view
_USUALLY_INSIDE = 0.2  # Of the peak of the mean mask: what the context's reach is measured from
_STRUCTURE_WEIGHT = 0.3  # The structures count at least this much, even where they are black.
_OWN_ADVANTAGE = 0.25  # How much better a single case matches its own model than a new scan does
_OUTLINE_POINTS = 400  # Of each structure: enough to judge a pose by


def poses_of(examples: list[PreparedCase]) -> list[np.ndarray]:
    """For each case, the similarity from the model's millimetres to its own.

    The model has the first case's orientation and the mean size, and its origin amid the structures.
    """
    outlines = [_outlines(example) for example in examples]
    centre = np.concatenate(outlines[0]).mean(axis=0)
    model = [points - centre for points in outlines[0]]
    poses = [iterative_closest_points(model, theirs) for theirs in outlines]
    size = np.exp(np.mean([np.log(np.linalg.det(pose)) for pose in poses]) / len(centre))
    return [pose @ affine(np.eye(len(centre)) / size) for pose in poses]


def model_grid(
    examples: list[PreparedCase], poses: list[np.ndarray]
) -> tuple[np.ndarray, tuple[int, ...]]:
    """A box round all the structures, with room for larger ones, about as fine as the scans."""
    low, high = _extent(examples, poses)
    margin = _MARGIN * (high - low).max()
    low, size = low - margin, high - low + 2 * margin
    finest = np.median([np.exp(np.log(example.scan.spacing).mean()) for example in examples])
    voxel = max(
        min(finest, size.max() / _FEWEST_ACROSS),
        (size.prod() / _MOST_VOXELS) ** (1 / len(size)),
        size.max() / _MOST_ACROSS,
    )
    low, size = low - _RIM * voxel, size + 2 * _RIM * voxel
    return affine(voxel * np.eye(len(size)), low), tuple(int(n) + 1 for n in np.ceil(size / voxel))


def context_of(
    examples: list[PreparedCase], poses: list[np.ndarray]
) -> tuple[Template, list[np.ndarray]]:
    """The structures' mean surroundings; and each case's pose as fitting will find it."""
    low, high = _extent(examples, poses)
    views = np.median(
        [(example.scan.spacing * example.scan.array.shape).max() for example in examples]
    )
    # A small structure is found by its place in the anatomy, so the context is never small.
    reach = max(
        _CONTEXT_REACH * (high - low).max(), _CONTEXT_REACH * views - (high - low).min() / 2
    )
    voxel = ((high - low).max() + 2 * reach) / _CONTEXT_ACROSS
    to_model = affine(voxel * np.eye(len(low)), low - reach)
    shape = tuple(int(n) + 1 for n in (high - low + 2 * reach) / voxel)
    contrasts = [local_contrast(example.scan, voxel) for example in examples]

    def mean_of(images: list[Image]) -> np.ndarray:
        return np.mean(
            [one.on_grid(pose @ to_model, shape) for one, pose in zip(images, poses, strict=True)],
            axis=0,
        )

    def masks(which: Callable[[PreparedCase], np.ndarray]) -> list[Image]:
        # The border of zeros marks what lies outside the view.
        inside = [
            Image(which(example).astype(np.float32), example.scan.to_mm).at_most(voxel)
            for example in examples
        ]
        return [
            Image(np.pad(one.array, 1), one.to_mm @ affine(np.eye(len(low)), -1)) for one in inside
        ]

    structures = mean_of(masks(lambda example: example.numbers > 0))
    distance = (
        scipy.ndimage.distance_transform_edt(structures < _USUALLY_INSIDE * structures.max())
        * voxel
    )
    shown = mean_of(masks(lambda example: example.scan.array > 0))
    weight = np.clip(2 - 2 * distance / reach, 0, 1) * np.clip(2 * shown - 1, 0, 1)
    weight = np.maximum(weight, _STRUCTURE_WEIGHT * (distance <= voxel)).astype(np.float32)
    for _ in range(2):
        context = Template(mean_of(contrasts), weight, to_model, 1.0)
        refined = [refine(context, *pair) for pair in zip(contrasts, poses, strict=True)]
        poses, matches = [pose for pose, _ in refined], [match for _, match in refined]
    # A case matches a mean that it is part of better than a new scan will.
    return replace(context, usual=float(np.mean(matches)) * unseen_fraction(len(examples))), poses


def unseen_fraction(cases: int) -> float:
    """The fraction of the training cases' own match that a new scan can be expected to reach."""
    return 1 - _OWN_ADVANTAGE / cases


def _extent(examples: list[PreparedCase], poses: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    points = np.concatenate(
        [
            apply(
                np.linalg.inv(pose) @ example.scan.to_mm, np.argwhere(example.numbers).astype(float)
            )
            for example, pose in zip(examples, poses, strict=True)
        ]
    )
    # A structure may reach a whole slice beyond its last voxel centre, in any direction of the model.
    scan = examples[0].scan
    side = scan.spacing.min() if scan.is_isotropic else scan.spacing.max()
    return points.min(axis=0) - side, points.max(axis=0) + side


def _outlines(example: PreparedCase) -> list[np.ndarray]:
    """A sample of the points of each structure's border, in millimetres."""
    outlines = []
    for number, box in enumerate(scipy.ndimage.find_objects(example.numbers), 1):
        inside = np.pad(example.numbers[box] == number, 1)
        corner = [part.start - 1 for part in box]
        border = np.argwhere(inside & ~over_faces(np.minimum, inside)) + corner
        chosen = np.random.default_rng(0).permutation(border)[:_OUTLINE_POINTS]
        outlines.append(apply(example.scan.to_mm, chosen.astype(float)))
    return outlines
