"""Skull stripping and tissues beyond research T1: clinical, degraded and rendered heads."""

from collections import defaultdict
from unittest.mock import patch

import numpy as np

from classicseg import (
    BrainParameters,
    InputError,
    Volume,
    extract_brain,
    read_volume,
    segment_tissues,
)
from classicseg.atlas import fit, rendering
from classicseg.atlas.build import atlas_of
from classicseg.atlas.groupwise import Member, aligned
from classicseg.brain import finding
from classicseg.core.progress import silent
from classicseg.imageops.resample import labels_on_grid
from Testing.benchmark.tools import row, target
from Testing.support import hard, heads
from Testing.support.jobs import at_scale
from Testing.support.phantoms import dice
from Testing.support.scans import DATA

WRONG = 0.9  # A mask with a lower Dice must come with a warning.


def with_masks(pattern):
    for path in sorted(DATA.glob(pattern)):
        name = path.name.removesuffix("_mask.nii.gz")
        image = path.with_name(f"{name}{'_T1' * (path.parent.name == 'heads')}.nii.gz")
        image = heads.upright(read_volume(image))
        yield name, image, image.with_array(labels_on_grid(read_volume(path), image) > 0)


def stripped(image, parameters=None):
    """The mask, empty if refused, and whether there was a warning beside that of a cut brain."""
    try:
        result = extract_brain(image, parameters)
    except InputError:
        return np.zeros(image.shape, bool), True
    return result.labels.array > 0, any("touches the edge" not in one for one in result.warnings)


def clinical():
    """against model-labelled masks (MindGrab), and one person's contrasts against each other"""
    scores, volumes, warned = [], defaultdict(list), 0
    for name, image, mask in with_masks("clinical/*_mask.nii.gz"):
        result = extract_brain(image)
        scores.append(dice(result.labels.array > 0, mask.array))
        millilitres = result.labels.array.sum() * image.voxel_volume / 1000
        volumes[name.rpartition("_")[0]].append(millilitres)
        warned += any("touches the edge" not in one for one in result.warnings)
        row(
            name,
            Dice=scores[-1],
            contrast=result.contrast,
            quality=result.quality,
            mL=round(millilitres),
        )
    target("Mean Dice", np.mean(scores), at_least=0.955)
    target("Lowest Dice", min(scores), at_least=0.93)
    row("warned of", scans=warned)
    for person, own in volumes.items():
        if len(own) > 1:
            target(f"Range of {person}'s volumes, %", 100 * np.ptp(own) / np.mean(own), at_most=3)
    try:
        extract_brain(read_volume(DATA / "clinical" / "skull_phantom_CT.nii.gz"))
        row("CT phantom", outcome="ACCEPTED")
    except InputError as error:
        row("CT phantom", outcome=error)


def brain_steps():
    """each step of skull stripping left out, on the clinical and the research heads"""
    variants = {
        "default": (BrainParameters(), {}),
        "no surface step": (BrainParameters(refine=False), {}),
        "no deformation": (BrainParameters(), {fit.Deformation: ("step", lambda *_: None)}),
        "no bias field": (BrainParameters(), {fit: ("_log_bias", lambda *given: given[-1])}),
        "Mangin alone": (BrainParameters(algorithm="mangin"), {}),
        "Mangin, not refined": (BrainParameters(algorithm="mangin", refine=False), {}),
    }
    for folder in ("clinical", "heads"):
        cases = list(with_masks(f"{folder}/*_mask.nii.gz"))
        for name, (parameters, changes) in variants.items():
            patches = [patch.object(owner, *change) for owner, change in changes.items()]
            for one in patches:
                one.start()
            scores = [dice(stripped(image, parameters)[0], mask.array) for _, image, mask in cases]
            patch.stopall()
            row(f"{folder}: {name}", mean=float(np.mean(scores)), lowest=min(scores))


def _turned(degrees):
    return lambda image, mask: (heads.turned(image, degrees), heads.turned(mask, degrees, 0))


def _cropped(low, high):
    return lambda image, mask: [heads.slab(one, mask.array, low, high) for one in (image, mask)]


DEGRADATIONS = {
    "pitched 35 degrees": _turned((0, 0, 35)),
    "turned 25 and rolled 20": _turned((25, 20, -10)),
    "on its side": _turned((0, 100, 0)),
    "upside down": _turned((0, 20, 170)),
    "bias field of 40%": lambda image, mask: (hard.shaded(image), mask),
    "7 mm slices": lambda image, mask: (hard.in_voxels_of(image, 7, None, None), mask),
    "no crown or base": _cropped(0.25, 0.85),
    "a 55 mm slab": _cropped(0.35, 0.75),
    "a child's size": lambda image, mask: (at_scale(image, 0.72), at_scale(mask, 0.72)),
    "stripped": lambda image, mask: (image.with_array(image.array * mask.array), mask),
}


def degraded():
    """every clinical and research head, degraded in each way, against its mask"""
    scores, kept = defaultdict(list), defaultdict(list)
    for name, image, mask in (
        *with_masks("clinical/*_mask.nii.gz"),
        *with_masks("heads/*_mask.nii.gz"),
    ):
        for kind, change in DEGRADATIONS.items():
            scan, truth = change(image, mask)
            found, warned = stripped(scan)
            truth = labels_on_grid(truth.with_array(truth.array.astype(np.uint8)), scan) > 0
            scores[kind].append((dice(found, truth), warned, name))
        for kind in heads.LESIONS:
            scan, lesion = heads.with_lesion(image, mask.array, kind)
            found, warned = stripped(scan)
            scores[kind].append((dice(found, mask.array), warned, name))
            kept[kind].append(found[lesion].mean())
    for kind, own in scores.items():
        more = (
            {"kept": float(np.mean(kept[kind])), "least": float(min(kept[kind]))}
            if kind in kept
            else {}
        )
        row(
            kind,
            mean=float(np.mean([one[0] for one in own])),
            lowest=min(own)[0],
            on=min(own)[2],
            **more,
        )
    everything = [(*one, kind) for kind, own in scores.items() for one in own]
    wrong, right = (
        [one for one in everything if (one[0] < WRONG) == side] for side in (True, False)
    )
    row(
        "wrong masks",
        count=len(wrong),
        silent=[(*one[2:], round(one[0], 3)) for one in wrong if not one[1]],
    )
    row("right masks", count=len(right), warned=sum(one[1] for one in right))


def rendered():
    """four contrasts rendered from each label map, by an atlas of the other ten maps"""
    paths, scores, named = (
        sorted(DATA.glob("anatomy/maps/*.nii.gz")),
        defaultdict(list),
        defaultdict(int),
    )
    for half in (0, 1):
        members = [Member(read_volume(path), path.name) for path in paths[1 - half :: 2]]
        atlas = atlas_of(aligned(members, silent))
        with patch.object(finding, "head_atlas", return_value=atlas):
            for seed, path in enumerate(paths[half::2]):
                classes = rendering.classes_of(read_volume(path))
                truth = heads.tissues_of(classes)
                for contrast in rendering.CONTRASTS[:-1]:
                    result = segment_tissues(rendering.rendered(classes, contrast, seed))
                    found = result.labels.array
                    named[contrast] += result.contrast == contrast
                    overlaps = [dice(found == value, truth == value) for value in (1, 2, 3)]
                    scores[contrast].append([dice(found > 0, truth > 0), *overlaps])
                ct = rendering.rendered(classes, "CT", seed)
                for scan in (ct, Volume(ct.array.clip(0, 80), ct.ijk_to_ras)):
                    named["CT"] += not stripped(scan)[0].any()
    for contrast, own in scores.items():
        row(
            contrast,
            named=named[contrast],
            mean=np.mean(own, 0).round(3),
            lowest=np.min(own, 0).round(3),
        )
    row("CT, raw and windowed", refused=f"{named['CT']} of {2 * len(paths)}")


SECTIONS = {section.__name__: section for section in (clinical, brain_steps, degraded, rendered)}
