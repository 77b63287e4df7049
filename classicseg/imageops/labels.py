"""Checking, counting and combining label maps."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..core.errors import InputError
from ..core.segments import Segment
from ..core.threads import slabs
from ..core.volume import Box, Volume
from .resample import labels_on_grid

_MOST_LABEL = np.iinfo(np.int32).max


def as_labels(array: np.ndarray, what: str) -> np.ndarray:
    """The array in the smallest type that holds it, if it is a label map. NaN is background."""
    if array.dtype.kind == "f":
        values = np.nan_to_num(array, nan=0.0, posinf=0.0, neginf=0.0)
        array = np.rint(values)
        if np.abs(values - array).max() > 1e-3:  # A stored scale factor can leave this much.
            raise InputError(
                f"{what} is not a label map: it has values that are not whole numbers."
            )
    low, high = int(array.min()), int(array.max())
    if low < 0 or high > _MOST_LABEL:
        raise InputError(f"{what} is not a label map: its values run from {low} to {high}.")
    return array.astype(label_type(high), copy=False)


def label_type(highest: int) -> type:
    """The smallest type for these labels that Slicer and every format can hold."""
    return np.uint8 if highest < 1 << 8 else np.uint16 if highest < 1 << 16 else np.int32


def count_labels(array: np.ndarray) -> dict[int, int]:
    """The number of voxels of each value above 0 that occurs, in ascending order of value."""
    counts: dict[int, int] = {}
    for slab in slabs(array.shape):
        flat = array[slab].ravel()
        # Labels come in long runs.
        starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
        values, which = np.unique(flat[starts], return_inverse=True)
        found = np.bincount(which, np.diff(starts, append=flat.size))
        for value, count in zip(values.tolist(), found.tolist(), strict=True):
            if value > 0:
                counts[int(value)] = counts.get(value, 0) + int(count)
    return dict(sorted(counts.items()))


def separate_layers(
    layers: Sequence[np.ndarray], placed: Iterable[tuple[int, Segment]]
) -> list[tuple[np.ndarray, tuple[Segment, ...]]]:
    """Slicer's layers as one label map, and more for segments that overlap those before them.

    A value that is already taken gets the next free one.
    """
    placed = list(placed)
    free = max(segment.value for _, segment in placed) + 1
    kind, taken = label_type(free + len(placed)), set()
    maps: list[tuple[np.ndarray, list[Segment]]] = []
    for layer, segment in placed:
        inside = layers[layer] == segment.value
        if segment.value in taken:
            segment, free = replace(segment, value=free), free + 1
        taken.add(segment.value)
        room = next((one for one in maps if not one[0][inside].any()), None)
        if room is None:
            maps.append(room := (np.zeros(inside.shape, kind), []))
        room[0][inside] = segment.value
        room[1].append(segment)
    return [(array, tuple(segments)) for array, segments in maps]


def merge_layers(
    layers: Sequence[np.ndarray], placed: Iterable[tuple[int, Segment]], what: str
) -> tuple[np.ndarray, tuple[Segment, ...]]:
    """The one label map of `separate_layers`, for work that has no room for overlap."""
    (merged, segments), *more = separate_layers(layers, placed)
    if more:
        array, (segment, *_) = more[0]
        value = merged[array == segment.value].max()
        under = next(one for one in segments if one.value == value)
        raise InputError(
            f"In {what}, the segments {under.name!r} and {segment.name!r} overlap, "
            "and a voxel can have one label only. Remove the overlap in Segment Editor."
        )
    return merged, segments


def mask_on_grid(mask: Volume, grid: Volume) -> np.ndarray:
    """Where a mask is above 0, at the voxels of `grid`. A stripped scan will do; probabilities will not."""
    inside = mask.array > 0
    if not inside.any():
        raise InputError("The mask is empty. Draw the region first, or leave the mask out.")
    if mask.array.dtype.kind == "f":
        values = mask.array[inside]
        if values.max() < 2 and np.ptp(values) > 1e-3:
            raise InputError(
                "The mask is not a label map: it has fractions, as from a probability map or "
                "linear resampling. Threshold it, for instance at 0.5."
            )
    inside = labels_on_grid(mask.with_array(inside.view(np.uint8)), grid).view(bool)
    if not inside.any():
        raise InputError("The mask does not overlap the image. Check that it belongs to this scan.")
    return inside


def start_on_grid(start: Volume, grid: Volume, what: str) -> np.ndarray:
    """The labels that a user gave as seeds or drawn slices, at the voxels of `grid`."""
    labels = as_labels(start.array, what)
    if not labels.any():
        raise InputError(f"{what} are empty: no voxel has a label. Draw them first.")
    labels = labels_on_grid(start.with_array(labels), grid)
    if not labels.any():
        raise InputError(f"{what} lie outside the image. Check that they belong to this scan.")
    return labels


def label_boxes(labels: np.ndarray) -> dict[int, Box]:
    """The bounding box of each positive value, from the runs along the last axis.

    scipy has this, but takes longer to import than this takes on a head.
    """
    begins = np.ones(labels.shape, bool)
    np.not_equal(labels[..., 1:], labels[..., :-1], out=begins[..., 1:])
    starts = np.flatnonzero(begins)
    values = labels.ravel()[starts]
    ends, is_labelled = np.append(starts[1:], labels.size) - 1, values > 0
    present, owners = np.unique(values[is_labelled], return_inverse=True)
    lowest = np.full((3, len(present)), max(labels.shape))
    highest = np.zeros_like(lowest)
    for bounds, extreme, places in ((lowest, np.minimum, starts), (highest, np.maximum, ends)):
        for row, index in zip(
            bounds, np.unravel_index(places[is_labelled], labels.shape), strict=True
        ):
            extreme.at(row, owners, index)
    corners = zip(present.tolist(), lowest.T.tolist(), (highest.T + 1).tolist(), strict=True)
    return {value: tuple(map(slice, first, stop)) for value, first, stop in corners}
