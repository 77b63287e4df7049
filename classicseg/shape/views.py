"""Between a `Volume` and the 2D or 3D image that a model works on."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.volume import Orientation, Volume, filled_slices
from ..imageops.intensity import level_spikes, subsampled, usable_voxels
from ..imageops.planes import plane_of
from ..registration.sampling import Image, affine, apply

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_FEWEST_VOXELS = 4  # Along a side; fewer show no shape.
_ROBUST_RANGE = (0.1, 98)  # Percentiles, which spikes do not move
_SPIKE = 3  # Robust ranges; brighter voxels are cut off before the mean is taken.
_BRIGHT_TISSUE = 95  # The percentile of the voxels above the mean that becomes 1
_BRIGHTEST = 1.5  # Times that, so that fat and vessels do not outweigh the rest


PLANES = ("axial", "coronal", "sagittal")
"""In the order of the standard axes that they lie across."""


@dataclass(frozen=True, eq=False)
class View:
    """A volume in the standard axis order, or one slice of it.

    `plane` and `index` are a standard axis and a place along it; None in 3D. In 3D the millimetres
    are RAS. In a slice they run along its two standard axes.
    """

    volume: Volume
    plane: int | None = None
    index: int = 0

    @property
    def orientation(self) -> Orientation:
        return Orientation.of(self.volume)

    def of(self, stored: np.ndarray) -> np.ndarray:
        """The same view of any array on the volume's grid."""
        array = self.orientation.apply(stored)
        return array if self.plane is None else np.take(array, self.index, self.plane)

    def stored(self, labels: np.ndarray) -> np.ndarray:
        if self.plane is None:
            return self.orientation.undo(labels)
        whole = np.zeros(self.orientation.apply(self.volume.array).shape, labels.dtype)
        whole[plane_of((self.plane, self.index))] = labels
        return self.orientation.undo(whole)

    @property
    def to_mm(self) -> np.ndarray:
        matrix = self.orientation.index_to_ras(self.volume)
        if self.plane is None:
            return matrix
        return affine(np.diag(np.delete(np.linalg.norm(matrix[:3, :3], axis=0), self.plane)))

    def to_ras(self, points: np.ndarray) -> np.ndarray:
        if self.plane is None:
            return points
        index = np.insert(apply(np.linalg.inv(self.to_mm), points), self.plane, self.index, axis=-1)
        return apply(self.orientation.index_to_ras(self.volume), index)

    def from_ras(self, points: np.ndarray) -> np.ndarray:
        if self.plane is None:
            return points
        return apply(
            self.to_mm, np.delete(standard_index(self.volume, points), self.plane, axis=-1)
        )

    def scan(self) -> tuple[Image, tuple[str, ...]]:
        """Grey levels from 0 for the darkest to about 1, with spikes cut off; and what to warn of."""
        usable, warnings = usable_voxels(self.volume)
        array = self.of(self.volume.array)
        if min(array.shape) < _FEWEST_VOXELS:
            size = " x ".join(map(str, array.shape))
            raise InputError(
                f"The image is too small: {size} voxels, and each side needs {_FEWEST_VOXELS}."
            )
        known = np.ones(array.shape, bool) if usable is None else self.of(usable)
        values = subsampled(array if usable is None else array[known]).astype(float)
        if not values.size or not np.ptp(values):
            raise InputError(
                "The image is constant where the structures should be, so it shows nothing."
            )
        low, high = np.percentile(values, _ROBUST_RANGE).tolist()
        if high > low:  # Spikes would lift the mean above all else.
            values = np.minimum(values, low + _SPIKE * (high - low))
        bright = float(np.percentile(values[values >= values.mean()], _BRIGHT_TISSUE))
        unit = bright - low if bright != low else float(np.ptp(values))
        levels = np.subtract(array, low, dtype=np.result_type(array, np.float32), order="C") / unit
        levels = np.where(known, levels, 0).astype(np.float32, copy=False)
        level_spikes(levels, _BRIGHTEST)
        return Image(levels.clip(0, _BRIGHTEST, out=levels), self.to_mm), warnings


def standard_index(volume: Volume, ras: np.ndarray) -> np.ndarray:
    return apply(np.linalg.inv(Orientation.of(volume).index_to_ras(volume)), ras)


def single_plane(array: np.ndarray, volume: Volume) -> tuple[int, int] | None:
    """The standard axis and index of the one slice that holds all of a mask, if there is one."""
    array = Orientation.of(volume).apply(array)
    for axis in np.argsort(array.shape, kind="stable").tolist():
        filled = filled_slices(array, axis)
        if len(filled) == 1:
            return axis, int(filled[0])
    return None
