"""Smooth deformations of the model onto a scan. Both are on the model's grid.

A field ``(d, *shape)`` says, for each voxel of the scan, how far away its place in the model is.
"""

from collections.abc import Sequence

import numpy as np

from ..core.progress import Progress
from ..core.volume import Box, bounding_box
from .sampling import blur, lattice, regrid, sample, sample_vectors

_LEVELS = ((6, 30), (3, 40), (1.6, 16))  # Voxel size and rounds, from coarse to fine
_LAST_2D_LEVEL = (1, 20)
_SHADING = 10.0  # Voxels over which grey levels may drift apart
_SAME_TISSUE = 0.7  # A difference in grey level under this may be contrast, not anatomy.


def warped(array: np.ndarray, field: np.ndarray) -> np.ndarray:
    return sample(array, lattice(field.shape[1:]) + np.moveaxis(field, 0, -1))


def warped_share(share: np.ndarray, field: np.ndarray) -> tuple[Box, np.ndarray]:
    """`warped` for an array that is 0 but in one part: the box that holds the result, and that box of it."""
    held, every_other = (
        bounding_box((share > 0) | ~share.any(), 1),
        (slice(None, None, 2),) * share.ndim,
    )
    within = np.ones(share[every_other].shape, bool)
    for axis in range(share.ndim):
        place = (
            2 * np.arange(within.shape[axis]).reshape(-1, *[1] * (share.ndim - 1 - axis))
            + field[axis][every_other]
        )
        within &= (place >= held[axis].start) & (place <= held[axis].stop)
    box = tuple(
        slice(2 * part.start, 2 * part.stop) for part in bounding_box(within | ~within.any(), 3)
    )
    moves = np.moveaxis(field[(slice(None), *box)], 0, -1)
    return box, sample(
        share,
        lattice(moves.shape[:-1]) + moves + np.array([part.start for part in box], np.float32),
    )


def warped_shares(shares: np.ndarray, field: np.ndarray) -> np.ndarray:
    result = np.zeros_like(shares)
    for whole, share in zip(result, shares, strict=True):
        box, part = warped_share(share, field)
        whole[box] = part
    return result


def carried(points: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Where in the scan the model's points go. Small steps converge even where it stretches far."""
    found = points.copy()
    for _ in range(40):
        found += 0.5 * (points - found - sample_vectors(field, found))
    return found


def field_through(
    found: np.ndarray, anchors: np.ndarray, shape: tuple[int, ...], reach: float = 3.0
) -> np.ndarray:
    """A field that takes points found in the scan to their anchors in the model, and fades far off."""
    small = _shape_at(shape, 2)
    scale = (np.array(small) - 1) / (np.array(shape) - 1)
    cells = np.ravel_multi_index(np.rint(found * scale).astype(int).T, small, mode="clip")

    def gathered(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(cells, values, int(np.prod(small))).reshape(small)

    field = np.zeros((len(shape), *small), np.float32)
    counts = gathered(None)
    for sigma in (4 * reach, 2 * reach, reach):
        left = anchors - found - sample_vectors(field, found * scale)
        density = blur(counts, sigma / 2)
        field += blur(np.array([gathered(part) for part in left.T]), sigma / 2, len(shape)) / (
            density + 0.03 * density.max()
        )
    return regrid(field, shape)


def matched(
    scan: np.ndarray, model: np.ndarray, weight: np.ndarray, voxel: float = 1.0
) -> tuple[float, np.ndarray]:
    """The gain and the smooth offset that bring the scan's grey levels to those of the warped model."""
    trust, gain, offset = weight, 1.0, np.zeros_like(scan)
    for _ in range(2):
        density = blur(trust, _SHADING / voxel) + 1e-4
        means = [blur(trust * part, _SHADING / voxel) / density for part in (scan, model)]
        spreads = [
            float((trust * np.square(part - mean)).sum())
            for part, mean in zip((scan, model), means, strict=True)
        ]
        gain = float(np.sqrt(spreads[1] / (spreads[0] + 1e-12)))
        offset = means[1] - gain * means[0]
        # Where the two still differ in kind, as in a ventricle not yet reached, levels say nothing.
        trust = weight / (1 + np.square((gain * scan + offset - model) / 0.5)) ** 2
    return gain, offset


def register(
    scans: Sequence[np.ndarray],
    models: Sequence[np.ndarray],
    weight: np.ndarray,
    field: np.ndarray | None,
    progress: Progress,
) -> np.ndarray:
    """Demons, from coarse to fine. The first channel is grey levels, and any others are label shares.

    `weight` says which of the model's grey levels count.
    """
    full = weight.shape
    dimensions = len(full)
    field = np.zeros((dimensions, *full), np.float32) if field is None else field
    for done, (voxel, rounds) in enumerate(
        _LEVELS if dimensions == 3 else (*_LEVELS, _LAST_2D_LEVEL)
    ):
        shape = _shape_at(full, voxel)
        scale = (
            ((np.array(shape) - 1) / (np.array(full) - 1))
            .astype(np.float32)
            .reshape(-1, *[1] * dimensions)
        )
        fixed, moving = ([regrid(part, shape) for part in parts] for parts in (scans, models))
        # What is finer than this level is kept aside, and added again afterwards.
        start = regrid(field, shape) * scale
        moved, grid, counted = start, lattice(shape), regrid(weight, shape)
        for turn in range(rounds):
            progress((done + turn / rounds) / 4, "Deforming the model")
            places = grid + np.moveaxis(moved, 0, -1)
            shown = [sample(part, places) for part in moving]
            if turn % 8 == 0:
                trust = sample(counted, places)
                gain, offset = matched(fixed[0], shown[0], trust, voxel)
                wanted = [gain * fixed[0] + offset, *fixed[1:]]
            push, resistance = np.zeros_like(moved), np.zeros(shape, np.float32)
            for channel, (ours, theirs) in enumerate(zip(shown, wanted, strict=True)):
                slope, apart = np.array(np.gradient(ours + theirs)) / 2, theirs - ours
                if channel == 0:
                    # Another scanner shows a whole nucleus a little brighter, which must not move it.
                    apart -= blur(apart / (1 + (apart / _SAME_TISSUE) ** 4), 2.0)
                share = trust if channel == 0 else np.float32(1)
                push += slope * (share * apart)
                resistance += share * (np.square(slope).sum(axis=0) + np.square(apart))
            step = blur(push / (resistance + 0.2), 2.2, dimensions)
            moved = blur(moved + 2.5 * step, 0.55, dimensions)
        field = field + regrid((moved - start) / scale, full)
    return field


def _shape_at(shape: tuple[int, ...], voxel: float) -> tuple[int, ...]:
    return tuple(max(round((length - 1) / voxel) + 1, 4) for length in shape)
