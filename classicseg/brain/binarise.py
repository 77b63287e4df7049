"""The regularised binarisation. Mangin, Coulon and Frouin, section 4.1."""

import numpy as np

from ..imageops.morphology import over_faces
from .peaks import Peaks

_SWEEPS = 3  # Empirical: later ones change next to nothing.
_LOW_RANGE = (0.76, 0.82)  # Of grey matter. Empirical, on the research T1 heads of the benchmark.
_HIGH_RATIO, _HIGH_DEVIATIONS = 1.3, 3  # Over white matter; likewise


def thresholds(peaks: Peaks) -> tuple[float, float]:
    """The range of grey levels that may be brain, with 0 for no signal.

    The low one is the paper's, two deviations under grey matter. It is held between 76% and 82% of
    grey matter, because a skewed peak misleads: below that range dura joins the scalp to the
    brain, and above it the cortex goes. The paper gives no high threshold. Noise and what is left
    of the bias field keep white matter within 30%, and fat and arteries mostly lie beyond.
    """
    low = np.clip(peaks.grey - 2 * peaks.grey_spread, *(f * peaks.grey for f in _LOW_RANGE))
    return float(low), max(
        _HIGH_RATIO * peaks.white, peaks.white + _HIGH_DEVIATIONS * peaks.white_spread
    )


def ising_binarise(image: np.ndarray, low: float, high: float, doubt: float) -> np.ndarray:
    """Threshold, then lower the energy of an Ising model by iterated conditional modes.

    Being in costs ``(low - level) / doubt``, and each unlike face costs 1/6. With that weight, six
    neighbours just outvote a voxel `doubt` from the threshold, and nothing further off can change:
    the restriction to a range of levels that keeps thick bridges from forming.
    """
    needed = np.clip(np.floor(3 * (1 + (low - image) / doubt)) + 1, 0, 7).astype(np.uint8)
    needed[image >= high] = 7
    mask = needed <= 3
    k, j, i = (np.arange(length) % 2 == 1 for length in image.shape)
    odd = k[:, None, None] ^ j[:, None] ^ i
    for _ in range(_SWEEPS):
        for turn in (odd, ~odd):  # No two voxels of one colour are neighbours.
            votes = over_faces(np.add, mask.view(np.uint8)) - mask
            mask ^= turn & (mask ^ (votes >= needed))
    return mask
