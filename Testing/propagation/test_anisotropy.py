"""Sampling one axis more finely must not change what is propagated."""

import numpy as np
import pytest
import scipy

from classicseg import Session, Volume, propagate, read_volume
from classicseg.imageops.resample import labels_on_grid
from Testing.support.phantoms import blocks, dice, drawn
from Testing.support.scans import restored


def duplicated(volume, axis):
    """Each voxel as two of half the size along an array axis, in the same place."""
    matrix = volume.ijk_to_ras.copy()
    matrix[:, 2 - axis] /= 2
    matrix[:, 3] -= matrix[:, 2 - axis] / 2
    return Volume(np.repeat(volume.array, 2, axis), matrix)


def textured_blob(seed):
    """A lumpy ball whose intensities overlap its surroundings', so that no threshold finds it."""
    rng = np.random.default_rng(seed)
    shape = (36, 36, 36)

    def texture(sigma):
        values = scipy.ndimage.gaussian_filter(rng.normal(size=shape), sigma)
        return values / values.std()

    truth = np.linalg.norm(np.indices(shape) - 17.5, axis=0) + texture(4) < 13
    return Volume(100 + 40 * truth + 10 * texture(1.5) + rng.normal(0, 4, shape)), truth


def agreement_by_axis(image, truth, drawn_axes):
    """Dice with the result on the image's own grid, with each axis duplicated in turn."""
    place = np.rint(np.argwhere(truth).mean(axis=0)).astype(int)
    usual = propagate(image, image.with_array(drawn(truth, drawn_axes, place))).labels
    assert dice(usual.array > 0, truth) > 0.8
    scores = []
    for axis in range(3):
        fine = duplicated(image, axis)
        fine_place = np.where(np.arange(3) == axis, 2 * place, place)
        start = fine.with_array(drawn(np.repeat(truth, 2, axis), drawn_axes, fine_place))
        result = propagate(fine, start).labels
        scores.append(dice(result.array > 0, duplicated(usual, axis).array > 0))
    return scores


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("slices", [1, 3])
def test_duplicating_voxels_along_any_axis_keeps_the_result(seed, slices):
    drawn_axes = [seed] if slices == 1 else [0, 1, 2]
    assert min(agreement_by_axis(*textured_blob(seed), drawn_axes)) >= 0.98


def test_duplicating_voxels_keeps_a_mouse_cerebellum(data):
    image = read_volume(data / "mouse" / "fvb1_image.nii.gz")
    truth = np.isin(read_volume(data / "mouse" / "fvb1_labels.nii.gz").array, (8, 28))
    assert min(agreement_by_axis(image, truth, [2])) >= 0.98


def test_a_fine_axis_of_odd_length_keeps_to_the_mask_in_any_storage():
    image, truth = blocks()
    fine = duplicated(image, 2)
    fine = Volume(fine.array[..., :-1], fine.ijk_to_ras)
    inside = np.zeros(fine.shape, np.uint8)
    inside[..., 61:] = 1
    mask = fine.with_array(inside)
    assert np.array_equal(Session.prepare(fine, mask=mask).primitives.basins.array > 0, inside)

    bright = np.repeat(truth == 3, 2, 2)[..., :-1]
    start = fine.with_array(drawn(bright, [0]))
    for stored in (fine, restored(fine)):
        labels = labels_on_grid(propagate(stored, start, mask=mask).labels, fine)
        assert dice(labels > 0, bright) > 0.99


def test_a_correction_in_a_thin_slice_is_carried_to_the_next():
    image = Volume(np.random.default_rng(0).normal(100, 5, (12, 40, 40)), np.diag([1, 1, 0.5, 1]))
    labels = np.zeros(image.shape, np.uint8)
    labels[4, 8:32, 8:32] = 1
    session = Session.prepare(image)
    session.paint(image.with_array(labels))
    assert session.step(1) == 5
    labels = session.labels.array.copy()
    labels[5, 20:] = 0
    session.paint(image.with_array(labels))
    assert session.step(1) == 6
    assert session.labels.array[6, :20].any() and not session.labels.array[6, 24:].any()
