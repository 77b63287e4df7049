import numpy as np
import pytest
from scipy import ndimage

from classicseg import BrainParameters, Cancelled, InputError, Volume, extract_brain, read_volume
from classicseg.core.volume import shifted
from classicseg.imageops.resample import labels_on_grid
from Testing.support import scans
from Testing.support.phantoms import dice
from Testing.support.scans import at, small_brain_result, small_head, small_stripped


def agreement(result):
    return dice(
        labels_on_grid(result.labels, small_head()) > 0, small_brain_result().labels.array > 0
    )


def solid_head():
    outline = ndimage.binary_closing(np.pad(small_head().array > 20, 4), iterations=3)[
        4:-4, 4:-4, 4:-4
    ]
    return ndimage.binary_fill_holes(outline) | (small_brain_result().labels.array > 0)


def test_the_envelope_has_the_ventricles_and_not_the_eyes_or_scalp():
    result = small_brain_result()
    assert set(at(result.labels, scans.WHITE_MATTER + scans.GREY_MATTER + scans.VENTRICLES)) == {1}
    assert set(at(result.labels, scans.NOT_BRAIN)) == {0}
    assert 1850 < result.labels.array.sum() * result.labels.voxel_volume / 1000 < 2050
    assert (result.peaks.grey, result.peaks.white) == pytest.approx((86, 113), abs=4)
    assert not result.already_stripped
    assert result.labels.array[0].any() and result.warnings == ()  # Only the stem leaves the view.


@pytest.mark.parametrize("algorithm", ["mangin", "atlas"])
def test_a_tissue_mask_with_peaks_set_by_hand(algorithm):
    settings = BrainParameters(
        algorithm=algorithm,
        extent="tissue",
        refine=False,
        correct_bias=False,
        grey_peak=85,
        white_peak=110,
    )
    result = extract_brain(small_head(), settings)
    assert (result.peaks.grey, result.peaks.white) == pytest.approx((85, 110))
    assert set(at(result.labels, scans.WHITE_MATTER + scans.GREY_MATTER)) == {1}
    assert set(at(result.labels, scans.VENTRICLES + scans.NOT_BRAIN)) == {0}


def test_an_erosion_that_leaves_the_scalp_on_is_retried():
    result = extract_brain(small_head(), BrainParameters(algorithm="mangin", erosion=1.5))
    assert result.erosion > 1.5 and result.quality is None
    assert agreement(result) > 0.97


def test_storage_grey_scale_spikes_nan_and_threads_do_not_matter(monkeypatch):
    monkeypatch.setenv("CLASSICSEG_THREADS", "3")
    array = small_head().array * 200 - 1000
    array.ravel()[np.random.default_rng(0).integers(0, array.size, 40)] = 1e7
    array[-1, :10, :10] = np.nan
    volume = scans.restored(small_head().with_array(array))
    volume.array.flags.writeable = False
    result = extract_brain(volume)
    assert agreement(result) > 0.995
    assert "100 voxels are NaN" in result.warnings[0]


def test_strong_shading_on_a_head_with_a_fat_neck_and_shoulders():
    rng = np.random.default_rng(0)
    array = np.pad(small_head().array, ((60, 0), (0, 0), (50, 30)))
    array[30:60, 20:80, 65:125] = array[:30, 10:90] = 190
    array[30:60, 27:73, 72:118] = array[:24, 17:83] = 70
    k, j, _ = np.ogrid[: len(array), : array.shape[1], :1]
    array *= 1 + 0.4 * np.sin((k - 100) / 40 + (j - 54) / 50)
    array = np.hypot(array + rng.normal(0, 3, array.shape), rng.normal(0, 3, array.shape))
    assert (
        agreement(extract_brain(Volume(array, shifted(small_head().ijk_to_ras, (-50, 0, -60)))))
        > 0.98
    )


def test_a_background_of_bright_noise_as_in_mp2rage():
    noise = np.random.default_rng(0).uniform(0, 170, small_head().shape)
    result = extract_brain(
        small_head().with_array(np.where(solid_head(), small_head().array, noise))
    )
    assert agreement(result) > 0.99


def test_a_defaced_head_in_thick_slices_is_not_taken_for_a_stripped_one():
    array = small_head().array.copy()
    array[:22, 85:] = 0
    result = extract_brain(scans.regridded(small_head().with_array(array), (36, 108, 90)))
    assert not result.already_stripped
    assert agreement(result) > 0.97


def test_a_small_head_with_a_blank_background_is_not_taken_for_a_stripped_one(data):
    head = read_volume(data / "ixi" / "IXI012-HH-1211_T1.nii.gz")
    result = extract_brain(Volume(head.array, np.diag([0.75] * 3 + [1]) @ head.ijk_to_ras))
    assert not result.already_stripped
    assert dice(result.labels.array > 0, extract_brain(head).labels.array > 0) > 0.95


def test_a_label_map_of_a_brain_gets_a_warning():
    brain = small_brain_result().labels
    parts = 1 + np.indices(brain.shape)[1] // 9
    assert "label map" in extract_brain(brain.with_array(brain.array * parts)).warnings[0]


@pytest.mark.parametrize("scale", [1, 0.075], ids=["human", "mouse-sized"])
def test_a_stripped_brain_is_kept_whole(scale):
    stripped = small_stripped()
    result = extract_brain(Volume(stripped.array, np.diag([scale] * 3 + [1]) @ stripped.ijk_to_ras))
    assert result.already_stripped
    assert result.labels.array[stripped.array > 0].all()
    assert dice(result.labels.array > 0, stripped.array > 0) > 0.995


def test_mangins_method_refuses_another_contrast():
    with pytest.raises(InputError, match="needs a T1-weighted"):
        extract_brain(scans.small_t2(), BrainParameters(algorithm="mangin"))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.full((20, 20, 20), 7), "constant"),
        (np.full((20, 20, 20), np.nan), "NaN"),
        (np.random.default_rng(0).normal(100, 20, (60, 60, 60)), "pure noise"),
        (np.random.default_rng(0).random((1, 60, 60)), "only one slice"),
    ],
)
def test_an_image_with_no_head_is_refused_by_its_cause(array, message):
    with pytest.raises(InputError, match=message):
        extract_brain(Volume(array))


@pytest.mark.parametrize(("grey", "white"), [(600, 900), (112, 86)])
def test_peaks_set_far_off_or_in_the_wrong_order_are_refused_with_the_right_level(grey, white):
    with pytest.raises(InputError, match=r"white matter is near 11\d"):
        extract_brain(small_head(), BrainParameters(grey_peak=grey, white_peak=white))


def test_progress_can_cancel():
    def cancel(fraction, step):
        if fraction > 0:
            raise Cancelled

    with pytest.raises(Cancelled):
        extract_brain(small_head(), progress=cancel)


def test_a_real_head_with_strong_shading(data):
    result = extract_brain(read_volume(data / "heads" / "robex_atlas_T1.nii.gz"))
    reference = read_volume(data / "heads" / "robex_atlas_mask.nii.gz")
    assert dice(result.labels.array > 0, reference.array > 0) > 0.97
