"""From log odds on the working grid to the image's own voxels."""

import numpy as np

from ...imageops.components import Components
from ...imageops.filters import smooth
from ...imageops.planes import plane_of
from ...imageops.resample import resize
from .cues import Evidence
from .drawing import Drawing
from .odds import Odds

# Chosen on the mouse cerebella, MICCAI's structures and the sarcomas.
_BLUR = 0.5  # Voxels of the working grid
_UNDECIDED = 4  # Log odds within which a voxel's own intensity may tip it
_DETAIL_GAIN = 1.0  # For an outline that is wholly visible
_AGREEING = (
    1.0  # The log odds that the pixels of a drawn slice are given where the grid had them wrong
)
_CORRECTION_REACH = 2  # Voxels of the working grid over which that fades


def refined(drawing: Drawing, evidence: Evidence, log_odds: np.ndarray) -> np.ndarray:
    """Log odds that are positive in one piece for each drawn one, and agree with all that is decided."""
    grid, shape = evidence.grid, drawing.image.shape
    fine = resize(smooth(log_odds, _BLUR * grid.side / grid.spacing), shape)
    if shape != grid.shape:
        # What the finer voxels add to the intensity of the coarse ones places the border between those.
        band = np.abs(fine) < _UNDECIDED
        odds = Odds.locally(grid, *evidence.samples(log_odds > 0))
        detail = odds(grid.levels_of(drawing.image[band]), band)
        detail -= odds(resize(grid.levels, shape)[band], band)
        fine[band] += _DETAIL_GAIN * evidence.visibility * detail
    for key in drawing.keys:
        _meet_outline(fine, drawing, key, _CORRECTION_REACH * shape[key[0]] / grid.shape[key[0]])
    fine[drawing.decided] = -_UNDECIDED
    fine[drawing.inside] = _UNDECIDED
    parts = Components.of(fine > 0, 26)
    fine[parts.painted(np.r_[False, parts.overlaps(drawing.inside)[1:] == 0])] = -_AGREEING
    return fine


def _meet_outline(fine: np.ndarray, drawing: Drawing, key: tuple[int, int], reach: float) -> None:
    """Bend the surface towards an outline, so that it leaves no step there."""
    here, (axis, origin) = fine[plane_of(key)], key
    wanted = np.where(drawing.inside[plane_of(key)], _AGREEING, -_AGREEING)
    error = np.where(here * wanted < 0, wanted - here, 0).astype(np.float32)
    first, stop = max(origin - int(reach), 0), min(origin + int(reach) + 1, fine.shape[axis])
    for index in range(first, stop):
        fine[plane_of((axis, index))] += (1 - abs(index - origin) / reach) * error
