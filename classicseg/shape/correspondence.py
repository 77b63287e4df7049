"""Landmarks that mean the same place in every training case, and which structures go together."""

import numpy as np

from ..core.errors import InputError
from ..core.progress import Progress, portion
from ..core.segments import Segment
from ..registration.demons import register
from ..registration.fields import warped_fractions
from ..registration.sampling import blur, sample_vectors
from .surface import boundary

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_LABEL_WEIGHT = 3.0  # Against intensities of deviation 1, so that labels lead
_LABEL_SIGMA = 0.7  # Voxels; gives a label's edge a gradient to follow.
_INTENSITY_WEIGHT = 0.3  # Intensities only fill in between the labels.
_FULL = 0.9  # A mean structure is cut at half its peak, or at half of this, which keeps thin parts.
_LOWEST_LEVEL = 0.05  # Below it the cases hardly overlap.
_MOST_LANDMARKS = 1200  # On one surface; it bounds the time of the search.
_CELLS_PER_AREA = 1.5  # Geometry: unit cells that a unit of surface cuts, averaged over directions
_CURVE_LANDMARKS = 24  # Aimed at on one curve; the paper has 114 on ten (figure 1).
_WIDEST_STEP = 3  # Voxels between the landmarks of a curve
_FEWEST_LANDMARKS = 4  # Geometry: those round a single pixel
_LARGEST_GROUP = 3  # Section III-A warns against large groups, and gives no number.
_SHARED_BORDER = 0.12  # The fraction of its surroundings at which a structure joins a neighbour
_TOUCHING = 1e-3  # The fraction under which two structures are apart
_LAYER_SIGMA = 1.5  # Voxels: the depth of those surroundings


def label_fields(
    scans: list[np.ndarray], fractions: list[np.ndarray], progress: Progress
) -> list[np.ndarray]:
    """Demons registration of each case to the mean: by labels and, between them, by intensities.

    `fractions` has, for each case, the fraction of every structure in each voxel.
    """
    neighbours = _touching(np.mean(fractions, axis=0)) > 0
    colours: list[int] = []  # Structures that are far apart can share a channel.
    for row in neighbours:
        taken = {colour for colour, near in zip(colours, row, strict=False) if near}
        colours.append(min(set(range(len(row))) - taken))
    channels = [
        [
            scan,
            *(
                _LABEL_WEIGHT * blur(fraction[np.equal(colours, c)].sum(axis=0), _LABEL_SIGMA)
                for c in range(max(colours) + 1)
            ),
        ]
        for scan, fraction in zip(scans, fractions, strict=True)
    ]
    mean, weight = (
        list(np.mean(channels, axis=0)),
        np.full(scans[0].shape, _INTENSITY_WEIGHT, np.float32),
    )
    parts = (portion(progress, n / len(scans), (n + 1) / len(scans)) for n in range(len(scans)))
    # Each case is the moving one here, so that its field leads from the mean to it.
    return [
        register(mean, own, weight, None, part) for own, part in zip(channels, parts, strict=True)
    ]


def automatic_landmarks(
    fractions: list[np.ndarray], fields: list[np.ndarray], segments: tuple[Segment, ...]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Mesh each mean structure, and carry the mesh into every case.

    Returns each case's landmarks, the faces, and the structure that each landmark belongs to.
    """
    means = sum(map(warped_fractions, fractions, fields), np.zeros_like(fractions[0])) / len(
        fractions
    )
    points: list[np.ndarray] = []
    faces, owners = [], []
    for number, (segment, mean) in enumerate(zip(segments, means, strict=True)):
        level = 0.5 * min(float(mean.max()), _FULL)
        area = np.linalg.norm(np.gradient(mean), axis=0).sum()
        step = (
            np.clip(area / _CURVE_LANDMARKS, 1, _WIDEST_STEP)
            if mean.ndim == 2
            else max(np.sqrt(_CELLS_PER_AREA * area / _MOST_LANDMARKS), 1)
        )
        own, joined = np.empty(0), np.empty(0)
        if level > _LOWEST_LEVEL:
            own, joined = boundary(mean, level, float(step))
        if len(own) < _FEWEST_LANDMARKS:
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
    """For each structure, the fraction of the layer round it that each other one fills."""
    layers = (np.maximum(blur(prior, _LAYER_SIGMA) - prior, 0).ravel() for prior in priors)
    shared = np.array(
        [priors.reshape(len(priors), -1) @ layer / (layer.sum() + 1e-9) for layer in layers]
    )
    np.fill_diagonal(shared, 0)
    shared = np.maximum(shared, shared.T)
    return shared * (shared > _TOUCHING)
