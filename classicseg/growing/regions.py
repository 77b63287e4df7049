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

_LEVELS = 255
_LEAST_NOISY_SEED = 20  # Noise makes chance zones, but hardly any this large.


@dataclass(frozen=True, kw_only=True)
class GrowParameters(Parameters):
    """Settings of `grow_regions` and `grow_array`. The first three shape automatic seeds."""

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
    """`segments` is empty where there are too many regions. `tolerance` is None with given seeds."""

    regions: int
    tolerance: float | None

    def estimates(self) -> dict[str, Any]:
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
        parameters: Settings.
        seeds: Labels on any grid, whose values and names are kept. None finds seeds automatically.
        mask: Regions grow only inside it.
        progress: See `Progress`.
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
    """`grow_regions` for a bare array of 1 to 4 dimensions. Seeds and mask have its shape."""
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
    return _grow(
        array, parameters, start, None if mask is None else np.asarray(mask) > 0, progress
    )[0]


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
        _whole_levels(image), seeds, usable, parameters.keep_watershed, portion(progress, 0.2, 1)
    )
    progress(1, "Done")
    return labels, tolerance, warnings


def _automatic_seeds(
    image: np.ndarray, usable: np.ndarray, parameters: GrowParameters
) -> tuple[np.ndarray, float]:
    noise = noise_of(image, usable).deviation
    # Zones hold together once a quarter of the steps pass in 3D, but need over half in 2D.
    usual = noise * (1.0 if np.squeeze(image).ndim > 2 else 1.6)
    if parameters.darkest is not None and parameters.brightest is not None:
        usual = min(usual, 0.05 * (parameters.brightest - parameters.darkest))
    tolerance = usual if parameters.tolerance is None else parameters.tolerance
    if parameters.seed_margin:
        steps = np.maximum(
            over_faces(np.maximum, image) - image, image - over_faces(np.minimum, image)
        )
        usable = usable & (steps <= tolerance)
        for layer in range(1, parameters.seed_margin):  # In turn, these come near to a ball.
            usable = (over_cube if layer % 2 == 0 else over_faces)(np.minimum, usable)
    least = parameters.least_seed or (_LEAST_NOISY_SEED if noise else 2)
    seeds = bore_seeds(image, usable, tolerance, least)
    if not seeds.any():
        raise InputError(
            f"No seeds: no {least} voxels hang together by steps of at most {tolerance:.4g}. "
            "Raise the tolerance, lower the least seed or its margin, or give seeds."
        )
    return seeds, tolerance


def _whole_levels(image: np.ndarray) -> np.ndarray:
    """The image's own levels if it has few, whatever their scale; or else 255 over its range."""
    sample = subsampled(image[content_box(image)], 1 << 18).astype(float)
    low, high = np.percentile(sample, [0.1, 99.9], method="nearest").tolist()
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
