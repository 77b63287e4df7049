"""Thiran's demonstration (section 3.3), the brain of a T1 head, with no numbers typed.

The fitted atlas stands in for the user: it gives the levels that set the grey range, and says which
starting zones are brain. Boring and flooding place the surface, on a 1 mm grid with white matter at 1.
"""

from dataclasses import dataclass

import numpy as np

from ..brain.envelope import envelope_of, without_cord
from ..brain.finding import find_brain, prepared, stored_labels
from ..brain.found import FoundBrain
from ..brain.parameters import BrainParameters
from ..brain.prepare import COARSE, FINE, Head
from ..core.errors import InputError
from ..core.progress import Progress, portion
from ..core.volume import Volume, uncrop
from ..imageops.filters import smooth
from ..imageops.morphology import dilate, erode, largest_component
from ..imageops.resample import resize, resize_mask, resize_roughly, shape_at
from .boring import MOST_TOLERANCE, automatic_seeds
from .flooding import flood
from .levels import whole_levels
from .parameters import GrowParameters

# Empirical, on the research and clinical T1 heads of the benchmark. Lengths are in mm.
_BLUR = 0.6  # Takes off the noise
_RANGE = (0.45, 0.85)  # Of the way from the level of CSF to that of grey matter
_MARGIN = 3.0  # Of the seeds
_FAT = 1.4  # Of white matter. Near the surface, what is brighter is no brain.
_REACH = 4.0  # Further beyond the atlas's envelope, all is outside.
_INSET = 4.0  # Deeper within it, every bright zone is brain.
_MOST_STRAY = 0.01  # The fraction of a zone that is outside, above which it has leaked
_THICKEST_SLICE = 4.0  # Growing holds in slices of 3 mm, and leaks in those of 5.5.
_THIN = 4.0  # Half the thickness up to which a difference from the atlas is usual
_MOST_DIFFERENCE = 1.0  # mL that are left of the difference after an erosion by that
_LEAST_AGREEMENT = 0.94  # Dice

_NO_BRAIN_SEED = "No seed lies in the brain. Leave the grey range and the seed sizes to the preset."


@dataclass(frozen=True)
class Levels:
    """The grey range and the tolerance, in the scan's own grey levels after bias correction."""

    darkest: float
    brightest: float
    tolerance: float


@dataclass(frozen=True, eq=False)
class GrownBrain:
    """`labels` is on the stored voxels."""

    labels: np.ndarray
    levels: Levels
    warnings: tuple[str, ...]


def grow_brain(
    volume: Volume, given: GrowParameters, limit: np.ndarray | None, progress: Progress
) -> GrownBrain:
    """The brain's envelope, within the mask `limit`. The numbers in `given` win over the scan's."""
    progress(0, "Preparing the scan")
    head, found = _t1_head(volume, portion(progress, 0.05, 0.5))
    brain = found.corrected
    levels = _levels(given, found)
    progress(0.5, "Finding seeds")
    image = resize(brain.image, shape_at(brain.image.shape, head.spacing, FINE))
    image = smooth(image, _BLUR / FINE)
    tissue = _grown_tissue(
        image,
        brain.region,
        _on_fine_grid(given, levels, found, head.spacing),
        portion(progress, 0.6, 0.85),
    )
    progress(0.85, "Filling the ventricles and sulci")
    envelope = envelope_of(without_cord(tissue), image, brain.peaks.grey)
    envelope = largest_component(resize_mask(envelope, brain.image.shape))
    if found.is_stripped:
        envelope &= found.envelope
    if not envelope.any():
        raise InputError(_NO_BRAIN_SEED)
    labels = uncrop(envelope.view(np.uint8), brain.box, head.image.shape)
    labels, cut_off = stored_labels(head, labels, volume, limit, found.is_stripped)
    progress(1, "Done")
    warnings = head.warnings + found.warnings + _doubts(envelope, found)
    warnings += _check_slices(head.spacing) + cut_off
    return GrownBrain(labels, levels, warnings)


def _t1_head(volume: Volume, progress: Progress) -> tuple[Head, FoundBrain]:
    settings = BrainParameters(algorithm="atlas")
    head = prepared(volume, settings)
    if not head.is_human_sized:
        raise InputError(
            "The brain preset needs a human head, and the field of view is "
            f"{(volume.spacing * volume.shape).max():.3g} mm. Check the voxel size, or give seeds."
        )
    found = find_brain(head, settings, None, False, progress)
    if found.contrast != "T1":
        raise InputError(
            f"The brain preset needs a T1-weighted scan, and this one looks like {found.contrast}. "
            "RobustSeg's skull stripping (classicseg brain) takes any MR contrast."
        )
    return head, found


def _levels(given: GrowParameters, found: FoundBrain) -> Levels:
    brain, csf = found.corrected, found.csf
    assert csf is not None
    low, high = (brain.zero + brain.unit * (csf + at * (brain.peaks.grey - csf)) for at in _RANGE)
    darkest = low if given.darkest is None else given.darkest
    brightest = high if given.brightest is None else given.brightest
    if darkest >= brightest:
        raise InputError(
            f"darkest ({darkest:.4g}) must be below brightest ({brightest:.4g}). The brain preset "
            f"finds {low:.4g} and {high:.4g} in this scan; give both, or neither."
        )
    usual = MOST_TOLERANCE * (brightest - darkest)
    tolerance = usual if given.tolerance is None else given.tolerance
    return Levels(float(darkest), float(brightest), float(tolerance))


def _on_fine_grid(
    given: GrowParameters, levels: Levels, found: FoundBrain, spacing: np.ndarray
) -> GrowParameters:
    """From the scan's grey levels and voxels to those of the working image."""
    zero, unit = found.corrected.zero, found.corrected.unit
    margin = _MARGIN if given.seed_margin is None else given.seed_margin * spacing.min()
    least = given.least_seed and max(round(given.least_seed * spacing.prod() / FINE**3), 1)
    return GrowParameters(
        darkest=(levels.darkest - zero) / unit,
        brightest=(levels.brightest - zero) / unit,
        tolerance=levels.tolerance / unit,
        seed_margin=round(min(margin / FINE, GrowParameters.specs()["seed_margin"].high)),
        least_seed=least,
        keep_watershed=given.keep_watershed,
    )


def _grown_tissue(
    image: np.ndarray, region: np.ndarray, numbers: GrowParameters, progress: Progress
) -> np.ndarray:
    """Bore, pick, and flood. `region` is the atlas's envelope, on the coarse grid."""
    assert numbers.darkest is not None and numbers.brightest is not None
    clipped = image.clip(np.float32(numbers.darkest), np.float32(numbers.brightest))
    if clipped.min() == clipped.max():
        raise InputError("The grey range holds no level of the head. Leave it to the preset.")
    everywhere = np.ones(image.shape, bool)
    zones, _ = automatic_seeds(clipped, everywhere, numbers)
    bright = (zones > 0) & (clipped > (numbers.darkest + numbers.brightest) / 2)
    outside = ~resize_roughly(dilate(region, _REACH, COARSE), image.shape)
    inside = resize_roughly(erode(region, _INSET, COARSE), image.shape)
    brain = _picked(zones * bright, inside, outside)
    if not brain.any():
        raise InputError(_NO_BRAIN_SEED)
    rest = outside | (image <= numbers.darkest) | ((image > _FAT) & ~inside)
    seeds = np.where(rest, np.uint8(2), brain.view(np.uint8))
    return flood(whole_levels(clipped), seeds, everywhere, numbers.keep_watershed, progress) == 1


def _picked(zones: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """The zones that reach inside. Of one that has leaked outside too, only the part inside."""
    sizes = np.bincount(zones.ravel())
    within, strays = (np.bincount(zones[part], minlength=len(sizes)) for part in (inside, outside))
    within[0] = 0
    whole = (within > 0) & (strays <= _MOST_STRAY * sizes)
    return whole[zones] | (inside & (zones > 0))


def _check_slices(spacing: np.ndarray) -> tuple[str, ...]:
    if spacing.max() <= _THICKEST_SLICE:
        return ()
    return (
        f"Slices of {spacing.max():.2g} mm blur the dark skull that stops the growing, so the brain "
        "may take in bone and scalp. Look at the result.",
    )


def _doubts(envelope: np.ndarray, found: FoundBrain) -> tuple[str, ...]:
    """Growing stops at a dark lesion and can leak, and skull stripping by the atlas does neither."""
    grown, expected = (
        resize_roughly(one, found.corrected.region.shape) for one in (envelope, found.envelope)
    )
    agreement = 2 * np.count_nonzero(grown & expected) / (grown.sum() + expected.sum())
    thick = erode(grown ^ expected, _THIN, COARSE).sum() * COARSE**3 / 1000
    if agreement >= _LEAST_AGREEMENT and thick <= _MOST_DIFFERENCE:
        return ()
    missing, extra = (
        part.sum() * COARSE**3 / 1000 for part in (expected & ~grown, grown & ~expected)
    )
    return (
        f"The grown brain lacks {missing:.0f} mL of what the atlas expects, and has {extra:.0f} mL "
        "more. A lesion, thick slices or numbers set by hand can cause that. Look at the result, "
        "or use RobustSeg's skull stripping (classicseg brain).",
    )
