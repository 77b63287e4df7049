"""Every command that reads an image, with a small scan that it suits and what else it needs."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import classicseg
from classicseg import Volume
from classicseg.imageops.resample import labels_on_grid
from Testing.objects.nuclei import nuclei
from Testing.support import scans
from Testing.support.phantoms import blocks, dice, drawn
from Testing.support.shapes import coronal, trained

IMAGE, TRUTH = blocks()
NUCLEI = nuclei(4, (16, 48, 60), dimmest=0.6)[0]
START, SEEDS = (IMAGE.with_array(drawn(labels, [0])) for labels in (TRUTH == 3, TRUTH))


@dataclass(frozen=True)
class Job:
    """`line` lacks the image and the output. `call` is the same through the library."""

    line: str
    scan: object
    call: object


def _primitives(image):
    return classicseg.find_primitives(image).labels(0.5)


JOBS = {
    "brain": Job("brain", scans.small_stripped, lambda v: classicseg.extract_brain(v).labels),
    "tissues": Job("tissues", scans.small_stripped, lambda v: classicseg.segment_tissues(v).labels),
    "structures": Job(
        "structures", scans.small_stripped, lambda v: classicseg.segment_structures(v).labels
    ),
    "classes": Job("classes", lambda: IMAGE, lambda v: classicseg.find_classes(v).labels),
    "objects": Job("objects", lambda: NUCLEI, lambda v: classicseg.find_objects(v).labels),
    "denoise": Job("denoise", lambda: IMAGE, lambda v: classicseg.denoise(v).image),
    "watershed": Job("watershed", lambda: IMAGE, _primitives),
    "propagate": Job(
        "propagate --start start.nrrd",
        lambda: IMAGE,
        lambda v: classicseg.propagate(v, START).labels,
    ),
    "grow": Job(
        "grow --seeds seeds.nrrd",
        lambda: IMAGE,
        lambda v: classicseg.grow_regions(v, seeds=SEEDS).labels,
    ),
    "fit": Job(
        "shape fit --model model.npz",
        lambda: coronal(9)[0],
        lambda v: classicseg.fit_shape_model(v, trained(2).model).labels,
    ),
}
OF_HEADS = ["brain", "tissues", "structures"]
QUICK = [name for name in JOBS if name not in OF_HEADS]


def write_companions(folder, name, turn=None):
    """`turn` is applied to the drawn labels, as it was to the scan."""
    if name == "fit":
        classicseg.write_shape_model(trained(2).model, Path(folder, "model.npz"))
    for file, labels in (("start.nrrd", START), ("seeds.nrrd", SEEDS)):
        classicseg.write_volume(turn(labels) if turn else labels, Path(folder, file))


@cache
def clean_result(name):
    return JOBS[name].call(JOBS[name].scan())


def agreement(name, found):
    """With the clean scan's result, in world space: the lowest Dice of any label.

    Primitives and filtered images are judged by the objects that they give, as a threshold on them would.
    Of the brain's structures it is the mean, as the smallest have a few dozen voxels here.
    """
    clean = clean_result(name)
    ours, theirs = labels_on_grid(found, clean), clean.array
    if name == "denoise":
        ours, theirs = (_objects_by_level(np.nan_to_num(one, posinf=0)) for one in (ours, theirs))
    elif name == "watershed":
        ours, theirs = _objects_by_vote(ours), _objects_by_vote(theirs)
    scores = [dice(ours == value, theirs == value) for value in np.unique(theirs[theirs > 0])]
    return np.mean(scores) if name == "structures" else min(scores)


def _objects_by_level(array):
    levels = [np.median(array[value == TRUTH]) for value in (1, 2, 3)]
    return 1 + np.digitize(array, np.convolve(levels, [0.5, 0.5], "valid"))


def _objects_by_vote(primitives):
    votes = np.zeros((primitives.max() + 1, 4), int)
    np.add.at(votes, (primitives, TRUTH), 1)
    return votes.argmax(axis=1)[primitives]


def at_scale(volume, factor):
    return Volume(volume.array, np.diag([factor] * 3 + [1]) @ volume.ijk_to_ras)
