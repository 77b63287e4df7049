"""The built-in model: where each deep structure lies once the head atlas has been fitted."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from ..atlas.space import NAMES
from ..core.errors import ClassicSegError
from ..imageops.filters import smooth
from ..imageops.morphology import dilate
from ..registration.mixture import interleaved
from .names import HEMISPHERES

MODEL_FILE = Path(__file__).parents[1] / "data" / "structures.npz"

CLASSES = NAMES[NAMES.index("csf") :]
"""All that is outside the brain counts as the first."""
FLUIDS = CLASSES.index("cerebral white matter")
"""So many come first, and are CSF or lie in it."""
CORNER, SHAPE = np.array([24, 52, 48], np.float32), (114, 126, 48)
"""The part of the atlas's box that holds the left ventricles and nuclei, in voxels of 1 mm.

It ends at the midline. The right ones are its mirror image.
"""
DEEP = np.array([name not in ("csf", "spinal cord", *HEMISPHERES) for name in CLASSES])

_LEVELS = 200  # Of a stored probability
# Empirical, on the training scans and the training half of the benchmark's manual labels.
_BLUR, _FLOOR = 0.7, 0.002
_WIDE_BLUR, _WIDE_WEIGHT = 5.0, 0.05  # CSF beyond any training ventricle goes to the nearer space.
_POSSIBLE, _REACH = 0.15, 7.0


@dataclass(frozen=True, eq=False)
class StructureModel:
    """`probabilities` is ``(len(CLASSES), *SHAPE)``.

    `weights` multiply them, so that the volumes found in the training scans are unbiased.
    """

    probabilities: np.ndarray
    weights: np.ndarray

    def prepare(self) -> None:
        """Compute the tables now, as while another thread fits the atlas."""
        _ = self.region, self.rows

    @cached_property
    def region(self) -> np.ndarray:
        """Where a deep structure can be."""
        return dilate(self.probabilities[DEEP].sum(axis=0) > _POSSIBLE, _REACH, 1)

    @cached_property
    def rows(self) -> np.ndarray:
        """The priors ``(voxels, len(CLASSES))`` of the flattened box."""
        priors = [smooth(one, _BLUR) for one in self.probabilities]
        for fluid in priors[:FLUIDS]:
            both = np.concatenate([fluid, fluid[..., ::-1]], axis=-1)
            fluid += _WIDE_WEIGHT * smooth(both, _WIDE_BLUR)[..., : SHAPE[2]]
        return interleaved(priors, _FLOOR).reshape(-1, len(CLASSES))


def write_model(model: StructureModel, path: Path) -> None:
    levels = np.rint(model.probabilities * _LEVELS).astype(np.uint8)
    np.savez_compressed(path, probabilities=levels, weights=model.weights)


def read_model(path: Path) -> StructureModel:
    with np.load(path, allow_pickle=False) as file:
        return StructureModel(file["probabilities"] / np.float32(_LEVELS), file["weights"])


@cache
def structure_model() -> StructureModel:
    """The one that ships."""
    try:
        return read_model(MODEL_FILE)
    except OSError as error:
        raise ClassicSegError(f"{MODEL_FILE} cannot be read. Install ClassicSeg again.") from error
