"""The figures of queue-based region growing."""

from unittest.mock import patch

import numpy as np

from classicseg import (
    BrainParameters,
    GrowParameters,
    InputError,
    extract_brain,
    grow_regions,
    pick_structures,
    read_volume,
)
from classicseg.growing import brain_preset
from classicseg.imageops.morphology import erode
from classicseg.imageops.resample import labels_on_grid
from Testing.benchmark.tools import row, target
from Testing.support import scans
from Testing.support.phantoms import dice
from Testing.support.scans import DATA

PRESET = GrowParameters(preset="brain")
LEFT_OUT = {
    "nothing": {"_BLUR": brain_preset._BLUR},
    "flooding": {"flood": lambda levels, seeds, *_: seeds},
    "seed margin": {"_MARGIN": 0},
    "outer bound": {"dilate": lambda region, *_: np.ones_like(region)},
    "fat rule": {"_FAT": np.inf},
    "filling": {"envelope_of": lambda tissue, *_: tissue},
}


def growing():
    """the brain of Colin27 by automatic seeds and one point, against RobustSeg's tissue mask"""
    regions = grow_regions(scans.head(), GrowParameters(darkest=50, brightest=72, seed_margin=3))
    brain = pick_structures(regions, scans.WHITE_MATTER[:1]).labels.array > 0
    tissue = extract_brain(scans.head(), BrainParameters(extent="tissue")).labels.array > 0
    sulci = erode(extract_brain(scans.head()).labels.array > 0, 4, 1) & (scans.head().array < 50)
    row(
        "Colin27",
        regions=regions.regions,
        Dice=dice(brain, tissue),
        CSF_left_out=float(1 - brain[sulci].mean()),
    )


def with_references(pattern, old="", new=""):
    """Each scan's name, the scan, and where its reference is above 0."""
    for path in sorted(DATA.glob(pattern)):
        if "_mask" not in path.name:
            image = read_volume(path)
            reference = read_volume(path.with_name(path.name.replace(old, new)))
            yield path.name.split(".")[0], image, labels_on_grid(reference, image) > 0


def heads():
    return with_references("heads/*_T1.nii.gz", "_T1", "_mask")


def grow_preset():
    """the brain preset against envelopes, which a stripped scan is itself; then what it must refuse"""
    sets = {
        "Research heads": heads(),
        "DICOM": with_references("dicom/philips_t1", "_t1", "_t1_mask.nii.gz"),
        "IXI": with_references("ixi/*_T1.nii.gz", ".nii", "_DLMUSE.nii"),
        "Clinical T1": with_references("clinical/*_T1*.nii.gz", ".nii", "_mask.nii"),
        "Stripped": with_references("miccai2012/100[0-2]_SS.nii.gz"),
    }
    for title, cases in sets.items():
        scores = []
        for name, image, truth in cases:
            result = grow_regions(image, PRESET)
            scores.append(dice(result.labels.array > 0, truth))
            row(f"  {name}", Dice=scores[-1], warnings=[one[:24] for one in result.warnings])
        row(title, mean=float(np.mean(scores)), lowest=min(scores))
        if title == "Research heads":
            target("Lowest Dice", min(scores), at_least=0.96)
    for name, image, labelled in with_references("anatomy/scans/*_T1.nii.gz", "_T1", "_labels"):
        result = grow_regions(image, PRESET)  # These labels leave out the sulci.
        brain = result.labels.array > 0
        row(
            name,
            labels_covered=float(brain[labelled].mean()),
            volume_ratio=float(brain.sum() / labelled.sum()),
            warnings=[one[:24] for one in result.warnings],
        )
    served = 0
    for path in sorted(DATA.glob("clinical/*.nii.gz")):
        if "_T1" not in path.name and "_mask" not in path.name:
            try:
                served += not grow_regions(read_volume(path), PRESET).warnings
            except InputError as error:
                row(path.name, refused=str(error)[:80])
    target("Other contrasts and CT with no warning or refusal", served, at_most=0)


def grow_preset_steps():
    """the research heads, with each step of the brain preset left out in turn"""
    scores = {step: [] for step in LEFT_OUT}
    for _, image, truth in heads():
        fitted = brain_preset._t1_head(image, lambda *_: None)
        for step, changes in LEFT_OUT.items():
            with patch.multiple(brain_preset, _t1_head=lambda *_, same=fitted: same, **changes):
                scores[step].append(dice(grow_regions(image, PRESET).labels.array > 0, truth))
    for step, each in scores.items():
        row(f"Without {step}", mean=float(np.mean(each)), lowest=min(each))


SECTIONS = {section.__name__: section for section in (growing, grow_preset, grow_preset_steps)}
