"""What `find_objects` returns."""

from dataclasses import asdict, dataclass
from statistics import median
from typing import Any

from ..core.segments import Segmentation
from ..measure.objects import MeasuredObject, length_unit, object_columns
from ..measure.volumes import SegmentVolume


@dataclass(frozen=True, eq=False, kw_only=True)
class ObjectResult(Segmentation):
    """A label for each object, with its measurements. Over 255 objects have no `segments`.

    Attributes:
        objects: A `MeasuredObject` for each label, in their order.
        diameter: That of a typical object in millimetres, as given or as found. None if none was
            given and the image has no blobs of any size.
        dropped: How many blobs were dropped as debris.

    Example:
        >>> k, j, i = np.ogrid[:24, :24, :24]
        >>> ball = np.hypot(np.hypot(k - 12, j - 12), i - 12) < 6
        >>> classicseg.find_objects(classicseg.Volume(ball)).summary()["Objects"]
        1
    """

    objects: tuple[MeasuredObject, ...]
    diameter: float | None
    dropped: int

    def table(self) -> dict[str, list[Any]]:
        """The objects' measurements, in micrometres if they are that small.

        Returns:
            A list with a value for each object, by heading. The headings name the units.
        """
        return object_columns(self.objects, self._unit())

    def volumes(self) -> list[SegmentVolume]:
        """The objects as `measure_volumes` gives segments, however many they are.

        Returns:
            A `SegmentVolume` for each. Here `touches_border` is true at the slightest contact.
        """
        return [
            SegmentVolume(
                one.label,
                f"Object {one.label}",
                one.voxels,
                one.volume_mm3,
                one.volume_mm3 / 1000,
                one.touches_border,
            )
            for one in self.objects
        ]

    def estimates(self) -> dict[str, Any]:
        return {
            "count": len(self.objects),
            "diameter_mm": self.diameter,
            "dropped": self.dropped,
            "objects": [asdict(one) for one in self.objects],
        }

    def summary(self) -> dict[str, Any]:
        unit, factor = self._unit()
        size = {}
        if self.objects and self.diameter:
            size[f"Typical diameter ({unit})"] = self.diameter * factor
            size[f"Median volume ({unit}³)"] = (
                median(o.volume_mm3 for o in self.objects) * factor**3
            )
        return {
            "Objects": len(self.objects),
            "Objects at the edge": sum(one.touches_border for one in self.objects),
            "Dropped as debris": self.dropped,
            **size,
        }

    def columns(self) -> dict[str, list[Any]]:
        beside = ("Area", "Centre", "Mean")
        return {name: values for name, values in self.table().items() if name.startswith(beside)}

    def _unit(self) -> tuple[str, float]:
        return length_unit(float(self.labels.spacing.min()))
