"""NIfTI and Analyze lie where Slicer puts them, and results overlay their input in every reader."""

import struct
from itertools import product
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from classicseg import InputError, read_volume, write_volume
from Testing.support.jobs import IMAGE, JOBS
from Testing.support.phantoms import oblique

VOXELS = np.random.default_rng(0).integers(0, 200, (4, 5, 6)).astype(np.int16)
QFORM = oblique(1)
SFORMS = {
    "same": QFORM,
    "other": oblique(2),
    "sheared": oblique(2) @ (np.eye(4) + 0.3 * np.eye(4, k=1)),
    "scaled": oblique(2) @ np.diag([1.1, 1.1, 1.1, 1]),
}


def saved(path, codes, sform=SFORMS["other"], kind=nibabel.Nifti1Image, unit="mm", array=VOXELS):
    image = kind(array.T, None)
    image.set_sform(sform, codes[1])
    image.set_qform(QFORM, codes[0])
    image.header.set_zooms(np.linalg.norm(QFORM[:3, :3], axis=0))
    image.header.set_xyzt_units(unit, "sec")
    nibabel.save(image, path)
    return path


def in_itk(path):
    sitk.WriteImage(sitk.ReadImage(path), copy := path.with_name("itk.nrrd"))
    return read_volume(copy)


def assert_same_forms(first, second):
    first, second = (nibabel.load(path).header for path in (first, second))
    assert first.get_best_affine() == pytest.approx(second.get_best_affine(), abs=1e-4)
    for name in ("qform_code", "sform_code", "quatern_b", "qoffset_x", "srow_y"):
        assert first[name] == pytest.approx(second[name], abs=1e-4)
    assert first.get_xyzt_units()[0] == second.get_xyzt_units()[0]


@pytest.mark.parametrize("name", SFORMS)
def test_any_two_forms_are_placed_as_in_itk_and_written_back(tmp_path, name):
    for codes in product((0, 1, 2), (0, 1, 2, 4)):
        found = read_volume(path := saved(tmp_path / "a.nii", codes, SFORMS[name]))
        if name == "sheared" and codes[1] and not codes[0]:
            assert "Slicer refuses" in found.warnings[0]
            assert found.ijk_to_ras == pytest.approx(SFORMS[name], abs=1e-4)
        else:
            assert found.same_grid(in_itk(path)), codes
        elsewhere = not np.allclose(found.ijk_to_ras, nibabel.load(path).affine, atol=1e-3)
        other_space = codes[0] and codes[1] not in (1, codes[0])
        if name != "sheared" or codes[0]:
            assert bool(found.warnings) == bool(elsewhere and not other_space), codes
        write_volume(found.with_array(VOXELS > 99), tmp_path / "out.nii.gz")
        assert_same_forms(path, tmp_path / "out.nii.gz")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("unit", "factor"), [("micron", 1e-3), ("meter", 1e3), ("unknown", 1)])
def test_units_are_converted_and_kept(tmp_path, kind, unit, factor):
    found = read_volume(path := saved(tmp_path / "a.nii", (1, 4), kind=kind, unit=unit))
    assert found.ijk_to_ras[:3] == pytest.approx(factor * QFORM[:3], rel=1e-4)
    write_volume(found, tmp_path / "out.nii")
    assert_same_forms(path, tmp_path / "out.nii")


@pytest.mark.parametrize(
    "line",
    ["classes in/a.nii -o out.nii.gz", "batch classes in -o out --workers 1 --ending .nii.gz"],
)
def test_commands_keep_both_forms(run, line):
    Path("in").mkdir()
    saved("in/a.nii", (1, 4), array=IMAGE.array)
    assert run(line)[0] == 0
    (output,) = Path().rglob("*.nii.gz")
    assert_same_forms("in/a.nii", output)


@pytest.mark.parametrize("name", ["denoise", "watershed", "propagate", "grow"])
def test_methods_pass_the_header_on(tmp_path, name):
    write_volume(IMAGE, tmp_path / "a.nii")
    scan = read_volume(tmp_path / "a.nii")
    assert JOBS[name].call(scan).header == scan.header != {}


def test_a_given_spacing_replaces_the_forms_and_the_doubt_about_them(tmp_path):
    path = saved(tmp_path / "a.nii", (1, 1), SFORMS["scaled"])
    assert "two voxel sizes" in read_volume(path).warnings[0]
    found = read_volume(path, spacing=(1, 2, 3))
    write_volume(found, tmp_path / "out.nii")
    assert read_volume(tmp_path / "out.nii").same_grid(found) and not found.warnings


@pytest.mark.parametrize(
    ("codes", "size", "message"),
    [
        ((0, 0), 0, "no voxel size along y, so 1 mm"),
        ((1, 0), np.nan, "no voxel size along y, so 1 mm"),
        ((0, 1), 0, "The sform's is used"),
        ((1, 0), -1, "negative voxel size"),
    ],
)
def test_an_unusable_pixdim_is_said(tmp_path, codes, size, message):
    raw = bytearray(saved(path := tmp_path / "a.nii", codes).read_bytes())
    struct.pack_into("<f", raw, 84, size)
    path.write_bytes(raw)
    found = read_volume(path)
    assert message in found.warnings[-1]
    assert found.spacing[1] == pytest.approx(1.1 if codes[1] else 1)


@pytest.mark.parametrize("kind", [nibabel.AnalyzeImage, nibabel.Nifti1Pair, nibabel.Nifti2Pair])
@pytest.mark.parametrize("names", [("a.hdr", "a.img"), ("a.hdr.gz", "a.img.gz")])
def test_two_files_are_read_by_either_name(tmp_path, kind, names):
    header, voxels = (tmp_path / name for name in names)
    array = VOXELS.copy()
    array[0, 0, 0] = -29921  # The two bytes with which gzip starts
    nibabel.save(kind(array.T, QFORM), header)
    for path in (header, voxels):
        found = read_volume(path)
        assert np.array_equal(found.array, array)
        if kind is nibabel.AnalyzeImage:
            assert found.same_grid(in_itk(header)) and "left and right" in found.warnings[0]
        else:
            assert found.ijk_to_ras == pytest.approx(QFORM, abs=1e-4) and not found.warnings
    voxels.rename(voxels := tmp_path / "b.img")
    with pytest.raises(InputError, match="Put its .img file beside it"):
        read_volume(header)
    with pytest.raises(InputError, match="Put its .hdr file beside it"):
        read_volume(voxels)


def test_mgh_without_geometry_asks_for_its_size(tmp_path):
    write_volume(IMAGE, path := tmp_path / "a.mgh")
    path.write_bytes(path.read_bytes()[:28] + bytes(2) + path.read_bytes()[30:])
    assert "no voxel size along x, y, z" in read_volume(path).warnings[0]


@pytest.mark.parametrize(
    ("scale", "warned"),
    [((2.5, 3), True), ((1, -9), True), ((1, 0), False), ((0, 0), False), ((np.nan, 0), False)],
)
def test_spms_scale_factor_is_left_unapplied_as_by_itk_with_a_warning(tmp_path, scale, warned):
    nibabel.save(nibabel.AnalyzeImage(VOXELS.T, QFORM), path := tmp_path / "a.hdr")
    header = bytearray(path.read_bytes())
    struct.pack_into("=2f", header, 112, *scale)
    path.write_bytes(header)
    found = read_volume(path)
    assert np.array_equal(found.array, VOXELS)
    assert np.array_equal(found.array, sitk.GetArrayFromImage(sitk.ReadImage(path)))
    assert any("SPM's scale factor" in warning for warning in found.warnings) == warned
