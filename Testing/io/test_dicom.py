import struct
import subprocess
import sys

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

from classicseg import InputError, read_volume, write_volume
from Testing.support.dicom import dataset, enhanced, image, save, write_series, write_slices
from Testing.support.phantoms import oblique
from Testing.support.scans import REPOSITORY

GRID = np.diag([-1.2, -0.8, 2, 1])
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


def assert_whole(found, voxels=VOXELS, warnings=0):
    assert np.array_equal(found.array, voxels) and found.ijk_to_ras == pytest.approx(GRID)
    assert len(found.warnings) == warnings, found.warnings


@pytest.mark.parametrize("seed", range(4))
def test_enhanced_frames_in_any_order_get_their_own_place_echo_and_rescale(tmp_path, seed):
    random = np.random.default_rng(seed)
    stored = np.concatenate([VOXELS, VOXELS + 7])
    slopes = random.choice([1, 3, 0.5 if seed % 2 else 2], 12)
    order = random.permutation(12)
    columns = (2 * (order % 6), slopes[order], 10 + 20 * (order // 6))
    path = save(tmp_path / "a.dcm", enhanced(stored[order], *(c.tolist() for c in columns)))
    with pytest.raises(InputError, match="2 frames. Choose one with --frame"):
        read_volume(path)
    for frame, expected in enumerate(np.split(stored * slopes[:, None, None] - 5, 2)):
        assert_whole(read_volume(path, frame=frame), expected)


def test_interleaved_frames_are_sorted_and_a_missing_one_is_named(tmp_path):
    order = np.array([0, 2, 4, 1, 3, 5])
    path = save(tmp_path / "a.dcm", enhanced(VOXELS[order], (2 * order).tolist()))
    assert_whole(read_volume(path), VOXELS - 5)
    save(path, enhanced(VOXELS[:4], [0, 2, 4, 8]))
    with pytest.raises(InputError, match="4 mm between image 3 of a.dcm and image 4"):
        read_volume(path)


def test_one_enhanced_file_for_each_time_point(tmp_path):
    for time, name in enumerate("cadb"):
        save(tmp_path / name, enhanced(VOXELS + time, range(0, 12, 2), InstanceNumber=time + 1))
    for time in range(4):
        assert_whole(read_volume(tmp_path, frame=time), VOXELS + time - 5)


def test_echoes_are_not_mixed_whatever_their_instance_numbers(tmp_path):
    for k, plane in enumerate(VOXELS):
        for echo in (0, 1):
            own = {"EchoTime": 5 + echo, "InstanceNumber": 2 * k + (echo + k) % 2}
            data = image(plane + echo, ImagePositionPatient=[0, 0, 2 * k], **own)
            save(tmp_path / f"{k}_{echo}", data)
    assert_whole(read_volume(tmp_path, frame=1), VOXELS + 1)


def test_an_older_multi_frame_file_is_stacked_by_its_steps_or_is_a_film(tmp_path):
    path = tmp_path / "a.dcm"
    for steps in ({"SpacingBetweenSlices": 2}, {"GridFrameOffsetVector": list(range(0, 12, 2))}):
        assert_whole(read_volume(save(path, image(VOXELS, NumberOfFrames=6, **steps))))
    found = read_volume(save(path, image(VOXELS, NumberOfFrames=6)))
    assert np.array_equal(found.array, VOXELS) and "no voxel size along z" in found.warnings[-1]
    save(path, image(VOXELS, NumberOfFrames=6, FrameIncrementPointer=0x00181063))
    assert np.array_equal(read_volume(path, frame=4).array, VOXELS[4:5])


def csa(**entries):
    raw = b"SV10\4\3\2\1" + struct.pack("<2I", len(entries), 77)
    for name, values in entries.items():
        raw += struct.pack("<64si4s3i", name.encode(), len(values), b"FD", 0, len(values), 77)
        for text in (f"{value}\0".encode() for value in values):
            raw += struct.pack("<4i", len(text), len(text), 77, len(text))
            raw += text + bytes(-len(text) % 4)
    return raw


@pytest.mark.parametrize("direction", [1, -1])
def test_a_mosaic_is_unpacked_or_named(tmp_path, direction):
    tiles = np.concatenate([VOXELS, 0 * VOXELS[:3]]).reshape(3, 3, 8, 9)
    data = image(
        tiles.swapaxes(1, 2).reshape(24, 27),
        ImageType=["ORIGINAL", "PRIMARY", "MOSAIC"],
        ImagePositionPatient=[-10.8, -6.4, 0],
        SpacingBetweenSlices=2,
    )
    with pytest.raises(InputError, match="Siemens mosaic"):
        read_volume(save(tmp_path / "a.dcm", data))
    private = csa(NumberOfImagesInMosaic=[6], SliceNormalVector=[0.0, 0.0, direction])
    data.private_block(0x29, "SIEMENS CSA HEADER", create=True).add_new(0x10, "OB", private)
    found = read_volume(save(tmp_path / "a.dcm", data))
    assert np.array_equal(found.array, VOXELS[::direction])
    assert found.to_ras([5 * (direction > 0), 1, 1]) == pytest.approx([-1.2, -0.8, 10 * direction])


@pytest.mark.parametrize("name", ["DIRFILE", "DICOMDIR", "PS_0001"])
def test_the_series_is_found_past_an_index_or_a_report(tmp_path, name):
    write_slices(tmp_path / "S2010", VOXELS)
    report = dataset(SOPClassUID=pydicom.uid.BasicTextSRStorage, SeriesInstanceUID="1.2.3.1")
    path = save(tmp_path / name, report)
    assert_whole(read_volume(tmp_path))
    if name == "PS_0001":
        with pytest.raises(InputError, match="holds no image"):
            read_volume(path)
    else:
        assert_whole(read_volume(path))


@pytest.mark.parametrize(
    "odd",
    [
        {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]},
        {"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]},
        {"Rows": 4},
    ],
)
def test_a_localiser_in_the_series_is_left_out_by_name(tmp_path, odd):
    write_slices(tmp_path, VOXELS)
    save(tmp_path / "A", image(VOXELS[0], **odd))
    assert_whole(found := read_volume(tmp_path), warnings=1)
    assert found.warnings[0].endswith(": A.")


def test_slices_that_form_no_volume_are_refused(tmp_path):
    write_slices(tmp_path / "a", VOXELS)
    write_slices(tmp_path / "b", VOXELS[:4], ImageOrientationPatient=[0, 1, 0, 0, 0, -1])
    with pytest.raises(InputError, match="differ in size or orientation"):
        read_volume(tmp_path)
    save(tmp_path / "a" / "IM2", image(VOXELS[2], ImagePositionPatient=[0.7, 0, 4]))
    with pytest.raises(InputError, match="not in line: IM2 lies 0.7 mm"):
        read_volume(tmp_path / "a")
    with pytest.raises(InputError, match="DICOM segmentation"):
        read_volume(save(tmp_path / "seg", image(VOXELS[0], Modality="SEG")))


def test_a_last_file_that_is_cut_anywhere_is_named(tmp_path):
    last = write_slices(tmp_path, VOXELS[:3])[-1]
    whole = last.read_bytes()
    for length in [*range(0, len(whole), 11), len(whole) - 1]:
        last.write_bytes(whole[:length])
        try:
            said = read_volume(tmp_path).warnings
        except InputError as error:
            said = [str(error)]
        assert len(said) == 1 and "IM2 is" in said[0], length


def test_a_size_is_refused_before_it_is_allocated(tmp_path):
    path = save(tmp_path / "a", image(VOXELS, Rows=60000, Columns=60000))
    with pytest.raises(InputError, match="too large.*1,073,741,824"):
        read_volume(path)
    save(path, image(VOXELS, Rows=1, Columns=1, NumberOfFrames=10**9))
    with pytest.raises(InputError, match="truncated"):
        read_volume(path)


def test_gantry_tilt_is_refused_as_nifti_before_any_work(run, tmp_path):
    write_series(tmp_path, VOXELS, tilt=0.5)
    status, _, err = run("denoise . -o out.nii.gz")
    assert status == 2 and "Write .nrrd" in err and "%" not in err
    with pytest.raises(InputError, match="sheared"):
        write_volume(read_volume(tmp_path), "out.nii")
    assert run("denoise . -o out.nrrd")[0] == 0
    assert read_volume("out.nrrd").same_grid(read_volume(tmp_path))


@pytest.mark.parametrize("seed", range(3))
def test_rounded_positions_are_no_tilt_and_give_a_nifti_that_itk_opens(tmp_path, seed):
    lps = oblique(seed, (1.2, 0.8, 2))
    cosines = (lps[:3, :2] / [1.2, 0.8]).T.ravel().round(4).tolist()
    for k, plane in enumerate(VOXELS):
        place = (lps @ [0, 0, k, 1])[:3].round(2).tolist()
        data = image(plane, ImagePositionPatient=place, ImageOrientationPatient=cosines)
        save(tmp_path / str(k), data)
    write_volume(read_volume(tmp_path), tmp_path / "a.nii")
    corner = sitk.ReadImage(tmp_path / "a.nii").TransformIndexToPhysicalPoint((8, 7, 5))
    assert corner == pytest.approx((lps @ [8, 7, 5, 1])[:3], abs=0.03)
    assert read_volume(tmp_path / "a.nii").warnings == ()


@pytest.mark.parametrize(
    ("lacking", "message"),
    [
        ({"PixelSpacing": None}, "no voxel size along x, y, so 1 mm"),
        ({"PixelSpacing": [0, 0]}, "no voxel size along x, y, so 1 mm"),
        ({"ImagePositionPatient": None}, "no voxel size along z"),
        ({"ImageOrientationPatient": None}, "no orientation"),
    ],
)
def test_what_the_geometry_lacks_is_said(tmp_path, lacking, message):
    write_slices(tmp_path, VOXELS, **lacking)
    found = read_volume(tmp_path)
    assert np.array_equal(found.array, VOXELS) and message in found.warnings[-1]


@pytest.mark.parametrize(
    ("characters", "text"), [("ISO_IR 100", "Schädel"), ("ISO_IR 192", "頭部")]
)
def test_a_description_is_shown_in_its_own_characters(tmp_path, characters, text):
    write_slices(
        tmp_path / "a", VOXELS[:1], SpecificCharacterSet=characters, SeriesDescription=text
    )
    write_slices(tmp_path / "b", VOXELS[:1], SeriesInstanceUID="1.2.3.2")
    with pytest.raises(InputError, match=f"1: {text}, 1 files"):
        read_volume(tmp_path)


def run_lengths(plane):
    """DICOM's RLE, with literal runs only: a segment for the high bytes, and one for the low."""
    high, low = (bytes([plane.size - 1]) + plane.tobytes()[n::2] + b"\x80" for n in (1, 0))
    return struct.pack("<16I", 2, 64, 64 + len(high), *[0] * 13) + high + low


def test_compressed_enhanced_frames_are_rescaled_once(tmp_path):
    data = enhanced(VOXELS, range(0, 12, 2), [1, 2, 3, 1, 2, 3])
    data.PixelData = pydicom.encaps.encapsulate(list(map(run_lengths, VOXELS)))
    data["PixelData"].VR, data["PixelData"].is_undefined_length = "OB", True
    path = save(tmp_path / "a.dcm", data, pydicom.uid.RLELossless)
    assert_whole(read_volume(path), VOXELS * np.tile([1, 2, 3], 2)[:, None, None] - 5)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="a.dcm is truncated"):
        read_volume(path)


@pytest.mark.parametrize("codec", ["JPEG", "JPEG2000"])
def test_codecs_that_pydicom_lacks_are_read(tmp_path, codec):
    plane = np.tile(np.abs(VOXELS[0]), (8, 8))
    writer = sitk.ImageFileWriter()
    writer.SetFileName(str(path := tmp_path / "a.dcm"))
    writer.UseCompressionOn()
    writer.SetCompressor(codec)
    writer.Execute(sitk.GetImageFromArray(plane))
    assert pydicom.dcmread(path).file_meta.TransferSyntaxUID.is_compressed
    assert np.array_equal(read_volume(path).array[0], plane)


@pytest.mark.parametrize("syntax", ["ImplicitVRLittleEndian", "DeflatedExplicitVRLittleEndian"])
def test_other_plain_syntaxes_are_read(tmp_path, syntax):
    large = np.tile(VOXELS, (1, 3, 3))
    data = enhanced(large, range(0, 12, 2))
    assert_whole(read_volume(save(tmp_path / "a", data, getattr(pydicom.uid, syntax))), large - 5)


@pytest.mark.parametrize(
    ("kind", "grey"), [("u2", "MONOCHROME1"), ("u2", "MONOCHROME2"), ("i2", "MONOCHROME2")]
)
def test_spare_bits_and_inverted_grey_are_read_as_in_itk(tmp_path, kind, grey):
    bits = {"BitsStored": 12, "HighBit": 11, "RescaleSlope": 2, "RescaleIntercept": -1024}
    plane = (VOXELS[0] & 0xFFF if grey == "MONOCHROME2" else np.abs(VOXELS[0])).astype(kind)
    data = image(
        plane, PhotometricInterpretation=grey, SOPClassUID=pydicom.uid.CTImageStorage, **bits
    )
    path = save(tmp_path / "a.dcm", data)
    assert np.array_equal(read_volume(path).array, sitk.GetArrayFromImage(sitk.ReadImage(path)))


def test_series_is_not_ignored_in_silence_and_pydicom_loads_only_for_dicom(tmp_path):
    write_slices(tmp_path, VOXELS)
    write_volume(read_volume(tmp_path), path := tmp_path / "a.nii")
    assert "not DICOM, so --series 3" in read_volume(path, series=3).warnings[0]
    code = (
        "import sys, classicseg.cli; classicseg.read_volume(sys.argv[1]);"
        "print({'pydicom', 'SimpleITK', 'tifffile'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, path]
    assert subprocess.check_output(command, cwd=REPOSITORY, text=True).strip() == "set()"


def test_a_modality_lut_is_left_unapplied_as_by_itk_with_one_warning(tmp_path):
    stored = np.arange(24, dtype=np.uint16).reshape(2, 3, 4)
    table = dataset(ModalityLUTType="US")
    table.add_new("LUTDescriptor", "US", [24, 0, 16])
    table.add_new("LUTData", "US", [100 + value**2 for value in range(24)])
    paths = write_slices(tmp_path, stored, ModalityLUTSequence=[table])
    found = read_volume(tmp_path)
    assert np.array_equal(found.array, stored)
    assert np.array_equal(found.array[:1], sitk.GetArrayFromImage(sitk.ReadImage(paths[0])))
    assert len(found.warnings) == 1 and "has a Modality LUT" in found.warnings[0]
