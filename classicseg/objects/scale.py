"""The objects' size, from the scale at which a difference of Gaussians responds most."""

import numpy as np

from .grid import Grid, white_noise

_STEP = 2 ** (1 / 3)  # From one Gaussian to the next: three to an octave
_SAMPLED = 1.2  # Voxels to a standard deviation on a coarser grid, so that nothing aliases
_FINEST = 0.8  # Voxels. Finer Gaussians see only noise.
_COARSEST = 0.4  # Of the image's longest side
# The rest were chosen on the first embryo of BBBC050 and on phantoms.
_NOISE_FLOOR = 2.5  # Standard deviations of a response that are put down to noise
_LEAST_PEAK = 0.15  # Of the highest: a cluster may respond more than its members.
_CLEAR = 4  # Steps. A higher peak this near is the object's, and the finer one its rim's.
_PEDESTAL = 0.02  # Of the grey range. It keeps the square root from magnifying the noise.
# By the number of axes. Theory has 1.41 and 1.73 at the centre; the flanks respond to finer scales.
_RADIUS_PER_SIGMA = {2: 1.6, 3: 1.9}


def typical_radius(grid: Grid) -> float | None:
    """In millimetres, by the finest clear peak of the response. None if it has no peak.

    The grey levels run from about 0 to 1. Their square root is used, so that dim objects count too.
    """
    roots = np.maximum(grid.array, 0)
    roots += _PEDESTAL
    scales, strengths = _responses(Grid(np.sqrt(roots, out=roots), grid.spacing))
    peaks = np.array(
        [
            n
            for n in range(1, len(scales) - 1)
            if strengths[n - 1] < strengths[n] >= strengths[n + 1 : n + 1 + _CLEAR].max()
        ]
    )
    if not len(peaks):
        return None
    peak = peaks[strengths[peaks] >= _LEAST_PEAK * strengths[peaks].max()][0]
    before, at, after = np.cbrt(strengths[peak - 1 : peak + 2])
    offset = (after - before) / (2 * (2 * at - before - after))  # The top of a parabola
    return float(scales[peak] * _STEP**offset * _RADIUS_PER_SIGMA[int(grid.spanned.sum())])


def _responses(fine: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Scales in millimetres, and at each the mean cube of the response above the noise."""
    longest = (fine.spacing * fine.array.shape)[fine.spanned].max()
    noise, sigma = white_noise(fine.array), _FINEST * fine.finest
    grid = Grid(fine.smoothed(sigma), fine.spacing)
    scales, strengths = [], []
    while sigma < _COARSEST * longest:
        wider = grid.smoothed(sigma * np.sqrt(_STEP**2 - 1))
        response = np.subtract(grid.array, wider, out=grid.array)
        response -= _NOISE_FLOOR * noise * fine.noise_gain(sigma, sigma * _STEP)
        np.maximum(response, 0, out=response)
        scales.append(sigma * np.sqrt(_STEP))
        strengths.append(np.mean(response * response * response, dtype=float))
        sigma *= _STEP
        grid = Grid(wider, grid.spacing).coarser(sigma / _SAMPLED)
    return np.array(scales), np.array(strengths)
