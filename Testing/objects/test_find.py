import numpy as np
import pytest
from scipy import ndimage

from classicseg import Cancelled, InputError, ObjectParameters, Volume, find_objects, read_volume
from Testing.objects.nuclei import KINDS, nuclei, scores
from Testing.support import hard

IMAGE, TRUTH = nuclei()


def labels(image, **settings):
    return find_objects(image, ObjectParameters(**settings)).labels.array


@pytest.mark.parametrize("kind", KINDS)
def test_phantoms_of_every_kind_are_counted_and_outlined(kind):
    image, truth = nuclei(**KINDS[kind], seed=1)
    dice, f1 = scores(labels(image), truth)
    assert dice > 0.92 and f1 >= 0.95


@pytest.mark.parametrize("seed", [11, 13])
def test_the_rim_round_a_nucleolus_is_not_taken_for_the_size(seed):
    image, _ = nuclei(**KINDS["one slice, nucleoli"], seed=seed)
    assert find_objects(image).diameter == pytest.approx(0.024, rel=0.1)


def test_the_table_matches_the_labels_in_world_space():
    image = hard.tilted(hard.permuted(Volume(IMAGE.array[:, :, 20:], IMAGE.ijk_to_ras)))
    result = find_objects(image)
    found, table = result.labels.array, result.table()
    rim = np.pad(np.zeros(np.subtract(found.shape, 2), bool), 1, constant_values=True)
    assert [one.label for one in result.objects] == np.unique(found)[1:].tolist()
    for row, one in enumerate(result.objects):
        own = found == one.label
        centre = image.to_ras(np.argwhere(own).mean(axis=0))
        assert one.centre_ras_mm == pytest.approx(centre)
        assert one.mean_intensity == pytest.approx(image.array[own].mean(), rel=1e-5)
        assert one.touches_border == (own & rim).any() and one.area_mm2 is None
        assert table["Volume (µm³)"][row] == pytest.approx(2 * own.sum())
        assert table["Centre A (µm)"][row] == pytest.approx(1000 * centre[1])
    assert 0 < result.summary()["Objects at the edge"] < len(result.objects)
    assert result.diameter == pytest.approx(0.014, rel=0.1) and not result.warnings


@pytest.mark.parametrize("axis", range(3))
def test_a_single_slice_has_areas_and_only_its_sides_are_edges(axis):
    image, truth = nuclei(5, (1, 80, 80))
    result = find_objects(Volume(np.moveaxis(image.array, 0, axis), np.diag([0.5, 0.5, 0.5, 1])))
    assert sum(result.table()["Area (mm²)"]) == pytest.approx((truth > 0).sum() / 4, rel=0.06)
    assert [one.touches_border for one in result.objects] == [False] * 5


@pytest.mark.parametrize("shape", [(16, 60, 60), (1, 200, 200)])
@pytest.mark.parametrize("kind", ["white", "smooth", "photons", "spikes", "clipped"])
def test_noise_holds_no_objects(kind, shape):
    rng = np.random.default_rng(0)
    white = rng.normal(100, 5, shape)
    array = {
        "white": white,
        "smooth": ndimage.gaussian_filter(white, 2, mode="wrap"),
        "photons": rng.poisson(0.1, shape),
        "spikes": hard.spikes(Volume(white)).array,
        "clipped": np.maximum(white - 105, 0),
    }[kind]
    result = find_objects(Volume(array))
    assert not result.labels.array.any() and result.objects == result.segments == ()
    assert "No objects were found" in result.warnings[0] and result.summary()["Objects"] == 0


def test_a_binary_image_is_split_and_keeps_its_outlines():
    _, truth = nuclei(**KINDS["touching"])
    dice, f1 = scores(labels(IMAGE.with_array(truth > 0)), truth)
    assert dice > 0.98 and f1 > 0.95


def test_zeroed_corners_have_no_edge():
    j, i = np.ogrid[-40:40, -40:40]
    dice, f1 = scores(labels(IMAGE.with_array(IMAGE.array * (np.hypot(j, i) < 44))), TRUTH)
    assert dice > 0.96 and f1 == 1


def test_each_setting_does_what_it_says():
    crowd, truth = nuclei(**KINDS["touching"])
    assert labels(crowd, split=False).max() < truth.max() / 2
    dirty, _ = nuclei(debris=10)
    result = find_objects(dirty)
    assert len(result.objects) == 12
    assert labels(dirty, least_volume=0).max() == 12 + result.dropped > 15
    assert (labels(IMAGE, threshold=0.8) > 0).sum() < 0.8 * (TRUTH > 0).sum()
    assert find_objects(IMAGE, ObjectParameters(diameter=0.016)).diameter == 0.016
    assert scores(labels(IMAGE, diameter=0.016), TRUTH)[1] == 1
    inverted = IMAGE.with_array(-IMAGE.array)
    assert np.array_equal(labels(inverted, dark=True), labels(IMAGE))
    assert "may be darker" in find_objects(inverted).warnings[0]


def test_a_mask_on_another_grid_limits_the_search_and_its_side_is_an_edge():
    inside = np.indices(TRUTH.shape).sum(axis=0) < 90
    result = find_objects(IMAGE, mask=hard.permuted(hard.padded(IMAGE.with_array(inside))))
    found = result.labels.array
    assert not found[~inside].any() and scores(found, TRUTH * inside)[0] > 0.95
    cut = set(found[ndimage.binary_dilation(~inside)]) - {0}
    assert cut and cut == {one.label for one in result.objects if one.touches_border}


def test_refusals_and_cancelling():
    with pytest.raises(InputError, match=r"12 micrometres are 0\.012"):
        labels(IMAGE, diameter=14)
    with pytest.raises(InputError, match="too small to hold objects"):
        labels(Volume(IMAGE.array[:1, :1]))

    def stop(fraction, step):
        if fraction > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        find_objects(IMAGE, progress=stop)


def test_an_embryo_that_no_constant_was_chosen_on(data):
    image, truth = (read_volume(data / f"nuclei/emb2_t251_{n}.tif") for n in ("image", "labels"))
    dice, f1 = scores(labels(image), truth.array)
    assert dice > 0.8 and f1 == 1
