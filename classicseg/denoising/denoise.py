"""Denoising by the structure-adaptive filter of Sijbers et al. (1997)."""

from dataclasses import dataclass

import numpy as np

from ..core.limits import check_memory
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, silent
from ..core.volume import Volume
from .adaptive_filter import adaptive_filter, round_window, whole_window
from .kernels import graded_kernel, paper_kernel
from .noise import Noise
from .normalising import normalised

_KERNELS = {"graded": graded_kernel, "paper": paper_kernel}


@dataclass(frozen=True, kw_only=True)
class DenoiseParameters(Parameters):
    """Settings of `denoise`.

    Example:
        >>> classicseg.DenoiseParameters(noise=5).kernel
        'graded'
    """

    noise: float | None = parameter(
        None,
        _("Standard deviation of the noise, in place of the estimate"),
        kind=float,
        low=0,
        unit="grey levels",
    )
    width: float = parameter(
        1.6,
        _("Standard deviation of the kernel in homogeneous regions"),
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
    """What `denoise` returns.

    Attributes:
        image: Float32 on the input's grid, with NaN and infinity where the input has them.
        noise: The noise that the filter assumed.
        warnings: What had to be assumed or left out.
    """

    image: Volume
    noise: Noise
    warnings: tuple[str, ...]


def estimate_noise(volume: Volume) -> Noise:
    """Estimate the standard deviation of an image's noise.

    It comes from the Rayleigh background of an MR magnitude image if there is one, or else from
    the differences between neighbours in tissue.

    Args:
        volume: The image. NaN and infinite voxels are left out.

    Returns:
        The deviation in grey levels, and where it was measured.

    Raises:
        InputError: The image is constant, or has no finite voxel.

    References:
        Sijbers et al., "Watershed-based segmentation of 3D MR data for volume quantization" (1997),
        section "Adaptive anisotropic diffusion filter".

    Example:
        >>> array = np.random.default_rng(0).normal(100, 5, (24, 24, 24))
        >>> array[6:] += 100
        >>> noise = classicseg.estimate_noise(classicseg.Volume(array))
        >>> round(noise.deviation), noise.source
        (5, 'tissue')
    """
    return normalised(volume, None).noise


def denoise(
    volume: Volume, parameters: DenoiseParameters | None = None, *, progress: Progress = silent
) -> DenoiseResult:
    """Smooth along edges and within homogeneous regions, but not across edges.

    Args:
        volume: The image.
        parameters: Settings, or None for the defaults.
        progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

    Returns:
        The filtered image in the input's grey levels, and the noise that was assumed.

    Raises:
        InputError: The image is constant, has no finite voxel, or is too large for the memory.

    References:
        Sijbers et al., "Watershed-based segmentation of 3D MR data for volume quantization" (1997),
        section "Adaptive anisotropic diffusion filter", equations 1 to 7.

    Example:
        >>> array = np.random.default_rng(0).normal(100, 5, (12, 12, 12))
        >>> result = classicseg.denoise(classicseg.Volume(array))
        >>> bool(result.image.array.std() < array.std() / 2)
        True
    """
    parameters = checked_parameters(parameters, DenoiseParameters)
    check_memory(volume.array, "denoise")
    progress(0, "Estimating the noise")
    source = normalised(volume, parameters.noise)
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
    """The adaptive filter, on an image in units of the noise."""
    if parameters.kernel == "paper":
        offsets = whole_window(image.shape)
    else:
        offsets = round_window(image.shape, steps, parameters.width)
    kernel = _KERNELS[parameters.kernel]
    return adaptive_filter(image, steps, kernel, parameters.width, offsets, progress)
