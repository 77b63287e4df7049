"""Shape phantoms, and models trained on them once for all tests."""

from functools import cache

import numpy as np

from classicseg import Segmentation, TrainingCase, Volume, train_shape_model
from classicseg.core.volume import shifted
from classicseg.data.phantoms import shape_phantom
from classicseg.imageops.resample import labels_on_grid
from classicseg.shape.cases import fullest_slice
from Testing.support.phantoms import dice

VALUES = (4, 11, 12)


def coronal(seed):
    image, labels = shape_phantom(seed)
    index = fullest_slice(np.searchsorted((0, *VALUES), labels.labels.array), 3, 1)
    flat = Volume(image.array[:, index : index + 1], shifted(image.ijk_to_ras, (0, index, 0)))
    return flat, Segmentation(
        flat.with_array(labels.labels.array[:, index : index + 1]), labels.segments
    )


@cache
def trained(dimensions):
    make = coronal if dimensions == 2 else shape_phantom
    return train_shape_model(TrainingCase(*make(seed), f"phantom {seed}") for seed in range(4))


def mean_dice(result, truth):
    found = labels_on_grid(result.labels, truth.labels)
    return np.mean([dice(found == value, truth.labels.array == value) for value in VALUES])
