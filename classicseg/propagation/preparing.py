"""The primitives that propagation runs on."""

from dataclasses import replace

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.progress import Progress
from ..core.volume import Orientation, Volume
from ..denoising.denoise import estimate_noise
from ..denoising.noise import Noise
from ..watershed.primitives import Primitives, WatershedParameters, primitives_on
from ..watershed.subgrids import Subgrids
from .plane import voxels_per_side, whole_voxels


def check_stack(volume: Volume) -> None:
    """Refuse an image that cannot be propagated through, or that would not fit the memory."""
    if min(volume.shape) == 1:
        raise InputError("The image has only one slice, so there is nothing to propagate through.")
    check_memory(volume.array, "watershed")


def prepare_primitives(
    volume: Volume, parameters: WatershedParameters, mask: Volume | None, progress: Progress
) -> Primitives:
    """`find_primitives`, but an axis finer than both others does not make the primitives smaller."""
    subgrids = _subgrids(volume)
    noise = None
    if subgrids.count > 1 and parameters.noise is None:
        noise = _noise_in_one(subgrids, volume)
    if noise is None:
        return primitives_on(subgrids, volume, parameters, mask, progress)
    parameters = replace(parameters, noise=noise.deviation)
    return replace(primitives_on(subgrids, volume, parameters, mask, progress), noise=noise)


def _subgrids(volume: Volume) -> Subgrids:
    """Those whose slices are about one median side apart, with at least two slices in each."""
    orientation = Orientation.of(volume)
    counts = whole_voxels(voxels_per_side(orientation.spacing(volume)))
    axis = int(counts.argmax())
    return Subgrids(axis, min(int(counts[axis]), volume.shape[orientation.axes[axis]] // 2))


def _noise_in_one(subgrids: Subgrids, volume: Volume) -> Noise | None:
    """The noise of the first subgrid, or None if that is blank.

    A fine axis has often been interpolated. Its neighbours then share their noise, and their
    differences hide it.
    """
    array = subgrids.views(Orientation.of(volume).apply(volume.array))[0]
    try:
        return estimate_noise(Volume(np.ascontiguousarray(array)))
    except InputError:  # Whether the whole image is usable is checked later.
        return None
