import numpy as np
import pytest
from scipy import ndimage

from classicseg import (
    ClassParameters,
    InputError,
    Volume,
    find_classes,
    pick_structures,
    read_volume,
)
from classicseg.imageops.resample import labels_on_grid
from Testing.support.hard import nan_in_a_corner, shaded
from Testing.support.phantoms import (
    PAPER_LEVELS,
    PAPER_SLICE,
    blocks,
    dice,
    fading_nuclei,
    paper_phantom,
)
from Testing.support.scans import restored

both_estimations = pytest.mark.parametrize("estimation", ["pooled", "triplets"])


@both_estimations
def test_the_papers_phantom(estimation):
    volume, truth, levels = paper_phantom()
    result = find_classes(volume, ClassParameters(estimation=estimation))
    assert [segment.name for segment in result.segments] == [f"Class {n}" for n in range(1, 6)]
    assert result.levels[:, PAPER_SLICE] == pytest.approx(PAPER_LEVELS, abs=1)
    assert result.spreads[:, PAPER_SLICE] == pytest.approx([8] * 5, abs=1)
    assert np.nanmax(np.abs(result.levels - levels)) < 1.5
    assert np.isnan(result.levels[2, :40]).all()
    assert min(dice(result.labels.array == value, truth == value) for value in range(1, 6)) > 0.99


@pytest.mark.parametrize("axis", "ijk")
@both_estimations
def test_drift_larger_than_the_contrast_is_followed_along_any_axis(axis, estimation):
    truth = np.ones((50, 40, 40), np.uint8)
    truth[2:20, 10:30, 10:30] = truth[32:48, 10:30, 10:30] = 2  # It vanishes and comes back.
    image = (
        30.0 * truth
        + 1.5 * np.arange(50)[:, None, None]
        + np.random.default_rng(0).normal(0, 4, truth.shape)
    )
    place = "kji".index(axis)
    result = find_classes(
        Volume(np.moveaxis(image, 0, place)), ClassParameters(axis=axis, estimation=estimation)
    )
    assert (result.axis, len(result.segments)) == (axis, 2)
    assert np.mean(result.labels.array == np.moveaxis(truth, 0, place)) > 0.999


@pytest.mark.parametrize(("size", "step"), [(40, 12.0), (40, 18.0), (60, 18.0), (128, 12.0)])
def test_touching_classes_that_overlap_in_grey_level_are_not_taken_for_a_bias_field(size, step):
    truth = np.ones((12, size, size), np.uint8)
    truth[:, :, size // 2 :] = 2
    volume = Volume(117 + step * truth + np.random.default_rng(0).normal(0, 8, truth.shape))
    assert np.mean(find_classes(volume).labels.array == truth) > 0.995


@pytest.mark.parametrize("seed", [0, 23, 32])
@both_estimations
def test_two_separate_bodies_stay_one_class_under_a_bias_field(seed, estimation):
    volume, truth = blocks(seed)
    assert (
        np.mean(
            find_classes(shaded(volume), ClassParameters(estimation=estimation)).labels.array
            == truth
        )
        > 0.999
    )


def test_the_papers_phantom_under_a_strong_bias_field():
    volume, truth, _ = paper_phantom()
    assert np.mean(find_classes(shaded(volume)).labels.array == truth) > 0.999


@pytest.mark.parametrize(("noise", "seed"), [(0, 0), (5, 1)])
def test_storage_grey_scale_and_threads_do_not_matter(noise, seed, monkeypatch):
    volume, truth = blocks(seed, noise)
    assert np.array_equal(find_classes(volume).labels.array, truth)
    monkeypatch.setenv("CLASSICSEG_THREADS", "3")
    for array in (
        volume.array / 255,
        (volume.array * 300 + 3000).astype(">u2"),
        (volume.array - 500).astype("i2"),
    ):
        other = restored(volume.with_array(array), flip=seed)
        other.array.flags.writeable = False
        assert np.array_equal(labels_on_grid(find_classes(other).labels, volume), truth)


def test_spikes_get_no_class_and_change_no_other_voxel():
    volume, truth = blocks()
    volume.array.ravel()[::1501] = 1e6
    result = find_classes(volume)
    assert len(result.segments) == 3
    assert (result.labels.array == truth)[volume.array < 1e6].all()


def test_a_single_slice_works():
    volume, truth = blocks()
    assert np.mean(find_classes(Volume(volume.array[8:9])).labels.array == truth[8:9]) > 0.995


def test_a_mask_a_range_and_nan_limit_the_classes_and_the_labels():
    volume, truth = blocks()
    volume.array[6, :3, :3] = np.nan
    mask = np.zeros(truth.shape, bool)
    mask[:, :, :30] = True
    result = find_classes(
        volume, ClassParameters(first_slice=4, last_slice=11), mask=volume.with_array(mask)
    )
    expected = truth * mask * np.isfinite(volume.array)
    expected[:4] = expected[12:] = 0
    assert np.array_equal(result.labels.array, expected)
    assert result.warnings == ("9 voxels are NaN or infinite, and were left out.",)


def test_what_one_triplet_does_not_show_is_unknown():
    volume, truth = blocks()
    volume.array[:6, 10:40, 34:54] = np.random.default_rng(1).normal(20, 5, (6, 30, 20))
    truth[:6, 10:40, 34:54] = 1
    result = find_classes(volume, ClassParameters(triplet=3))
    assert [segment.name for segment in result.segments] == ["Class 1", "Class 2", "Unknown"]
    assert dice(result.labels.array == 3, truth == 3) > 0.98
    assert np.ptp(result.levels[0]) == 0


@both_estimations
def test_nuclei_are_found_at_every_depth_of_a_fading_stack(estimation):
    volume, centres = fading_nuclei()
    result = find_classes(volume, ClassParameters(estimation=estimation))
    assert len(result.segments) == 2
    nuclei, count = ndimage.label(result.labels.array == 2, np.ones((3, 3, 3)))
    assert (
        set(nuclei[tuple(centres.T)]) == set(range(1, len(centres) + 1)) == set(range(1, count + 1))
    )
    sizes = np.bincount(nuclei.ravel())[1:]
    assert sizes.max() < 2 * sizes.min()


def test_many_nuclei_keep_their_size_under_a_bias_field_above_a_cameras_offset():
    volume, _ = fading_nuclei()
    dimmed = volume.with_array(shaded(volume).array + 100)

    def agreement(**settings):
        parameters = ClassParameters(**settings)
        return dice(*(find_classes(one, parameters).labels.array == 2 for one in (volume, dimmed)))

    uncorrected, corrected = (
        agreement(estimation="triplets", correct_bias=on) for on in (False, True)
    )
    assert uncorrected < 0.96 < 0.99 < corrected
    assert agreement() > 0.97


@both_estimations
def test_a_homogeneous_object_of_few_photons_is_not_taken_for_texture(estimation):
    truth = np.zeros((16, 80, 80), bool)
    truth[:, 20:60, 20:60] = True
    result = find_classes(
        Volume(np.random.default_rng(0).poisson(0.2 + 10 * truth).astype("u1")),
        ClassParameters(estimation=estimation),
    )
    assert result.modes()["Class 2"] == pytest.approx(10.2, abs=0.3)
    assert dice(result.labels.array == 2, truth) > 0.99


def test_noise_is_one_class_with_a_warning():
    result = find_classes(Volume(np.random.default_rng(0).normal(size=(20, 60, 60))))
    assert len(result.segments) == 1
    assert "Only one class" in result.warnings[0]


@pytest.mark.parametrize(
    ("array", "settings", "message"),
    [
        (np.zeros((9, 9, 9)), {}, "constant"),
        (np.arange(8.0).reshape(2, 2, 2), {}, "too small"),
        (blocks()[0].array, {"triplet": 16}, "slices 0 to 15"),
    ],
)
def test_unusable_input_is_refused_by_its_cause(array, settings, message):
    with pytest.raises(InputError, match=message):
        find_classes(Volume(array), ClassParameters(**settings))


def test_points_pick_connected_structures():
    volume, truth = blocks()
    result = find_classes(volume, ClassParameters(first_slice=1))
    picked = pick_structures(result, [(40, 20, 8), (10, 10, 8), (12, 12, 9)])
    assert [s.name for s in picked.segments] == ["Structure 1 (Class 3)", "Structure 2 (Class 2)"]
    truth[:, 25:][truth[:, 25:] == 2] = 1
    assert np.array_equal(picked.labels.array, np.array([0, 0, 2, 1])[truth])
    for points, message in (
        ([(99, 0, 0)], "outside the image"),
        ([(5, 5, 0)], "not in any"),
        ([], "at least one"),
    ):
        with pytest.raises(InputError, match=message):
            pick_structures(result, points)


def test_the_real_fading_stack_has_nuclei_at_both_ends(data):
    result = find_classes(read_volume(data / "confocal" / "xyz_8bit__nuclei_autothresh.tif"))
    assert len(result.segments) == 2
    fraction = (result.labels.array == 2).mean(axis=(1, 2))
    assert ((fraction[2:28] > 0.02) & (fraction[2:28] < 0.2)).all()
    assert not fraction[33:].any()


def test_a_textured_nucleus_keeps_its_thickness_under_a_bias_field(data):
    stack = read_volume(data / "confocal" / "xyzc_16bit__dna_conf_wf.tif", channel=0)
    clean, found = (find_classes(one).labels.array for one in (stack, shaded(stack)))
    assert found.max() == 2
    assert dice(found == 2, clean == 2) > 0.95


def test_a_few_nan_voxels_leave_the_classes_of_a_large_scan_with_bias_alone(data):
    scan = read_volume(data / "brainweb" / "t1_2mm_noisy.nii.gz")
    clean, found = (find_classes(one).labels.array for one in (scan, nan_in_a_corner(scan)))
    assert min(dice(found == value, clean == value) for value in np.unique(clean)) > 0.99
