"""From a few drawn slices to whole structures, in one call."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.parameters import checked_parameters
from ..core.progress import Progress, portion, silent
from ..core.segments import Segment, Segmentation, segments_for
from ..core.volume import Volume, bounding_box
from ..imageops.drawn import drawn_on_grid, drawn_slices
from ..imageops.labels import as_labels, count_labels, mask_on_grid
from .extent.drawing import search_box
from .extent.estimate import coarse_level
from .extent.threshold import is_separable
from .parameters import SessionParameters
from .preparing import check_stack, prepare_primitives
from .session import Session

_PREPARING = 0.5  # Roughly the fraction of the time that goes into the primitives
_WORTH_CROPPING = 0.8  # Of the image's voxels


@dataclass(frozen=True, eq=False, kw_only=True)
class _Propagated(Segmentation):
    """`next_slices` has, for each label, the axis and index of the slice that needs drawing most."""

    next_slices: dict[int, tuple[str, int]]

    def estimates(self) -> dict[str, Any]:
        places = self.next_slices.items()
        return {"next_slices": [{"label": n, "axis": a, "index": i} for n, (a, i) in places]}

    def columns(self) -> dict[str, list[Any]]:
        if not self.next_slices:
            return {}
        places = (self.next_slices.get(segment.value) for segment in self.segments)
        return {"Draw next": ["{} = {}".format(*place) if place else "" for place in places]}


def propagate(
    volume: Volume,
    start: Segmentation | Volume,
    parameters: SessionParameters | None = None,
    *,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> Segmentation:
    """Carry drawn slices to the ends of their structures.

    Args:
        volume: The image.
        start: Empty but for one or a few slices of each structure, on any of the three axes. They
            stay as they are, and the result keeps their label values and names.
        parameters: Settings, or None for the defaults.
        mask: Nothing is propagated outside it.
        progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

    Returns:
        The structures on the image's grid. They do not overlap. The warnings name those that run on
        or end on no visible border, and the estimate `next_slices` has the `label`, `axis` and
        `index` of the slice that each needs drawn most.

    Raises:
        InputError: The image is constant, has one slice or is too large for the memory; or the drawn
            slices or the mask are empty or miss the image.

    References:
        Sijbers et al., "Watershed-based segmentation of 3D MR data for volume quantization" (1997),
        section "Interactive segmentation".

    Example:
        >>> array = np.zeros((12, 16, 16))
        >>> array[3:9, 4:12, 4:12] = 100
        >>> start = np.zeros(array.shape, np.uint8)
        >>> start[5, 4:12, 4:12] = 1
        >>> result = classicseg.propagate(classicseg.Volume(array), classicseg.Volume(start))
        >>> np.array_equal(result.labels.array, array > 0)
        True
    """
    parameters = checked_parameters(parameters, SessionParameters)
    described: tuple[Segment, ...] = ()
    if isinstance(start, Segmentation):
        described, start = start.segments, start.labels
    check_stack(volume)
    drawn = drawn_on_grid(start, volume, "The drawn slices")
    near = _near(volume, drawn, mask) if parameters.rule == "walk" else None
    session = _painted(volume, drawn, parameters, near or mask, portion(progress, 0, _PREPARING))
    values = list(count_labels(drawn))
    if near and any(is_separable(session.primitives, drawn == value) for value in values):
        # Its intensity may lead such a structure to any distance.
        session = _painted(volume, drawn, parameters, mask, portion(progress, *[_PREPARING] * 2))
    session.combine(progress=portion(progress, _PREPARING, 1))

    segments = segments_for(values, "Structure", described)
    warnings, next_slices = session.primitives.warnings, {}
    for segment in segments:
        warnings += session.warnings(segment.value, segment.name)
        if (place := session.suggest_slice(segment.value)) is not None:
            next_slices[segment.value] = place
    labels = volume.with_array(as_labels(session.labels.array.copy(), "The result"))
    return _Propagated(labels, segments, warnings, next_slices=next_slices)


def _painted(
    volume: Volume,
    drawn: np.ndarray,
    parameters: SessionParameters,
    mask: Volume | None,
    progress: Progress,
) -> Session:
    merged = replace(parameters, merge_level=coarse_level(parameters.merge_level))
    session = Session(prepare_primitives(volume, merged, mask, progress), parameters)
    session.paint(volume.with_array(drawn))
    return session


def _near(volume: Volume, drawn: np.ndarray, mask: Volume | None) -> Volume | None:
    """The part of the mask in which the structures are looked for, if it is worth preparing alone."""
    near = np.zeros(volume.shape, bool)
    for value in count_labels(drawn):
        if not (keys := sorted(drawn_slices(own := drawn == value))):
            return None
        near[search_box(own, keys, volume.spacing)] = True
    box = bounding_box(near)
    near[box] = True
    if mask is not None:
        near &= mask_on_grid(mask, volume)
    if near[box].size > _WORTH_CROPPING * near.size or not near.any():
        return None
    levels = volume.array[near]
    levels = levels[np.isfinite(levels)]
    return volume.with_array(near.view(np.uint8)) if (levels != levels[:1]).any() else None
