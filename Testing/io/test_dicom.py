import numpy as np
import pytest

from classicseg import InputError, read_volume
from Testing.support.dicom import write_series

VOXELS = np.random.default_rng(0).integers(-500, 500, (6, 8, 9)).astype(np.int16)


@pytest.mark.parametrize("tilt", [0, 0.5])
def test_slices_are_placed_by_position_among_strays_and_copies(tmp_path, tilt):
    paths = write_series(tmp_path, VOXELS, tilt=tilt)
    (tmp_path / "README.txt").write_text("stray")
    (tmp_path / "copy").write_bytes(paths[2].read_bytes())
    found = read_volume(tmp_path)
    assert np.array_equal(found.array, VOXELS + 1)
    assert found.to_ras([5, 4, 2]) == pytest.approx([-11, -(23 + 5 * tilt), 10])


def test_several_series_are_listed_and_one_can_be_chosen(tmp_path):
    write_series(tmp_path, VOXELS, 1)
    write_series(tmp_path, VOXELS, 2)
    with pytest.raises(InputError, match=r"(?s)2 DICOM series.*--series.*Scan 1, 6 files.*Scan 2"):
        read_volume(tmp_path)
    assert np.array_equal(read_volume(tmp_path, series=2).array, VOXELS + 2)


def test_a_missing_slice_is_named(tmp_path):
    paths = write_series(tmp_path, VOXELS)
    paths[3].unlink()
    with pytest.raises(InputError, match=f"4 mm between {paths[2].name} and {paths[4].name}"):
        read_volume(tmp_path)


def test_a_real_series_lies_on_the_grid_of_its_reference_mask(data):
    found = read_volume(data / "dicom" / "philips_t1")
    assert found.same_grid(read_volume(data / "dicom" / "philips_t1_mask.nii.gz"))
