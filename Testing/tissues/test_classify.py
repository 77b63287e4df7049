import numpy as np
import pytest
from scipy import ndimage

from classicseg import InputError, Volume, read_volume, segment_tissues
from classicseg.imageops.resample import labels_on_grid
from Testing.support import scans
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


def test_a_stripped_t2_brain_is_refused():
    array = small_stripped().array
    t2 = np.interp(array, [35, 85, 112], [200, 110, 75]) * (array > 0)
    with pytest.raises(InputError, match="needs a T1-weighted"):
        segment_tissues(small_head().with_array(t2))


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
