"""Batches, and hard inputs made from real heads."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from classicseg import (
    InputError,
    extract_brain,
    find_classes,
    find_objects,
    fit_shape_model,
    grow_regions,
    propagate,
    read_volume,
    segment_structures,
    segment_tissues,
)
from classicseg.imageops.morphology import dilate, erode
from classicseg.imageops.resample import labels_on_grid
from Testing.benchmark.shape import trained
from Testing.benchmark.tools import row, target, whole_process
from Testing.support import hard
from Testing.support.phantoms import dice, drawn
from Testing.support.scans import DATA


def batch():
    """tissues of the 12 IXI heads; the peak is that of the largest process"""
    heads = sorted(DATA.glob("ixi/*_T1.nii.gz"))

    def measured(name, scans, workers):
        with tempfile.TemporaryDirectory() as folder:
            (source := Path(folder) / "in").mkdir()
            for number, path in enumerate(scans):
                shutil.copy(path, source / f"{number}.nii.gz")
            command = "batch", "tissues", source, "-o", Path(folder) / "out", "--workers", workers
            seconds, peak = whole_process("-m", "classicseg", *command, threads=1)
        row(name, seconds=f"{seconds:.1f}", peak_GB=peak)
        return seconds, peak

    one, _ = measured("12 cases, one worker", heads, 1)
    two, few = measured("12 cases, two workers", heads, 2)
    target("Times faster on two workers", one / two, at_least=1.6)
    _, many = measured("48 cases, two workers", 4 * heads, 2)
    target("Peak memory, 48 cases over 12", many / few, at_most=1.1)


def hard_inputs():
    """Dice against the clean scan's result, on one 1 mm head; a mean where there are several labels"""
    head = read_volume(DATA / "heads" / "uih_T1.nii.gz")
    brain, model = extract_brain(head).labels.array > 0, trained()[0]
    ventricles = np.isin(fit_shape_model(head, model).labels.array, (51, 52))
    start = head.with_array(drawn(ventricles, range(3)))
    seeds = head.with_array(
        drawn((erode(brain, 5, 1) + 2 * ~dilate(brain, 5, 1)).astype("u1"), range(3))
    )
    methods = {
        "brain": extract_brain,
        "tissues": segment_tissues,
        "structures": segment_structures,
        "fit": lambda scan: fit_shape_model(scan, model),
        "propagate": lambda scan: propagate(scan, start),
        "grow": lambda scan: grow_regions(scan, seeds=seeds),
    }
    clean = {name: method(head).labels.array for name, method in methods.items()}
    changes = {
        "stored otherwise": lambda scan: hard.permuted(hard.big_endian_uint16(scan)),
        "spikes and NaN": lambda scan: hard.nan_in_a_corner(hard.spikes(scan)),
        "padded": hard.padded,
        "zeroed background": hard.zeroed_background,
        "defaced": lambda scan: hard.defaced(scan, brain),
        "MP2RAGE's background": hard.bright_noise_outside,
        "shaded by 40%": hard.shaded,
        "stripped": lambda scan: scan.with_array(scan.array * brain),
        "3 mm slices": lambda scan: hard.in_voxels_of(scan, 3, None, None),
    }
    for kind, change in changes.items():
        scan, scores = change(head), {}
        for name, method in methods.items():
            try:
                found, known = labels_on_grid(method(scan).labels, head), clean[name]
            except InputError:
                scores[name] = "refused"
                continue
            values = [1] if name == "grow" else np.unique(known)[1:]
            scores[name] = float(np.mean([dice(found == one, known == one) for one in values]))
        row(kind, **scores)

    thick = changes["3 mm slices"](head)
    row(
        "propagate, against the ventricles that were drawn from",
        clean=dice(clean["propagate"] > 0, ventricles),
        thick=dice(labels_on_grid(propagate(thick, start).labels, head) > 0, ventricles),
    )

    for path in sorted(DATA.glob("confocal/*.tif")):
        stack = read_volume(path, channel=0)
        for name, method, least in (("classes", find_classes, 2), ("objects", find_objects, 1)):
            objects, scores = method(stack).labels.array >= least, {}
            for kind in ("stored otherwise", "spikes and NaN", "padded", "shaded by 40%"):
                found = labels_on_grid(method(changes[kind](stack)).labels, stack)
                scores[kind] = dice(found >= least, objects)
            row(f"{name} of {path.stem}", **scores)


SECTIONS = {section.__name__: section for section in (batch, hard_inputs)}
