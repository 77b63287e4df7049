"""SimpleITK is given only ASCII paths, whatever the names of the files and of the temporary folder."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

from classicseg import ClassicSegError, Segment, Segmentation, Volume, read_volume, write_volume
from classicseg.io import itk
from classicseg.io.picture import write_picture

VOXELS = np.random.default_rng(0).integers(0, 200, (3, 40, 40)).astype(np.uint8)
# Only Linux takes names that are not Unicode.
NAMES = ["脳 é", *([os.fsdecode("tête".encode("latin-1"))] if sys.platform == "linux" else [])]


@pytest.fixture(params=[(NAMES[0], True), (NAMES[-1], False)], ids=["links", "copies"])
def folder(request, tmp_path, monkeypatch):
    """Also the temporary folder. A path that SimpleITK could not open on Windows fails the test."""
    name, may_link = request.param
    (odd := tmp_path / name).mkdir()
    (plain := tmp_path / "plain").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(odd))
    usual = itk._temporary_places()[0]
    monkeypatch.setattr(itk, "_temporary_places", lambda: [usual, str(plain / "no"), str(plain)])

    def strict(function):
        def checked(first, path, *more, **options):
            assert str(path).isascii()
            if str(path).endswith("hdr") or str(path).endswith("mhd"):
                assert Path(path).read_bytes().isascii()
            return function(first, path, *more, **options)

        return checked

    def no_privilege(*_):
        raise OSError("A required privilege is not held by the client")

    monkeypatch.setattr(sitk, "WriteImage", strict(sitk.WriteImage))
    for kind in (sitk.ImageFileReader, sitk.ImageFileWriter):
        monkeypatch.setattr(kind, "SetFileName", strict(kind.SetFileName))
    if not may_link:
        monkeypatch.setattr(Path, "symlink_to", no_privilege)
    yield odd
    assert not list(plain.iterdir())


def test_every_format_is_written_and_read(folder):
    for ending in (".nrrd", ".mha", ".tif", ".nii"):
        write_volume(Volume(VOXELS), path := folder / f"{folder.name}{ending}")
        assert np.array_equal(read_volume(path).array, VOXELS)
    result = Segmentation(Volume(VOXELS % 2), (Segment.numbered(1),))
    write_picture(Volume(VOXELS), result, folder / "a.png")
    assert read_volume(folder / "a.png", channel=0).shape == (1, 800, 1200)


def test_compressed_dicom_is_read(folder, tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(VOXELS[0]), str(tmp_path / "a.dcm"), True)
    (tmp_path / "a.dcm").rename(folder / "a.dcm")
    assert np.array_equal(read_volume(folder).array, VOXELS[:1])


@pytest.mark.parametrize(
    "form", ["{0}.raw", "{0}%02d.raw 1 3 1", "LIST\n{0}01.raw\n{0}02.raw\n{0}03.raw"]
)
def test_detached_voxels_are_found(folder, tmp_path, form):
    stem = folder.name.replace(" ", "")
    (folder / f"{stem}.raw").write_bytes(VOXELS.tobytes())
    for number, plane in enumerate(VOXELS, 1):
        (folder / f"{stem}{number:02}.raw").write_bytes(plane.tobytes())
    starts = {
        "a.nhdr": "NRRD0005\ntype: uchar\ndimension: 3\nsizes: 40 40 3\nencoding: raw\ndata file: ",
        "a.mhd": "NDims = 3\nDimSize = 40 40 3\nElementType = MET_UCHAR\nElementDataFile = ",
    }
    for name, start in starts.items():
        for place, source in ((folder, stem), (tmp_path, f"{folder.name}/{stem}")):
            (place / name).write_bytes(os.fsencode(f"{start}{form.format(source)}\n"))
            assert np.array_equal(read_volume(place / name).array, VOXELS)


def test_without_a_plain_temporary_folder_the_remedy_is_named(folder, monkeypatch):
    monkeypatch.setattr(itk, "_temporary_places", lambda: [str(folder)])
    write_volume(Volume(VOXELS), folder / "a.nii")
    with pytest.raises(ClassicSegError, match="TMPDIR"):
        write_volume(Volume(VOXELS), folder / "a.nrrd")
