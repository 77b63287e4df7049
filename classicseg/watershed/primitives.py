"""Volume primitives: the merged watershed basins of a denoised image's gradient."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.limits import check_memory
from ..core.parameters import _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.threads import by_slabs
from ..core.volume import Volume, bounding_box, uncrop
from ..denoising.denoise import DenoiseParameters, filtered, scaled
from ..denoising.noise import Noise
from ..imageops.filters import gradient_magnitude
from ..imageops.intensity import level_spikes, usable_voxels
from ..imageops.labels import label_type, mask_on_grid
from ..imageops.morphology import pairs
from .basins import watershed_basins
from .merging import MergeOrder, merge_order

MOST_MERGED = 0.95
_LEAST_VARIANCE = 0.01  # Of the noise's: about what the filter leaves in an even region.
_CONTEXT = 8  # Voxels round a mask that the filter looks at


@dataclass(frozen=True, kw_only=True)
class WatershedParameters(DenoiseParameters):
    """Settings of `find_primitives`, and of a `Session`."""

    denoise: bool = parameter(True, _("Filter the image first"))
    connectivity: int = parameter(26, _("Neighbours that water can flow to"), choices=(6, 26))
    merge_level: float = parameter(
        0.5, _("Share of the basins that is merged away"), low=0, high=MOST_MERGED
    )


@dataclass(frozen=True, eq=False)
class Primitives:
    """Basins with the order in which they merge. Both volumes are on the input's grid.

    Attributes:
        basins: Numbered from 1; 0 is outside the mask.
        image: The filtered image, in units of the noise.
    """

    basins: Volume
    image: Volume
    order: MergeOrder
    noise: Noise
    warnings: tuple[str, ...]

    def labels(self, merge_level: float) -> Volume:
        """The primitives, numbered from 1, at any level up to that which was prepared."""
        regions = self.order.regions(merge_level)
        return self.basins.with_array(
            by_slabs(regions.astype(label_type(regions.max())).take, self.basins.array)
        )

    def estimates(self, merge_level: float) -> dict[str, Any]:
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
    """Denoise, flood the gradient magnitude, and merge up to ``parameters.merge_level``."""
    parameters = checked_parameters(parameters, WatershedParameters)
    check_memory(volume.array, "watershed")
    progress(0, "Estimating the noise")
    inside = None if mask is None else mask_on_grid(mask, volume)
    source = scaled(volume, parameters.noise)
    if inside is not None:
        usable_voxels(volume, inside)
        inside = source.orientation.apply(inside)
    if source.usable is not None:
        inside = source.usable if inside is None else inside & source.usable
    box = (slice(None),) * 3 if inside is None else bounding_box(inside, _CONTEXT)

    image = np.ascontiguousarray(source.image[box])
    level_spikes(image, 1.5 * source.span)
    if parameters.denoise:
        image = filtered(image, source.steps, parameters, portion(progress, 0.02, 0.5))
    progress(0.5, "Flooding")
    relief = gradient_magnitude(image, source.steps)
    if inside is not None:
        relief[~inside[box]] = np.inf
    basins, count = watershed_basins(relief, parameters.connectivity)
    del relief
    progress(0.6, "Flooding")
    basins, count = _with_fair_crests(basins, count, image)
    progress(0.65, "Merging")
    order = merge_order(
        basins, count, image, _LEAST_VARIANCE, parameters.merge_level, portion(progress, 0.65, 1)
    )
    stored = [
        volume.with_array(source.orientation.undo(uncrop(a, box, source.image.shape)))
        for a in (basins, image)
    ]
    progress(1, "Done")
    return Primitives(stored[0], stored[1], order, source.noise, source.warnings)


def _with_fair_crests(basins: np.ndarray, count: int, image: np.ndarray) -> tuple[np.ndarray, int]:
    """Give a voxel on a clear edge to the neighbouring basin whose grey level is nearest its own.

    Flooding gives it to the smoother side, which shrinks every object in a quiet background. A
    basin that lay astride the edge is emptied, so the labels and their count are returned anew.
    """
    labels = basins.ravel().astype(np.intp)
    sizes = np.bincount(labels, minlength=count + 1)
    means = (np.bincount(labels, image.ravel(), count + 1) / np.maximum(sizes, 1)).astype(
        np.float32
    )
    means[0] = np.nan

    def fair(owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        levels = means.take(owners)
        result, best = owners.copy(), np.abs(values - levels)
        for axis in range(3):
            for here, there in (pairs(axis), pairs(axis)[::-1]):
                apart = np.abs(values[here] - levels[there])
                nearer = (apart < best[here]) & (np.abs(levels[here] - levels[there]) > 2)
                np.copyto(result[here], owners[there], where=nearer)
                np.copyto(best[here], apart, where=nearer)
        return result

    moved = basins
    for _round in range(2):  # The voxel at a corner has no face on the basin that it belongs to.
        moved = by_slabs(fair, moved, image, halo=1)
    kept = np.bincount(moved.ravel(), minlength=count + 1) > 0
    kept[0] = False
    return np.cumsum(kept, dtype=np.int32).take(moved), int(kept.sum())
