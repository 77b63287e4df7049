"""Heads with lesions, motion, a tilt or a cut, made from a clean one."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from classicseg import Volume
from classicseg.atlas.space import NAMES, VENTRICLES
from classicseg.core.volume import Orientation, shifted
from classicseg.imageops.morphology import close, dilate, fill_holes

_WHITE_NAMES = ("cerebral white matter", "cerebellar white matter", "brain stem", "spinal cord")


def upright(volume):
    """With array axes that run superior, anterior and right."""
    orientation = Orientation.of(volume)
    matrix = orientation.index_to_ras(volume)[:, [2, 1, 0, 3]]
    return Volume(np.ascontiguousarray(orientation.apply(volume.array)), matrix)


def tissues_of(classes):
    """1 CSF, 2 grey and 3 white matter, within 3 mm of the brain."""
    names = np.array(NAMES)
    table = np.select(
        [np.isin(names, _WHITE_NAMES), np.isin(names, ("csf", *VENTRICLES)), names == "vein"],
        [3, 1, 1],
        2,
    )
    table[: NAMES.index("vein")] = table[NAMES.index("spinal cord")] = 0
    tissues = table.astype(np.uint8)[classes.array]
    closed = fill_holes(close(tissues > 1, 9, classes.spacing))
    return np.maximum(tissues, closed) * dilate(closed, 3, classes.spacing)


def painted(head, inside, level):
    """A region at another grey level, with a soft edge."""
    fraction = ndimage.gaussian_filter(inside.astype(np.float32), 1 / head.spacing)
    noise = np.random.default_rng(0).normal(0, 0.02 * level, head.shape)
    return head.with_array((head.array * (1 - fraction) + fraction * (level + noise)).astype("f4"))


def ellipsoid(head, brain, offset, radii):
    """Within the brain. The offset from its centre and the radii are in mm along the array's axes."""
    centre = np.array(ndimage.center_of_mass(brain)) + np.divide(offset, head.spacing)
    axes, radii = np.ogrid[tuple(map(slice, head.shape))], np.divide(radii, head.spacing)
    return brain & (
        sum(((x - c) / r) ** 2 for x, c, r in zip(axes, centre, radii, strict=True)) < 1
    )


LESIONS = {  # Offset, radii, and the level over that of bright brain
    "enhancing tumour": ((25, 20, 42), (22, 22, 22), 1.6),
    "dark tumour": ((20, 25, 42), (25, 25, 25), 0.52),
    "stroke cavity": ((8, 5, -48), (30, 45, 28), 0.3),
}


def with_lesion(head, brain, kind):
    """The head, and the lesion's mask."""
    offset, radii, level = LESIONS[kind]
    inside = ellipsoid(head, brain, offset, radii)
    return painted(head, inside, level * np.percentile(head.array[brain], 85)), inside


def nodding(head, axis=1):
    """Three nods of 3 to 4 degrees, each during a part of k-space along the phase-encoding axis."""
    spectrum = np.fft.fftn(head.array)
    for first, last, degrees, mm in ((8, 22, 3, 2), (-30, -12, -3, -2), (30, 50, 4, 3)):
        turned = ndimage.rotate(head.array.astype("f4"), degrees, (0, 1), reshape=False, order=1)
        moved = ndimage.shift(turned, np.eye(3)[axis] * mm / head.spacing, order=1)
        lines = (slice(None),) * axis + (slice(first, last),)
        spectrum[lines] = np.fft.fftn(moved)[lines]
    return head.with_array(np.abs(np.fft.ifftn(spectrum)).astype(np.float32))


def turned(volume, degrees, order=1):
    """The head itself turned by a rotation vector, in 2 mm voxels that hold all of it."""
    matrix = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    extent = volume.spacing * volume.shape
    shape = np.ceil(np.abs(matrix) @ extent / 2).astype(int)
    linear = 2 * matrix.T / volume.spacing[:, None]
    offset = (np.array(volume.shape) - 1) / 2 - linear @ (shape - 1) / 2
    source = volume.array.astype(np.float32)
    if order:
        source = ndimage.gaussian_filter(source, 0.6 / volume.spacing)
    array = ndimage.affine_transform(source, linear, offset, tuple(shape), order=order)
    return Volume(array, np.diag([2, 2, 2, 1]))


def slab(volume, brain, low, high):
    """The axial slices between these fractions of the brain's height."""
    filled = np.flatnonzero(brain.any(axis=(1, 2)))
    first, stop = (int(filled[0] + part * len(filled)) for part in (low, high))
    return Volume(volume.array[first:stop], shifted(volume.ijk_to_ras, (0, 0, first)))


def with_huge_ventricles(image, labels, values):
    """Both, with the brain pushed up to 10 mm away from the labels of these values."""
    density = ndimage.gaussian_filter(np.isin(labels.array, values).astype("f4"), 6 / image.spacing)
    inwards = np.array(np.gradient(density, *image.spacing))
    inwards *= 2.5 / np.abs(inwards).max() / image.spacing[:, None, None, None]
    places = np.indices(image.shape, np.float32)
    for _ in range(4):  # In small steps, so that nothing folds
        places += [ndimage.map_coordinates(part, places, order=1) for part in inwards]
    return tuple(
        one.with_array(ndimage.map_coordinates(one.array, places, order=order))
        for one, order in ((image, 1), (labels, 0))
    )
