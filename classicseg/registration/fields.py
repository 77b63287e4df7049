"""Displacement fields between a fixed and a moving image on one grid.

A field ``(d, *shape)`` says, for each fixed voxel, how many voxels away its place in the moving image is.
"""

import numpy as np

from ..core.volume import Box, bounding_box
from .sampling import blur, lattice, regrid, sample, sample_vectors

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_BOX_MARGIN = 3  # Double voxels, to leave room for smoothing the warped fraction
_INVERSION_STEPS = 40  # Each halves the error where the field is smooth.
_SPREADS = (12.0, 6.0, 3.0)  # Sigmas in voxels; each pass spreads what the one before left over.
_FADING = 0.03  # Of the highest density of points; where they are sparser, the field fades.
_FEWEST_VOXELS = 4  # Along a side of a coarse grid, so that it still has a gradient


def warped(array: np.ndarray, field: np.ndarray) -> np.ndarray:
    """The moving image on the fixed one's voxels."""
    return sample(array, lattice(field.shape[1:]) + np.moveaxis(field, 0, -1))


def warped_fraction(fraction: np.ndarray, field: np.ndarray) -> tuple[Box, np.ndarray]:
    """`warped` for an array that is 0 but in one part: the box that holds the result, and that box of it."""
    held = _box_or_whole(fraction > 0, 1)
    every_other = (slice(None, None, 2),) * fraction.ndim
    within: np.ndarray = np.ones(fraction[every_other].shape, bool)
    for axis, length in enumerate(within.shape):
        index = np.arange(length).reshape(-1, *[1] * (fraction.ndim - 1 - axis))
        place = 2 * index + field[axis][every_other]
        within &= (place >= held[axis].start) & (place <= held[axis].stop)
    box = tuple(slice(2 * part.start, 2 * part.stop) for part in _box_or_whole(within, _BOX_MARGIN))
    moves = np.moveaxis(field[(slice(None), *box)], 0, -1)
    corner = np.array([part.start for part in box], np.float32)
    return box, sample(fraction, lattice(moves.shape[:-1]) + moves + corner)


def warped_fractions(fractions: np.ndarray, field: np.ndarray) -> np.ndarray:
    """`warped` for each of a stack of label fractions."""
    result = np.zeros_like(fractions)
    for whole, fraction in zip(result, fractions, strict=True):
        box, part = warped_fraction(fraction, field)
        whole[box] = part
    return result


def composed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The field that moves by `first`, and from there by `second`."""
    return first + np.array([warped(part, first) for part in second])


def carried(points: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Where moving points lie in the fixed image. Small steps converge even where it stretches far."""
    found = points.copy()
    for _ in range(_INVERSION_STEPS):
        found += 0.5 * (points - found - sample_vectors(field, found))
    return found


def field_through(found: np.ndarray, anchors: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A field that takes points `found` in the fixed image to their moving `anchors`, and fades far off."""
    small = shape_at(shape, 2)
    scale = (np.array(small) - 1) / (np.array(shape) - 1)
    cells = np.ravel_multi_index(np.rint(found * scale).astype(int).T, small, mode="clip")

    def gathered(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(cells, values, int(np.prod(small))).reshape(small)

    field = np.zeros((len(shape), *small), np.float32)
    counts = gathered(None)
    for sigma in _SPREADS:
        left = anchors - found - sample_vectors(field, found * scale)
        density = blur(counts, sigma / 2)
        field += blur(np.array([gathered(part) for part in left.T]), sigma / 2, len(shape)) / (
            density + _FADING * density.max()
        )
    return regrid(field, shape)


def shape_at(shape: tuple[int, ...], voxel: float) -> tuple[int, ...]:
    """The shape of a grid over the same extent, with voxels `voxel` times as large."""
    return tuple(max(round((length - 1) / voxel) + 1, _FEWEST_VOXELS) for length in shape)


def _box_or_whole(mask: np.ndarray, margin: int) -> Box:
    return bounding_box(mask if mask.any() else ~mask, margin)
