"""Estimates over a whole stack, made triplet by triplet. Sections 3.1 and 3.2 of the paper."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.errors import InputError
from ..core.progress import Progress
from ..core.threads import in_threads
from .bias_field import fit_to_classes
from .extraction import Candidate, extract_classes
from .local_modes import LocalModes, censored, local_modes
from .parameters import ClassParameters
from .stack import Stack

_BIAS_FIELD_SLICES = 16  # Empirical: a smooth field needs few slices, and each costs time.


@dataclass(frozen=True, eq=False)
class TripletEstimates:
    """What the triplets show, with one entry for each.

    Attributes:
        candidates: Its significant classes.
        modes: All its local modes, in ascending order.
        centre_means: The mean at the centre of each of its data windows, by row and column.
    """

    candidates: list[list[Candidate]]
    modes: list[np.ndarray]
    centre_means: list[np.ndarray]


def with_bias_correction(stack: Stack, window: int) -> Stack:
    """The stack with the bias field that its homogeneous classes show, if they show one."""
    places = np.linspace(stack.wanted[0], stack.wanted[-1], _BIAS_FIELD_SLICES)
    centres = np.unique(np.rint(places)).astype(int).tolist()
    modes = list(in_threads(partial(_modes_at, stack, window), centres))
    return replace(stack, bias_field=fit_to_classes(modes, centres, len(stack.stored)))


def estimate_triplets(
    stack: Stack, parameters: ClassParameters, progress: Progress
) -> TripletEstimates:
    """The local modes and significant classes round every wanted slice, or the one chosen.

    Raises:
        InputError: If no triplet shows a class.
    """

    def estimate(centre: int) -> tuple[list[Candidate], np.ndarray, np.ndarray]:
        modes = _modes_at(stack, parameters.window, centre)
        levels, spreads = censored(modes)
        classes = extract_classes(levels, spreads, parameters.leftover, parameters.least_contrast)
        return classes, np.sort(modes.level[~np.isnan(modes.level)]), modes.centre

    centres = stack.wanted if parameters.triplet is None else [parameters.triplet]
    triplets = TripletEstimates([], [], [])
    for done, (classes, modes, means) in enumerate(in_threads(estimate, centres), 1):
        triplets.candidates.append(classes)
        triplets.modes.append(modes)
        triplets.centre_means.append(means)
        progress(done / len(centres), "Estimating classes")
    if not any(triplets.candidates):
        raise InputError(
            "No homogeneous region was found to estimate a class from. The image, mask or chosen "
            "slices may be too small: a class needs about 9 x 9 voxels."
        )
    return triplets


def _modes_at(stack: Stack, window: int, centre: int) -> LocalModes:
    # At either end of the stack, a lopsided triplet would lag behind the drift.
    reach = min(1, centre, len(stack.stored) - 1 - centre)
    return local_modes(stack.slices(slice(centre - reach, centre + reach + 1)), window)
