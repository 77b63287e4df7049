"""The atlas's box and classes.

Places are millimetres from the box's corner along superior, anterior and right. The atlas is
symmetric about the middle of the last axis.
"""

from enum import IntEnum

import numpy as np

from ..registration.sampling import affine

EXTENT = np.array([192.0, 240.0, 192.0])
BRAIN_CENTRE = EXTENT / 2 + [8, -4, 0]
VOXEL = 2.0
"""Of the stored atlas, mm."""
ROUGH_VOXEL = 4.0
"""Of the first stages of a fit, mm."""

ANATOMY = {
    "air": (0,),
    "skin": (511,),
    "soft tissue": (502, 507, 508, 509, 530),
    "bone": (515,),
    "marrow": (516,),
    "eye": (506,),
    "vein": (514,),
    "csf": (24,),
    "lateral ventricle": (4, 43, 72),
    "inferior horn": (5, 44),
    "choroid plexus": (31, 63, 136, 137, 163, 164),
    "third ventricle": (14,),
    "fourth ventricle": (15,),
    "cerebral white matter": (2, 41, 25, 57, 30, 62, 77, 85, *range(251, 256)),
    "cerebral cortex": (3, 42),
    "cerebellar white matter": (7, 46),
    "cerebellar cortex": (8, 47),
    "brain stem": (16,),
    "spinal cord": (512,),
    "thalamus": (10, 49),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "accumbens": (26, 58),
    "ventral diencephalon": (28, 60),
}
"""What the atlas stores, from the outside in, with each one's values in the training maps."""
NAMES = tuple(ANATOMY)
VENTRICLES = NAMES[NAMES.index("lateral ventricle") : NAMES.index("cerebral white matter")]


class Tissue(IntEnum):
    """The classes whose grey levels a fit of the head learns. `OTHER` is the face and the neck."""

    AIR = 0
    SKIN = 1
    SOFT = 2
    BONE = 3
    MARROW = 4
    EYE = 5
    CSF = 6
    VENTRICLE = 7
    WHITE = 8
    GREY = 9
    PALE_GREY = 10
    OTHER = 11


MEMBERS = (
    *((name,) for name in NAMES[: Tissue.CSF]),
    ("csf", "vein"),
    VENTRICLES,
    ("cerebral white matter", "cerebellar white matter", "brain stem", "spinal cord"),
    (
        "cerebral cortex",
        "cerebellar cortex",
        "caudate",
        "putamen",
        "hippocampus",
        "amygdala",
        "accumbens",
    ),
    ("thalamus", "pallidum", "ventral diencephalon"),
)
"""The anatomy in each `Tissue` but the last."""


def class_indices(values: np.ndarray) -> np.ndarray:
    """Label values as indices into `NAMES`. Unknown ones are air."""
    table = np.zeros(max(int(values.max()), *map(max, ANATOMY.values())) + 1, np.uint8)
    for index, members in enumerate(ANATOMY.values()):
        table[list(members)] = index
    return table[values]


def grid_shape(voxel: float) -> tuple[int, ...]:
    return tuple(round(length / voxel) for length in EXTENT)


def index_to_mm(spacing: np.ndarray | float) -> np.ndarray:
    """The 4x4 matrix from an array's indices to millimetres from its corner."""
    sizes = np.broadcast_to(spacing, 3)
    return affine(np.diag(sizes), sizes / 2)


def every_fourth(shape: tuple[int, ...]) -> np.ndarray:
    """A mask of a quarter of the voxels, as evenly spread as can be: a body-centred lattice."""
    k, j, i = (index % 2 for index in np.ogrid[tuple(map(slice, shape))])
    return (k == j) & (k == i)
