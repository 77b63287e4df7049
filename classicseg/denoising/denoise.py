"""Denoising by the structure-adaptive filter of Sijbers et al. (1997)."""

from dataclasses import dataclass

import numpy as np

from ..core.limits import check_memory
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.volume import Orientation, Volume
from ..imageops.intensity import subsampled, usable_voxels
from ..imageops.morphology import over_cube
from .adaptive_filter import adaptive_filter, without_ripple
from .kernels import graded_kernel, paper_kernel
from .noise import Noise, noise_of

_KERNELS = {"graded": graded_kernel, "paper": paper_kernel}
_LEAST_NOISE = 1e-3  # Of the image's range: stands in for the noise of an image that has none.


@dataclass(frozen=True, kw_only=True)
class DenoiseParameters(Parameters):
    """Settings of `denoise`."""

    noise: float | None = parameter(
        None,
        _("Standard deviation of the noise, in place of the estimate"),
        kind=float,
        low=0,
        unit="grey levels",
    )
    width: float = parameter(
        1.6,
        _("Standard deviation of the kernel in even regions"),
        low=0.3,
        high=5,
        unit="finest voxel sides",
    )
    kernel: str = parameter(
        "graded",
        _("How the kernel narrows at edges; paper is slower and less exact"),
        choices=tuple(_KERNELS),
    )


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    """`image` is float32 on the input's grid, with NaN and infinity where the input has them."""

    image: Volume
    noise: Noise
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Scaled:
    """An image in the standard axis order, whose stored grey level is ``zero + unit * image``.

    `unit` is the noise, and `span` the level of `image` that all but its brightest voxels stay under.
    `usable` is None if all voxels are, and the others hold a nearby value.
    """

    image: np.ndarray
    usable: np.ndarray | None
    steps: np.ndarray
    orientation: Orientation
    zero: float
    unit: float
    span: float
    noise: Noise
    warnings: tuple[str, ...]


def estimate_noise(volume: Volume) -> Noise:
    """From the Rayleigh background of an MR magnitude image if there is one, or else from tissue."""
    return scaled(volume, None).noise


def denoise(
    volume: Volume, parameters: DenoiseParameters | None = None, *, progress: Progress = silent
) -> DenoiseResult:
    """Smooth along edges and within even regions, but not across edges."""
    parameters = checked_parameters(parameters, DenoiseParameters)
    check_memory(volume.array, "denoise")
    progress(0, "Estimating the noise")
    source = scaled(volume, parameters.noise)
    image = filtered(source.image, source.steps, parameters, progress)
    array = source.orientation.undo(image * np.float32(source.unit) + np.float32(source.zero))
    if source.usable is not None:
        np.copyto(
            array, volume.array, casting="unsafe", where=~source.orientation.undo(source.usable)
        )
    progress(1, "Done")
    return DenoiseResult(volume.with_array(array), source.noise, source.warnings)


def filtered(
    image: np.ndarray, steps: np.ndarray, parameters: DenoiseParameters, progress: Progress
) -> np.ndarray:
    image = adaptive_filter(
        image, steps, _KERNELS[parameters.kernel], parameters.width, portion(progress, 0, 0.8)
    )
    progress(0.8, "Denoising")
    return without_ripple(image, steps)


def scaled(volume: Volume, given_noise: float | None) -> Scaled:
    usable, warnings = usable_voxels(volume)
    orientation = Orientation.of(volume)
    stored = orientation.apply(volume.array)
    usable = None if usable is None else orientation.apply(usable)
    noise = noise_of(stored, usable) if given_noise is None else Noise(given_noise, "given")
    values = stored if usable is None else stored[usable]
    zero, top = np.percentile(subsampled(values).astype(float), [0.5, 99.5]).tolist()
    unit = max(
        noise.deviation, _LEAST_NOISE * (top - zero or float(values.max()) - float(values.min()))
    )
    image = np.subtract(stored, zero, dtype=np.result_type(stored, np.float32), order="C")
    image = np.clip(image / unit, -1e8, 1e8).astype(np.float32, copy=False)
    if usable is not None:
        _fill_gaps(image, usable)
    spacing = orientation.spacing(volume)
    finest = spacing[np.array(image.shape) > 1].min()
    return Scaled(
        image,
        usable,
        np.maximum(spacing / finest, 1),
        orientation,
        zero,
        unit,
        max((top - zero) / unit, 10),
        noise,
        warnings,
    )


def _fill_gaps(image: np.ndarray, usable: np.ndarray) -> None:
    """Continue the image a few voxels into its gaps, so that they make no edges."""
    image[~usable] = 0
    for _round in range(3):
        counts = over_cube(np.add, usable.view(np.uint8))
        rim = ~usable & (counts > 0)
        image[rim] = over_cube(np.add, image)[rim] / counts[rim]
        usable = usable | rim
