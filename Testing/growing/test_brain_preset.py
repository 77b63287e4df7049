import json

import numpy as np
import pytest

from classicseg import GrowParameters, InputError, Volume, grow_array, grow_regions
from classicseg.cli import main
from classicseg.growing import brain_preset
from classicseg.imageops.resample import labels_on_grid
from classicseg.io import read_segmentation, write_volume
from Testing.support import scans
from Testing.support.phantoms import blocks, dice

PRESET = GrowParameters(preset="brain")


@pytest.fixture(scope="module")
def grown():
    return grow_regions(scans.small_head(), PRESET)


@pytest.fixture(scope="module")
def fitted():
    return brain_preset._t1_head(scans.small_head(), lambda *_: None)


@pytest.fixture
def grow_with(fitted, monkeypatch):
    """Grows in the small head, whose atlas is fitted only once."""
    monkeypatch.setattr(brain_preset, "_t1_head", lambda *_: fitted)
    return lambda mask=None, **numbers: grow_regions(
        scans.small_head(), GrowParameters(preset="brain", **numbers), mask=mask
    )


def test_the_result_is_the_brain_with_its_ventricles(grown):
    assert [(one.value, one.name) for one in grown.segments] == [(1, "Brain")]
    inside = scans.WHITE_MATTER + scans.GREY_MATTER + scans.VENTRICLES
    assert set(scans.at(grown.labels, inside)) == {1}
    assert set(scans.at(grown.labels, scans.NOT_BRAIN)) == {0}
    assert dice(grown.labels.array > 0, scans.small_brain_result().labels.array > 0) > 0.97
    assert grown.warnings == ()
    assert 35 < grown.grey_range[0] < grown.grey_range[1] < 85  # CSF and grey matter


def test_the_command_finds_the_same_in_another_storage_and_scale(grown, tmp_path, capsys):
    head, image, output = scans.small_head(), tmp_path / "in.nrrd", tmp_path / "out.seg.nrrd"
    write_volume(scans.restored(head.with_array(head.array * 16)), image)
    assert main(["grow", str(image), "-o", str(output), "--preset", "brain", "--json"]) == 0
    numbers = json.loads(capsys.readouterr().out)
    assert numbers["grey_range"] == pytest.approx(np.multiply(grown.grey_range, 16), rel=0.01)
    found = labels_on_grid(read_segmentation(output).labels, head)
    assert dice(found == 1, grown.labels.array == 1) > 0.999


def test_given_levels_win_and_a_poor_result_is_warned_of(grown, grow_with):
    white = grow_with(darkest=100, brightest=105, tolerance=1, seed_margin=0)
    assert (white.grey_range, white.tolerance) == ((100, 105), 1)
    assert white.labels.array.sum() < 0.9 * grown.labels.array.sum()
    assert "lacks" in white.warnings[0]


def test_one_given_level_leaves_the_other_to_the_scan_and_a_mask_limits(grown, grow_with):
    half = np.zeros(grown.labels.shape, np.uint8)
    half[..., :45] = 1
    result = grow_with(grown.labels.with_array(half), darkest=50)
    assert result.grey_range == (50, grown.grey_range[1])
    assert dice(result.labels.array > 0, grown.labels.array * half > 0) > 0.98
    assert not result.labels.array[..., 45:].any()


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ({"darkest": 200}, "give both"),
        ({"darkest": 2000, "brightest": 3000}, "holds no level"),
        ({"darkest": -20, "brightest": -10}, "holds no level"),
        ({"least_seed": 10**7}, "No seed"),
        ({"darkest": 100, "brightest": 150, "seed_margin": 10}, "No seed"),
    ],
)
def test_numbers_that_leave_no_brain_are_refused(grow_with, numbers, message):
    with pytest.raises(InputError, match=message):
        grow_with(**numbers)


def test_of_a_zone_that_has_leaked_only_the_inside_is_picked():
    zones = np.array([1, 1, 1, 0, 2, 2, 3])
    inside, outside = np.isin(range(7), (2, 3, 4)), np.isin(range(7), (0,))
    assert brain_preset._picked(zones, inside, outside).tolist() == [0, 0, 1, 0, 1, 1, 0]


def test_a_stripped_brain_in_thick_slices_is_kept_with_a_warning():
    stripped = scans.regridded(scans.small_stripped(), (36, 108, 90))
    result = grow_regions(stripped, PRESET)
    assert dice(result.labels.array > 0, stripped.array > 10) > 0.96
    assert any(one.startswith("Slices of 5 mm") for one in result.warnings)


def test_what_the_preset_cannot_serve_is_refused_by_name():
    with pytest.raises(InputError, match="looks like T2"):
        grow_regions(scans.small_t2(), PRESET)
    with pytest.raises(InputError, match="needs a human head"):
        grow_regions(Volume(scans.small_head().array, np.diag([0.2, 0.2, 0.2, 1])), PRESET)
    image, truth = blocks()
    with pytest.raises(InputError, match="its own seeds"):
        grow_regions(image, PRESET, seeds=image.with_array(truth))
    with pytest.raises(InputError, match="voxel size"):
        grow_array(image.array, PRESET)
