import numpy as np
import pytest
from scipy import ndimage

from classicseg import ClassParameters, InputError, Volume, find_classes, read_volume
from classicseg.imageops.resample import labels_on_grid
from classicseg.robust.bias_field import gram
from Testing.support import hard, scans
from Testing.support.phantoms import blocks, dice, rician


@pytest.fixture(scope="module")
def head():
    volume = hard.in_voxels_of(scans.head(), 2, 2, 2)
    return volume, find_classes(volume)


@pytest.mark.parametrize(
    ("change", "least"),
    [
        (hard.float_0_to_1, 0.99),
        (hard.int16_below_0, 0.99),
        (hard.permuted, 0.99),
        (hard.padded, 0.99),
        (hard.spikes, 0.99),
        (hard.nan_in_a_corner, 0.99),
        (hard.shaded, 0.93),
        (lambda volume: volume.with_array(rician(volume.array, 2)), 0.9),
    ],
)
def test_a_head_keeps_its_classes(head, change, least):
    volume, clean = head
    result = find_classes(change(volume))
    assert len(result.levels) == len(clean.levels) == 4
    found = labels_on_grid(result.labels, volume)
    assert min(dice(found == value, clean.labels.array == value) for value in (2, 3, 4)) > least


def test_a_range_of_a_heads_slices_is_labelled_alone_and_as_in_the_whole(head):
    volume, clean = head
    found = find_classes(volume, ClassParameters(first_slice=35, last_slice=60)).labels.array
    assert not found[:35].any() and not found[61:].any()
    assert dice(found[35:61] == 4, clean.labels.array[35:61] == 4) > 0.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("side", [1, -1])
def test_dim_and_bright_nuclei_of_few_photons_are_whole_and_without_speckle(seed, side):
    k, j, i = np.ogrid[:20, :72, :72]
    balls = [
        (2 * (k - 10)) ** 2 + (j - row) ** 2 + (i - column) ** 2 < 8**2
        for row, column in ((18, 18), (18, 52), (52, 18), (52, 52))
    ]
    light = sum(height * ball for height, ball in zip((10, 16, 26, 45), balls, strict=True))
    photons = np.random.default_rng(seed).poisson(4 + ndimage.gaussian_filter(light * 1.0, 1.2))
    result = find_classes(Volume(side * photons.astype("i2"), np.diag([1e-3, 1e-3, 2e-3, 1])))
    assert len(result.segments) == 2
    pieces, count = ndimage.label(result.labels.array == (2 if side > 0 else 1))
    assert count == 4
    assert min(dice(pieces == pieces[ball].max(), ball) for ball in balls) > 0.75


def test_a_setting_of_the_papers_method_selects_it():
    volume, _ = blocks()
    chosen, named = (
        find_classes(volume, ClassParameters(window=7, estimation=name))
        for name in ("auto", "triplets")
    )
    assert np.array_equal(chosen.spreads, named.spreads, equal_nan=True)
    with pytest.raises(InputError, match="window is a setting of the estimation by triplets"):
        ClassParameters(window=7, estimation="pooled")


def test_the_gram_matrix_is_the_plain_product():
    rows = np.random.default_rng(0).normal(size=(150, 7))
    assert gram(rows) == pytest.approx(rows.T @ rows)


def test_white_and_grey_matter_each_have_a_class_as_in_the_papers_table_2(data):
    found = find_classes(read_volume(data / "miccai2012" / "1013_SS.nii.gz")).labels.array
    truth = read_volume(data / "miccai2012" / "1013_classified.nii.gz").array
    assert np.mean(found[truth == 3] == 4) > 0.924
    assert np.mean(found[truth == 2] == 3) > 0.845


def test_the_glow_of_an_embryo_is_not_taken_for_a_head(data):
    result = find_classes(read_volume(data / "nuclei" / "emb2_t401_image.tif"))
    truth = read_volume(data / "nuclei" / "emb2_t401_labels.tif").array > 0
    assert len(result.segments) == 2
    assert dice(result.labels.array == 2, truth) > 0.8


def test_an_uneven_background_is_not_taken_for_objects(data):
    stack = read_volume(data / "nuclei" / "emb1_t051_image.tif")
    clean, found = (find_classes(one).labels.array for one in (stack, hard.shaded(stack)))
    assert found.max() == 2
    assert dice(found == 2, clean == 2) > 0.9
