"""Carrying a structure from one slice to the next. Sijbers et al., "Interactive Segmentation".

A structure in a slice is a membership from 0 to 1, with its outline at one half. Grey levels are in
units of the noise.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..core.volume import Box, bounding_box, uncrop
from ..imageops.morphology import over_cube, over_faces, pairs

_REACH = 3.0  # How far an outline is looked for in the next slice, in slice steps
_SURROUNDINGS = 4  # Pixels
_FOREIGN = -4.0  # Log odds under which a grey level does not belong to the structure
_TELLING = 3.0  # Log odds over which it belongs to nothing else nearby
_RUN = 12  # Pixels that a structure may spread in one step through such a level


@dataclass(frozen=True, eq=False)
class Plane:
    """One slice: its grey levels and the primitives that cross it."""

    image: np.ndarray
    primitives: np.ndarray

    def __getitem__(self, box: Box) -> "Plane":
        return Plane(self.image[box], self.primitives[box])

    def snapped(self, inside: np.ndarray) -> np.ndarray:
        """The primitives mostly inside a curve, or the curve's own inside if there are none.

        A hand misses by a pixel, which is all that a thin primitive has. So where the curve runs
        along a clear edge, the pixels beside it count for the side whose grey level they have.
        """
        meant = inside
        core, outer = scipy.ndimage.binary_erosion(inside), ~scipy.ndimage.binary_dilation(inside)
        if core.any() and outer.any():
            (depth, inner_at), (_, outer_at) = (
                scipy.ndimage.distance_transform_edt(~part, return_indices=True)
                for part in (core, outer)
            )
            to_inner, to_outer = (
                np.abs(self.image - self.image[tuple(at)]) for at in (inner_at, outer_at)
            )
            clear = ~core & ~outer & (depth <= 3) & (np.abs(to_inner - to_outer) > 3)
            meant = np.where(clear, to_inner < to_outer, inside) & (self.primitives > 0)
        labels = self.primitives.ravel()
        chosen = (2 * np.bincount(labels, meant.ravel()) > np.bincount(labels))[self.primitives]
        return chosen if chosen.any() else inside


@dataclass(frozen=True, eq=False)
class Appearance:
    """The log odds that a grey level is the structure's and not its surroundings', in a drawn slice.

    It does not drift as the slices go by, so it is what tells where the structure ends. A structure
    `is_plain` if it is even, and its grey level alone would have given the drawn outline.
    """

    levels: np.ndarray
    log_odds: np.ndarray
    is_plain: bool

    @classmethod
    def of(cls, image: np.ndarray, inside: np.ndarray) -> "Appearance":
        box = bounding_box(inside, _SURROUNDINGS)
        image, inside = image[box], inside[box]
        depth, distance = (scipy.ndimage.distance_transform_edt(part) for part in (inside, ~inside))
        near = distance <= _SURROUNDINGS
        low, high = np.percentile(image[near], [0.2, 99.8])
        room = 0.3 * (high - low) + 2
        edges = np.linspace(low - room, high + room, 97)
        blur = max(1.5, 0.7 / (edges[1] - edges[0]))
        # Pixels count alike on both sides of the outline, so the odds are even at its own grey level.
        rim = near & (depth <= _SURROUNDINGS)
        deep = inside & ~rim
        weights = (rim + deep * min(0.25 * rim.sum() / max(deep.sum(), 1), 1)) / (rim.sum() / 2)
        own, other = (
            scipy.ndimage.gaussian_filter1d(
                np.histogram(image, edges, weights=weights * part)[0], blur, truncate=2.5
            )
            for part in (inside, ~inside)
        )
        # A level that neither side showed is taken to be foreign, but only mildly.
        unseen = 8e-4 * np.exp(-scipy.ndimage.gaussian_filter1d(own + other, 3) / 5e-4)
        levels, odds = (edges[1:] + edges[:-1]) / 2, np.log((own + 2e-4) / (other + 2e-4 + unseen))
        is_even = np.ptp(np.percentile(image[inside], [30, 70])) < 0.15 * np.ptp(
            np.percentile(image[near], [10, 90])
        )
        mistaken = np.mean((np.interp(image[rim], levels, odds) > 0) != inside[rim])
        return cls(levels, odds.clip(-6, 4), bool(is_even and mistaken < 0.03))

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return np.interp(image, self.levels, self.log_odds).astype(np.float32)


def step_by_patches(
    source: Plane, target: Plane, membership: np.ndarray, appearance: Appearance, gap: np.ndarray
) -> np.ndarray:
    """Deform the structure with the image, then let the primitives and its appearance correct it.

    `gap` is the distance between the slices, in pixels along each of their axes.
    """
    reach = np.clip(_REACH * gap, 2, 9)
    shape, box = membership.shape, bounding_box(membership > 0.5, np.ceil(reach) + _RUN)
    source, target, membership = source[box], target[box], membership[box]
    moved = _deformed(source.image, target.image, membership, reach)

    # A primitive follows the major part of its section, and what it was in the slice before.
    _, numbers = np.unique([source.primitives, target.primitives], return_inverse=True)
    before, now = numbers.reshape(2, -1)
    count = numbers.max() + 1
    share = np.bincount(now, moved.ravel(), count) / np.maximum(
        np.bincount(now, minlength=count), 1
    )
    carried = (np.bincount(before, membership.ravel(), count) + share) / (
        np.bincount(before, minlength=count) + 1
    )
    votes = blurred(0.6 * moved + (0.3 * share + 0.1 * carried)[now].reshape(moved.shape), 0.8)

    odds = appearance(target.image)
    votes += 0.25 * np.maximum(odds, -1) * votes * (1 - votes)
    result = np.clip(4 * (votes - 0.5) + 0.5, 0, 1)
    if appearance.is_plain:
        # Near its pole a structure widens faster than patches can follow.
        inside = scipy.ndimage.binary_dilation(result > 0.5, iterations=_RUN, mask=odds > _TELLING)
        # And the grey level places a plain outline without the shrinking that smoothing brings.
        inside |= (membership > 0.5) & (odds > 0)
        result = (over_cube(np.maximum, inside) & (odds > 0)).astype(np.float32)
    result[(odds < _FOREIGN) | (target.primitives == 0)] = 0
    return uncrop(result, box, shape)


def step_by_primitives(
    source: Plane, target: Plane, membership: np.ndarray, appearance: Appearance, growth: np.ndarray
) -> np.ndarray:
    """The paper's rule: whole sections of primitives, by the core area and by their major part.

    `growth` is the membership less that of the slice before. The major part is one half where the
    outline stood still, and goes to 0 or 1 as it grew or shrank by two pixels. Unlike in the
    paper, a primitive of a foreign grey level is never taken, or the core would outlive the structure.
    """
    inside = membership > 0.5
    at_border = source.primitives[inside & ~over_faces(np.minimum, inside)]
    core = inside & ~np.isin(source.primitives, at_border)
    numbers, now = np.unique(target.primitives, return_inverse=True)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(now.ravel(), values.ravel()) / np.bincount(now.ravel())

    major = np.clip(0.5 - 2 * mean(blurred(growth, 3)), 0.01, 0.99)
    chosen = ((mean(core) > 0) | (mean(inside) > major)) & (
        mean(appearance(target.image)) > _FOREIGN / 2
    )
    return (chosen & (numbers > 0))[now].reshape(inside.shape).astype(np.float32)


def blurred(plane: np.ndarray, sigma: float) -> np.ndarray:
    return scipy.ndimage.gaussian_filter(
        plane.astype(np.float32), sigma, mode="nearest", truncate=2.5
    )


def _deformed(
    source: np.ndarray, target: np.ndarray, membership: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """Each pixel takes the membership of the nearby places of the source that look like it."""
    lattice = np.argwhere(np.ones((7, 7))) - 3
    shifts = np.unique(
        np.rint(lattice[(lattice**2).sum(axis=1) <= 10] * reach / 3).astype(int), axis=0
    )
    margin = int(np.abs(shifts).max())
    rows, columns = (shifts + margin).T

    def shifted(plane: np.ndarray) -> np.ndarray:
        windows = np.lib.stride_tricks.sliding_window_view(
            np.pad(plane, margin, "edge"), plane.shape
        )
        return windows[rows, columns]

    errors = np.square(shifted(source) - target)
    # The pixel itself places the outline finely, and its surroundings keep it from slipping.
    errors = _spread(errors, 1, 0.11)
    wide = errors
    for stride in (1, 2, 2, 1):
        wide = _spread(wide, stride, 0.28)
    errors += wide
    least = errors.min(axis=0)
    errors -= least
    errors /= 0.5 * least + 0.2
    errors += (0.72 * np.square(shifts / reach).sum(axis=1)).astype(np.float32)[:, None, None]
    weights = np.exp(-np.minimum(errors, 30, out=errors), out=errors)
    return (weights * shifted(membership)).sum(axis=0) / weights.sum(axis=0)


def _spread(planes: np.ndarray, stride: int, share: float) -> np.ndarray:
    """A three-tap average in each plane of a stack; several are quicker than one Gaussian filter."""
    for axis in (1, 2):
        near, far = pairs(axis, stride)
        flow = (planes[far] - planes[near]) * np.float32(share)
        planes = planes.copy()
        planes[near] += flow
        planes[far] -= flow
    return planes
