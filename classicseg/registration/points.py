"""Similarity transforms between point sets ``(n, d)``, with or without known correspondence."""

from itertools import product

import numpy as np
import scipy

from .sampling import affine, apply

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_ITERATIONS = 15  # Enough for a start that image registration refines
_CLEARLY_BETTER = (
    0.6  # A symmetric shape fits as well turned over, so a turn must cut the error to this.
)


def similarity(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The rotation, scaling and shift that takes one shape nearest to another (Procrustes)."""
    centres = source.mean(axis=0), target.mean(axis=0)
    left, values, right = np.linalg.svd((target - centres[1]).T @ (source - centres[0]))
    signs = np.ones(len(values))
    signs[-1] = np.sign(np.linalg.det(left @ right))
    linear = (
        (left * signs) @ right * (values @ signs) / (np.square(source - centres[0]).sum() + 1e-12)
    )
    return affine(linear, centres[1] - linear @ centres[0])


def aligned(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """`source` under the similarity that takes it nearest to `target`."""
    return apply(similarity(source, target), source)


def iterative_closest_points(source: list[np.ndarray], target: list[np.ndarray]) -> np.ndarray:
    """The similarity that takes each of several point sets onto its counterpart.

    It starts from no rotation, and from each way of matching the principal axes.
    """
    ours, theirs = np.concatenate(source), np.concatenate(target)
    dimensions = ours.shape[1]
    trees = [scipy.spatial.KDTree(points) for points in target]
    our_axes, their_axes = (np.linalg.eigh(np.cov(points.T))[1] for points in (ours, theirs))
    turns = [their_axes * signs @ our_axes.T for signs in product((1, -1), repeat=dimensions)]
    scale = np.sqrt(theirs.var(axis=0).sum() / ours.var(axis=0).sum())

    def settle(turn: np.ndarray) -> tuple[float, np.ndarray]:
        pose = affine(scale * turn, theirs.mean(axis=0))
        for _ in range(_ITERATIONS):
            pairs = zip(trees, source, strict=True)
            nearest = np.concatenate(
                [tree.data[tree.query(apply(pose, part))[1]] for tree, part in pairs]
            )
            pose = similarity(ours, nearest)
            # Left free, the scale would shrink.
            pose[:-1, :-1] *= scale / np.linalg.det(pose[:-1, :-1]) ** (1 / dimensions)
        return np.linalg.norm(apply(pose, ours) - nearest, axis=1).mean(), pose

    upright_error, upright = settle(np.eye(dimensions))
    turned = [settle(turn) for turn in turns if np.linalg.det(turn) > 0]
    error, pose = min(turned, key=lambda pair: pair[0])
    return pose if error < _CLEARLY_BETTER * upright_error else upright
