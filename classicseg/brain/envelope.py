"""From grey and white matter to the brain's envelope. All on a 1 mm grid, with white matter at 1."""

import numpy as np

from ..imageops.filters import smooth
from ..imageops.morphology import close, dilate, erode, fill_holes
from ..imageops.resample import resize_roughly, shape_at
from .prepare import COARSE, FINE

# Lengths are in mm. They and the levels are empirical, on the research T1 heads of the benchmark.
_CORD_RADIUS = 8.0  # More than the cord has, and less than the pons
_BEYOND_BALL = 14.0  # Reaches the poles and the medulla from where that ball fits
_WIDEST_SULCUS = 14.0
_VENTRICLE_DEPTH = 12.0
_CSF_PERCENTILE = 15  # Of what is deep and not tissue; the rest is partial volume.
_USUAL_CSF = 0.3  # Of grey matter
_RIM, _RIM_FROM = 2.0, 0.4  # What always lies round the cortex, from this fraction of CSF's level
_CSF_RIM, _CSF_FROM, _CSF_UP_TO = 2.4, 0.8, 0.9  # A little more for clear CSF; the last is of grey.
_SMOOTHING = 2.0


def without_cord(tissue: np.ndarray) -> np.ndarray:
    """Cut the spinal cord, which is too thin for a ball that fits all through the closed brain."""
    closed = fill_holes(close(coarsened(tissue), _CORD_RADIUS, COARSE))
    thick = dilate(erode(closed, _CORD_RADIUS, COARSE), _BEYOND_BALL, COARSE)
    return tissue & resize_roughly(thick, tissue.shape)


def envelope_of(tissue: np.ndarray, image: np.ndarray, grey: float) -> np.ndarray:
    """Close the sulci, take in the CSF round the brain but no bone, air or fat, and fill it."""
    closed = close(tissue, _WIDEST_SULCUS / 2, FINE)
    deep = erode(fill_holes(coarsened(closed)), _VENTRICLE_DEPTH, COARSE)
    fluid = image[resize_roughly(deep, tissue.shape) & ~tissue]
    csf = float(np.percentile(fluid, _CSF_PERCENTILE)) if fluid.size else _USUAL_CSF * grey
    rim = dilate(closed, _RIM, FINE) & (image > _RIM_FROM * csf) & (image < 1)
    is_csf = (image > _CSF_FROM * csf) & (image < _CSF_UP_TO * grey)
    more_csf = dilate(closed, _CSF_RIM, FINE) & is_csf
    return fill_holes((smooth(rim | more_csf | tissue, _SMOOTHING / FINE) > 0.5) | tissue)


def coarsened(mask: np.ndarray) -> np.ndarray:
    """A mask of the fine grid on the coarse one."""
    return resize_roughly(mask, shape_at(mask.shape, FINE, COARSE))
