"""Queue-based region growing, after Thiran, Warscotte and Macq (1997)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.segments import Segment, Segmentation, segments_for
from ..core.threads import by_slabs
from ..core.volume import Orientation, Volume
from ..denoising.noise import noise_of
from ..imageops.intensity import content_box, subsampled, usable_values
from ..imageops.labels import as_labels, count_labels, mask_on_grid, start_on_grid
from ..imageops.morphology import over_cube, over_faces
from .boring import bore_seeds
from .flooding import TOP_LEVEL, flood

_LEVELS = 255  # As in an image of 8 bits. There is a queue for each step size.
_RANGE_PERCENTILES = (0.1, 99.9)  # The range that is cut into levels, less a few extreme voxels
_SAMPLE = 1 << 18  # Voxels from which that range is taken
_LEAST_NOISY_SEED = 20  # Noise makes chance zones, but hardly any this large. Empirical.
_LEAST_CLEAN_SEED = 2  # The paper's: a voxel and one neighbour like it (section 3.1.1)
# The default tolerance, in noise deviations. A zone holds together once a quarter of the steps pass
# in 3D, but needs half in 2D (bond percolation); these let a half and three quarters pass.
_TOLERANCE_3D = 1.0
_TOLERANCE_2D = 1.6
_MOST_TOLERANCE = 0.05  # Of a given grey range, so that no seed spans it. Empirical, on Colin27.
_SEEDING = 0.2  # Roughly the fraction of the time that goes into the seeds


@dataclass(frozen=True, kw_only=True)
class GrowParameters(Parameters):
    """Settings of `grow_regions` and `grow_array`. The first three shape automatic seeds.

    Raises:
        InputError: A value is out of range, or `darkest` is not below `brightest`.

    Example:
        >>> classicseg.GrowParameters(darkest=50, brightest=72).seed_margin
        0
    """

    tolerance: float | None = parameter(
        None,
        _("Largest step within a seed; about the noise if not given"),
        kind=float,
        low=0,
        unit="grey levels",
    )
    least_seed: int | None = parameter(
        None,
        _("Smallest seed; 20 if not given, or 2 where there is no noise"),
        kind=int,
        low=1,
        unit="voxels",
    )
    seed_margin: int = parameter(
        0,
        _("Keep seeds this far from any larger step, so thin bridges do not join them"),
        low=0,
        high=10,
        unit="voxels",
    )
    darkest: float | None = parameter(
        None, _("Levels below this count as equal to it"), kind=float, unit="grey levels"
    )
    brightest: float | None = parameter(
        None, _("Levels above this count as equal to it"), kind=float, unit="grey levels"
    )
    keep_watershed: bool = parameter(False, _("Leave 0 in the voxels that two regions reach alike"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if (
            self.darkest is not None
            and self.brightest is not None
            and self.darkest >= self.brightest
        ):
            raise InputError(
                f"darkest ({self.darkest:g}) must be below brightest ({self.brightest:g})."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowResult(Segmentation):
    """What `grow_regions` returns. Its `segments` are empty where there are too many regions.

    Attributes:
        regions: Their number.
        tolerance: The largest step within an automatic seed, in grey levels. None with given seeds.
    """

    regions: int
    tolerance: float | None

    def estimates(self) -> dict[str, Any]:
        """The number of `regions` and the `tolerance`, by name."""
        return {"regions": self.regions, "tolerance": self.tolerance}


def grow_regions(
    volume: Volume,
    parameters: GrowParameters | None = None,
    *,
    seeds: Segmentation | Volume | None = None,
    mask: Volume | None = None,
    progress: Progress = silent,
) -> GrowResult:
    """Grow regions until they meet at the largest grey steps.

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
            or the mask are empty or miss the image.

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
    check_memory(volume.array, "grow")
    described: tuple[Segment, ...] = ()
    if isinstance(seeds, Segmentation):
        described, seeds = seeds.segments, seeds.labels
    orientation = Orientation.of(volume)
    start = None if seeds is None else orientation.apply(start_on_grid(seeds, volume, "The seeds"))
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
            mask are empty or of another shape.

    References:
        Thiran, Warscotte and Macq, "A queue-based region growing algorithm for accurate
        segmentation of multi-dimensional digital images" (1997), sections 3.1.1 and 3.1.2.

    Example:
        >>> classicseg.grow_array([10, 11, 12, 50, 51], seeds=[1, 0, 0, 0, 2]).tolist()
        [1, 1, 1, 2, 2]
    """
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


def _grow(
    array: np.ndarray,
    parameters: GrowParameters | None,
    seeds: np.ndarray | None,
    mask: np.ndarray | None,
    progress: Progress,
) -> tuple[np.ndarray, float | None, tuple[str, ...]]:
    parameters = checked_parameters(parameters, GrowParameters)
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
        seeds, tolerance = _automatic_seeds(
            np.ascontiguousarray(image, np.result_type(image, np.float32)), usable, parameters
        )
    elif known is not None and not seeds[known].any():
        raise InputError("No seed lies inside the mask.")
    elif len(count_labels(seeds)) == 1:
        warnings += (
            "There is only one seed label, so it takes everything. Seed the surroundings too.",
        )
    labels = flood(
        _whole_levels(image),
        seeds,
        usable,
        parameters.keep_watershed,
        portion(progress, _SEEDING, 1),
    )
    progress(1, "Done")
    return labels, tolerance, warnings


def _automatic_seeds(
    image: np.ndarray, usable: np.ndarray, parameters: GrowParameters
) -> tuple[np.ndarray, float]:
    noise = noise_of(image, usable).deviation
    usual = noise * (_TOLERANCE_3D if np.squeeze(image).ndim > 2 else _TOLERANCE_2D)
    if parameters.darkest is not None and parameters.brightest is not None:
        usual = min(usual, _MOST_TOLERANCE * (parameters.brightest - parameters.darkest))
    tolerance = usual if parameters.tolerance is None else parameters.tolerance
    if parameters.seed_margin:
        steps = np.maximum(
            over_faces(np.maximum, image) - image, image - over_faces(np.minimum, image)
        )
        usable = usable & (steps <= tolerance)
        for layer in range(1, parameters.seed_margin):  # In turn, these come near to a ball.
            over_neighbours = over_cube if layer % 2 == 0 else over_faces
            usable = over_neighbours(np.minimum, usable)
    least = parameters.least_seed or (_LEAST_NOISY_SEED if noise else _LEAST_CLEAN_SEED)
    seeds = bore_seeds(image, usable, tolerance, least)
    if not seeds.any():
        raise InputError(
            f"No seeds: no {least} voxels are connected by steps of at most {tolerance:.4g}. "
            "Raise the tolerance, lower the least seed or its margin, or give seeds."
        )
    return seeds, tolerance


def _whole_levels(image: np.ndarray) -> np.ndarray:
    """The image's own levels if it has few, whatever their scale; or else 255 over its range."""
    sample = subsampled(image[content_box(image)], _SAMPLE).astype(float)
    low, high = np.percentile(sample, _RANGE_PERCENTILES, method="nearest").tolist()
    if low == high:
        sample = np.unique(image).astype(float)
        low, high = sample[[0, -1]].tolist()
    gap = float(np.diff(np.unique(sample)).min())
    step = gap if (high - low) / gap <= 2 * _LEVELS else (high - low) / _LEVELS

    def quantised(slab: np.ndarray) -> np.ndarray:
        levels = np.subtract(slab, low, dtype=np.result_type(slab, np.float32)) / step
        np.rint(levels, out=levels).clip(-_LEVELS, TOP_LEVEL - 2 - _LEVELS, out=levels)
        return levels.astype(np.int16) + _LEVELS

    return by_slabs(quantised, image)
