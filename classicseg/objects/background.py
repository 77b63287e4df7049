"""What the image would be without its objects: shading, haze and the camera's offset."""

import numpy as np

from ..imageops.intensity import subsampled
from ..imageops.morphology import over_cube
from .grid import SAMPLE, Grid

# All were chosen on the first embryo of BBBC050 and on phantoms.
_VOXEL = 0.6  # Typical radii, as is the next
_REACH = 3.0  # An object of up to this radius is never taken for background.
_PERCENTILE = 15  # Of what the opening leaves: background, even in a crowded image


def background_of(grid: Grid, radius: float) -> np.ndarray:
    """A smooth grey-level opening, on a coarse grid."""
    coarse = grid.coarser(_VOXEL * radius)
    calm = coarse.smoothed(_VOXEL * radius / 2)
    steps = round(_REACH / _VOXEL)
    margins = steps * coarse.spanned
    # Without the margins, a slope would level off towards its high side.
    opened = np.pad(calm, np.column_stack([margins, margins]), "edge")
    for extreme in (np.minimum, np.maximum):
        for _ in range(steps):
            opened = over_cube(extreme, opened)
    opened = opened[tuple(map(slice, margins, margins + calm.shape))]
    floor = Grid(opened, coarse.spacing).smoothed(_VOXEL * radius)
    # An opening runs under the noise.
    floor += np.percentile(subsampled(calm - floor, SAMPLE), _PERCENTILE)
    return floor
