"""Volume primitives: the merged watershed basins of a denoised image's gradient."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.parameters import _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.threads import by_slabs
from ..core.volume import Orientation, Volume, bounding_box, uncrop
from ..denoising.denoise import DenoiseParameters, estimate_noise, filtered
from ..denoising.noise import Noise
from ..denoising.normalising import NormalisedImage, normalised
from ..imageops.filters import gradient_magnitude
from ..imageops.intensity import level_spikes, usable_voxels
from ..imageops.labels import label_type, mask_on_grid
from .basins import watershed_basins
from .edges import reassign_edge_voxels
from .merging import MergeOrder, merge_order
from .subgrids import Subgrids

MOST_MERGED = 0.95  # The highest merge level, which a session prepares. The paper merges half.
_LEAST_VARIANCE = 0.01  # Of the noise's: about what the filter leaves in a homogeneous region.
_CONTEXT = 8  # Voxels round a mask that are filtered too: ample for the window and the gradient
_SPIKE = 1.5  # Times the robust grey range. Empirical: well above what tissue reaches.
# Roughly the fractions of the time at which the steps begin
_DENOISING, _FLOODING, _REASSIGNING, _MERGING = 0.02, 0.4, 0.55, 0.65


@dataclass(frozen=True, kw_only=True)
class WatershedParameters(DenoiseParameters):
    """Settings of `find_primitives`, and of a `Session`.

    Example:
        >>> classicseg.WatershedParameters(merge_level=0.8).connectivity
        26
    """

    denoise: bool = parameter(True, _("Filter the image first"))
    connectivity: int = parameter(
        26, _("Neighbours of a voxel in the watershed transform"), choices=(6, 26)
    )
    merge_level: float = parameter(
        0.5, _("Fraction of the basins that is merged away"), low=0, high=MOST_MERGED
    )


@dataclass(frozen=True, eq=False)
class Primitives:
    """Basins with the order in which they merge. Both volumes are on the input's grid.

    Attributes:
        basins: Numbered from 1; 0 is outside the mask.
        image: The filtered image, in units of the noise.
        order: Which basin merges into which, in turn.
        noise: The noise that the filter and the merging assumed.
        warnings: What had to be assumed or left out.
    """

    basins: Volume
    image: Volume
    order: MergeOrder
    noise: Noise
    warnings: tuple[str, ...]

    def labels(self, merge_level: float) -> Volume:
        """The primitives at a merge level.

        Args:
            merge_level: The fraction of the basins merged away, up to that which was prepared.

        Returns:
            Labels from 1 on the input's grid, and 0 outside the mask.
        """
        regions = self.order.regions(merge_level)
        return self.basins.with_array(
            by_slabs(regions.astype(label_type(regions.max())).take, self.basins.array)
        )

    def estimates(self, merge_level: float) -> dict[str, Any]:
        """The numbers found on the way.

        Args:
            merge_level: As for `labels`.

        Returns:
            The `noise` in grey levels, its `noise_source`, and the counts of `basins` and `primitives`.
        """
        return {
            "noise": self.noise.deviation,
            "noise_source": self.noise.source,
            "basins": self.order.count,
            "primitives": int(self.order.regions(merge_level).max()),
        }


def find_primitives(
    volume: Volume,
    parameters: WatershedParameters | None = None,
    *,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> Primitives:
    """Oversegment an image: denoise, take the watershed of the gradient magnitude, and merge basins.

    Args:
        volume: The image.
        parameters: Settings, or None for the defaults.
        mask: On any grid. Voxels outside it belong to no primitive.
        progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

    Returns:
        The basins, and their primitives at any level up to ``parameters.merge_level``.

    Raises:
        InputError: The image is constant or too large for the memory, or the mask is empty or misses it.

    References:
        Sijbers et al., "Watershed-based segmentation of 3D MR data for volume quantization" (1997),
        sections "Immersion-based watershed algorithm" and "Merging of volume primitives".

    Example:
        >>> array = np.zeros((8, 8, 16))
        >>> array[:, :, 8:] = 100
        >>> primitives = classicseg.find_primitives(classicseg.Volume(array))
        >>> labels = primitives.labels(0).array
        >>> bool(labels[4, 4, 7] != labels[4, 4, 8])
        True
    """
    parameters = checked_parameters(parameters, WatershedParameters)
    check_memory(volume.array, "watershed")
    return primitives_on(Subgrids(), volume, parameters, mask, progress)


def primitives_on(
    subgrids: Subgrids,
    volume: Volume,
    parameters: WatershedParameters,
    mask: Volume | None,
    progress: Progress,
) -> Primitives:
    """Filter each of the `subgrids`, whose axis is in the standard order, and flood their mean."""
    progress(0, "Estimating the noise")
    source, inside = _checked_inputs(subgrids, volume, parameters.noise, mask)
    box = (slice(None),) * 3 if inside is None else bounding_box(inside, _CONTEXT)
    box = subgrids.aligned(box)
    inside = None if inside is None else inside[box]
    steps = subgrids.steps(source.steps)

    image = np.ascontiguousarray(source.image[box])
    for done, part in enumerate(subgrids.views(image)):
        level_spikes(part, _SPIKE * source.span)
        if parameters.denoise:
            denoising = portion(progress, _DENOISING, _FLOODING)
            own = portion(denoising, done / subgrids.count, (done + 1) / subgrids.count)
            part[...] = filtered(np.ascontiguousarray(part), steps, parameters, own)

    progress(_FLOODING, "Flooding")
    flooded = subgrids.mean(image)
    relief = gradient_magnitude(flooded, steps)
    if inside is not None:
        relief[subgrids.mean(inside) == 0] = np.inf
    basins, count = watershed_basins(relief, parameters.connectivity)
    del relief
    progress(_REASSIGNING, "Flooding")
    basins, count = reassign_edge_voxels(basins, count, flooded)

    progress(_MERGING, "Merging")
    merging = portion(progress, _MERGING, 1)
    order = merge_order(basins, count, flooded, _LEAST_VARIANCE, parameters.merge_level, merging)

    basins = subgrids.repeated(basins, image.shape)
    if inside is not None:
        basins[~inside] = 0

    def stored(array: np.ndarray) -> Volume:
        return volume.with_array(source.orientation.undo(uncrop(array, box, source.image.shape)))

    result = Primitives(stored(basins), stored(image), order, source.noise, source.warnings)
    progress(1, "Done")
    return result


def _checked_inputs(
    subgrids: Subgrids, volume: Volume, noise: float | None, mask: Volume | None
) -> tuple[NormalisedImage, np.ndarray | None]:
    """The image, and where it is usable and in the mask (None for everywhere), in the standard order."""
    inside = None if mask is None else mask_on_grid(mask, volume)
    estimate = _noise_in_one(subgrids, volume) if noise is None and subgrids.count > 1 else None
    if estimate is None:
        source = normalised(volume, noise)
    else:
        source = replace(normalised(volume, estimate.deviation), noise=estimate)
    if inside is None:
        return source, source.usable
    usable_voxels(volume, inside)  # Refuses an image that is constant inside the mask.
    inside = source.orientation.apply(inside)
    return source, inside if source.usable is None else inside & source.usable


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
