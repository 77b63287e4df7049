"""One label map from the deep structures and the tissue classes, and each label's fit score."""

import numpy as np

from ..atlas.space import EXTENT, VOXEL
from ..core.threads import in_threads
from ..imageops.components import Components
from ..imageops.labels import label_boxes
from ..imageops.morphology import dilate
from ..tissues.classify import Tissues
from .deep import DeepView
from .model import CLASSES, DEEP, FLUIDS
from .names import VALUES

_GREY, _WHITE = 2, 3
# Empirical, on the training scans.
_NEAR_NUCLEUS = (
    0.2  # A prior. Above it, the tissue classes lean to grey, so the model's word stands.
)
_LEAST_PIECE = 0.1  # Of a nucleus's largest piece
_SURROUNDINGS = 3.0  # mm
_FEWEST_VOXELS = 10


def combined(tissues: Tissues, view: DeepView, deep: np.ndarray, cortex: bool) -> np.ndarray:
    """FreeSurfer's label values on the voxels of `tissues`."""
    priors = tissues.priors
    assert priors is not None
    cerebellum = priors.cerebellar_white + priors.cerebellar_cortex + priors.stem
    is_cerebellum = priors.fine(cerebellum - priors.cerebral_white - priors.cerebral_cortex) > 0
    table = np.zeros((4, 2), np.uint8)
    table[_GREY] = [CLASSES.index(f"{part} cortex") for part in ("cerebral", "cerebellar")]
    table[_WHITE] = [CLASSES.index(f"{part} white matter") for part in ("cerebral", "cerebellar")]
    classes = table.take(2 * tissues.labels + is_cerebellum)
    classes[priors.fine(priors.stem) > 0.5] = 0  # The cord, where the model does not say stem

    near_nucleus = priors.fine(priors.nuclei + priors.stem)[view.box] > _NEAR_NUCLEUS
    overrides = (deep >= 0) & (_without_strays(deep) | (near_nucleus & ~DEEP[deep]))
    classes[view.box][overrides] = deep[overrides]

    values = np.zeros((len(CLASSES), 2), np.uint8)
    for name, pair in VALUES.items():
        if cortex or DEEP[CLASSES.index(name)]:
            values[CLASSES.index(name)] = pair
    is_right = priors.fine((priors.places[..., 2] + 0.5) * VOXEL) > EXTENT[2] / 2
    return values.take(2 * classes + is_right)


def _without_strays(deep: np.ndarray) -> np.ndarray:
    """The deep structures, but for specks of a nucleus. A thin ventricle is truly in pieces."""
    kept = (deep >= 0) & DEEP[deep]
    for index, box in label_boxes(deep).items():
        if index >= FLUIDS and DEEP[index]:
            pieces = Components.of(deep[box] == index)
            sizes = pieces.sizes()
            kept[box] &= ~pieces.painted((sizes > 0) & (sizes < _LEAST_PIECE * sizes.max()))
    return kept


def fit_scores(
    labels: np.ndarray, tissues: Tissues, view: DeepView, predicted: np.ndarray, values: list[int]
) -> dict[int, float]:
    """In and round each label, the correlation of the scan with what the priors predict; 0 if absent."""
    priors = tissues.priors
    assert priors is not None
    grey = priors.cortex + priors.nuclei
    expected = priors.fine(
        tissues.csf + priors.white * (1 - tissues.csf) + grey * (tissues.grey - tissues.csf)
    )
    np.copyto(expected[view.box], predicted, where=predicted > 0)
    margins = (_SURROUNDINGS / view.spacing).astype(int) + 1
    boxes = label_boxes(labels)

    def score(value: int) -> float:
        if (tight := boxes.get(value)) is None:
            return 0.0
        box = tuple(
            slice(max(s.start - m, 0), s.stop + m) for s, m in zip(tight, margins, strict=True)
        )
        around = dilate(labels[box] == value, _SURROUNDINGS, view.spacing) & (
            tissues.labels[box] > 0
        )
        ours, theirs = (one[box][around] for one in (tissues.image, expected))
        if len(ours) < _FEWEST_VOXELS or not (spread := ours.std() * theirs.std()) > 0:
            return 0.0
        return float(max(np.mean((ours - ours.mean()) * (theirs - theirs.mean())) / spread, 0))

    return dict(zip(values, in_threads(score, values), strict=True))
