"""The class of each voxel round the ventricles, from the model's priors and its grey level.

CSF is parted from tissue first, half-way between their levels, as partial volume demands. One
comparison of all classes would make thin ventricles half as large again.
"""

from dataclasses import dataclass

import numpy as np

from ..atlas.interior import GROUPS
from ..atlas.space import VOXEL
from ..core.threads import in_threads
from ..core.volume import Box, bounding_box
from ..imageops.morphology import close
from ..imageops.resample import resize, resize_roughly
from ..tissues.classify import Tissues
from .model import CLASSES, CORNER, FLUIDS, SHAPE, StructureModel

# Empirical, on the training scans and the training half of the benchmark's manual labels.
_SPREAD = 0.6  # Of the grey-white contrast. Nuclei differ so little that the priors must lead.
_LEAST_CONTRAST = 0.15  # Of white matter's level
_FREEDOM = 4  # Degrees, of Student's t
_ROUNDS, _SAMPLES = 2, 50_000
_CSF_BOUNDARY = 0.55  # Of the way from CSF to the tissue beside it
_T2_BOUNDARY, _FLAIR_BOUNDARY = 0.48, 0.75  # Chosen so that two people's scans agree with their T1
_FLUID_PRIOR_WEIGHT = 0.05  # Of the log odds
_PLEXUS_PRIOR, _PLEXUS_UP_TO, _PLEXUS_RADIUS = 0.15, 0.9, 2.0  # The last is in mm.
_CHUNK = 1 << 15

_GROUP = np.array(
    [next(n for n, (g, _) in enumerate(GROUPS) if one in g) for one in CLASSES[FLUIDS:]]
)
_VENTRICLE, _PLEXUS = CLASSES.index("lateral ventricle"), CLASSES.index("choroid plexus")


@dataclass(frozen=True, eq=False)
class DeepView:
    """The scan's voxels that fall in the model's box or its mirror image.

    Attributes:
        box: Holds them, within the arrays of the `Tissues`.
        cells: For each voxel there, its index in the model's flattened box, or -1.
        levels: Their grey levels, with white matter at 1.
    """

    box: Box
    cells: np.ndarray
    levels: np.ndarray
    spacing: np.ndarray
    csf: float
    grey: float


def deep_view(tissues: Tissues, spacing: np.ndarray) -> DeepView | None:
    """None if the scan does not reach the model's box."""
    assert tissues.priors is not None
    places, shape = (tissues.priors.places + 0.5) * VOXEL - CORNER, tissues.labels.shape
    extent = (*SHAPE[:2], 2 * SHAPE[2])
    inside = ((places >= 0) & (places < extent)).all(axis=-1)
    if not inside.any():
        return None
    box = bounding_box(resize_roughly(inside, shape))
    cells, outside = np.zeros(tissues.labels[box].shape, np.int32), tissues.labels[box] == 0
    for axis, length in enumerate(SHAPE):
        along = resize(places[..., axis], shape)[box]
        outside |= (along < 0) | (along >= extent[axis])
        index = along.astype(np.int32)
        cells = cells * length + np.minimum(index, 2 * length - 1 - index)  # Right reads left.
    cells[outside] = -1
    return DeepView(box, cells, tissues.image[box], spacing, tissues.csf, tissues.grey)


def deep_classes(view: DeepView, model: StructureModel) -> tuple[np.ndarray, np.ndarray]:
    """Indices into `CLASSES`, or -1 away from the structures; and the grey levels that the priors predict."""
    used = (view.cells >= 0) & model.region.take(view.cells)
    classes, predicted = np.full(used.shape, -1, np.int8), np.zeros(used.shape, np.float32)
    if not used.any():
        return classes, predicted
    cells, levels, rows = view.cells[used], view.levels[used], model.rows
    spread = _SPREAD * max(abs(1 - view.grey), _LEAST_CONTRAST)
    few = slice(None, None, len(cells) // _SAMPLES + 1)
    means = _class_levels(rows[cells[few], FLUIDS:], levels[few], view, spread)
    if view.csf > view.grey:
        boundary = _T2_BOUNDARY
    elif view.grey > 1:
        boundary = _FLAIR_BOUNDARY
    else:
        boundary = _CSF_BOUNDARY

    def part(start: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        priors, own = rows.take(cells[start : start + _CHUNK], 0), levels[start : start + _CHUNK]
        fluids, solids = priors[:, :FLUIDS].copy(), priors[:, FLUIDS:] * model.weights[FLUIDS:]
        fluid, solid = np.einsum("nk->n", fluids), np.einsum("nk->n", priors[:, FLUIDS:])
        beside = np.einsum("nk,k->n", solids, means) / np.einsum("nk->n", solids)
        fraction = (own - view.csf) / np.where(beside == view.csf, 1, beside - view.csf)
        is_fluid = fraction - _FLUID_PRIOR_WEIGHT * np.log(fluid / solid) < boundary
        may_be_plexus = (fluids[:, _PLEXUS] > _PLEXUS_PRIOR) & (fraction < _PLEXUS_UP_TO)
        fluids[:, _VENTRICLE] += fluids[:, _PLEXUS]
        fluids[:, _PLEXUS] = 0
        tissue = FLUIDS + (solids * _likelihood(own, means, spread)).argmax(axis=1)
        expected = (fluid * view.csf + solid * beside) / (fluid + solid)
        return np.where(is_fluid, fluids.argmax(axis=1), tissue), expected, may_be_plexus

    plexus, parts = np.zeros_like(used), in_threads(part, range(0, len(cells), _CHUNK))
    classes[used], predicted[used], plexus[used] = map(np.concatenate, zip(*parts, strict=True))
    # The choroid plexus looks like tissue, and counts as the ventricle that it lies in.
    classes[plexus & close(classes == _VENTRICLE, _PLEXUS_RADIUS, view.spacing)] = _VENTRICLE
    return classes, predicted


def _class_levels(
    priors: np.ndarray, levels: np.ndarray, view: DeepView, spread: float
) -> np.ndarray:
    """Of the classes that are tissue, by expectation-maximisation from the usual ones."""
    means = np.array([fractions for _, fractions in GROUPS]) @ (view.csf, view.grey, 1)
    is_tissue = np.abs(levels - view.grey) < np.abs(levels - view.csf)
    is_tissue |= np.abs(levels - 1) < np.abs(levels - view.csf)
    priors, levels, members = (
        priors[is_tissue],
        levels[is_tissue],
        np.eye(len(GROUPS), dtype="f4")[_GROUP],
    )
    for _ in range(_ROUNDS):
        joint = priors * _likelihood(levels, means[_GROUP].astype(np.float32), spread)
        weights = np.einsum("nk,kg->ng", joint / joint.sum(axis=1, keepdims=True), members) ** 2
        means = (np.einsum("n,ng->g", levels, weights) + means) / (weights.sum(axis=0) + 1)
    return means[_GROUP].astype(np.float32)


def _likelihood(levels: np.ndarray, means: np.ndarray, spread: float) -> np.ndarray:
    squares = np.square((levels[:, None] - means) / np.float32(spread))
    return (1 + squares / _FREEDOM) ** np.float32(-(_FREEDOM + 1) / 2)
