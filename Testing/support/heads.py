"""Heads with lesions, motion, a tilt or another contrast, made from a clean one or from a label map."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from classicseg import Volume
from classicseg.atlas.space import ANATOMY, NAMES, VENTRICLES
from classicseg.core.volume import Orientation, bounding_box, shifted
from classicseg.imageops.morphology import close, dilate, fill_holes, largest_component

CONTRASTS = ("T1", "T2", "FLAIR", "PD", "CT")
_CSF = (25, 250, 12, 125, 8)
_GREY, _WHITE = (70, 105, 110, 115, 40), (100, 72, 88, 95, 28)
_LEVELS = {
    "air": (0, 0, 0, 0, -1000),
    "skin": (90, 70, 70, 100, 20),
    "soft tissue": (75, 50, 55, 85, 30),
    "bone": (12, 10, 8, 15, 1200),
    "marrow": (120, 90, 70, 110, 600),
    "eye": (25, 240, 15, 120, 10),
    "vein": (50, 40, 30, 60, 50),
    **dict.fromkeys(("csf", *VENTRICLES), _CSF),
    "choroid plexus": (50, 150, 90, 115, 35),
    **dict.fromkeys(("cerebral white matter", "cerebellar white matter"), _WHITE),
    **dict.fromkeys(("brain stem", "spinal cord", "ventral diencephalon"), (94, 78, 90, 98, 30)),
    "thalamus": (86, 86, 98, 106, 35),
    "putamen": (80, 90, 100, 112, 38),
    "pallidum": (95, 60, 75, 95, 35),
}
_WHITE_NAMES = ("cerebral white matter", "cerebellar white matter", "brain stem", "spinal cord")


def upright(volume):
    """With array axes that run superior, anterior and right."""
    orientation = Orientation.of(volume)
    matrix = orientation.index_to_ras(volume)[:, [2, 1, 0, 3]]
    return Volume(np.ascontiguousarray(orientation.apply(volume.array)), matrix)


def classes_of(label_map):
    """A whole-head label map as indices into the atlas's names, cropped to the head."""
    table = np.zeros(600, np.uint8)
    for index, values in enumerate(ANATOMY.values()):
        table[list(values)] = index
    label_map = upright(label_map)
    classes = table[label_map.array.astype(int)]
    classes *= largest_component(classes > 0)
    box = bounding_box(classes > 0, (0, 8, 8))
    first = [part.start for part in box[::-1]]
    return Volume(
        np.pad(classes[box], ((0, 8), (0, 0), (0, 0))), shifted(label_map.ijk_to_ras, first)
    )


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


def rendered(classes, contrast, seed=0):
    """With partial volume, noise and, in MR, a bias field of 20%."""
    rng, column = np.random.default_rng(seed), CONTRASTS.index(contrast)
    levels = np.array([_LEVELS.get(name, _GREY)[column] for name in NAMES], np.float32)
    clean = ndimage.gaussian_filter(levels[classes.array], 0.6 / classes.spacing)
    noise = 3 * rng.standard_normal((2, *clean.shape), np.float32)
    if contrast == "CT":
        return classes.with_array(clean + noise[0])
    axes = np.ogrid[tuple(slice(-1, 1, 1j * length) for length in clean.shape)]
    field = 1 + 0.2 * np.sin(
        sum(x * slope for x, slope in zip(axes, rng.normal(size=3), strict=True))
    )
    return classes.with_array(np.hypot(clean * field + noise[0], noise[1]).astype(np.float32))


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
