"""What a label value stands for, and what every method returns."""

from __future__ import annotations

import colorsys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .volume import Volume

MOST_SEGMENTS = 255
"""More regions than this stay a bare label map: as segments they would stall Slicer."""

_GOLDEN_RATIO = 0.618034  # Steps of this fraction round the hue circle stay farthest apart.
_TISSUE = "SCT^85756007^Tissue"
_STRUCTURE = "SCT^123037004^Anatomical Structure"


def _term(category: str, kind: str) -> str:
    """An entry of Slicer's default terminology, serialised as Slicer stores it."""
    return (
        f"Segmentation category and type - 3D Slicer General Anatomy list~{category}~{kind}~^^"
        "~Anatomic codes - DICOM master list~^^~^^"
    )


@dataclass(frozen=True)
class Segment:
    """The name, colour and standard terminology of one label value.

    Attributes:
        value: The label value, from 1.
        name: What Slicer and the tables call it.
        colour: Red, green and blue, each from 0 to 1.
        terminology: An entry of Slicer's terminology, serialised as Slicer stores it. By default, tissue.

    Example:
        >>> classicseg.Segment(17, "Left hippocampus", (0.9, 0.8, 0.1)).value
        17
    """

    value: int
    name: str
    colour: tuple[float, float, float]
    terminology: str = _term(_TISSUE, _TISSUE)

    @classmethod
    def numbered(cls, value: int, name: str | None = None) -> Segment:
        """A segment with no anatomical meaning, in a colour far from its neighbours'.

        Args:
            value: The label value, which also sets the colour.
            name: None gives "Label" and the value.

        Returns:
            The segment.
        """
        red, green, blue = colorsys.hsv_to_rgb((_GOLDEN_RATIO * value) % 1, 0.6, 0.95)
        return cls(value, name or f"Label {value}", (red, green, blue))


def _anatomy(value: int, name: str, rgb: tuple[int, int, int], code: str) -> Segment:
    return Segment(value, name, (rgb[0] / 255, rgb[1] / 255, rgb[2] / 255), _term(_STRUCTURE, code))


BRAIN = _anatomy(1, "Brain", (241, 194, 125), "SCT^12738006^Brain")
CSF = _anatomy(1, "CSF", (85, 188, 255), "SCT^280371009^Brain cerebrospinal fluid pathway")
GREY_MATTER = _anatomy(2, "Grey matter", (128, 174, 128), "SCT^389081007^Gray Matter")
WHITE_MATTER = _anatomy(3, "White matter", (250, 250, 210), "SCT^389080008^White Matter")


def segments_for(
    values: Sequence[int], kind: str, known: Iterable[Segment] = ()
) -> tuple[Segment, ...]:
    """A segment for each value, the known ones as they are; none if there are over `MOST_SEGMENTS`."""
    if len(values) > MOST_SEGMENTS:
        return ()
    by_value = {segment.value: segment for segment in known}
    return tuple(
        by_value.get(value) or Segment.numbered(value, f"{kind} {value}") for value in values
    )


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A label map with the meaning of its values. Each method's result adds what it estimated.

    Attributes:
        labels: Whole numbers on the input's grid; 0 is outside every segment.
        segments: One for each label value that the method can give, or none if they are too many.
        warnings: Reasons to look at the result before trusting it.

    Example:
        >>> labels = np.zeros((8, 8, 8), np.uint8)
        >>> labels[2:6, 2:6, 2:6] = 1
        >>> segments = (classicseg.Segment.numbered(1, "Cube"),)
        >>> cube = classicseg.Segmentation(classicseg.Volume(labels), segments)
        >>> cube.segments[0].name, cube.labels.shape
        ('Cube', (8, 8, 8))
    """

    labels: Volume
    segments: tuple[Segment, ...]
    warnings: tuple[str, ...] = ()

    def estimates(self) -> dict[str, Any]:
        """What was estimated on the way, as plain values that JSON can hold."""
        return {}

    def summary(self) -> dict[str, Any]:
        """The figures of the whole scan that a report should show, by heading."""
        return {}

    def columns(self) -> dict[str, list[Any]]:
        """What a table of the segments should show beside their volumes, by heading."""
        return {}
