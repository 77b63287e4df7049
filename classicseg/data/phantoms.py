"""Generated heads for trying shape models without any real scan."""

import numpy as np
import scipy

from ..core.segments import Segment, Segmentation
from ..core.volume import Volume
from ..registration.sampling import affine, blur, lattice, regrid, rotation

# All values are made up, to give a small head that trains in seconds.
_SHAPE = (48, 60, 52)
_VOXEL = 2.0  # mm
_SIZES = (0.94, 1.06)
_TURN, _SHIFT = 0.07, 2  # Standard deviations of the pose, in radians and mm
_KNOTS, _KNOT_SIGMA = 7, 0.8  # Random moves along each side, and their smoothing
_DEFORMATION = 1.6  # Their standard deviation in mm
_PARTIAL_VOLUME = 0.6  # Sigma in voxels
_BIAS_SLOPE = 0.002  # Standard deviation of the bias field's change in a mm
_NOISE = 3  # Sigma of the Rician noise, where the brightest tissue is 100

SEGMENTS = (
    Segment(4, "Cavity", (0.3, 0.6, 1.0)),
    Segment(11, "Nucleus", (0.9, 0.5, 0.2)),
    Segment(12, "Lens", (0.5, 0.8, 0.3)),
)
# Centre and radii in mm (S, A, R), grey level and label, painted in this order
_PARTS = (
    ((0, 0, 0), (38, 50, 42), 60, 0),
    ((0, 0, 0), (32, 44, 36), 100, 0),
    ((-20, -26, 0), (9, 12, 20), 70, 0),
    ((12, 26, -12), (6, 6, 6), 30, 0),
    ((4, 4, 9), (11, 15, 9), 72, 11),
    ((10, 0, -2), (9, 20, 6), 20, 4),
    ((-4, 2, -20), (10, 13, 6), 80, 12),
)


def shape_phantom(seed: int) -> tuple[Volume, Segmentation]:
    """A noisy head with three structures, and their labels.

    Each seed gives it another shape, size, pose and bias field.
    """
    rng = np.random.default_rng(seed)
    centre = (np.array(_SHAPE) - 1) / 2
    bumps = regrid(blur(rng.normal(size=(3, _KNOTS, _KNOTS, _KNOTS)), _KNOT_SIGMA, 3), _SHAPE)
    turn = rng.uniform(*_SIZES) * rotation(rng.normal(0, _TURN, 3))
    places = (
        (lattice(_SHAPE) - centre) * _VOXEL @ turn
        + rng.normal(0, _SHIFT, 3)
        + np.moveaxis(_DEFORMATION * bumps / bumps.std(), 0, -1)
    )
    image, labels = np.zeros(_SHAPE), np.zeros(_SHAPE, np.uint8)
    for middle, radii, level, label in _PARTS:
        inside = np.square((places - middle) / radii).sum(axis=-1) < 1
        image[inside], labels[inside] = level, label
    bias_field = 1 + places @ rng.normal(0, _BIAS_SLOPE, 3)
    image = scipy.ndimage.gaussian_filter(image, _PARTIAL_VOLUME) * bias_field
    noisy = np.hypot(image + rng.normal(0, _NOISE, _SHAPE), rng.normal(0, _NOISE, _SHAPE))
    volume = Volume(noisy.astype(np.float32), affine(_VOXEL * np.eye(3), -_VOXEL * centre[::-1]))
    return volume, Segmentation(volume.with_array(labels), SEGMENTS)
