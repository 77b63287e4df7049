"""Multi-resolution demons registration, with symmetric forces and bias correction on the way."""

from collections.abc import Sequence

import numpy as np

from ..core.progress import Progress
from .fields import shape_at
from .intensities import match_intensities
from .sampling import blur, lattice, regrid, sample, sample_each

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_LEVELS = ((6, 30), (3, 40), (1.6, 16))  # Voxel size and iterations, from coarse to fine
_FINEST_LEVEL = {2: (1, 20), 3: (1, 12)}  # By dimensions; in 3D chosen on the hippocampus crops
_SMALL_GRID = 400_000  # Voxels; up to here that level takes under a second.
_MATCH_EVERY = 8  # Iterations between estimates of the bias field, which changes slowly
_SAME_TISSUE = 0.7  # A difference in intensity under this may be contrast, not anatomy.
_CONTRAST_SIGMA = 2.0  # Voxels over which such a difference is averaged and taken away
_DAMPING = 0.2  # Keeps noise from pushing where there is no edge.
_FLUID_SIGMA = 2.2  # Voxels; smooths each update.
_DIFFUSION_SIGMA = 0.55  # Voxels; smooths the field, little enough to let ventricles grow far.
_STEP = 2.5  # Makes up for what damping and smoothing take from an update.


def register(
    scans: Sequence[np.ndarray],
    models: Sequence[np.ndarray],
    weight: np.ndarray,
    field: np.ndarray | None,
    progress: Progress,
) -> np.ndarray:
    """The displacement field from `scans` (fixed) to `models` (moving), refined from `field` or from 0.

    All are on one isotropic grid. The first channel is intensities, which in the model have a standard
    deviation of 1, and any others are label fractions.
    `weight` says which of the model's grey levels count.
    """
    full = weight.shape
    dimensions = len(full)
    field = np.zeros((dimensions, *full), np.float32) if field is None else field
    levels = _LEVELS if weight.size > _SMALL_GRID else (*_LEVELS, _FINEST_LEVEL[dimensions])
    for done, (voxel, rounds) in enumerate(levels):
        shape = shape_at(full, voxel)
        ratios = (np.array(shape) - 1) / (np.array(full) - 1)
        scale = ratios.astype(np.float32).reshape(-1, *[1] * dimensions)
        fixed, moving = ([regrid(part, shape) for part in parts] for parts in (scans, models))
        # What is finer than this level is kept aside, and added again afterwards.
        start = regrid(field, shape) * scale
        moved, grid, counted = start, lattice(shape), regrid(weight, shape)
        for turn in range(rounds):
            progress((done + turn / rounds) / len(levels), "Demons registration")
            places = grid + np.moveaxis(moved, 0, -1)
            shown = list(sample_each(moving, places))
            if turn % _MATCH_EVERY == 0:
                trust = sample(counted, places)
                gain, offset = match_intensities(fixed[0], shown[0], trust, voxel)
                wanted = [gain * fixed[0] + offset, *fixed[1:]]
            step = blur(_force(shown, wanted, trust), _FLUID_SIGMA, dimensions)
            moved = blur(moved + _STEP * step, _DIFFUSION_SIGMA, dimensions)
        field = field + regrid((moved - start) / scale, full)
    return field


def _force(moving: list[np.ndarray], fixed: list[np.ndarray], trust: np.ndarray) -> np.ndarray:
    """The demons force of all channels together. `trust` weighs the first."""
    push = np.zeros((trust.ndim, *trust.shape), np.float32)
    resistance = np.zeros(trust.shape, np.float32)
    for channel, (ours, theirs) in enumerate(zip(moving, fixed, strict=True)):
        slope, apart = np.array(np.gradient(ours + theirs)) / 2, theirs - ours
        if channel == 0:
            # Another scanner shows a whole nucleus a little brighter, which must not move it.
            apart -= blur(apart / (1 + (apart / _SAME_TISSUE) ** 4), _CONTRAST_SIGMA)
        weight = trust if channel == 0 else np.float32(1)
        push += slope * (weight * apart)
        resistance += weight * (np.square(slope).sum(axis=0) + np.square(apart))
    return push / (resistance + _DAMPING)
