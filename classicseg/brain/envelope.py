"""From grey and white matter to the brain's envelope. All on a 1 mm grid, with white matter at 1."""

import numpy as np

from ..imageops.filters import smooth
from ..imageops.morphology import close, dilate, erode, fill_holes
from ..imageops.resample import resize_roughly, shape_at

_WIDEST_SULCUS = 14.0  # mm
_RIM = 2.0  # mm of partial volume and CSF that always lie round the cortex


def without_cord(tissue: np.ndarray) -> np.ndarray:
    """Cut the spinal cord, which is too thin for a ball that fits all through the closed brain."""
    closed = fill_holes(close(resize_roughly(tissue, shape_at(tissue.shape, 1, 2)), 4))
    return tissue & resize_roughly(dilate(erode(closed, 4), 7), tissue.shape)


def envelope_of(tissue: np.ndarray, image: np.ndarray, grey: float) -> np.ndarray:
    """Close the sulci, take in the CSF round the brain but no bone, air or fat, and fill it."""
    closed = close(tissue, _WIDEST_SULCUS / 2)
    deep = erode(fill_holes(resize_roughly(closed, shape_at(tissue.shape, 1, 2))), 6)
    fluid = image[resize_roughly(deep, tissue.shape) & ~tissue]
    csf = float(np.percentile(fluid, 15)) if fluid.size else 0.3 * grey
    rim = dilate(closed, _RIM) & (image > 0.4 * csf) & (image < 1)
    more_csf = dilate(closed, _RIM + 0.4) & (image > 0.8 * csf) & (image < 0.9 * grey)
    return fill_holes((smooth(rim | more_csf | tissue, 2) > 0.5) | tissue)
