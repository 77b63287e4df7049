"""The bundled head in the forms that tests use, and the folder of reference scans."""

import os
from functools import cache
from pathlib import Path

import numpy as np

import classicseg
from classicseg import Volume
from classicseg.data import SAMPLE_HEAD
from classicseg.imageops.resample import resize

REPOSITORY = Path(__file__).parents[2]
DATA = Path(os.environ.get("CLASSICSEG_DATA", REPOSITORY.parent / "shared" / "data"))

# RAS positions in the Colin27 head, which is in MNI space.
WHITE_MATTER = [(-26, -10, 34), (26, -10, 34), (-22, 34, 6), (0, -24, -32)]
GREY_MATTER = [(-12, 14, 6), (13, 14, 6), (-24, -4, -20), (38, -66, -42), (26, 4, 2)]
VENTRICLES = [(-7, 6, 16), (8, 6, 16)]
NOT_BRAIN = [(-34, 58, -36), (34, 58, -36), (-80, -10, 0), (0, -20, 92), (0, -100, -50)]


def at(labels, points):
    return labels.array[tuple(np.rint(labels.to_index(points)).astype(int).T)].tolist()


def regridded(volume, shape):
    """The same field of view in other voxels."""
    step = np.divide(volume.shape, shape)[::-1]
    change = np.diag([*step, 1])
    change[:3, 3] = (step - 1) / 2
    return Volume(resize(volume.array, tuple(shape)), volume.ijk_to_ras @ change)


def restored(volume, order=(2, 0, 1), flip=0):
    """The same world, stored with its axes in another order and one of them reversed."""
    array = np.flip(volume.array.transpose(order), flip)
    matrix = volume.index_to_ras[:, [*order, 3]]
    matrix[:, 3] += matrix[:, flip] * (array.shape[flip] - 1)
    matrix[:, flip] *= -1
    return Volume(np.ascontiguousarray(array), matrix[:, [2, 1, 0, 3]])


@cache
def head():
    return classicseg.read_volume(SAMPLE_HEAD)


@cache
def small_head():
    return regridded(head(), (90, 108, 90))


@cache
def small_brain_result():
    return classicseg.extract_brain(small_head())


@cache
def small_tissues():
    return classicseg.segment_tissues(small_head())


@cache
def small_stripped():
    return small_head().with_array(small_head().array * small_brain_result().labels.array)


def small_in_contrast(csf, grey, white, scalp):
    """The small head with its brain at other levels, and the rest `scalp` times as bright."""
    array, brain = small_head().array, small_brain_result().labels.array > 0
    inside = np.interp(array, [20, 35, 85, 112], [20, csf, grey, white])
    noise = np.random.default_rng(0).normal(0, 2, array.shape)
    return small_head().with_array(np.abs(np.where(brain, inside, scalp * array) + noise))


def small_t2():
    return small_in_contrast(220, 105, 75, 0.6)
