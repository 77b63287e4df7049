"""Landmarks that mean the same place in every training case, and which structures go together."""

import numpy as np

from ..core.errors import InputError
from ..core.progress import Progress, portion
from ..core.segments import Segment
from ..registration.demons import register, warped_shares
from ..registration.sampling import blur, sample_vectors
from .surface import boundary

_MOST_LANDMARKS = 1200  # On one structure
_LABEL_WEIGHT = 3.0  # Against grey levels of deviation 1
_LARGEST_GROUP = 3
_SHARED_BORDER = 0.12


def label_fields(
    scans: list[np.ndarray], shares: list[np.ndarray], progress: Progress
) -> list[np.ndarray]:
    """Deform the mean of all cases onto each, by its labels and, between them, by its grey levels.

    `shares` has, for each case, the share of every structure in each voxel.
    """
    neighbours = _touching(np.mean(shares, axis=0)) > 0
    colours: list[int] = []  # Structures that are far apart can share a channel.
    for row in neighbours:
        colours.append(
            min(set(range(len(row))) - {c for c, near in zip(colours, row, strict=False) if near})
        )
    channels = [
        [
            scan,
            *(
                _LABEL_WEIGHT * blur(share[np.equal(colours, c)].sum(axis=0), 0.7)
                for c in range(max(colours) + 1)
            ),
        ]
        for scan, share in zip(scans, shares, strict=True)
    ]
    mean, weight = list(np.mean(channels, axis=0)), np.full(scans[0].shape, 0.3, np.float32)
    parts = (portion(progress, n / len(scans), (n + 1) / len(scans)) for n in range(len(scans)))
    # Each case is the moving one here, so that its field leads from the mean to it.
    return [
        register(mean, own, weight, None, part) for own, part in zip(channels, parts, strict=True)
    ]


def automatic_landmarks(
    shares: list[np.ndarray], fields: list[np.ndarray], segments: tuple[Segment, ...]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Mesh each mean structure, and carry the mesh into every case.

    Returns each case's landmarks, the faces, and the structure that each landmark belongs to.
    """
    means = sum(map(warped_shares, shares, fields), np.zeros_like(shares[0])) / len(shares)
    points: list[np.ndarray] = []
    faces, owners = [], []
    for number, (segment, mean) in enumerate(zip(segments, means, strict=True)):
        level = 0.5 * min(float(mean.max()), 0.9)
        area = np.linalg.norm(np.gradient(mean), axis=0).sum()
        step = (
            np.clip(area / 24, 1, 3)
            if mean.ndim == 2
            else max(np.sqrt(1.5 * area / _MOST_LANDMARKS), 1)
        )
        own, joined = (
            boundary(mean, level, float(step)) if level > 0.05 else (np.empty(0), np.empty(0))
        )
        if len(own) < 4:
            raise InputError(
                f"{segment.name} is too small, or its place differs too much between the cases."
            )
        faces.append(joined + sum(map(len, points)))
        points.append(own)
        owners += [number] * len(own)
    mesh = np.concatenate(points)
    return (
        [mesh + sample_vectors(field, mesh) for field in fields],
        np.concatenate(faces),
        np.array(owners),
    )


def given_landmarks(
    curves: list[list[np.ndarray]],
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray] | None:
    """The same from closed curves placed by hand, if every case has as many points on each."""
    counts = {tuple(map(len, case)) for case in curves}
    if len(counts) > 1 or not curves[0]:
        return None

    def anticlockwise(points: np.ndarray) -> np.ndarray:
        area = (
            points[:, 0] * np.roll(points[:, 1], -1) - points[:, 1] * np.roll(points[:, 0], -1)
        ).sum()
        return points if area > 0 else np.roll(points[::-1], 1, axis=0)

    (sizes,) = counts
    rings = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    faces = np.concatenate([np.column_stack([ring, np.roll(ring, -1)]) for ring in rings])
    return (
        [np.concatenate([anticlockwise(c) for c in case]) for case in curves],
        faces,
        np.repeat(range(len(sizes)), sizes),
    )


def grouping_of(priors: np.ndarray) -> np.ndarray:
    """A group number for each structure. Those that share most border join first, three at most.

    The paper warns that larger groups scatter the landmarks, and so bias the mean.
    """
    shared = _touching(priors)
    groups = np.arange(len(priors))
    for a, b in zip(*np.unravel_index(np.argsort(-shared, axis=None), shared.shape), strict=True):
        if (
            shared[a, b] > _SHARED_BORDER
            and np.isin(groups, groups[[a, b]]).sum() <= _LARGEST_GROUP
        ):
            groups[groups == groups[b]] = groups[a]
    return np.unique(groups, return_inverse=True)[1]


def _touching(priors: np.ndarray) -> np.ndarray:
    """For each structure, the share of the layer round it that each other one fills."""
    layers = (np.maximum(blur(prior, 1.5) - prior, 0).ravel() for prior in priors)
    shared = np.array(
        [priors.reshape(len(priors), -1) @ layer / (layer.sum() + 1e-9) for layer in layers]
    )
    np.fill_diagonal(shared, 0)
    return np.maximum(shared, shared.T) * (np.maximum(shared, shared.T) > 1e-3)
