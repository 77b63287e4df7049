"""The shape prior: one outline inflated like a cushion, or several interpolated.

An outline becomes a field that is ``R² - r²`` for a disc. The slices of an ellipsoid then lie on
one quadratic, which both ways reproduce. The constants were chosen on the shapes of the mouse
cerebella, MICCAI's structures and the sarcomas.
"""

import numpy as np
import scipy

from ...imageops.filters import smooth
from ...imageops.planes import SliceKey, common_axis
from ...imageops.resample import resize
from .drawing import disc_radius
from .grid import Grid, signed_distance

_SAMPLES = 450  # Points of the outlines through which the spline passes
_ON_OUTLINE = 0.65  # The fraction of them that lies on the outlines, not inside or round them
_ROUND_OUTLINE = 0.6  # Depths of the deepest outline: how far outside the others may lie
_SPLINE_VOXELS = 24  # Along each axis; the spline is smooth, and is interpolated from so few.
_SPLINE_SLACK = 1e-4  # Lets the spline miss points that contradict each other
_WHITENING = 0.25  # Parallel outlines are interpolated with their covariance to this power undone.
_LEAST_SPREAD = 0.3  # Depths; keeps that covariance from being flat

_HEIGHT = 1.04  # Radii: a cushion's height in an image with no preferred direction. A ball has 1.
_MOST_HEIGHT = 3.0  # Radii
# It is lower by this fraction where tracking swells, as the image there shows something else.
_CAUTION = 0.5
_FOLLOWING = 0.9  # The fraction of the image's slant that a cushion follows
_TENSOR_BLUR = 0.8  # Voxel sides
_TENSOR_REACH = 1.3  # Radii from the slice within which the image's directions count
_ISOTROPY = 0.01  # Of the tensor's trace, added all round, so that a tube is not endless


def shape_prior(grid: Grid, swells: np.ndarray) -> np.ndarray:
    """The millimetres from the expected surface: positive inside it. `swells` is of `course_of`."""
    keys = sorted(grid.outlines)
    field = _interpolated(grid) if len(keys) > 1 else np.zeros(grid.shape, np.float32)
    if (axis := common_axis(keys)) is not None:
        gradient = np.stack(
            np.gradient(smooth(grid.levels, _TENSOR_BLUR * grid.side / grid.spacing), *grid.spacing)
        )
        for order, direction in ((keys, -1), (keys[::-1], 1)):
            caution = 1 - _CAUTION * float(swells.ravel()[0 if direction < 0 else -1])
            _inflate(np.moveaxis(field, axis, 0), grid, gradient, order, direction, caution)
    return _as_distance(field, grid)


def beyond_the_slices(grid: Grid) -> np.ndarray:
    """Where the prior is a cushion and no interpolation, shaped to broadcast over the grid."""
    keys = sorted(grid.outlines)
    if common_axis(keys) is None:
        return np.zeros((1, 1, 1), bool)
    return (grid.offsets(*keys[0]) <= 0) | (grid.offsets(*keys[-1]) >= 0)


def _quadratic(grid: Grid, key: SliceKey) -> np.ndarray:
    """An outline's field, which peaks at 1 in the deepest of those parallel to it."""
    depth = grid.depths[key]
    deepest = max(other.max() for (axis, _), other in grid.depths.items() if axis == key[0])
    return depth * (2 * depth.max() - depth) / deepest**2


def _interpolated(grid: Grid) -> np.ndarray:
    """A triharmonic spline through the outlines' fields, on top of a ball's."""
    deepest = max(depth.max() for depth in grid.depths.values())
    points, values = _samples(grid, deepest)
    inside = np.argwhere(grid.depth > 0) * grid.spacing
    spread = np.cov(inside.T) + np.eye(3) * (_LEAST_SPREAD * deepest) ** 2
    variances, directions = np.linalg.eigh(spread)
    is_parallel = common_axis(list(grid.outlines)) is not None
    whitening = directions * variances ** (-_WHITENING * is_parallel)
    whitening /= np.sqrt(np.trace(whitening.T @ spread @ whitening))
    centres = (points - inside.mean(axis=0)) @ whitening

    def basis(places: np.ndarray) -> np.ndarray:
        distances = scipy.spatial.distance.cdist(places, centres)
        ball = np.square(places).sum(axis=1)
        return np.c_[distances * distances * distances, np.ones(len(places)), places, ball]

    rows, count = basis(centres), len(centres)
    system = np.block([[rows], [rows[:, count:].T, np.zeros((5, 5))]])
    system += np.diag(np.r_[np.full(count, _SPLINE_SLACK), np.full(5, -(_SPLINE_SLACK**2))])
    weights = scipy.linalg.lu_solve(scipy.linalg.lu_factor(system), np.r_[values, np.zeros(5)])

    coarse = np.minimum(grid.shape, _SPLINE_VOXELS)
    places = ((np.argwhere(np.ones(coarse)) + 0.5) * grid.shape / coarse - 0.5) * grid.spacing
    slabs = ((places - inside.mean(axis=0)) @ whitening).reshape(coarse[0], -1, 3)
    field = np.array([np.einsum("pw,w->p", basis(slab), weights) for slab in slabs])
    return resize(field.reshape(coarse), grid.shape)


def _samples(grid: Grid, deepest: float) -> tuple[np.ndarray, np.ndarray]:
    """Points in millimetres and the field at them. An outline has a share by its size."""
    sizes = [disc_radius(plane, key, grid.spacing) for key, plane in grid.outlines.items()]
    shares = np.add(sizes, _LEAST_SPREAD * deepest)
    points, values = [], []
    for (key, depth), share in zip(grid.depths.items(), shares / shares.sum(), strict=True):
        # A pixel's lot is fixed, so that changing one pixel of an outline changes one sample.
        lots = np.random.default_rng(key).random(depth.shape)
        on_outline = np.abs(depth) <= np.delete(grid.spacing, key[0]).max()
        others = (depth > -_ROUND_OUTLINE * deepest) & ~on_outline
        for pixels, part in ((on_outline, _ON_OUTLINE), (others, 1 - _ON_OUTLINE)):
            count = int(np.ceil(_SAMPLES * share * part))
            chosen = np.argwhere(pixels)[np.argsort(lots[pixels])[:count]]
            points.append(np.insert(chosen, *key, axis=1) * grid.spacing)
            values.append(_quadratic(grid, key)[tuple(chosen.T)])
    return np.concatenate(points), np.concatenate(values)


def _inflate(
    planes: np.ndarray,
    grid: Grid,
    gradient: np.ndarray,
    keys: list[SliceKey],
    direction: int,
    caution: float,
) -> None:
    """Fill the planes from the outermost outline on, which is the first of `keys`."""
    axis, origin = key = keys[0]
    field = _quadratic(grid, key)
    radius = disc_radius(grid.outlines[key], key, grid.spacing)
    stretch, slant = _directions(grid, gradient, key, radius, direction)
    height = min(_HEIGHT * stretch, _MOST_HEIGHT) * radius * caution
    # A structure that was shrinking towards this outline goes on shrinking.
    decline = 0.0
    if len(keys) > 1:
        gap = abs(keys[1][1] - origin) * grid.spacing[axis]
        decline = max(grid.outlines[keys[1]].sum() / grid.outlines[key].sum() - 1, 0) / gap
    for index in range(origin, len(planes) if direction > 0 else -1, direction):
        offset = (index - origin) * grid.spacing[axis]
        shift = _FOLLOWING * slant * offset / np.delete(grid.spacing, axis)
        moved = scipy.ndimage.shift(field, shift, order=1, mode="nearest")
        planes[index] = moved - field.max() * (decline * abs(offset) + (offset / height) ** 2)


def _directions(
    grid: Grid, gradient: np.ndarray, key: SliceKey, radius: float, direction: int
) -> tuple[float, np.ndarray]:
    """From the structure tensor on one side of an outline: how much more slowly the image changes
    away from the slice than within it, and the sideways millimetres per millimetre along which it does.
    """
    axis, across = key[0], [one for one in range(3) if one != key[0]]
    offsets = direction * grid.offsets(*key) / (_TENSOR_REACH * radius)
    depth = np.expand_dims(grid.depths[key] / grid.depths[key].max(), axis)
    near = (offsets >= 0) & (np.square(offsets) + np.square(1 - depth) < 1)
    vectors = gradient[:, near].astype(float)
    lengths = np.linalg.norm(vectors, axis=0)
    if not lengths.any():
        return 1, np.zeros(2)
    vectors /= lengths + lengths.mean()  # So that a few strong edges do not decide alone
    tensor = np.einsum("an,bn->ab", vectors, vectors)
    tensor += _ISOTROPY * np.trace(tensor) * np.eye(3)
    within = tensor[np.ix_(across, across)]
    slant = -np.linalg.solve(within, tensor[across, axis])
    along = tensor[axis, axis] + slant @ tensor[across, axis]
    return float(np.sqrt(np.sqrt(np.linalg.det(within)) / along)), slant


def _as_distance(field: np.ndarray, grid: Grid) -> np.ndarray:
    """The signed distance from a field's zero level, finer than a voxel near it."""
    distance = signed_distance((field > 0) | (grid.depth > 0), grid.spacing)
    slope = np.sqrt(sum(np.square(part) for part in np.gradient(field, *grid.spacing)))
    voxel = grid.spacing.max()
    close = np.clip(field / np.maximum(slope, 1e-9), -voxel, voxel)
    return np.where(np.abs(distance) < voxel, close, distance).astype(np.float32)
