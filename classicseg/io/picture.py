"""A picture of a segmentation over its scan."""

import numpy as np
import scipy

from ..core.segments import Segment, Segmentation
from ..core.volume import Orientation, Volume
from ..imageops.intensity import subsampled
from .itk import simple_itk, write_image
from .whole import whole_file
from .write import PathLike, check_output

_OPACITY = 0.55

_WINDOW = (0.5, 99.7)  # Percentiles shown as black and white, so that spikes do not dim the picture
# The exact middle of a brain is the fissure between its halves, which shows little.
_SAGITTAL_PLACE = 0.38  # The fraction of the labelled voxels to the left of the sagittal slice


def overlay(image: Volume, segmentation: Segmentation, tile: int = 400) -> np.ndarray:
    """RGB bytes: axial, coronal and sagittal views through the segments, bare above and coloured below.

    As in Slicer, the subject's right is on the left of the picture, and the sagittal view faces left.
    """
    orientation = Orientation.of(image)
    voxels, labels = (
        orientation.apply(v.array)[::-1, ::-1, ::-1] for v in (image, segmentation.labels)
    )
    spacing = orientation.spacing(image)
    sample = subsampled(voxels).astype(float)
    low, high = (
        np.percentile(sample[np.isfinite(sample)], _WINDOW) if np.isfinite(sample).any() else (0, 1)
    )
    pixel = (spacing * voxels.shape).max() / tile
    columns = []
    for axis in range(3):
        others = [other for other in range(3) if other != axis]
        area = np.count_nonzero(labels, axis=tuple(others)) + 1e-9
        index = int(
            np.searchsorted(np.cumsum(area), area.sum() * (_SAGITTAL_PLACE if axis == 2 else 0.5))
        )
        steps = pixel / spacing[others]
        offset = (np.array(voxels.shape)[others] - 1 - steps * (tile - 1)) / 2
        shades = np.nan_to_num((np.take(voxels, index, axis) - low) / (high - low or 1)).clip(0, 1)
        grey, values = (
            scipy.ndimage.affine_transform(
                plane, np.diag(steps), offset, (tile, tile), order=order, mode="grid-constant"
            )
            for plane, order in ((shades, 1), (np.take(labels, index, axis), 0))
        )
        bare = np.repeat(grey[..., None], 3, axis=2)
        coloured = bare.copy()
        for segment in segmentation.segments or map(
            Segment.numbered, np.unique(values[values > 0]).tolist()
        ):
            inside = values == segment.value
            coloured[inside] += _OPACITY * (segment.colour - coloured[inside])
        columns.append(np.concatenate([bare, coloured]))
    return np.rint(255 * np.concatenate(columns, axis=1)).astype(np.uint8)


def write_picture(image: Volume, segmentation: Segmentation, path: PathLike) -> None:
    """Write `overlay` as a PNG."""
    write_pixels(overlay(image, segmentation), path, check_output(path, endings=[".png"]))


def write_pixels(pixels: np.ndarray, path: PathLike, ending: str) -> None:
    with whole_file(path, ending) as draft:
        picture = simple_itk().GetImageFromArray(pixels, isVector=True)
        write_image(draft, picture, 85 if ending == ".jpg" else -1)
