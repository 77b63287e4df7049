"""Bringing any stored head to one form: standard axes, a black background and a human's size."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.threads import by_slabs
from ..core.volume import Box, Orientation, Volume, bounding_box
from ..imageops.filters import smooth
from ..imageops.intensity import content_box, subsampled, usable_voxels, without_spikes
from ..imageops.morphology import fill_holes, over_cube
from ..imageops.planes import sides
from ..imageops.resample import resize, shape_at

COARSE = 2.0
"""Voxel size of the coarse grid, mm."""
FINE = 1.0
"""Voxel size of the grid that surfaces are found on, mm."""

_FEWEST_SLICES = 8
_HUMAN_VIEW = (100.0, 1000.0)  # mm: the longest side of any field of view that shows a human head
_USUAL_VIEW = 220.0  # mm

# Empirical, on the heads of the benchmark and the hard inputs made from them.
_ZERO_PERCENTILE, _TOP_PERCENTILE = 0.1, 95
_TISSUE_PERCENTILE = 90  # Of what is brighter than the mean
_UNDER_BLANK = 0.05  # More than the ringing of interpolation leaves below zero
_BLANK_GAP = 0.01  # Of the range: keeps the darkest tissue apart from the background
_AIR_IN_RANGE = 0.4  # Where there is air, the median lies in this lowest part of the range.
_BRIGHTEST = 2.5  # Nothing above this is brain, and a spike would light up its neighbourhood.
_NOISE_BLOCK = 4  # Voxels. Averaging such blocks leaves 0.125 of white noise, and most of a head.
_NOISE_LEFT = 0.2
_BRIGHT_FACE, _ROUGH_FACE = 0.2, 0.08  # Median level and step on a face of the array
_AS_ROUGH = 0.55  # Of that step
_NOISY_NEIGHBOURS = 9  # Of 27


@dataclass(frozen=True, eq=False)
class Head:
    """A scan in the standard axis order, whose stored grey level is ``zero + unit * image``.

    It is cut to `box`, which leaves out any padding.
    `coarse` is the same view in voxels of `COARSE` mm. `spacing` is in millimetres of a human head:
    an animal's voxels count as larger than they are.
    """

    image: np.ndarray
    coarse: np.ndarray
    usable: np.ndarray | None
    spacing: np.ndarray
    orientation: Orientation
    box: Box
    zero: float
    unit: float
    is_human_sized: bool
    warnings: tuple[str, ...]

    def mask_of(self, stored: np.ndarray | None) -> np.ndarray | None:
        """A mask of the stored voxels, if there is one, on those of `image`."""
        return None if stored is None else self.orientation.apply(stored)[self.box]


def prepare_head(volume: Volume, keep: np.ndarray | None = None) -> Head:
    """`keep` is a mask of stored voxels that must not be cut off."""
    if min(volume.shape) < _FEWEST_SLICES:
        slices = "one slice" if min(volume.shape) == 1 else f"{min(volume.shape)} slices"
        raise InputError(
            f"The image has only {slices}, and a brain needs a 3D scan of at least "
            f"{_FEWEST_SLICES}. The classes method works on single slices."
        )
    usable, warnings = usable_voxels(volume)
    orientation = Orientation.of(volume)
    whole = without_spikes(orientation.apply(volume.array))
    whole = _with_dark_blank(whole)
    box = content_box(whole)
    if keep is not None:
        kept = zip(box, bounding_box(orientation.apply(keep)), strict=True)
        box = tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in kept)
    stored = whole[box]
    usable = None if usable is None else orientation.apply(usable)[box]
    zero, unit = _range(subsampled(stored if usable is None else stored[usable]).astype(float))

    def scaled(slab: np.ndarray) -> np.ndarray:
        slab = np.subtract(slab, zero, dtype=np.result_type(slab, np.float32), order="C")
        slab /= unit
        return slab.clip(0, _BRIGHTEST, out=slab).astype(np.float32, copy=False)

    image = by_slabs(scaled, stored)
    if usable is not None:
        image[~usable] = 0
    _check_not_noise(image)
    _darken_noisy_background(image)

    spacing = orientation.spacing(volume)
    view = float((volume.spacing * volume.shape).max())
    magnification = 1.0 if _HUMAN_VIEW[0] <= view <= _HUMAN_VIEW[1] else _USUAL_VIEW / view
    if magnification != 1:
        warnings += (
            f"The field of view is {view:.3g} mm, not that of a human head, so the method's "
            "lengths were scaled to it. If the scan is human, check its voxel size.",
        )
    spacing = spacing * magnification
    coarse = resize(image, shape_at(image.shape, spacing, COARSE))
    return Head(
        image, coarse, usable, spacing, orientation, box, zero, unit, magnification == 1, warnings
    )


def _with_dark_blank(array: np.ndarray) -> np.ndarray:
    """Move a blank background below the tissue, where z-scoring or an offset has left it above some."""
    border = np.concatenate(sides(array), axis=None)
    border = border[np.isfinite(border)].astype(float)
    if not border.size or np.mean(border == (blank := np.median(border))) < 0.5:
        return array
    sample = subsampled(array).astype(float)
    shown = sample[np.isfinite(sample) & (sample != blank)]
    if not shown.size or np.mean(shown < blank) < _UNDER_BLANK:
        return array
    outside = ~fill_holes(array != blank)
    darkest = float(np.min(array, where=np.isfinite(array), initial=array.dtype.type(blank)))
    level = darkest - _BLANK_GAP * (np.percentile(shown, _TOP_PERCENTILE) - darkest)
    return np.where(outside, level, array.astype(np.result_type(array, np.float32)))


def _range(values: np.ndarray) -> tuple[float, float]:
    """The level of no signal, and the distance from there to bright tissue."""
    zero = float(np.percentile(values, _ZERO_PERCENTILE))
    above = values[values > zero]
    if above.size == 0:
        raise InputError("The image is nearly constant, so there is no head in it.")
    darkest, top = np.percentile(above, [_ZERO_PERCENTILE, _TOP_PERCENTILE])
    # Padding far below the air, unlike the zeros round a stripped brain, is not the level of air.
    has_air = np.median(above) - darkest < _AIR_IN_RANGE * (top - darkest)
    if has_air and darkest - zero > top - darkest > 0:
        zero = float(darkest)
    signal = values[values >= min(values.mean(), top)]
    return zero, float(np.percentile(signal[signal > zero], _TISSUE_PERCENTILE)) - zero


def _check_not_noise(image: np.ndarray) -> None:
    blocks = resize(image, tuple(max(length // _NOISE_BLOCK, 2) for length in image.shape))
    if blocks.std() < _NOISE_LEFT * subsampled(image).std():
        raise InputError(
            "The image looks like pure noise: neighbouring voxels are unrelated. "
            "Check that it is the magnitude image of a T1 scan."
        )


def _darken_noisy_background(image: np.ndarray) -> None:
    """MP2RAGE divides two images, so air and bone are noise as bright as the brain. Blank them."""
    bright = [face for face in sides(image) if np.median(face) > _BRIGHT_FACE]
    steps = [float(np.median(np.abs(np.diff(face)))) for face in bright]
    if len(steps) < 3 or np.median(steps) < _ROUGH_FACE:
        return
    # An edge is steep across itself; only noise is steep along every axis.
    roughness = np.full(image.shape, np.inf, np.float32)
    for axis in range(3):
        step = np.abs(np.diff(image, axis=axis, append=np.take(image, [-2], axis)))
        np.minimum(roughness, smooth(step, 1.0), out=roughness)
    noisy = roughness > _AS_ROUGH * np.median(steps)
    image[over_cube(np.add, noisy.view(np.uint8)) >= _NOISY_NEIGHBOURS] = 0
