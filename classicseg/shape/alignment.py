"""Bringing the training cases into one space by their labels, and laying out the model's grids."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from ..imageops.morphology import over_faces
from ..registration.sampling import Image, affine, apply
from .cases import Example
from .locate import Context, local_contrast, refine
from .statistics import similarity

_MOST_VOXELS = 1_300_000
_FEWEST_ACROSS = 40
_CONTEXT_ACROSS = 56


def poses_of(examples: list[Example]) -> list[np.ndarray]:
    """For each case, the similarity from the model's millimetres to its own.

    The model has the first case's orientation and the mean size, and its origin amid the structures.
    """
    outlines = [_outlines(example) for example in examples]
    centre = np.concatenate(outlines[0]).mean(axis=0)
    model = [points - centre for points in outlines[0]]
    poses = [_pose(model, theirs) for theirs in outlines]
    size = np.exp(np.mean([np.log(np.linalg.det(pose)) for pose in poses]) / len(centre))
    return [pose @ affine(np.eye(len(centre)) / size) for pose in poses]


def model_grid(
    examples: list[Example], poses: list[np.ndarray]
) -> tuple[np.ndarray, tuple[int, ...]]:
    """A box round all the structures, with room for larger ones, about as fine as the scans."""
    low, high = _extent(examples, poses)
    margin = 0.13 * (high - low).max()
    low, size = low - margin, high - low + 2 * margin
    finest = np.median([np.exp(np.log(example.scan.spacing).mean()) for example in examples])
    voxel = max(
        min(finest, size.max() / _FEWEST_ACROSS),
        (size.prod() / _MOST_VOXELS) ** (1 / len(size)),
        size.max() / 400,
    )
    low, size = low - 3 * voxel, size + 6 * voxel
    return affine(voxel * np.eye(len(size)), low), tuple(int(n) + 1 for n in np.ceil(size / voxel))


def context_of(
    examples: list[Example], poses: list[np.ndarray]
) -> tuple[Context, list[np.ndarray]]:
    """The structures' mean surroundings; and each case's pose as fitting will find it."""
    low, high = _extent(examples, poses)
    views = np.median(
        [(example.scan.spacing * example.scan.array.shape).max() for example in examples]
    )
    # A small structure is found by its place in the anatomy, so the context is never small.
    reach = max(0.3 * (high - low).max(), 0.3 * views - (high - low).min() / 2)
    voxel = ((high - low).max() + 2 * reach) / _CONTEXT_ACROSS
    to_model = affine(voxel * np.eye(len(low)), low - reach)
    shape = tuple(int(n) + 1 for n in (high - low + 2 * reach) / voxel)
    contrasts = [local_contrast(example.scan, voxel) for example in examples]

    def mean_of(images: list[Image]) -> np.ndarray:
        return np.mean(
            [one.on_grid(pose @ to_model, shape) for one, pose in zip(images, poses, strict=True)],
            axis=0,
        )

    def masks(which: Callable[[Example], np.ndarray]) -> list[Image]:
        # The border of zeros marks what lies outside the view.
        inside = [
            Image(which(example).astype(np.float32), example.scan.to_mm).at_most(voxel)
            for example in examples
        ]
        return [
            Image(np.pad(one.array, 1), one.to_mm @ affine(np.eye(len(low)), -1)) for one in inside
        ]

    structures = mean_of(masks(lambda example: example.numbers > 0))
    distance = scipy.ndimage.distance_transform_edt(structures < 0.2 * structures.max()) * voxel
    weight = np.clip(2 - 2 * distance / reach, 0, 1) * np.clip(
        2 * mean_of(masks(lambda example: example.scan.array > 0)) - 1, 0, 1
    )
    weight = np.maximum(weight, 0.3 * (distance <= voxel)).astype(np.float32)
    for _ in range(2):
        context = Context(mean_of(contrasts), weight, to_model, 1.0)
        poses, matches = map(
            list,
            zip(
                *(refine(context, *pair) for pair in zip(contrasts, poses, strict=True)),
                strict=True,
            ),
        )
    # A case matches a mean that it is part of better than a new scan will.
    return replace(context, usual=float(np.mean(matches)) * unseen_share(len(examples))), poses


def unseen_share(cases: int) -> float:
    return 1 - 0.25 / cases


def _extent(examples: list[Example], poses: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    points = np.concatenate(
        [
            apply(
                np.linalg.inv(pose) @ example.scan.to_mm, np.argwhere(example.numbers).astype(float)
            )
            for example, pose in zip(examples, poses, strict=True)
        ]
    )
    return points.min(axis=0) - examples[0].scan.spacing.min(), points.max(axis=0) + examples[
        0
    ].scan.spacing.min()


def _outlines(example: Example) -> list[np.ndarray]:
    """Up to 400 points of each structure's border, in millimetres."""
    outlines = []
    for number, box in enumerate(scipy.ndimage.find_objects(example.numbers), 1):
        inside = np.pad(example.numbers[box] == number, 1)
        border = np.argwhere(inside & ~over_faces(np.minimum, inside)) + [
            part.start - 1 for part in box
        ]
        outlines.append(
            apply(
                example.scan.to_mm, np.random.default_rng(0).permutation(border)[:400].astype(float)
            )
        )
    return outlines


def _pose(model: list[np.ndarray], theirs: list[np.ndarray]) -> np.ndarray:
    """Iterated closest points, from the scanner's own orientation and from the principal axes."""
    ours, all_theirs = np.concatenate(model), np.concatenate(theirs)
    trees = [scipy.spatial.KDTree(points) for points in theirs]
    axes = [np.linalg.eigh(np.cov(points.T))[1] for points in (ours, all_theirs)]
    turns = [axes[1] * signs @ axes[0].T for signs in product((1, -1), repeat=ours.shape[1])]
    scale = np.sqrt(all_theirs.var(axis=0).sum() / ours.var(axis=0).sum())
    tried = []
    for turn in (np.eye(ours.shape[1]), *(turn for turn in turns if np.linalg.det(turn) > 0)):
        pose = affine(scale * turn, all_theirs.mean(axis=0))
        for _ in range(15):
            nearest = np.concatenate(
                [
                    tree.data[tree.query(apply(pose, part))[1]]
                    for tree, part in zip(trees, model, strict=True)
                ]
            )
            pose = similarity(ours, nearest)
            pose[:-1, :-1] *= scale / np.linalg.det(pose[:-1, :-1]) ** (
                1 / ours.shape[1]
            )  # Or it would shrink.
        tried.append((np.linalg.norm(apply(pose, ours) - nearest, axis=1).mean(), pose))
    # A symmetric shape fits as well turned over, so the scanner's orientation stands unless far worse.
    error, pose = min(tried, key=lambda pair: pair[0])
    return pose if error < 0.6 * tried[0][0] else tried[0][1]
