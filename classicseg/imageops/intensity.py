"""Grey levels made safe to compute with, the same way for every method."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..core.errors import InputError
from ..core.volume import Box, Volume


def usable_voxels(
    volume: Volume, mask: np.ndarray | None = None
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Where the image is finite and inside `mask` (None for everywhere), and what to warn of.

    Refuses an image that has fewer than two grey levels there.
    """
    mask, warnings = usable_values(volume.array, mask)
    return mask, volume.warnings + warnings


def usable_values(
    array: np.ndarray, mask: np.ndarray | None
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """`usable_voxels` for a bare array."""
    warnings: tuple[str, ...] = ()
    if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
        count = np.count_nonzero(~finite if mask is None else mask & ~finite)
        if count:
            warnings += (f"{count:,} voxels are NaN or infinite, and were left out.",)
        mask = finite if mask is None else mask & finite
    if mask is not None and not mask.any():
        raise InputError("Every voxel is NaN or infinite. Check the step that made this image.")
    values = array if mask is None else array[mask]
    if values.min() == values.max():
        raise InputError(
            f"The image is constant: every voxel in use is {values.min():g}, so there is nothing "
            "to segment. Check the image, and its mask, frame or channel."
        )
    return mask, warnings


def subsampled(values: np.ndarray, most: int = 1 << 20) -> np.ndarray:
    """An even sample of about `most` values, for percentiles that need not be exact."""
    step = int(np.ceil((values.size / most) ** (1 / values.ndim)))
    return values[(slice(None, None, step),) * values.ndim].ravel()


def level_spikes(array: np.ndarray, above: float, axes: Sequence[int] | None = None) -> None:
    """In place: a voxel over `above` gets the level of its brightest face neighbour, if that is lower.

    One that stands alone gets its neighbours' median, so that it does not move a border beside it.
    """
    if not np.fmax.reduce(array, axis=None) > above:
        return
    places = np.array(np.nonzero(array > above))
    steps = list(product(range(array.ndim) if axes is None else axes, (-1, 1)))
    around = np.full((len(steps), places.shape[1]), np.nan, array.dtype)
    for levels, (axis, step) in zip(around, steps, strict=True):
        beside = places.copy()
        beside[axis] += step
        inside = (beside[axis] >= 0) & (beside[axis] < array.shape[axis])
        levels[inside] = array[tuple(beside[:, inside])]
    wanted = np.fmax.reduce(around, axis=0)
    alone = (wanted <= above) & np.isfinite(wanted)
    if alone.any():
        wanted[alone] = np.nanmedian(around[:, alone], axis=0)
    array[tuple(places)] = np.fmin(array[tuple(places)], wanted)


def without_spikes(array: np.ndarray) -> np.ndarray:
    """`level_spikes` at twice the range of all but the brightest voxels. It copies only if it must."""
    sample = subsampled(array, 1 << 17).astype(float)
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, [0, 99.9]) if sample.size else (0, 0)
    if high > low and np.fmax.reduce(array, axis=None) > 2 * high - low:
        array = array.astype(np.result_type(array, np.float32))
        level_spikes(array, 2 * high - low)
    return array


def content_box(array: np.ndarray, least: int = 8) -> Box:
    """The array without the blank slices round it, so that padding cannot change a result.

    It keeps `least` slices along each axis, if there are that many.
    """
    spans = [[0, length] for length in array.shape]

    def is_blank(axis: int, index: int) -> bool:
        plane = array[tuple(index if n == axis else slice(*s) for n, s in enumerate(spans))]
        known = plane[np.isfinite(plane)]
        return not known.size or bool(known.min() == known.max())

    before = None
    while array.ndim > 1 and spans != before:
        before = [list(span) for span in spans]
        for axis, span in enumerate(spans):
            while span[1] - span[0] > least and is_blank(axis, span[0]):
                span[0] += 1
            while span[1] - span[0] > least and is_blank(axis, span[1] - 1):
                span[1] -= 1
    return tuple(slice(*span) for span in spans)
