"""Candidate objects: the blobs of a difference of Gaussians, each with the voxels round it."""

from dataclasses import dataclass

import numpy as np

from ..imageops.estimators import NORMAL_SCALE
from ..imageops.intensity import subsampled
from ..imageops.morphology import over_cube
from ..imageops.resample import resize_roughly
from ..watershed.basins import watershed_basins
from .field import Field
from .grid import SAMPLE, Grid

_BLOB_RATIO = 1.6  # Of the two sigmas: the usual stand-in for a Laplacian of Gaussian
_ROUNDING = 1e-4  # Of the grey range. It stands for the noise of an image that has none.
# The rest were chosen on the first embryo of BBBC050 and on phantoms. Lengths are in typical radii.
_BLOB_SIGMA = 0.36
_MOST_CORRELATED = 3.0  # How much more of real noise than of white noise smoothing may leave
_CORE = 0.5  # Of a blob's highest response
_LEAST_SHARPNESS = 0.12  # Response over contrast. Nuclei have 0.15 to 0.35, and haze has less.
_TAIL_MARGIN = 1.5  # On an estimate from few voxels
_LEAST_HEIGHT = 6.0  # In standard deviations of the background
_HALO, _HALO_REACH = 0.1, 4  # A blob with less of the contrast this near it is stray light.
_SIGNIFICANT = 6.5  # Standard deviations of the response. At 5, the tail of photon noise gets in.


@dataclass(frozen=True, eq=False)
class Blobs:
    """`basins` gives each voxel to a blob, from 1, or to none.

    `levels` has the contrast of each blob's core, and `bases` that of the voxels round it.
    """

    basins: np.ndarray
    levels: np.ndarray
    bases: np.ndarray


def background_spread(contrast: np.ndarray) -> float:
    """The background's standard deviation, from the darkest voxels, which no object holds.

    The percentiles lie 3, 2 and 1 deviations under the mean. In a crowd, objects reach the last.
    """
    steps = np.diff(np.percentile(subsampled(contrast, SAMPLE), [0.135, 2.28, 15.9]))
    return max(float(min(_TAIL_MARGIN * steps[0], steps[1])), _ROUNDING)


def find_blobs(contrast: Grid, radius: float, field: Field) -> Blobs:
    """The watershed basins of the response whose peaks stand out."""
    sigma = max(_BLOB_SIGMA * radius, field.image.finest / 2)
    calm = contrast.smoothed(sigma)
    response = calm - contrast.smoothed(sigma * _BLOB_RATIO)
    basins, count = watershed_basins(response.max() - response)
    peaks = np.zeros(count + 1, np.float32)
    np.maximum.at(peaks, basins.ravel(), response.ravel())

    def means(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        owners = basins[where]
        sizes = np.maximum(np.bincount(owners, minlength=count + 1), 1)
        return (np.bincount(owners, values[where], count + 1) / sizes).astype(np.float32)

    core = response > _CORE * peaks[basins]
    levels = means(contrast.array, core)
    bases = means(contrast.array, (response < 0) & (calm < levels[basins] / 2))

    white = field.noise * field.image.noise_gain(sigma, sigma * _BLOB_RATIO)
    spread = NORMAL_SCALE * float(np.median(np.abs(subsampled(response, SAMPLE))))
    noise = np.full(count + 1, min(max(spread, white), _MOST_CORRELATED * white))
    # At a side of the image, smoothing averages half as many voxels.
    noise *= np.where(_peaks_at_sides(response, basins, peaks), np.sqrt(2), 1)
    # Noise that is smooth fools that estimate, but shows in the background's darker half.
    # Smoothing brings faint objects out, but leaves no background between crowded ones.
    heights = np.maximum(
        levels / background_spread(contrast.array), means(calm, core) / background_spread(calm)
    )
    kept = (
        (peaks > _SIGNIFICANT * noise)
        & (peaks > _LEAST_SHARPNESS * levels)
        & (heights > _LEAST_HEIGHT)
        & (levels > _HALO * means(_brightest_near(contrast, radius), core))
    )
    numbers = (np.cumsum(kept) * kept).astype(np.int32)
    levels, bases = (np.append(np.float32(0), values[kept]) for values in (levels, bases))
    return Blobs(numbers[basins], levels, bases)


def _peaks_at_sides(response: np.ndarray, basins: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    found = np.zeros(len(peaks), bool)
    for axis in np.flatnonzero(np.array(basins.shape) > 1):
        owners = basins.take([0, -1], axis)
        found[owners[response.take([0, -1], axis) == peaks[owners]]] = True
    return found


def _brightest_near(contrast: Grid, radius: float) -> np.ndarray:
    brightest = contrast.coarser(radius).array
    for _ in range(_HALO_REACH):
        brightest = over_cube(np.maximum, brightest)
    return resize_roughly(brightest, contrast.array.shape)
