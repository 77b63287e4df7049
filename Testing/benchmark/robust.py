"""RobustSeg's figures."""

import numpy as np

from classicseg import extract_brain, read_volume, segment_tissues
from classicseg.imageops.resample import labels_on_grid
from Testing.benchmark.tools import row, target
from Testing.support.phantoms import dice
from Testing.support.scans import DATA


def brain_and_reference(image, reference):
    volume = read_volume(image)
    return extract_brain(volume).labels.array > 0, labels_on_grid(read_volume(reference), volume)


def brain():
    """against model-labelled masks (deepbet for heads/ and dicom/, DLMUSE for IXI)"""
    heads = [
        (path, str(path).replace("_T1.", "_mask."))
        for path in sorted(DATA.glob("heads/*_T1.nii.gz"))
    ]
    heads.append((DATA / "dicom" / "philips_t1", DATA / "dicom" / "philips_t1_mask.nii.gz"))
    scores = []
    for image, reference in heads:
        found, truth = brain_and_reference(image, reference)
        scores.append(dice(found, truth > 0))
        row(image.name, Dice=scores[-1])
    target("Mean Dice", np.mean(scores), at_least=0.975)
    target("Lowest Dice", min(scores), at_least=0.95)

    kept, outside = [], []
    for image in sorted(DATA.glob("ixi/*_T1.nii.gz")):
        found, truth = brain_and_reference(image, str(image).replace("_T1.", "_T1_DLMUSE."))
        kept.append(100 * found[truth > 1].mean())
        outside.append(100 * np.mean(truth[found] == 0))
        row(image.name, kept=f"{kept[-1]:.1f}%", outside=f"{outside[-1]:.1f}%")
    target("Least brain kept, %", min(kept), at_least=97)
    target("Most outside the cavity, %", max(outside), at_most=3)


def tissues():
    """against manual labels (MICCAI 2012) and the simulation's own (BrainWeb)"""
    scores = []
    for image in sorted(DATA.glob("miccai2012/*_SS.nii.gz")):
        found = segment_tissues(read_volume(image)).labels.array
        truth = read_volume(str(image).replace("_SS.", "_classified.")).array
        scores.append([dice(found == value, truth == value) for value in (2, 3)])
        row(image.name, grey=scores[-1][0], white=scores[-1][1])
    for name, mean in zip(("grey", "white"), np.mean(scores, axis=0), strict=True):
        target(f"MICCAI mean Dice, {name}", mean, at_least=0.925)
    row("MICCAI, lowest", Dice=np.min(scores, axis=0).round(3))

    image, mask, truth = (
        read_volume(DATA / "brainweb" / f"{name}.nii.gz")
        for name in ("t1_2mm_noisy", "mask_2mm", "labels_2mm")
    )
    masked = segment_tissues(image, brain_mask=mask).labels.array
    extracted = segment_tissues(image).labels.array * mask.array
    for value, name in enumerate(("CSF", "grey", "white"), 1):
        target(
            f"Noisy BrainWeb in its mask, {name}",
            dice(masked == value, truth.array == value),
            at_least=0.9,
        )
        target("From the raw head", dice(extracted == value, truth.array == value), at_least=0.9)


SECTIONS = {section.__name__: section for section in (brain, tissues)}
