"""The five search steps of Duta and Sonka, section III-B, and their blend with demons.

Lengths are in model voxels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..registration.sampling import rotation
from .appearance import Appearance, fitness
from .statistics import MOST_DEVIATIONS, Distribution
from .surface import Mesh

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_MOST_LANDMARKS = 120  # Enough to judge a pose by; the paper's whole model has 114.
_SHIFTS = {2: np.arange(-4.0, 5), 3: np.array([-4, -1.7, 0, 1.7, 4])}  # Section III-B2; fewer in 3D
_TURNS = np.radians([0, -4, 4, -8, 8])  # Section III-B2
_SCALES = (1.0, 0.9, 1.1)  # Section III-B2
_MODES = {2: 2, 3: 4}  # Modes that generate shapes; section VI asks for a few.
_DEVIATIONS_2D = (0, -1.5, 1.5)  # On two modes: eight generated shapes, as many as in section VI
_DEVIATIONS_3D = (0, -1, 1, -2, 2, -3, 3)  # The range of equation 10
_REACHES = (1.0, 0.4)  # In 3D, a second pass takes finer steps.
_UNLIKELY_COST = 0.03  # Log fitness for each squared standard deviation, against chance matches
_SHIFT_VARIANCE = 4  # Squared voxels: a shift of two costs as much as one standard deviation.
_OFFSET_STEP = 0.5  # Between a patch's offsets, which span the range of the shifts
_OFFSETS = np.arange(-4, 4.1, _OFFSET_STEP)
_TILT = 0.15  # A patch's slope: about the largest of the turns
_OFFSET_COST = 0.04  # For each squared voxel, so that the nearer of two borders wins
_OUTLIER_FLOOR = 1.5  # Voxels off the model; the paper's rule alone fires on noise.
_MOST_OUTLIERS = 0.5  # With more than this fraction, the rest cannot say where they belong.
_FEW_NEIGHBOURS = 0.1  # Fades an outlier's correction where few of its neighbours are good.
_CLIMB_STEP = 0.7  # In place of the pixel of section III-B5
_KINK_COST = 0.7  # For each squared voxel that a landmark moves apart from its neighbours
_RESPONSE_FLOOR = 0.5  # Keeps a few responding cliques from outweighing the profiles.
_AGREEMENT = 1.5  # Search and demons are about 1 apart when both succeed, and over 2.5 when not.


@dataclass(frozen=True, eq=False)
class Group:
    """Structures that share a border, and so one distribution. `landmarks` index those of the model."""

    landmarks: np.ndarray
    mesh: Mesh
    distribution: Distribution
    appearance: Appearance


Step = Callable[[Group, np.ndarray, np.ndarray], np.ndarray]
"""From a group, the image and the group's landmarks so far, to its landmarks after the step."""


def fit_globally(group: Group, image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The fittest similarity transform of the mean, or of a shape generated from its modes (section VI).

    It starts from the model's average position, whatever `points` are.
    In the plane every transform is tried on every shape of a grid over two modes. In space those
    would be millions, so shift, turn, scale and each mode are tried in turn, twice.
    """
    dimensions, model = image.ndim, group.distribution
    some = np.unique(np.linspace(0, group.mesh.count - 1, _MOST_LANDMARKS).astype(int))
    appearance, centre = group.appearance[some], model.mean.mean(axis=0)
    shifts = np.array(list(product(_SHIFTS[dimensions], repeat=dimensions)))
    # A hypothesis is (modes, turn, scale); all the given shifts are tried with it at once.
    best = (
        np.zeros(min(len(model.variances), _MODES[dimensions])),
        np.zeros(2 * dimensions - 3),
        1.0,
    )
    place, normals = np.zeros(dimensions), group.mesh.normals(model.mean)[some]

    def posed(modes: np.ndarray, turn: np.ndarray, scale: float) -> np.ndarray:
        return (model.shape(modes) - centre) @ (scale * rotation(turn)).T + centre

    def try_out(hypotheses: list[tuple[np.ndarray, np.ndarray, float]], moves: np.ndarray) -> None:
        nonlocal best, place
        scores = []
        for hypothesis in hypotheses:
            tried = posed(*hypothesis)[some]
            terms = appearance.terms(
                image, tried + (place + moves)[:, None], normals @ rotation(hypothesis[1]).T
            )
            # An unlikely shape or a far place must earn its keep.
            unlikely = (
                np.square(hypothesis[0]).sum()
                + np.square(place + moves).sum(axis=1) / _SHIFT_VARIANCE
            )
            scores.append(np.log(fitness(*terms)) - _UNLIKELY_COST * unlikely)
        row, column = np.unravel_index(np.argmax(scores), (len(hypotheses), len(moves)))
        best, place = hypotheses[row], place + moves[column]

    if dimensions == 2:
        grid = product(product(_DEVIATIONS_2D, repeat=len(best[0])), _TURNS, _SCALES)
        try_out([(np.array(modes), np.array([turn]), scale) for modes, turn, scale in grid], shifts)
        return posed(*best) + place
    still = np.zeros((1, 3))
    for reach in _REACHES:
        try_out([best], reach * shifts)
        for mode in np.eye(len(best[0])):
            try_out(
                [
                    (
                        (best[0] + reach * by * mode).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS),
                        *best[1:],
                    )
                    for by in _DEVIATIONS_3D
                ],
                still,
            )
        for axis in np.eye(3):
            try_out([(best[0], best[1] + reach * by * axis, best[2]) for by in _TURNS], still)
        try_out([(*best[:2], best[2] * by**reach) for by in _SCALES], still)
    return posed(*best) + place


def fit_piecewise(group: Group, image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Fit the patch round each landmark, and keep the move of its centre. Weak borders stay.

    A patch slides along a smooth border without any change in fitness, so only what a small
    similarity does across the border is tried: an offset, and a tilt.
    """
    normals = group.mesh.normals(points)
    costs = _costs(group, image, points + _OFFSETS[:, None, None] * normals, normals).T
    patches = group.mesh.patches.tocoo()
    reach = points[patches.col] - points[patches.row]
    reach -= normals[patches.row] * (reach * normals[patches.row]).sum(axis=1, keepdims=True)
    best = np.full(costs.shape, np.inf)
    tilts = _TILT * np.eye(image.ndim)
    for tilt in np.concatenate([np.zeros((1, image.ndim)), tilts, -tilts]):
        columns = (
            np.arange(len(_OFFSETS)) + np.rint(reach @ tilt / _OFFSET_STEP).astype(int)[:, None]
        )
        tilted = (
            costs[patches.col[:, None], columns.clip(0, len(_OFFSETS) - 1)] * patches.data[:, None]
        )
        best = np.minimum(best, np.add.reduceat(tilted, group.mesh.patches.indptr[:-1]))
    moves = _OFFSETS[(best + _OFFSET_COST * _OFFSETS**2).argmin(axis=1)]
    has_border = group.mesh.average @ group.appearance.weak < 1
    return points + normals * (moves * has_border)[:, None]


def remove_outliers(group: Group, image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Put misplaced landmarks where the rest of the shape says that they belong."""
    wrong = group.distribution.outliers(points, _OUTLIER_FLOOR)
    if not wrong.any() or wrong.mean() > _MOST_OUTLIERS:
        return points
    expected = group.distribution.nearest(points, ~wrong)
    # Their good neighbours may all lie a little off the model, and then so should they.
    nearby = group.mesh.patches @ ((points - expected) * ~wrong[:, None])
    return np.where(
        wrong[:, None],
        expected + nearby / (group.mesh.patches @ ~wrong + _FEW_NEIGHBOURS)[:, None],
        points,
    )


def climb(group: Group, image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Twice, move each landmark to the fittest place among those round it, short of a kink."""
    moves = _CLIMB_STEP * np.array(list(product((0, -1, 1), repeat=image.ndim)))
    if image.ndim == 3:  # Face neighbours only; in the plane, the paper's 3 x 3.
        moves = moves[np.count_nonzero(moves, axis=1) <= 1]
    for _ in range(2):
        change = points - group.distribution.nearest(points)
        kink = np.square(change + moves[:, None] - group.mesh.average @ change).sum(axis=-1)
        costs = _costs(group, image, points + moves[:, None], group.mesh.normals(points))
        points = points + moves[(costs + _KINK_COST * kink).argmin(axis=0)]
    return points


def blend(group: Group, searched: np.ndarray, deformed: np.ndarray) -> np.ndarray:
    """Halfway between the landmarks of the search and those of demons, as far as the two agree.

    They err independently, so their mean is better than either. But a shape far outside the training
    set is beyond the search's reach, and then demons alone are right.
    """
    across = ((searched - deformed) * group.mesh.normals(deformed)).sum(axis=1)
    disagreement = np.square(across).mean() / _AGREEMENT**2
    return deformed + (searched - deformed) / 2 / (1 + disagreement**2)


def _costs(
    group: Group, image: np.ndarray, hypotheses: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """What each landmark takes from the logarithm of the group's fitness, to first order."""
    distance, response = group.appearance.terms(image, hypotheses, normals)
    return 2 * distance / (distance.mean() + 1e-9) - response / (response.mean() + _RESPONSE_FLOOR)
