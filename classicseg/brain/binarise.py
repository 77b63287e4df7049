"""The regularised binarisation. Mangin, Coulon and Frouin, section 4.1."""

import numpy as np

from ..core.threads import by_slabs
from ..imageops.morphology import every_other, over_faces
from .peaks import Peaks

_SWEEPS = 3  # Empirical: later ones change next to nothing.
_LOW_DEVIATIONS = 2  # Section 4.1
# The paper gives neither of these. Noise and what is left of the bias field keep white matter
# within 30% of its peak, and fat and arteries mostly lie beyond.
_HIGH_RATIO, _HIGH_DEVIATIONS = 1.3, 3
_DOUBT = 0.1  # Of grey matter: about its standard deviation


def thresholds(peaks: Peaks) -> tuple[float, float]:
    """The range of grey levels that may be brain in a T1 scan, with 0 for no signal."""
    low = peaks.grey - _LOW_DEVIATIONS * peaks.grey_spread
    return low, max(_HIGH_RATIO * peaks.white, peaks.white + _HIGH_DEVIATIONS * peaks.white_spread)


def ising_binarise(image: np.ndarray, low: float, high: float, grey: float) -> np.ndarray:
    """Threshold, then lower the energy of an Ising model by iterated conditional modes.

    Being in costs ``(low - level) / (grey / 10)``, and each unlike face costs 1/6. With that weight, six
    neighbours just outvote a voxel a tenth of `grey` from the threshold, and nothing further off can change:
    the restriction to a range of levels that keeps thick bridges from forming.
    """
    doubt = _DOUBT * grey

    def relaxed(slab: np.ndarray, odd: np.ndarray) -> np.ndarray:
        needed = np.clip(np.floor(3 * (1 + (low - slab) / doubt)) + 1, 0, 7).astype(np.uint8)
        needed[slab >= high] = 7
        mask = needed <= 3
        for _ in range(_SWEEPS):
            for turn in (odd, ~odd):  # No two voxels of one colour are neighbours.
                votes = over_faces(np.add, mask.view(np.uint8)) - mask
                mask ^= turn & (mask ^ (votes >= needed))
        return mask

    return by_slabs(relaxed, image, every_other(image.shape), halo=2 * _SWEEPS)
