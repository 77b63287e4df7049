"""Writing files whole or not at all."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.segments import MOST_SEGMENTS, Segmentation
from ..core.volume import Volume
from . import mgh, nifti, nrrd_meta, seg_nrrd, slices, tiff
from .whole import whole_file

PathLike = str | os.PathLike[str]

_WRITERS: dict[str, Callable[[Path, Volume], None]] = {
    **dict.fromkeys((".seg.nrrd", ".nrrd", ".mha"), nrrd_meta.write),
    **dict.fromkeys((".nii.gz", ".nii"), nifti.write),
    **dict.fromkeys((".mgz", ".mgh"), mgh.write),
    **dict.fromkeys((".tif", ".tiff"), tiff.write),
}


def check_output(
    path: PathLike, inputs: Iterable[PathLike] = (), endings: Iterable[str] = _WRITERS
) -> str:
    """Refuse, before any work is done, a path that cannot be written. Returns its ending."""
    path = Path(path)
    ending = next((ending for ending in endings if path.name.lower().endswith(ending)), None)
    if path.is_dir():
        raise InputError(f"The output {path} is a folder. Give a file name.")
    if ending is None:
        raise InputError(f"The output {path} must end in one of {', '.join(endings)}.")
    if not path.parent.is_dir():
        raise InputError(f"The output folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The output folder {path.parent} is not writable.")
    if path.exists() and any(_is_part_of(path, Path(given)) for given in inputs):
        raise InputError(f"The output {path} is also an input. Choose another name.")
    return ending


def check_grid(path: PathLike, grid: Volume) -> None:
    """Refuse, before any work is done, an output whose format cannot hold this grid."""
    if Path(path).name.lower().endswith((".nii", ".nii.gz")):
        nifti.check_writable(grid)


def _is_part_of(path: Path, given: Path) -> bool:
    if given.is_dir() and path.parent.samefile(given):
        return path.name in [one.name for one in slices.numbered(given.iterdir())]
    return given.exists() and path.samefile(given)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {path} cannot be made: {error.strerror}.") from error


def write_volume(volume: Volume, path: PathLike) -> None:
    """Write an image, whole or not at all. An existing file is replaced.

    Args:
        volume: The image. Booleans are written as bytes, and half precision as single.
        path: Its ending picks the format: ``.nrrd``, ``.nii``, ``.nii.gz``, ``.mha``, ``.mgz``,
            ``.mgh``, ``.tif`` or ``.tiff``. TIFF keeps the voxel size, but no position or orientation.

    Raises:
        InputError: The ending is unknown, the folder is missing or not writable, or the format
            cannot hold the grid, as NIfTI cannot hold gantry tilt.

    Example:
        >>> classicseg.write_volume(classicseg.Volume(np.ones((2, 3, 4))), "ones.nii.gz")
        >>> classicseg.read_volume("ones.nii.gz").shape
        (2, 3, 4)
    """
    ending = check_output(path)
    if volume.array.dtype.name in ("bool", "float16"):
        volume = volume.with_array(
            volume.array.astype(np.uint8 if volume.array.dtype == bool else np.float32)
        )
    with whole_file(path, ending) as draft:
        _WRITERS[ending](draft, volume)


def write_segmentation(segmentation: Segmentation, path: PathLike) -> None:
    """Write a label map, whole or not at all. An existing file is replaced.

    Args:
        segmentation: Any result.
        path: As for `write_volume`. A ``.seg.nrrd`` also keeps names, colours and terminology.

    Raises:
        InputError: As for `write_volume`, or there are over 255 regions for a ``.seg.nrrd``.

    Example:
        >>> labels = np.zeros((8, 8, 8), np.uint8)
        >>> labels[2:6, 2:6, 2:6] = 1
        >>> segments = (classicseg.Segment.numbered(1, "Cube"),)
        >>> cube = classicseg.Segmentation(classicseg.Volume(labels), segments)
        >>> classicseg.write_segmentation(cube, "cube.seg.nrrd")
        >>> classicseg.read_segmentation("cube.seg.nrrd").segments[0].name
        'Cube'
    """
    ending = check_output(path)
    if ending == ".seg.nrrd":
        if not segmentation.segments and segmentation.labels.array.any():
            raise InputError(
                f"There are over {MOST_SEGMENTS} regions, too many for the segments of a .seg.nrrd. "
                "Write a label map, such as .nrrd or .nii.gz, or pick regions by points."
            )
        with whole_file(path, ending) as draft:
            nrrd_meta.write(draft, segmentation.labels, seg_nrrd.fields_of(segmentation))
    else:
        write_volume(segmentation.labels, path)
