"""Finding the head: a search over positions, sizes and rotations, then affine steps from the best.

Both read the scan at fixed places of the atlas, so that a larger or a smaller pose gains nothing by
what it covers. A pose is the 4x4 matrix from the scan's millimetres to the atlas's.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from ..core.threads import in_threads
from ..registration.mixture import affine_step, moved
from ..registration.sampling import affine, apply, rotation, sample_each
from .likelihood import evidence_for, learned
from .silhouette import Silhouette
from .space import BRAIN_CENTRE, ROUGH_VOXEL, Tissue, every_fourth, index_to_mm
from .stored import HeadAtlas

UPRIGHT = [np.eye(3)]
"""The one orientation that a true header leaves."""
TURNED = [
    turn
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3))
    if np.linalg.det(turn := np.eye(3)[list(order)] * signs) > 0
][1:]
"""The other 23 ways to lay a head along the axes."""

# Empirical, on the heads of the benchmark and tilted and cropped copies. Lengths are in mm.
_TILTS = [  # Degrees of yaw, roll and pitch
    *((0, 0, pitch) for pitch in range(-45, 46, 15)),
    *(
        (*sideways, pitch)
        for sideways in ((25, 0), (-25, 0), (0, 25), (0, -25))
        for pitch in (-30, 0, 30)
    ),
]
_SIZES = (0.95, 1.01)  # Of the size that the silhouette suggests
_RISES = (-5, 1, 7, 14, 22, 32)  # Upwards, as a slab can miss the crown
_SHIFTS = (-9, -3, 3)  # Forwards
_CAP, _CROWN_QUANTILE = 90.0, 0.998
_PROBES, _PROBE_REACH, _DEEP_PROBES = 1500, 25.0, 0.6
_SEARCH_BINS, _SEARCH_RANGE = 10, 2.0
_MISMATCH = 0.7  # The cost of a probe on the wrong side of the silhouette, in nats
_DISTINCT, _CANDIDATES, _SHORTLIST = 18.0, 3, 200
# Each step's gain, and the rigidity. Bold steps reach far, but only cautious ones settle.
_TRIAL, _FINAL = ((1.2, 1.0, 0.8, 0.6, 0.4, 0.4), 0.1), ((0.4,) * 4 + (0.3,) * 4, 0.03)
# From the envelope: through the scalp, which sets the size, but short of the face, which people blank
_FINAL_REACH = 14.0
_FEWEST_POINTS = 100
_PROBE_CLASSES = (  # From the outside in
    [Tissue.AIR],
    [Tissue.SKIN, Tissue.SOFT, Tissue.EYE, Tissue.OTHER],
    [Tissue.BONE, Tissue.MARROW],
    [Tissue.CSF],
    [Tissue.VENTRICLE],
    [Tissue.WHITE, Tissue.PALE_GREY],
    [Tissue.GREY],
)


@dataclass(frozen=True)
class Subject:
    """What the silhouette is taken for.

    Attributes:
        area: Its widest axial section in the atlas, mm2.
        height: Its top over the brain's centre, mm.
        largest: The most that its volume can be, mL.
        outer_classes: How many of the probes' classes lie outside it.
        outside: For each `Tissue`, its likelihood outside the silhouette.
        inside: Likewise, a factor on its likelihood inside.
    """

    area: float
    height: float
    largest: float
    outer_classes: int
    outside: tuple[float, ...]
    inside: tuple[float, ...]


HEAD = Subject(
    24_000, 75, np.inf, 1,
    (1, 0.3, 0.03, 0.03, 0.03, 0.1, 0.01, 0.01, 0.01, 0.01, 0.01, 0.4),
    (0.05, 0.7, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0.6),
)  # fmt: skip
STRIPPED = Subject(
    17_600, 60, 2600, 3,
    (1, 1, 1, 0.9, 1, 1, 0.3, 0.01, 0.01, 0.03, 0.01, 1),
    (0.03, 0.03, 0.03, 0.1, 0.03, 0.03, 0.7, 1, 1, 1, 1, 0.03),
)  # fmt: skip


def find_pose(
    atlas: HeadAtlas, scan: Silhouette, subject: Subject, orientations: list[np.ndarray]
) -> np.ndarray:
    """The best pose near any of the orientations, whose columns are the head's up, front and right."""
    priors = atlas.rough_priors
    used = (atlas.rough_envelope < _PROBE_REACH) & (priors[..., Tissue.OTHER] < 0.5)
    probes, classes = _probes(atlas, used)

    def searched(orientation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = _starts(scan, subject, orientation)
        return starts, _information(scan, subject, starts, probes, classes)

    starts, scores = map(np.concatenate, zip(*in_threads(searched, orientations), strict=True))
    count = _CANDIDATES if len(orientations) == 1 else 3 * _CANDIDATES
    candidates = _distinct(starts[np.argsort(-scores, kind="stable")[:_SHORTLIST]], probes, count)
    used &= every_fourth(used.shape)
    sparse = used.copy()
    sparse[1::2] = False
    refine = _Refiner(priors, sparse, scan, subject)
    pose, _ = max((refine(np.linalg.inv(one), *_TRIAL) for one in candidates), key=lambda r: r[1])
    used &= atlas.rough_envelope < _FINAL_REACH
    return _Refiner(priors, used, scan, subject)(pose, *_FINAL)[0]


def _probes(atlas: HeadAtlas, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places spread over the cranium, most near its surface, and the class that marks each."""
    voxels = np.argwhere(used)
    weights = np.cumsum(np.where(atlas.rough_envelope[used] < 0, _DEEP_PROBES, 1))
    golden = np.arange(_PROBES) * (np.sqrt(5) - 1) / 2 % 1  # Even, and no seed is needed.
    voxels = voxels[np.searchsorted(weights, golden * weights[-1])]
    rows = atlas.rough_priors[tuple(voxels.T)]
    grouped = np.stack([rows[:, members].sum(axis=1) for members in _PROBE_CLASSES], axis=1)
    classes = (grouped / np.sqrt(grouped.mean(axis=0))).argmax(axis=1)  # Favours the thin classes
    return apply(index_to_mm(ROUGH_VOXEL), voxels.astype(np.float32)), classes


def _starts(scan: Silhouette, subject: Subject, orientation: np.ndarray) -> np.ndarray:
    """Matrices from the atlas to the scan, hung from the top of the silhouette and sized by its width."""
    places, up = apply(index_to_mm(scan.spacing), np.argwhere(scan.solid)), orientation[:, 0]
    heights, thickness = places @ up, scan.spacing @ np.abs(up)
    top = np.quantile(heights, _CROWN_QUANTILE)
    in_cap = heights > top - _CAP
    layers = np.bincount(np.rint((heights.max() - heights[in_cap]) / thickness).astype(int))
    size = np.sqrt(np.sort(layers)[-3:].mean() * scan.spacing.prod() / thickness / subject.area)
    centre = places[in_cap].mean(axis=0)
    centre += up * (top - size * subject.height - centre @ up)
    shifts = np.array([(rise * size, shift, 0) for rise, shift in product(_RISES, _SHIFTS)])
    starts = []
    for (yaw, roll, pitch), factor in product(np.radians(_TILTS), _SIZES):
        turn = orientation @ rotation(np.array([yaw, roll, 0])) @ rotation(np.array([0, 0, pitch]))
        linear = factor * size * turn
        starts += [
            affine(linear, centre + one - linear @ BRAIN_CENTRE) for one in shifts @ orientation.T
        ]
    return np.array(starts)


def _information(
    scan: Silhouette, subject: Subject, starts: np.ndarray, probes: np.ndarray, classes: np.ndarray
) -> np.ndarray:
    """The mutual information of classes and grey levels, less what misses the silhouette."""
    outside, unseen = _SEARCH_BINS, _SEARCH_BINS + 1
    bins = np.minimum(np.sqrt(scan.image / _SEARCH_RANGE) * _SEARCH_BINS, _SEARCH_BINS - 1)
    bins = np.pad(np.where(scan.solid, bins, outside).astype(np.uint8), 1, constant_values=unseen)
    to_index = (starts[:, :3] / scan.spacing[:, None]).astype(np.float32)
    to_index[..., 3] += 1  # The padding
    points = np.vstack([probes.T, np.ones(len(probes), np.float32)])
    index = np.zeros((len(starts), len(probes)), np.int32)
    for axis, length in enumerate(bins.shape):
        along = np.einsum("sa,an->sn", to_index[:, axis], points)
        index = index * length + along.clip(0, length - 1).astype(np.int32)
    shape = (len(starts), len(_PROBE_CLASSES), unseen + 1)
    cells = bins.take(index) + (np.arange(len(starts))[:, None] * shape[1] + classes) * shape[2]
    counts = np.bincount(cells.ravel(), minlength=int(np.prod(shape))).reshape(shape)
    joint = counts[..., :outside] + 1e-3
    chance = (
        joint.sum(1, keepdims=True) * joint.sum(2, keepdims=True) / joint.sum((1, 2), keepdims=True)
    )
    outer = subject.outer_classes
    missed = joint[:, :outer].sum((1, 2)) + counts[:, outer:, outside].sum(1)
    return (joint * np.log(joint / chance)).sum((1, 2)) - _MISMATCH * missed


def _distinct(ranked: np.ndarray, probes: np.ndarray, count: int) -> list[np.ndarray]:
    few, kept = probes[:50], [ranked[0]]
    for start in ranked:
        apart = (np.linalg.norm(apply(start, few) - apply(one, few), axis=1).mean() for one in kept)
        if len(kept) < count and min(apart) > _DISTINCT:
            kept.append(start)
    return kept


class _Refiner:
    """Affine steps on the log-likelihood at the atlas's voxels in `used`."""

    def __init__(
        self, priors: np.ndarray, used: np.ndarray, scan: Silhouette, subject: Subject
    ) -> None:
        voxels, last = np.argwhere(used), np.array(used.shape) - 1

        def rows(step: np.ndarray) -> np.ndarray:
            return priors[tuple(np.clip(voxels + step, 0, last).T)]

        slopes = [(rows(step) - rows(-step)) / (2 * ROUGH_VOXEL) for step in np.eye(3, dtype=int)]
        self._rows = np.stack([priors[used], *slopes], axis=1)
        self._places = moved(index_to_mm(ROUGH_VOXEL), voxels.T.astype(np.float32))
        self._scan = scan
        self._outside, self._inside = np.array([subject.outside, subject.inside], np.float32)

    def __call__(
        self, pose: np.ndarray, gains: tuple[float, ...], rigidity: float
    ) -> tuple[np.ndarray, float]:
        scan, table, score = self._scan, None, -np.inf
        for gain in gains:
            index = moved(np.linalg.inv(pose @ index_to_mm(scan.spacing)), self._places).T
            seen = ((index > -0.5) & (index < np.array(scan.image.shape) - 0.5)).all(axis=1)
            levels, solid = sample_each([scan.image, scan.solid], index)
            inside = seen & (solid > 0.5)
            if np.count_nonzero(inside) < _FEWEST_POINTS:
                return pose, -np.inf
            solid = solid[:, None]
            table = learned(self._rows[inside, 0] * self._inside, levels[inside], table)
            evidence = (
                solid * evidence_for(table, levels) * self._inside + (1 - solid) * self._outside
            )
            sums = np.einsum("nak,nk->an", self._rows, evidence)
            score = float(np.log(sums[0, seen]).sum())
            pose = affine_step(pose, self._places, sums[1:] / sums[0] * seen, gain, rigidity)
        return pose, score
