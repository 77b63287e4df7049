"""Classes of any stack, after Garza-Jinich, Meer and Medina (1999)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.parameters import checked_parameters
from ..core.progress import Progress, portion, silent
from ..core.segments import Segment, Segmentation
from ..core.threads import in_threads
from ..core.volume import Volume
from ..imageops.histogram import Histogram, histogram_of
from ..imageops.intensity import usable_voxels
from ..imageops.labels import mask_on_grid
from .bias_field import SAMPLED_SLICES, shading_of, shading_of_objects
from .extraction import Candidate, extract_classes
from .labelling import OUTSIDE, UNLABELLED, Labelling
from .local_modes import LocalModes, censored, local_modes
from .parameters import ClassParameters
from .stack import Stack
from .tracking import Track, follow_classes
from .uneven import find_objects, with_objects


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassResult(Segmentation):
    """Classes are numbered from 1, dark to bright. "Unknown" comes last, if any voxel is.

    Attributes:
        axis: The stack axis: "i", "j" or "k".
        levels: Each class's grey level in each slice, NaN where it has no voxel.
        spreads: Its standard deviation, likewise.
        histogram: Of the local modes.
    """

    axis: str
    levels: np.ndarray
    spreads: np.ndarray
    histogram: Histogram

    def modes(self) -> dict[str, float]:
        return {
            s.name: float(np.nanmedian(row))
            for s, row in zip(self.segments, self.levels, strict=False)
        }

    def estimates(self) -> dict[str, Any]:
        def plain(table: np.ndarray) -> list[list[float | None]]:
            return [[None if np.isnan(x) else float(f"{x:.6g}") for x in row] for row in table]

        return {
            "class_count": len(self.levels),
            "axis": self.axis,
            "levels": plain(self.levels),
            "spreads": plain(self.spreads),
        }


def find_classes(
    volume: Volume,
    parameters: ClassParameters | None = None,
    *,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> ClassResult:
    """Find how many classes of grey level a stack has, follow their drift, and label every voxel.

    Voxels outside `mask`, which may be on any grid, are neither used nor labelled.
    """
    parameters = checked_parameters(parameters, ClassParameters)
    check_memory(volume.array, "classes")
    progress(0, "Reading grey levels")
    usable, warnings = usable_voxels(volume, None if mask is None else mask_on_grid(mask, volume))
    stack = Stack.of(volume, usable, parameters)
    if parameters.correct_bias:
        stack = _without_shading(stack, parameters.window)
    wanted, zero, unit = stack.wanted, stack.zero, stack.unit

    def estimate(centre: int) -> tuple[list[Candidate], np.ndarray, np.ndarray]:
        modes = _modes_at(stack, parameters.window, centre)
        levels, spreads = censored(modes)
        return (
            extract_classes(levels, spreads, parameters.leftover, parameters.least_contrast),
            modes.centre,
            np.sort(modes.level[~np.isnan(modes.level)]),
        )

    centres = wanted if parameters.triplet is None else [parameters.triplet]
    triplets = []
    for triplet in in_threads(estimate, centres):
        triplets.append(triplet)
        progress(0.4 * len(triplets) / len(centres), "Estimating classes")
    candidates, centre_means, levels = zip(*triplets, strict=True)
    if not any(candidates):
        raise InputError(
            "No even region was found to estimate a class from. The image, mask or chosen slices "
            "may be too small: a class needs about 9 x 9 voxels."
        )
    tracks = follow_classes(list(candidates), levels)
    if parameters.uneven_classes:
        flatten = parameters.correct_bias and stack.shading is None and parameters.triplet is None
        stack, tracks = _with_uneven_classes(stack, tracks, np.array(centre_means), flatten)
    tracks = _widened(tracks, len(wanted))

    framed = np.full((len(wanted) + 2, *np.add(stack.stored.shape[1:], 2)), np.nan, np.float32)
    for place, index in enumerate(wanted, 1):
        framed[place, 1:-1, 1:-1] = stack.slices(slice(index, index + 1))[0]
    found = Labelling(framed, tracks).run(parameters, portion(progress, 0.4, 0.95))
    del framed

    counts = np.array([np.bincount(plane.ravel(), minlength=256) for plane in found]).T
    kept = [index for index in range(len(tracks)) if counts[index + 1].any()]
    segments = [Segment.numbered(value, f"Class {value}") for value in range(1, len(kept) + 1)]
    values = np.zeros(256, np.uint8)
    values[np.array(kept, int) + 1] = range(1, len(kept) + 1)
    if counts[UNLABELLED].any():
        segments.append(Segment(len(kept) + 1, "Unknown", (0.5, 0.5, 0.5)))
        values[UNLABELLED] = len(kept) + 1
    labels = np.zeros(stack.stored.shape, np.uint8)
    for index, plane in zip(wanted, found, strict=True):
        labels[index] = values[plane]
    table = np.full((2, len(kept), volume.shape[stack.orientation.axes[0]]), np.nan)
    for row, index in enumerate(kept):
        rows = (
            zero + unit * tracks[index].level,
            unit * np.resize(tracks[index].spread, len(wanted)),
        )
        table[:, row, np.add(wanted, stack.box[0].start)] = np.where(
            counts[index + 1] > 0, rows, np.nan
        )
    histogram = histogram_of(np.concatenate(levels), 0, 1)
    progress(1, "Done")
    return ClassResult(
        volume.with_array(stack.stored_labels(labels, volume, mask is not None)),
        tuple(segments),
        warnings + _doubts(len(kept), counts),
        axis="kji"[stack.orientation.axes[0]],
        levels=table[0],
        spreads=table[1],
        histogram=Histogram(zero + unit * histogram.levels, histogram.counts),
    )


def _modes_at(stack: Stack, window: int, centre: int) -> LocalModes:
    # At either end of the stack, a lopsided triplet would lag behind the drift.
    reach = min(1, centre, len(stack.stored) - 1 - centre)
    return local_modes(stack.slices(slice(centre - reach, centre + reach + 1)), window)


def _without_shading(stack: Stack, window: int) -> Stack:
    places = np.unique(np.rint(np.linspace(stack.wanted[0], stack.wanted[-1], SAMPLED_SLICES)))
    centres = places.astype(int).tolist()
    modes = list(in_threads(partial(_modes_at, stack, window), centres))
    return replace(stack, shading=shading_of(modes, centres, len(stack.stored)))


def _with_uneven_classes(
    stack: Stack, tracks: list[Track], means: np.ndarray, flatten: bool
) -> tuple[Stack, list[Track]]:
    """Add a class for bright objects and one for dark. `flatten` evens out shading that the bright show."""
    bright = find_objects(tracks, means, 1)
    if flatten and bright and len(tracks) == 1 + len(bright.parts):
        first, zero = stack.wanted.start, bright.floor.typical_level
        if shading := shading_of_objects(bright.heights, zero, first, len(stack.stored)):
            stack, means = replace(stack, shading=shading), shading.removed(means, first)
            bright = find_objects(tracks, means, 1)
    tracks = with_objects(tracks, bright)
    return stack, with_objects(tracks, find_objects(tracks, means, -1))


def _widened(tracks: list[Track], slices: int) -> list[Track]:
    """From dark to bright, with the widths that labelling uses, in every slice."""
    tracks = sorted(tracks, key=lambda track: (track.open_side, track.typical_level))
    widened = []
    for track in tracks:
        # The floor under the spread must not make a class reach past halfway to the next.
        gaps = [np.abs(track.level - other.level) for other in tracks if other is not track]
        spread = (
            np.clip(np.min(gaps, axis=0) / 6, track.spread, track.width) if gaps else track.width
        )
        widened.append(
            replace(track, level=np.resize(track.level, slices), width=np.resize(spread, slices))
        )
    return widened


def _doubts(classes: int, counts: np.ndarray) -> tuple[str, ...]:
    doubts = []
    if classes < 2:
        doubts.append("Only one class was found. The image may be noise, or its objects too small.")
    unknown = counts[UNLABELLED].sum() / counts[:OUTSIDE].sum()
    if unknown > 0.2:
        doubts.append(
            f"{unknown:.0%} of the voxels fit no class. The image may have shading within its "
            "slices; a larger final_width lets the classes reach further."
        )
    return tuple(doubts)
