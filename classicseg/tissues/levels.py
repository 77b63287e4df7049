"""The grey levels of the pure tissues, and how they vary over the brain.

As in the robust classes, levels are read only where the image is homogeneous, and a class's level
may drift: here in all three directions. Thalamus, putamen and cerebellar cortex lie much nearer to
white matter than the cerebral cortex does, and one threshold for the whole brain would call them white.
"""

import numpy as np

from ..brain.stripped import BLANK
from ..core.threads import in_threads
from ..imageops.estimators import NORMAL_SCALE, shortest_half
from ..imageops.filters import gradient_magnitude, local_mean, smooth
from ..imageops.morphology import dilate, erode
from .denoising import voxel_size
from .priors import Priors

# Empirical, on the benchmark's manually labelled and simulated scans.
_BLUR = 0.5  # Voxels, and less across thick slices
_ROUNDS = 2
_PURE_CSF, _PURE_GREY, _PURE_WHITE = 0.3, 0.25, 0.5  # The most homogeneous fraction of each
_CSF_MODE = 0.3  # Most sulci are too narrow for pure CSF, so it is this more extreme fraction.
_CSF_FROM = 0.4  # Of the way from CSF to grey matter
_FEWEST_CSF = 30
_DARKEST_GREY = 0.7  # Likewise
_SPARSE = 0.02  # A place with a smaller fraction of pure voxels round it takes the brain's level.
_NUCLEUS_RADIUS, _NUCLEUS_UP_TO = 3.0, 0.77  # mm, and of the way from grey to white
_POSSIBLE_GREY = 0.2  # A prior. Under it, what looks grey is a lesion.


class TissueLevels:
    """From first guesses, corrected by the homogeneous voxels of each tissue.

    Args:
        image: Denoised, with white matter near 1.
        brain: Where to read it.
        spacing: Of its voxels, mm.
        csf: A first guess of that level.
        grey: Likewise. It is not 1.

    Attributes:
        csf: The level of pure CSF.
    """

    def __init__(
        self, image: np.ndarray, brain: np.ndarray, spacing: np.ndarray, csf: float, grey: float
    ) -> None:
        self._image, self._brain, self._spacing, self._grey = image, brain, spacing, grey
        self._voxel = voxel_size(spacing)
        self._blurred = smooth(image, _BLUR * np.minimum(self._voxel / spacing, 1))
        self._slope = gradient_magnitude(self._blurred, spacing)
        fluid = brain & (self._from_csf(csf, grey) < _CSF_FROM)
        # The sulci of a stripped brain may be blank, which is not the level of CSF.
        fluid = erode(fluid & (image > BLANK), self._voxel, spacing)
        sign = np.sign(grey - csf)
        levels = sign * self._blurred[self._homogeneous(fluid, _PURE_CSF)]
        if levels.size > _FEWEST_CSF:
            csf = float(sign * shortest_half(levels[levels <= np.quantile(levels, _CSF_MODE)])[0])
        self.csf = csf

    def whiteness(self, locality: float, priors: Priors | None) -> tuple[np.ndarray, float]:
        """Each voxel's place from the local level of grey (0) to that of white (1), and its noise.

        With no priors, thick bodies that stay well short of white count as deep nuclei, and get 0.
        """
        image, grey, spacing = self._image, self._grey, self._spacing
        place = (image - grey) / np.float32(1 - grey)
        tissue = self._brain & (self._from_csf(self.csf, grey) > _DARKEST_GREY)
        if priors is not None:
            nuclei = np.zeros_like(tissue)
            may_be_grey = priors.fine(priors.cortex + priors.nuclei) > _POSSIBLE_GREY
        whiteness = place
        for _ in range(_ROUNDS):
            bright = whiteness > 0.5
            between = tissue & ~bright
            if priors is None:
                nuclei = (
                    self._thick(tissue & (whiteness > 0) & (whiteness < _NUCLEUS_UP_TO)) & bright
                )
            else:
                between &= may_be_grey
            pure_grey = self._homogeneous(between, _PURE_GREY) | nuclei
            pure_white = erode(tissue & bright & ~nuclei, self._voxel, spacing)
            pure_white = self._homogeneous(pure_white, _PURE_WHITE)
            low, high = in_threads(
                lambda one: _level_map(place, *one, locality / spacing),
                [(pure_grey, 0), (pure_white, 1)],
            )
            whiteness = (place - low) / np.maximum(high - low, 1 - _NUCLEUS_UP_TO)
        errors = whiteness[pure_white] - 1
        noise = float(NORMAL_SCALE * np.median(np.abs(errors))) if errors.size else 1.0
        return whiteness * ~nuclei if priors is None else whiteness, noise

    def _from_csf(self, csf: float, grey: float) -> np.ndarray:
        return (self._image - csf) / np.float32(grey - csf or 1e-6)

    def _homogeneous(self, tissue: np.ndarray, fraction: float) -> np.ndarray:
        slopes = self._slope[tissue]
        return tissue & (self._slope <= np.quantile(slopes, fraction)) if slopes.size else tissue

    def _thick(self, mask: np.ndarray) -> np.ndarray:
        """Partial volume is thin, and a nucleus is not."""
        cores = erode(mask, _NUCLEUS_RADIUS, self._spacing)
        return dilate(cores, max(_NUCLEUS_RADIUS - self._voxel / 2, 0), self._spacing)


def _level_map(values: np.ndarray, pure: np.ndarray, usual: float, sigma: np.ndarray) -> np.ndarray:
    usual = float(np.median(values[pure])) if pure.any() else usual
    return usual + local_mean(values - usual, pure, sigma, prior=_SPARSE)
