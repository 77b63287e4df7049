import numpy as np
import pytest
from scipy import ndimage

from classicseg import InputError, Volume, read_volume, segment_tissues
from classicseg.imageops.resample import labels_on_grid
from Testing.support import heads, scans
from Testing.support.jobs import at_scale
from Testing.support.phantoms import dice
from Testing.support.scans import at, small_head, small_stripped


@pytest.fixture(scope="module")
def stripped_result():
    return segment_tissues(small_stripped())


def test_a_stripped_brain_gets_its_three_tissues(stripped_result):
    labels = stripped_result.labels
    assert stripped_result.brain_source == "stripped"
    for value, points in enumerate(
        [scans.NOT_BRAIN, scans.VENTRICLES, scans.GREY_MATTER, scans.WHITE_MATTER]
    ):
        assert set(at(labels, points)) == {value}
    assert stripped_result.levels == pytest.approx((31, 86, 112), abs=5)


def test_known_tissues_are_recovered_under_noise_and_shading(stripped_result):
    truth = stripped_result.labels.array
    clean = ndimage.gaussian_filter(np.array([0, 30, 75, 110.0])[truth], 0.4)
    shading = np.linspace(0.7, 1.3, truth.shape[1])[:, None]
    noisy = (clean * shading + np.random.default_rng(0).normal(0, 5, truth.shape)) * (truth > 0)
    found = segment_tissues(small_head().with_array(noisy)).labels.array
    assert min(dice(found == value, truth == value) for value in (1, 2, 3)) > 0.97


def test_storage_grey_scale_and_threads_do_not_matter(stripped_result, monkeypatch):
    monkeypatch.setenv("CLASSICSEG_THREADS", "3")
    other = scans.restored(small_head().with_array(small_stripped().array / 256), (1, 2, 0), flip=1)
    found = labels_on_grid(segment_tissues(other).labels, small_head())
    assert np.mean(found != stripped_result.labels.array) < 1e-5


def test_a_brain_mask_is_labelled_exactly_even_if_it_is_one_side(stripped_result):
    mask = stripped_result.labels.array > 0
    whole = segment_tissues(small_head(), brain_mask=small_head().with_array(mask)).labels.array
    mask[:, :, 45:] = False
    result = segment_tissues(small_head(), brain_mask=scans.restored(small_head().with_array(mask)))
    assert result.brain_source == "mask"
    assert np.array_equal(result.labels.array > 0, mask)
    assert np.mean(result.labels.array[mask] == whole[mask]) > 0.99


def test_a_mask_beside_the_brain_is_refused():
    corner = Volume(np.ones((2, 2, 2)), small_head().ijk_to_ras)
    with pytest.raises(InputError, match="does not overlap the brain"):
        segment_tissues(small_stripped(), mask=corner)


@pytest.mark.parametrize(
    ("contrast", "levels", "is_weak"),
    [("T2", (240, 105, 72), False), ("FLAIR", (12, 110, 88), True), ("PD", (130, 113, 95), True)],
)
def test_other_contrasts_give_the_same_tissues(stripped_result, contrast, levels, is_weak):
    truth = stripped_result.labels.array
    clean = ndimage.gaussian_filter(np.array([0.0, *levels])[truth], 0.3)
    noisy = (clean + np.random.default_rng(0).normal(0, 2, truth.shape)) * (truth > 0)
    result = segment_tissues(small_head().with_array(noisy))
    assert result.contrast == contrast and result.brain_source == "stripped"
    assert min(dice(result.labels.array == value, truth == value) for value in (2, 3)) > (
        0.88 if is_weak else 0.9
    )
    assert any("too weak to trust" in one for one in result.warnings) == is_weak


def test_thalamus_and_pallidum_are_grey_and_the_stem_of_a_2_mm_scan_is_white(stripped_result):
    nuclei = [(-12, -18, 8), (12, -18, 8), (-19, -4, -1), (20, -3, -1)]
    assert set(at(stripped_result.labels, nuclei)) == {2}
    assert set(at(stripped_result.labels, [(0, -24, -34), (0, -32, -34), (0, -38, -52)])) == {3}


def test_dark_white_matter_stays_white_and_is_measured(stripped_result):
    white = stripped_result.labels.array == 3
    dark = ndimage.binary_erosion(white, iterations=2)
    dark[:47] = False
    result = segment_tissues(heads.painted(small_stripped(), dark, 82))
    assert (result.labels.array[dark] == 3).mean() > 0.93
    assert stripped_result.lesion_ml < 3
    assert result.lesion_ml == pytest.approx(dark.sum() * 0.008, rel=0.35)


def test_a_z_scored_stripped_brain_is_as_the_clean_one(stripped_result):
    array = small_stripped().array
    inside = array[array > 0]
    result = segment_tissues(
        small_head().with_array((array > 0) * (array - inside.mean()) / inside.std())
    )
    found, known = result.labels.array, stripped_result.labels.array
    assert result.contrast == "T1" and result.brain_source == "stripped" and not result.warnings
    assert min(dice(found == value, known == value) for value in (2, 3)) > 0.99


def test_an_animals_brain_needs_no_atlas(stripped_result):
    result = segment_tissues(at_scale(small_stripped(), 0.075))
    assert result.quality is None and result.lesion_ml is None
    assert dice(result.labels.array == 2, stripped_result.labels.array == 2) > 0.9


def test_noisy_brainweb(data):
    image, mask, truth = (
        read_volume(data / "brainweb" / f"{name}.nii.gz")
        for name in ("t1_2mm_noisy", "mask_2mm", "labels_2mm")
    )
    found = segment_tissues(image, brain_mask=mask).labels.array
    assert min(dice(found == value, truth.array == value) for value in (1, 2, 3)) >= 0.9


def test_a_whole_head_as_the_brain_mask_gets_a_warning():
    result = segment_tissues(small_head(), brain_mask=small_head())
    assert any("more than any brain" in warning for warning in result.warnings)
