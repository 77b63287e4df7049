"""The primitives that propagation runs on."""

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.progress import Progress
from ..core.volume import Orientation, Volume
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
    return primitives_on(_subgrids(volume), volume, parameters, mask, progress)


def _subgrids(volume: Volume) -> Subgrids:
    """Those whose slices are about one median side apart, with at least two slices in each."""
    orientation = Orientation.of(volume)
    counts = whole_voxels(voxels_per_side(orientation.spacing(volume)))
    axis = int(counts.argmax())
    return Subgrids(axis, min(int(counts[axis]), volume.shape[orientation.axes[axis]] // 2))
