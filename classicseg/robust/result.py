"""The result of the robust classes, back on the image's own grid and grey scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.segments import Segment, Segmentation
from ..core.volume import Volume
from ..imageops.histogram import Histogram, histogram_of
from .labelling import OUTSIDE, UNLABELLED
from .stack import Stack
from .tracking import Track

_UNKNOWN_COLOUR = (0.5, 0.5, 0.5)
# Fraction of the voxels. Empirical: with more, the classes describe too little.
_MOST_UNKNOWN = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassResult(Segmentation):
    """The labels that `find_classes` gives, and each class's statistics along the stack.

    Classes are numbered from 1, dark to bright. "Unknown" comes last, if any voxel is, and has no
    statistics. Grey levels are in the image's units, after bias correction.

    Attributes:
        axis: The stack axis: "i", "j" or "k".
        levels: Each class's grey level in each slice, of shape (classes, slices). NaN where the
            class has no voxel. The paper's theta.
        spreads: Its standard deviation, likewise. The paper's s.
        histogram: Of the local modes of all triplets.

    References:
        Garza-Jinich, Meer and Medina (1999), section 3.2. `levels` is their figure 5.

    Example:
        >>> image = np.random.default_rng(0).normal(50, 4, (6, 40, 40))
        >>> image[:, :, 20:] += 50
        >>> result = classicseg.find_classes(classicseg.Volume(image))
        >>> result.axis, result.levels.shape
        ('k', (2, 6))
        >>> result.levels[:, 3].round().tolist()
        [50.0, 100.0]
    """

    axis: str
    levels: np.ndarray
    spreads: np.ndarray
    histogram: Histogram

    def modes(self) -> dict[str, float]:
        """Each class's median grey level over the slices that hold it, by segment name."""
        return {
            segment.name: float(np.nanmedian(row))
            for segment, row in zip(self.segments, self.levels, strict=False)
        }

    def estimates(self) -> dict[str, Any]:
        """`class_count`, `axis`, `levels` and `spreads` as plain values for JSON. NaN is None."""

        def plain(table: np.ndarray) -> list[list[float | None]]:
            return [[None if np.isnan(x) else float(f"{x:.6g}") for x in row] for row in table]

        return {
            "class_count": len(self.levels),
            "axis": self.axis,
            "levels": plain(self.levels),
            "spreads": plain(self.spreads),
        }


def class_result(
    volume: Volume,
    stack: Stack,
    tracks: list[Track],
    labels: np.ndarray,
    modes: Sequence[np.ndarray],
    *,
    masked: bool,
    warnings: tuple[str, ...],
) -> ClassResult:
    """Package the `labels` of the wanted slices. A class that won no voxel is left out."""
    # Voxels by label and slice. The track at index n has the label n + 1.
    counts = np.array([np.bincount(plane.ravel(), minlength=OUTSIDE + 1) for plane in labels]).T
    kept = [label for label in range(1, len(tracks) + 1) if counts[label].any()]
    segments, values = _segments(kept, has_unknown=bool(counts[UNLABELLED].any()))
    renumbered = np.zeros(stack.stored.shape, np.uint8)
    for index, plane in zip(stack.wanted, labels, strict=True):
        renumbered[index] = values[plane]

    axis = stack.orientation.axes[0]
    levels, spreads = np.full((2, len(kept), volume.shape[axis]), np.nan)
    slices = np.add(stack.wanted, stack.box[0].start)
    for row, label in enumerate(kept):
        track, present = tracks[label - 1], counts[label] > 0
        levels[row, slices] = np.where(present, stack.zero + stack.unit * track.level, np.nan)
        spreads[row, slices] = np.where(present, stack.unit * track.spread, np.nan)

    histogram = histogram_of(np.concatenate(modes), 0, 1)
    return ClassResult(
        volume.with_array(stack.stored_labels(renumbered, volume, masked)),
        segments,
        warnings + _warnings(len(kept), counts),
        axis="kji"[axis],
        levels=levels,
        spreads=spreads,
        histogram=Histogram(stack.zero + stack.unit * histogram.levels, histogram.counts),
    )


def _segments(kept: list[int], has_unknown: bool) -> tuple[tuple[Segment, ...], np.ndarray]:
    """Segments numbered without gaps, and a table from each label to its segment's value."""
    segments = []
    values = np.zeros(OUTSIDE + 1, np.uint8)
    for value, label in enumerate(kept, 1):
        segments.append(Segment.numbered(value, f"Class {value}"))
        values[label] = value
    if has_unknown:
        segments.append(Segment(len(kept) + 1, "Unknown", _UNKNOWN_COLOUR))
        values[UNLABELLED] = len(kept) + 1
    return tuple(segments), values


def _warnings(classes: int, counts: np.ndarray) -> tuple[str, ...]:
    warnings = []
    if classes < 2:
        warnings.append(
            "Only one class was found. The image may be noise, or its objects too small."
        )
    unknown = counts[UNLABELLED].sum() / counts[:OUTSIDE].sum()
    if unknown > _MOST_UNKNOWN:
        warnings.append(
            f"{unknown:.0%} of the voxels fit no class. The image may have a bias field within its "
            "slices; a larger final_width lets the classes reach further."
        )
    return tuple(warnings)
