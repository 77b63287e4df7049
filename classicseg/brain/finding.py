"""Choosing between the atlas and Mangin's method, for `brain` and `tissues` alike."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..atlas.search import best_fit
from ..atlas.stored import head_atlas
from ..core.errors import InputError
from ..core.progress import Progress, portion
from ..core.threads import together
from ..core.volume import Volume, uncrop
from .assessment import LEAST_QUALITY, NO_BRAIN, check_not_uniform
from .by_atlas import by_atlas
from .checks import check_mask, check_view
from .found import FoundBrain
from .mangin import by_mangin
from .parameters import HeadParameters
from .prepare import Head, prepare_head
from .stripped import looks_stripped


def load_atlas(parameters: HeadParameters) -> None:
    """With the table that a fit reads first, unless the settings leave the atlas out."""
    if parameters.algorithm != "mangin":
        _ = head_atlas().rough_priors


def prepared(volume: Volume, parameters: HeadParameters, keep: np.ndarray | None = None) -> Head:
    """`prepare_head`, with the atlas loaded on another thread meanwhile."""
    return together(lambda: prepare_head(volume, keep), lambda: load_atlas(parameters))[0]


def find_brain(
    head: Head, parameters: HeadParameters, given: np.ndarray | None, cut: bool, progress: Progress
) -> FoundBrain:
    """`given` and `cut` are as for `by_mangin`."""
    found = _by_either(head, parameters, given, cut, progress)
    if given is None:
        return found
    return replace(found, warnings=found.warnings + check_mask(given, head.spacing))


def _by_either(
    head: Head, parameters: HeadParameters, given: np.ndarray | None, cut: bool, progress: Progress
) -> FoundBrain:
    automatic = parameters.algorithm == "auto"
    if parameters.algorithm == "mangin" or (automatic and not head.is_human_sized):
        return by_mangin(head, parameters, given, cut, progress)
    stripped, fitting = looks_stripped(head.coarse), portion(progress, 0, 0.6)
    fit, quality = best_fit(head_atlas(), head.image, head.spacing, stripped, fitting)
    if fit is not None and quality >= LEAST_QUALITY:
        return by_atlas(head, fit, quality, parameters, given, cut, portion(progress, 0.6, 1))
    check_not_uniform(head.coarse)
    if automatic:
        with suppress(InputError):
            found = by_mangin(head, parameters, given, cut, portion(progress, 0.6, 1))
            doubt = (
                "The atlas of the human head does not fit, so thresholds and morphology alone were "
                "used. That is right for an animal; otherwise look at the result."
            )
            if not found.warnings:
                return replace(found, warnings=(doubt,))
    raise InputError(NO_BRAIN)


def stored_labels(
    head: Head, labels: np.ndarray, volume: Volume, limit: np.ndarray | None, was_stripped: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Labels of the prepared head, back in the stored axis order and within the user's mask."""
    labels = labels if head.usable is None else labels * head.usable
    # A head's view ends where its padding begins. A stripped brain reaches that all round.
    cut_off = check_view(labels, head.spacing) if not was_stripped and limit is None else ()
    shape = head.orientation.apply(volume.array).shape
    labels = head.orientation.undo(uncrop(labels, head.box, shape))
    if limit is not None:
        labels *= limit
        if not labels.any():
            raise InputError("The mask does not overlap the brain. Move it, or leave it out.")
    return labels, cut_off or check_view(head.orientation.apply(labels), head.spacing)
