from itertools import permutations

import numpy as np
import pytest

from classicseg import BrainParameters, ClassParameters, InputError, Volume
from classicseg.core.volume import Orientation
from classicseg.imageops.histogram import histogram_of
from classicseg.imageops.labels import as_labels, mask_on_grid
from classicseg.imageops.resample import labels_on_grid, resize
from Testing.support.phantoms import oblique
from Testing.support.scans import restored

VOXELS = np.arange(4 * 5 * 6, dtype=np.uint8).reshape(4, 5, 6)


def test_spacing_and_positions_follow_the_array_axes():
    volume = Volume(VOXELS, [[2, 0, 0, 10], [0, 3, 0, 20], [0, 0, -4, 30], [0, 0, 0, 1]])
    assert volume.spacing.tolist() == [4, 3, 2]
    assert volume.voxel_volume == pytest.approx(24)
    assert volume.to_ras([1, 2, 3]).tolist() == [16, 26, 26]
    assert volume.to_index([16, 26, 26]) == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_every_storage_order_has_one_standard_form(order):
    volume = Volume(VOXELS, oblique(sum(order[:2])))
    other = restored(volume, order, flip=order[0])
    standard = Orientation.of(other).apply(other.array)
    assert np.array_equal(standard, Orientation.of(volume).apply(VOXELS))
    assert np.array_equal(Orientation.of(other).undo(standard), other.array)
    assert np.array_equal(labels_on_grid(other, volume), VOXELS)


@pytest.mark.parametrize(
    ("array", "matrix", "message"),
    [
        (VOXELS[0], np.eye(4), "3 axes"),
        (VOXELS.astype(complex), np.eye(4), "real numbers"),
        (VOXELS, np.diag([1, 0, 1, 1]), "no size"),
        (VOXELS, np.full((4, 4), np.nan), "finite"),
    ],
)
def test_an_impossible_volume_is_refused(array, matrix, message):
    with pytest.raises(InputError, match=message):
        Volume(array, matrix)


def test_a_mask_off_by_rounding_is_on_the_same_grid_and_one_elsewhere_is_refused():
    grid = Volume(VOXELS)
    assert np.array_equal(
        mask_on_grid(Volume(VOXELS, np.diag([1.000005] * 3 + [1])), grid), VOXELS > 0
    )
    far = np.eye(4)
    far[0, 3] = 100
    with pytest.raises(InputError, match="does not overlap"):
        mask_on_grid(Volume(VOXELS, far), grid)
    with pytest.raises(InputError, match="empty"):
        mask_on_grid(Volume(0 * VOXELS), grid)


def test_a_grey_image_is_not_a_label_map():
    assert as_labels(np.array([0, 300.0, np.nan]), "it").tolist() == [0, 300, 0]
    for values in ([0, 0.5], [-1, 2]):
        with pytest.raises(InputError, match="not a label map"):
            as_labels(np.array(values), "it")


def test_resizing_averages_down_and_interpolates_up():
    assert resize(VOXELS, (2, 5, 3)) == pytest.approx(
        VOXELS.reshape(2, 2, 5, 3, 2).mean(axis=(1, 4))
    )
    assert resize(VOXELS, (4, 5, 12))[0, 0, :4] == pytest.approx([0, 0.25, 0.75, 1.25])


@pytest.mark.parametrize("levels", [100, 256, 380])
def test_a_histogram_of_whole_numbers_has_no_comb(levels):
    counts = histogram_of(np.repeat(np.arange(levels), 1000), 0, levels - 1).counts[3:-3]
    assert counts == pytest.approx(1000 * (levels - 1) / 255, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        (BrainParameters, {"erosion": 20}, "erosion must be from 1 to 8 mm, not 20"),
        (BrainParameters, {"white_peak": float("nan")}, "must be finite"),
        (BrainParameters, {"refine": "False"}, "True or False"),
        (BrainParameters, {"extent": "skull"}, "one of envelope, tissue"),
        (
            BrainParameters,
            {"algorithm": "mangin", "grey_peak": 90, "white_peak": 60},
            "must be below",
        ),
        (ClassParameters, {"triplet": 1.5}, "whole number"),
        (ClassParameters, {"first_slice": 5, "last_slice": 2}, "must not come after"),
    ],
)
def test_a_bad_parameter_is_named_with_what_is_allowed(kind, values, message):
    with pytest.raises(InputError, match=message):
        kind(**values)
