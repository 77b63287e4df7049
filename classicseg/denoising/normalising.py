"""An image in the standard axis order and in units of its noise, as the filter and watershed take it."""

from dataclasses import dataclass

import numpy as np

from ..core.volume import Orientation, Volume
from ..imageops.intensity import subsampled, usable_voxels
from ..imageops.morphology import over_cube
from .kernels import MARGIN
from .noise import Noise, noise_of

_RANGE_PERCENTILES = (0.5, 99.5)  # A robust range, which a few extreme voxels do not move
# Of that range: stands in for the noise of an image that has none. It is under a step of 8 bits.
_LEAST_NOISE = 1e-3
_LEAST_SPAN = 10  # Noise deviations; noise alone never passes for a spike beyond this.
_LARGEST_LEVEL = 1e8  # Its fourth power still fits float32.


@dataclass(frozen=True, eq=False)
class NormalisedImage:
    """An image in the standard axis order, whose stored grey level is ``zero + unit * image``.

    `unit` is the noise, and `span` the level of `image` that all but its brightest voxels stay under.
    `usable` is None if all voxels are, and the others hold a nearby value. `steps` are the voxel
    sides over the finest of them.
    """

    image: np.ndarray
    usable: np.ndarray | None
    steps: np.ndarray
    orientation: Orientation
    zero: float
    unit: float
    span: float
    noise: Noise
    warnings: tuple[str, ...]


def normalised(volume: Volume, given_noise: float | None) -> NormalisedImage:
    """Check the image, estimate its noise unless that is given, and divide by it."""
    usable, warnings = usable_voxels(volume)
    orientation = Orientation.of(volume)
    stored = orientation.apply(volume.array)
    usable = None if usable is None else orientation.apply(usable)
    noise = noise_of(stored, usable) if given_noise is None else Noise(given_noise, "given")

    values = stored if usable is None else stored[usable]
    zero, top = np.percentile(subsampled(values).astype(float), _RANGE_PERCENTILES).tolist()
    grey_range = top - zero if top > zero else float(values.max()) - float(values.min())
    unit = max(noise.deviation, _LEAST_NOISE * grey_range)
    image = np.subtract(stored, zero, dtype=np.result_type(stored, np.float32), order="C")
    image = np.clip(image / unit, -_LARGEST_LEVEL, _LARGEST_LEVEL).astype(np.float32, copy=False)
    if usable is not None:
        _fill_gaps(image, usable)

    spacing = orientation.spacing(volume)
    finest = spacing[np.array(image.shape) > 1].min()
    steps = np.maximum(spacing / finest, 1)
    span = max((top - zero) / unit, _LEAST_SPAN)
    return NormalisedImage(image, usable, steps, orientation, zero, unit, span, noise, warnings)


def _fill_gaps(image: np.ndarray, usable: np.ndarray) -> None:
    """Continue the image into its gaps as far as the filter looks, so that they make no edges."""
    image[~usable] = 0
    for _round in range(MARGIN):
        counts = over_cube(np.add, usable.view(np.uint8))
        rim = ~usable & (counts > 0)
        image[rim] = over_cube(np.add, image)[rim] / counts[rim]
        usable = usable | rim
