import gzip
import struct

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile

from classicseg import (
    ClassicSegError,
    InputError,
    Segment,
    Segmentation,
    Volume,
    read_segmentation,
    read_volume,
    write_segmentation,
    write_volume,
)
from classicseg.core.segments import CSF
from classicseg.io import write
from Testing.support.phantoms import oblique

VOXELS = np.random.default_rng(0).integers(0, 200, (5, 16, 17)).astype(np.uint8)
ENDINGS = [".nrrd", ".nii", ".nii.gz", ".mha", ".mgz", ".mgh", ".tif"]


@pytest.mark.parametrize("ending", [*ENDINGS, ".NII.GZ", ".Nii.gz", ".NRRD"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "f4"])
def test_a_volume_comes_back_as_written(tmp_path, ending, dtype):
    volume = Volume(VOXELS.astype(dtype), oblique(len(ending)))
    path = tmp_path / f"tête 脳{ending}"
    write_volume(volume, path)
    back = read_volume(path)
    assert np.array_equal(back.array, VOXELS)
    assert back.spacing == pytest.approx(volume.spacing)
    assert ending == ".tif" or back.same_grid(volume)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("seed", range(6))
def test_other_readers_agree_on_nifti_and_mgz(tmp_path, seed):
    matrix = oblique(seed) @ np.diag([(-1) ** seed, 1, 1, 1]) if seed else np.diag([-1.0, -1, 1, 1])
    for name in ("a.mgz", "a.nii.gz"):
        write_volume(Volume(VOXELS, matrix), tmp_path / name)
        theirs = nibabel.load(tmp_path / name)
        assert np.array_equal(np.asarray(theirs.dataobj).T, VOXELS)
        assert theirs.affine == pytest.approx(matrix, abs=1e-4)
    assert theirs.get_qform() == pytest.approx(matrix, abs=1e-4)
    sitk.WriteImage(sitk.ReadImage(tmp_path / "a.nii.gz"), tmp_path / "a.nrrd")
    assert read_volume(tmp_path / "a.nrrd").ijk_to_ras == pytest.approx(matrix, abs=1e-4)


@pytest.mark.parametrize("codes", [(0, 0), (1, 0), (0, 2), (1, 1), (1, 4)])
def test_nifti_geometry_is_chosen_as_in_itk(tmp_path, codes):
    image = nibabel.Nifti1Image(VOXELS.T, None)
    image.set_sform(oblique(1), codes[1])
    image.set_qform(oblique(2), codes[0])
    nibabel.save(image, tmp_path / "a.nii")
    sitk.WriteImage(sitk.ReadImage(tmp_path / "a.nii"), tmp_path / "a.nrrd")
    assert read_volume(tmp_path / "a.nii").same_grid(read_volume(tmp_path / "a.nrrd"))


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_scaling_nan_shear_and_byte_order(tmp_path, kind):
    matrix = np.eye(4)
    matrix[1, 2] = 0.3
    values = VOXELS.astype(">f4")
    values[0, 0, 0] = np.nan
    image = kind(values.T[..., None], matrix, kind.header_class(endianness=">"))
    image.header.set_slope_inter(2, -10)
    nibabel.save(image, tmp_path / "a.nii")
    found = read_volume(tmp_path / "a.nii")
    assert np.array_equal(found.array, 2 * values - 10, equal_nan=True)
    assert found.ijk_to_ras == pytest.approx(matrix)


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd"])
def test_frames_and_channels_must_be_chosen_unless_grey(tmp_path, ending):
    path = tmp_path / f"a{ending}"
    sitk.WriteImage(sitk.GetImageFromArray(np.stack([VOXELS, VOXELS + 1]), isVector=False), path)
    with pytest.raises(InputError, match="4D image with 2 frames. Choose one with --frame"):
        read_volume(path)
    with pytest.raises(InputError, match="no frame 2"):
        read_volume(path, frame=2)
    assert np.array_equal(read_volume(path, frame=1).array, VOXELS + 1)

    sitk.WriteImage(sitk.GetImageFromArray(np.stack([VOXELS] * 3, -1), isVector=True), path)
    assert np.array_equal(read_volume(path).array, VOXELS)
    sitk.WriteImage(
        sitk.GetImageFromArray(VOXELS[..., None] + np.uint8([0, 1, 2]), isVector=True), path
    )
    with pytest.raises(InputError, match="--channel"):
        read_volume(path)
    assert np.array_equal(read_volume(path, channel=2).array, VOXELS + 2)


@pytest.mark.parametrize("layout", [{"imagej": True}, {"ome": True, "bigtiff": True}])
def test_tiff_calibration_and_channels_are_read(tmp_path, layout):
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3}
    notes = sizes if "ome" in layout else {"unit": "micron", "spacing": 3}
    stack = np.stack([VOXELS, VOXELS + 1], axis=1)
    tifffile.imwrite(
        tmp_path / "a.tif", stack, resolution=(4, 2), metadata={"axes": "ZCYX", **notes}, **layout
    )
    found = read_volume(tmp_path / "a.tif", channel=1)
    assert np.array_equal(found.array, VOXELS + 1)
    assert found.spacing == pytest.approx([0.003, 0.0005, 0.00025])
    assert not found.warnings


def test_imagej_readers_get_the_calibration_of_a_written_tiff(tmp_path):
    write_volume(Volume(VOXELS, np.diag([5e-4, 5e-4, 2e-3, 1])), tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert np.array_equal(file.asarray(), VOXELS)
        assert (file.imagej_metadata["unit"], file.imagej_metadata["spacing"]) == ("micron", 2)
        assert file.pages[0].resolution == pytest.approx((2, 2))


def test_numbered_slices_are_in_natural_order_and_ask_for_their_size(tmp_path):
    stack = np.concatenate([VOXELS, VOXELS + 1, VOXELS + 2])
    for number, plane in enumerate(stack, 1):
        sitk.WriteImage(sitk.GetImageFromArray(plane), tmp_path / f"day3_{number}.png")
    (tmp_path / "notes.txt").write_text("stray")
    found = read_volume(tmp_path)
    assert np.array_equal(found.array, stack)
    assert "--spacing" in found.warnings[0]
    given = read_volume(tmp_path, spacing=(1, 2, 3))
    assert (given.spacing.tolist(), given.warnings) == ([3, 2, 1], ())
    (tmp_path / "day3_7.png").unlink()
    with pytest.raises(InputError, match="missing .* between day3_6.png and day3_8.png"):
        read_volume(tmp_path)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("share", [0, 0.05, 0.7])
def test_a_truncated_file_is_refused(tmp_path, ending, share):
    path = tmp_path / f"a{ending}"
    write_volume(Volume(VOXELS), path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="truncated|damaged"):
        read_volume(path)


def test_a_header_that_claims_a_huge_size_is_refused_with_the_limit(tmp_path):
    write_volume(Volume(VOXELS), tmp_path / "a.nii")
    raw = bytearray((tmp_path / "a.nii").read_bytes())
    struct.pack_into("<3h", raw, 42, 30000, 30000, 30000)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(raw))
    (tmp_path / "a.nrrd").write_text(
        "NRRD0004\ntype: float\ndimension: 3\nsizes: 9000 9000 9000\nendian: little\nencoding: raw\n\n"
    )
    for name in ("a.nii.gz", "a.nrrd"):
        with pytest.raises(InputError, match="too large.*1,073,741,824"):
            read_volume(tmp_path / name)


def test_what_is_not_an_image_is_named(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_volume(tmp_path / "a.nii")
    (tmp_path / "a.txt").write_text("text")
    with pytest.raises(InputError, match="not in a known image format"):
        read_volume(tmp_path / "a.txt")
    with pytest.raises(InputError, match="no DICOM files and no numbered slices"):
        read_volume(tmp_path)


def test_seg_nrrd_keeps_names_colours_and_terminology(tmp_path):
    segments = (CSF, Segment(9, "Noyau caudé", (0.5, 0.25, 1.0)))
    labels = Volume(np.uint8([0, 1, 9])[VOXELS % 3], oblique())
    write_segmentation(Segmentation(labels, segments), tmp_path / "a.seg.nrrd")
    back = read_segmentation(tmp_path / "a.seg.nrrd")
    assert np.array_equal(back.labels.array, labels.array)
    assert back.segments[1] == segments[1]
    assert back.segments[0].terminology == CSF.terminology


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(28, "No space left"), ClassicSegError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(
    tmp_path, monkeypatch, fault, raised
):
    def half_write(path, volume):
        path.write_bytes(b"half")
        raise fault

    path = tmp_path / "a.nii"
    path.write_bytes(b"earlier")
    monkeypatch.setitem(write._WRITERS, ".nii", half_write)
    with pytest.raises(raised):
        write_volume(Volume(VOXELS), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]
