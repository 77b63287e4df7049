"""Moving the surface that morphology gives onto the valley between the brain and all else.

An erosion wide enough to cut every bridge also loses thin gyri, most of all in old brains, and
still leaves stubs at the skull base. Here the brain and the tissue round it both spread from the
brightest level down, so each gyrus goes to the white matter that feeds it, and marrow and muscle
go to the fat beside them. All on a 1 mm grid, with white matter at 1.
"""

import numpy as np

from ..imageops.morphology import close, dilate, erode, largest_component, over_faces
from ..imageops.resample import resize_roughly
from .envelope import coarsened
from .prepare import COARSE, FINE

_BRAIN, _OTHER = 1, 2
# All are empirical, on the research T1 heads of the benchmark. Lengths are in mm.
_LEVELS = 15
_TISSUE_FROM, _RIM_UP_TO = 0.72, 1.1  # Of grey matter
_WHITE_FROM, _FAT_FROM = 0.93, 1.35  # Of white matter
_HULL_RADIUS = 10.0
_LONGEST_LOST_GYRUS = 14.0
_FAT_DEPTH = 4.0  # What is as bright as fat and deeper in the hull is a vessel.
_THINNEST_GYRUS = 2.0  # Radius
_RIM_STEPS, _RIM_CLIMB = 3, 2  # Voxels, and levels


def refine_tissue(
    image: np.ndarray, opened_brain: np.ndarray, core: np.ndarray, grey: float
) -> np.ndarray:
    """Grey and white matter, given what the openings kept and the deep white matter."""
    lowest = _TISSUE_FROM * grey
    step = (_WHITE_FROM - lowest) / (_LEVELS - 1)
    levels = np.clip((image - lowest) / step + 1, 0, _LEVELS).astype(np.uint8)
    levels = over_faces(np.maximum, over_faces(np.minimum, levels))  # Cuts vessels and nerves.

    hull = close(coarsened(opened_brain), _HULL_RADIUS, COARSE)
    far = ~resize_roughly(dilate(hull, _LONGEST_LOST_GYRUS, COARSE), image.shape)
    fat = (image > _FAT_FROM) & ~resize_roughly(erode(hull, _FAT_DEPTH, COARSE), image.shape)
    owners = np.multiply((far & (levels > 0)) | fat, _OTHER, dtype=np.uint8)
    owners[core & opened_brain] = _BRAIN
    grey_level = int((_RIM_UP_TO * grey - lowest) / step) + 1
    brain = _flood_down(levels, owners, grey_level) == _BRAIN
    return largest_component(dilate(erode(brain, _THINNEST_GYRUS, FINE), _THINNEST_GYRUS, FINE))


def _flood_down(levels: np.ndarray, owners: np.ndarray, grey_level: int) -> np.ndarray:
    """Give each voxel above level 0 to the owner that reaches it by the brightest path.

    Below the level of grey matter the brain is at its rim, and may neither climb nor run far: what
    rises again or goes on level there is dura, a venous sinus or marrow.
    """
    owners = np.pad(owners, 1)
    shape, owners = owners.shape, owners.ravel()
    free = np.pad(levels, 1).ravel() * (owners == 0)
    offsets = [sign * stride for stride in (1, shape[2], shape[1] * shape[2]) for sign in (1, -1)]
    for level in range(_LEVELS, 0, -1):
        met = np.flatnonzero(free == level)
        claims = np.maximum.reduce([owners[met + offset] for offset in offsets])
        owners[met] = claims
        free[met[claims > 0]] = 0
        fronts = {owner: met[claims == owner] for owner in (_OTHER, _BRAIN)}
        at_rim, steps = level < grey_level, 0
        while any(len(front) for front in fronts.values()):
            steps += 1
            if at_rim and steps > _RIM_STEPS:
                fronts.pop(_BRAIN, None)
            for owner, front in fronts.items():
                highest = level + _RIM_CLIMB if owner == _BRAIN and at_rim else _LEVELS
                won = []
                for offset in offsets:
                    beside = front + offset
                    found = free[beside]
                    beside = beside[(found >= level) & (found <= highest)]
                    free[beside], owners[beside] = 0, owner
                    won.append(beside)
                fronts[owner] = np.concatenate(won)
    return owners.reshape(shape)[1:-1, 1:-1, 1:-1]
