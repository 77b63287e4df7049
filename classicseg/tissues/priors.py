"""Where the atlas expects each tissue."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..atlas.fit import AtlasFit
from ..atlas.interior import fit_interior
from ..atlas.space import VENTRICLES
from ..core.volume import Box
from ..imageops.resample import resize, shape_at
from ..registration.sampling import sample_each

_GRID = 1.8  # mm. Finer than the atlas's own, so that little more blur is added.
_ANATOMY = (
    ("cerebral white matter",),
    ("cerebellar white matter",),
    ("cerebral cortex", "hippocampus", "amygdala"),
    ("cerebellar cortex",),
    ("thalamus", "pallidum", "putamen", "caudate", "accumbens", "ventral diencephalon"),
    ("brain stem", "spinal cord"),
    VENTRICLES,
)


@dataclass(frozen=True, eq=False)
class Priors:
    """Probabilities on a coarse grid over the scan's voxels of `shape`.

    `places` has that grid's indices into the atlas's arrays.
    """

    shape: tuple[int, ...]
    places: np.ndarray
    cerebral_white: np.ndarray
    cerebellar_white: np.ndarray
    cerebral_cortex: np.ndarray
    cerebellar_cortex: np.ndarray
    nuclei: np.ndarray
    stem: np.ndarray
    ventricles: np.ndarray

    @cached_property
    def white(self) -> np.ndarray:
        return self.cerebral_white + self.cerebellar_white + self.stem

    @cached_property
    def cortex(self) -> np.ndarray:
        return self.cerebral_cortex + self.cerebellar_cortex

    @property
    def outside(self) -> np.ndarray:
        """Of being neither brain tissue nor ventricle."""
        return 1 - self.white - self.cortex - self.nuclei - self.ventricles

    def fine(self, array: np.ndarray) -> np.ndarray:
        """Something computed from them, on the scan's voxels."""
        return resize(array, self.shape)


def priors_for(fit: AtlasFit, spacing: np.ndarray, box: Box) -> Priors:
    """For a box of the scan's voxels."""
    fit, shape = fit_interior(fit), tuple(part.stop - part.start for part in box)
    places = fit.in_atlas(fit.in_box(spacing, box, shape_at(shape, spacing, _GRID)))
    return Priors(shape, places, *sample_each(list(map(fit.atlas.probability, _ANATOMY)), places))
