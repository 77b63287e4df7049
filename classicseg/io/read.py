"""Reading any supported file or folder as one volume."""

import os
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.segments import Segment, Segmentation
from ..core.volume import Volume
from ..imageops.labels import as_labels, count_labels, merge_layers, separate_layers
from . import dicom, mgh, nifti, nrrd_meta, seg_nrrd, slices
from .stored import Stored

_READERS: dict[str, Callable[[Path], Stored]] = {
    **dict.fromkeys((".nii", ".nii.gz", ".hdr", ".hdr.gz"), nifti.read),
    **dict.fromkeys((".mgz", ".mgh"), mgh.read),
    **dict.fromkeys((".nrrd", ".nhdr", ".mha", ".mhd"), nrrd_meta.read),
    **dict.fromkeys(slices.ENDINGS, slices.read_picture),
}


def read_volume(
    path: str | os.PathLike[str],
    *,
    frame: int | None = None,
    channel: int | None = None,
    series: str | int | None = None,
    spacing: Sequence[float] | None = None,
) -> Volume:
    """Read NRRD, NIfTI, Analyze, MetaImage, MGZ, TIFF, DICOM or a folder of numbered slices.

    Args:
        path: The file or folder.
        frame: Which time point of a 4D image, from 0.
        channel: Which channel of a colour or multi-channel image, from 0.
        series: The number or UID of the series, where a DICOM folder has several.
        spacing: Voxel size in millimetres along i, j, k (x, y, z), in place of the file's.

    Returns:
        The voxels in their stored order, with their place in the world. Its `warnings` say what had
        to be assumed, such as a voxel size of 1 mm.

    Raises:
        InputError: The file is missing, damaged, too large or in an unknown format; or it holds
            several frames, channels or series, and none of them was chosen.

    Example:
        >>> classicseg.write_volume(classicseg.Volume(np.ones((2, 3, 4))), "ones.nii.gz")
        >>> volume = classicseg.read_volume("ones.nii.gz", spacing=(0.5, 0.5, 2))
        >>> volume.shape, volume.voxel_volume
        ((2, 3, 4), 0.5)
    """
    path = Path(path)
    return _volume(
        _read(path, None if series is None else str(series)), path, frame, channel, spacing
    )


def read_segmentation(
    path: str | os.PathLike[str], *, spacing: Sequence[float] | None = None
) -> Segmentation:
    """Read a label map, with names, colours and terminology if it is a ``.seg.nrrd``.

    Args:
        path: A file or folder in any format of `read_volume`.
        spacing: Voxel size in millimetres along i, j, k (x, y, z), in place of the file's.

    Returns:
        The labels and their segments. Those of a plain label map are named by their values.

    Raises:
        InputError: The file cannot be read, is not a label map, or has segments that overlap.

    Example:
        >>> labels = classicseg.Volume(np.array([[[0, 3], [7, 7]]], np.uint8))
        >>> classicseg.write_volume(labels, "labels.nii.gz")
        >>> [one.name for one in classicseg.read_segmentation("labels.nii.gz").segments]
        ['Label 3', 'Label 7']
    """
    return read_layers(Path(path), spacing, may_overlap=False)[0]


def read_layers(
    path: Path, spacing: Sequence[float] | None, may_overlap: bool = True
) -> list[Segmentation]:
    """As few label maps as hold the segments: one, unless they overlap. No value is in two."""
    stored = _read(path, None)
    try:
        if placed := seg_nrrd.segments_in(stored.metadata):
            layers = list(stored.array.reshape(-1, *stored.array.shape[2:]))
            grid = _single(replace(stored, array=layers[0][None, None]), path, spacing)
            maps = (
                separate_layers(layers, placed)
                if may_overlap
                else [merge_layers(layers, placed, str(path))]
            )
            return [
                Segmentation(replace(grid, array=array), segments, grid.warnings)
                for array, segments in maps
            ]
    except (ValueError, IndexError):
        raise InputError(f"The list of segments in {path} is damaged. Save it again.") from None
    volume = _single(stored, path, spacing)
    labels = volume.with_array(as_labels(volume.array, str(path)))
    segments = tuple(map(Segment.numbered, count_labels(labels.array)))
    return [Segmentation(labels, segments, volume.warnings)]


def read_mask(path: Path, spacing: Sequence[float] | None) -> Volume:
    """Any image, of which what is above 0 counts. Segments may overlap."""
    stored = _read(path, None)
    if "Segment0_ID" in stored.metadata:
        stored = replace(stored, array=stored.array.max(axis=(0, 1), keepdims=True))
    return _single(stored, path, spacing)


def checked_spacing(spacing: Sequence[float]) -> list[float]:
    if len(spacing) != 3 or not all(0 < size < np.inf for size in spacing):
        raise InputError(f"The spacing must be three sizes above 0, not {tuple(spacing)}.")
    return list(map(float, spacing))


def is_image_name(name: str) -> bool:
    return name.lower().endswith(tuple(_READERS))


def _single(stored: Stored, path: Path, spacing: Sequence[float] | None) -> Volume:
    """No option chooses a frame or a channel of labels, so the refusal must not suggest one."""
    frames, channels = stored.array.shape[:2]
    if frames > 1 or (channels > 1 and not is_grey(stored.array[0])):
        parts = f"{frames} frames" if frames > 1 else f"{channels} colour channels"
        raise InputError(f"{path} has {parts}, but a mask or label map has one. Export that one.")
    return _volume(stored, path, None, None, spacing)


def _read(path: Path, series: str | None) -> Stored:
    try:
        if path.is_dir():
            return _read_folder(path, series)
        if not path.exists():
            raise InputError(f"{path} does not exist.")
        for ending, reader in _READERS.items():
            if path.name.lower().endswith(ending):
                return _without_series(reader(path), path, series)
        if header := nifti.partner(path, "hdr"):
            return _without_series(nifti.read(header), path, series)
        if dicom.is_index(path):
            return _read_folder(path.parent, series)
        if dicom.is_dicom(path):
            return dicom.read(dicom.scan([path]), path, series)
        if path.name.lower().endswith((".img", ".img.gz")):
            raise InputError(f"{path} holds only voxels. Put its .hdr file beside it.")
    except PermissionError as error:
        raise InputError(f"{error.filename} cannot be read: permission denied.") from error
    except (RuntimeError, OSError, EOFError, ValueError, OverflowError, zlib.error) as error:
        detail = str(error).strip().splitlines()[-1:]
        raise InputError(
            f"{path} is truncated or damaged ({''.join(detail)}). Copy or export it again."
        ) from error
    raise InputError(
        f"{path} is not in a known image format. Use NRRD, NIfTI, MetaImage, MGZ, TIFF, "
        "a DICOM folder or a folder of numbered slices."
    )


def _read_folder(folder: Path, series: str | None) -> Stored:
    def visible(pattern: str) -> list[Path]:
        return sorted(p for p in folder.glob(pattern) if p.is_file() and not p.name.startswith("."))

    beside = visible("*")
    found = dicom.scan(beside)
    if any(file.is_image for file in found):
        return dicom.read(found, folder, series)
    if files := [path for path in beside if path.suffix.lower() in slices.ENDINGS]:
        return _without_series(slices.read(files, folder), folder, series)
    if found := dicom.scan(visible("**/*")):
        return dicom.read(found, folder, series)
    raise InputError(f"{folder} holds no DICOM files and no numbered slices. Name the image file.")


def _without_series(stored: Stored, path: Path, series: str | None) -> Stored:
    """No refusal, as one --series serves a whole batch, in which formats may be mixed."""
    if series is None:
        return stored
    note = f"{path.name} is not DICOM, so --series {series} does not apply. The one image is used."
    return replace(stored, warnings=(*stored.warnings, note))


def _volume(
    stored: Stored,
    path: Path,
    frame: int | None,
    channel: int | None,
    spacing: Sequence[float] | None,
) -> Volume:
    channels = _pick(stored.array, frame, "frame", path)
    if channel is None and is_grey(channels):
        channel = 0
    array = np.ascontiguousarray(_pick(channels, channel, "channel", path))
    matrix = stored.ijk_to_ras.copy()
    warnings = list(stored.warnings)
    if spacing is not None:
        warnings = [text for text in warnings if "--spacing" not in text]  # Their advice is taken.
        matrix[:3, :3] *= np.array(checked_spacing(spacing)) / np.linalg.norm(
            matrix[:3, :3], axis=0
        )
    elif stored.unmeasured:
        warnings.append(
            f"{path.name} gives no voxel size along {', '.join(stored.unmeasured)}, so 1 mm is "
            "assumed and volumes are not true. Give the size with --spacing."
        )
    return Volume(array, matrix, tuple(warnings), header=stored.header)


def is_grey(channels: np.ndarray) -> bool:
    """Equal red, green and blue, whatever the opacity."""
    return len(channels) in (3, 4) and all(
        np.array_equal(channels[0], c, equal_nan=True) for c in channels[1:3]
    )


def _pick(array: np.ndarray, index: int | None, kind: str, path: Path) -> np.ndarray:
    if (index is None and len(array) > 1) or not 0 <= (index or 0) < len(array):
        what = {"frame": "a 4D image", "channel": "a colour or multi-channel image"}[kind]
        problem = (
            f"is {what} with {len(array)} {kind}s" if index is None else f"has no {kind} {index}"
        )
        raise InputError(f"{path} {problem}. Choose one with --{kind}, from 0 to {len(array) - 1}.")
    return array[index or 0]
