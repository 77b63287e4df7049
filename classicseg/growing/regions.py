"""Queue-based region growing, after Thiran, Warscotte and Macq (1997)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.parameters import checked_parameters
from ..core.progress import Progress, portion, silent
from ..core.segments import BRAIN, Segment, Segmentation, segments_for
from ..core.volume import Orientation, Volume
from ..imageops.drawn import drawn_on_grid
from ..imageops.intensity import usable_values
from ..imageops.labels import as_labels, count_labels, mask_on_grid
from .boring import automatic_seeds
from .brain_preset import grow_brain
from .flooding import flood
from .levels import whole_levels
from .parameters import GrowParameters

_SEEDING = 0.2  # Roughly the fraction of the time that goes into the seeds


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowResult(Segmentation):
    """What `grow_regions` returns. Its `segments` are empty where there are too many regions.

    Attributes:
        regions: Their number.
        tolerance: The largest step within an automatic seed, in grey levels. None with given seeds.
        grey_range: The darkest and the brightest level that a preset used, in the scan's grey
            levels after bias correction. None with no preset.
    """

    regions: int
    tolerance: float | None
    grey_range: tuple[float, float] | None = None

    def estimates(self) -> dict[str, Any]:
        """The number of `regions` and the `tolerance`, and a preset's `grey_range`, by name."""
        of_preset = {"grey_range": list(self.grey_range)} if self.grey_range else {}
        return {"regions": self.regions, "tolerance": self.tolerance, **of_preset}


def grow_regions(
    volume: Volume,
    parameters: GrowParameters | None = None,
    *,
    seeds: Segmentation | Volume | None = None,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> GrowResult:
    """Grow regions until they meet at the largest grey steps.

    With the preset "brain", the result is the brain of a T1 head, with its ventricles and sulci
    filled, as label 1. A mask then only limits what is labelled.

    Args:
        volume: The image.
        parameters: Settings, or None for the defaults.
        seeds: Labels on any grid, whose values and names are kept. None finds seeds automatically.
        mask: Regions grow only inside it.
        progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

    Returns:
        The regions on the image's grid, with their number and the tolerance that was used.

    Raises:
        InputError: The image is constant or too large for the memory, no seed is found, or the seeds
            or the mask are empty or miss the image. With the preset, also if seeds are given, or the
            image is not a T1 scan of a human head.

    References:
        Thiran, Warscotte and Macq, "A queue-based region growing algorithm for accurate
        segmentation of multi-dimensional digital images" (1997), sections 3.1.1 and 3.1.2.

    Example:
        >>> array = np.zeros((4, 4, 8))
        >>> array[:, :, 4:] = 100
        >>> result = classicseg.grow_regions(classicseg.Volume(array))
        >>> result.labels.array[0, 0].tolist()
        [1, 1, 1, 1, 2, 2, 2, 2]
    """
    parameters = checked_parameters(parameters, GrowParameters)
    check_memory(volume.array, "grow")
    if parameters.preset == "brain":
        if seeds is not None:
            raise InputError("The brain preset finds its own seeds. Leave out one or the other.")
        return _brain(volume, parameters, mask, progress)
    described: tuple[Segment, ...] = ()
    if isinstance(seeds, Segmentation):
        described, seeds = seeds.segments, seeds.labels
    orientation = Orientation.of(volume)
    start = None if seeds is None else orientation.apply(drawn_on_grid(seeds, volume, "The seeds"))
    inside = None if mask is None else orientation.apply(mask_on_grid(mask, volume))
    labels, tolerance, warnings = _grow(
        orientation.apply(volume.array), parameters, start, inside, progress
    )
    values = range(1, int(labels.max()) + 1) if start is None else list(count_labels(start))
    return GrowResult(
        volume.with_array(orientation.undo(labels)),
        segments_for(values, "Region", described),
        volume.warnings + warnings,
        regions=len(values),
        tolerance=tolerance,
    )


def grow_array(
    image: ArrayLike,
    parameters: GrowParameters | None = None,
    *,
    seeds: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    progress: Progress = silent,
) -> np.ndarray:
    """Grow regions as `grow_regions` does, in a bare array of 1 to 4 dimensions.

    Args:
        image: Real numbers.
        parameters: Settings, or None for the defaults.
        seeds: Labels in the image's shape, whose values are kept. None finds seeds automatically.
        mask: In the image's shape. Regions grow only where it is above 0.
        progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

    Returns:
        Labels in the image's shape, with 0 where no region came.

    Raises:
        InputError: The image is constant or not such an array, no seed is found, or the seeds or the
            mask are empty or of another shape, or a preset is asked for.

    References:
        Thiran, Warscotte and Macq, "A queue-based region growing algorithm for accurate
        segmentation of multi-dimensional digital images" (1997), sections 3.1.1 and 3.1.2.

    Example:
        >>> classicseg.grow_array([10, 11, 12, 50, 51], seeds=[1, 0, 0, 0, 2]).tolist()
        [1, 1, 1, 2, 2]
    """
    parameters = checked_parameters(parameters, GrowParameters)
    if parameters.preset != "none":
        raise InputError("A preset needs the voxel size, so call grow_regions with a Volume.")
    array = np.asarray(image)
    if not 1 <= array.ndim <= 4 or array.dtype.kind not in "biuf":
        raise InputError(
            f"Expected real numbers along 1 to 4 axes, got {array.dtype} {array.shape}."
        )
    check_memory(array, "grow")
    for name, other in (("seeds", seeds), ("mask", mask)):
        if other is not None and np.shape(other) != array.shape:
            raise InputError(f"Expected {name} of shape {array.shape}, got {np.shape(other)}.")
        if other is not None and not np.any(other):
            raise InputError(f"The {name} array is empty.")
    start = None if seeds is None else as_labels(np.asarray(seeds), "The seed array")
    inside = None if mask is None else np.asarray(mask) > 0
    labels, _tolerance, _warnings = _grow(array, parameters, start, inside, progress)
    return labels


def _brain(
    volume: Volume, parameters: GrowParameters, mask: Volume | None, progress: Progress
) -> GrowResult:
    limit = None if mask is None else mask_on_grid(mask, volume)
    grown = grow_brain(volume, parameters, limit, progress)
    return GrowResult(
        volume.with_array(grown.labels),
        (BRAIN,),
        grown.warnings,
        regions=1,
        tolerance=grown.levels.tolerance,
        grey_range=(grown.levels.darkest, grown.levels.brightest),
    )


def _grow(
    array: np.ndarray,
    parameters: GrowParameters,
    seeds: np.ndarray | None,
    mask: np.ndarray | None,
    progress: Progress,
) -> tuple[np.ndarray, float | None, tuple[str, ...]]:
    progress(0, "Finding seeds")
    if parameters.darkest is not None or parameters.brightest is not None:
        array = np.where(
            np.isfinite(array),
            np.clip(array.astype(np.float32), parameters.darkest, parameters.brightest),
            np.nan,
        )
    known, warnings = usable_values(array, mask)
    usable = np.ones(array.shape, bool) if known is None else known
    image = array if known is None else np.where(known, array, array[known].min())
    tolerance = None
    if seeds is None:
        seeds, tolerance = automatic_seeds(
            np.ascontiguousarray(image, np.result_type(image, np.float32)), usable, parameters
        )
    elif known is not None and not seeds[known].any():
        raise InputError("No seed lies inside the mask.")
    elif len(count_labels(seeds)) == 1:
        warnings += (
            "There is only one seed label, so it takes everything. Seed the surroundings too.",
        )
    labels = flood(
        whole_levels(image),
        seeds,
        usable,
        parameters.keep_watershed,
        portion(progress, _SEEDING, 1),
    )
    progress(1, "Done")
    return labels, tolerance, warnings
