import numpy as np
import pytest

from classicseg import InputError, Segment, Segmentation, Volume, compare, measure_volumes
from classicseg.measure.volumes import fitting_unit, grey_statistics
from Testing.support.phantoms import oblique
from Testing.support.scans import restored


def labelled(array, matrix=None):
    volume = Volume(array, np.eye(4) if matrix is None else matrix)
    return Segmentation(volume, tuple(Segment.numbered(int(v)) for v in np.unique(array) if v))


def box(shift=0):
    array = np.zeros((20, 20, 20), np.uint8)
    array[5:15, 5:15, 5 + shift : 15 + shift] = 7
    return array


def test_volumes_are_in_world_space_and_flag_the_border():
    array = box()
    array[0, 0, :3] = 2
    edge, inner = measure_volumes(labelled(array, oblique(spacing=(1, 2, 3))))
    assert (edge.label, edge.voxels, edge.touches_border) == (2, 3, True)
    assert (inner.volume_ml, inner.touches_border) == (pytest.approx(6), False)


@pytest.mark.parametrize(("size", "unit"), [(2, "mL"), (0.15, "mm³"), (0.001, "µm³")])
def test_the_unit_fits_the_structure(size, unit):
    assert fitting_unit(measure_volumes(labelled(box(), np.diag([size] * 3 + [1]))))[0] == unit


def test_grey_statistics_survive_a_large_offset():
    image = 1e9 + np.random.default_rng(0).normal(0, 2, (20, 20, 20))
    inside = image[box() > 0]
    (found,) = grey_statistics(labelled(box()), Volume(image))
    assert found == pytest.approx((inside.mean(), inside.std()), abs=1e-5)


def test_a_shifted_box_has_the_known_overlap_and_border_error():
    matrix = np.diag([0.5, 1, 1, 1])
    reference = labelled(box(2), matrix)
    other_order = Segmentation(restored(reference.labels), reference.segments)
    (found,) = compare(labelled(box(), matrix), other_order)
    assert (found.dice, found.volume_error_percent) == pytest.approx((0.8, 0))
    assert found.max_border_error_mm == pytest.approx(1)
    assert 0.2 < found.mean_border_error_mm < 0.5


def test_the_papers_indices_in_one_slice_tolerate_one_pixel():
    reference = box() * (np.arange(20) == 9)[:, None, None]
    for shift, labelling in ((1, 0), (3, 40)):
        (found,) = compare(labelled(np.roll(reference, shift, axis=2)), labelled(reference))
        assert (found.labelling_error_percent, found.max_border_error_mm) == (labelling, shift)
    (found,) = compare(labelled(reference | np.roll(reference, 1, axis=2)), labelled(reference))
    assert (found.volume_error_percent, found.mean_border_error_mm) == pytest.approx((10, 10 / 38))


def test_a_reference_beyond_the_grid_still_counts():
    (found,) = compare(labelled(box()[:10]), labelled(box()))
    assert (found.dice, found.volume_error_percent) == pytest.approx((2 / 3, -50))
    assert found.max_border_error_mm == pytest.approx(5)


def test_a_label_on_one_side_only_scores_zero():
    missing, extra = compare(labelled(box() * 2), labelled(box()))
    assert (missing.label, missing.dice, missing.volume_error_percent) == (7, 0, -100)
    assert (extra.label, extra.dice, extra.mean_border_error_mm) == (14, 0, None)


def test_an_empty_reference_is_refused():
    with pytest.raises(InputError, match="reference is empty"):
        compare(labelled(box()), labelled(0 * box()))


def is_cut(mask, spacing=(1, 1, 1)):
    (found,) = measure_volumes(labelled(mask.astype(np.uint8), oblique(spacing=spacing)))
    return found.touches_border


def ellipsoid(*radii):
    places = np.ogrid[tuple(slice(-radius - 2, radius + 3) for radius in radii)]
    return sum((place / radius) ** 2 for place, radius in zip(places, radii, strict=True)) <= 1


@pytest.mark.parametrize("radii", [(6, 6, 6), (40, 5, 5), (5, 20, 20)])
@pytest.mark.parametrize("share", [0.1, 0.5])
@pytest.mark.parametrize("size", [0.001, 2])
def test_a_structure_that_loses_a_tenth_or_a_half_is_cut_on_any_side(radii, share, size):
    whole = ellipsoid(*radii)
    rest = whole[np.searchsorted(whole.sum(axis=(1, 2)).cumsum(), share * whole.sum()) :]
    assert not is_cut(whole, [size] * 3)
    for axis in range(3):
        for turned in (rest, rest[::-1]):
            assert is_cut(np.moveaxis(turned, 0, axis), [size] * 3)


@pytest.mark.parametrize("thickness", [1, 3])
def test_a_brain_is_cut_by_the_view_but_not_where_its_stem_leaves(thickness):
    brain = np.pad(ellipsoid(30, 42, 34), [(12, 0), (0, 0), (0, 0)])  # In voxels of 2 mm
    brain[:20, 40:49, 32:41] = True
    spacing = 2, 2, 2 * thickness
    assert not is_cut(brain[::thickness], spacing)
    assert is_cut(brain[24::thickness], spacing)


@pytest.mark.parametrize("thickness", [0.001, 1000])
def test_a_single_slice_is_judged_in_its_plane(thickness):
    disc = ellipsoid(40, 40)[None]
    assert not is_cut(disc[:, 2:], (1, 1, thickness))
    assert is_cut(disc[:, 14:], (1, 1, thickness))
