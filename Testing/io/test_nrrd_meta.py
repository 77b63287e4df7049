import json
import re

import numpy as np
import pytest
import SimpleITK as sitk

from classicseg import InputError, read_segmentation, read_volume, write_volume

VOXELS = np.random.default_rng(0).integers(1, 200, (4, 5, 6)).astype(np.uint8)
STEPS = "(2,0,0) (0,3,0) (0,0,4)"
SPACE = f"space: RAS\nspace directions: {STEPS}\nspace origin: (7,8,9)\n"


def nrrd(path, fields, array=VOXELS, encoding="utf-8"):
    sizes = " ".join(map(str, array.shape[::-1]))
    start = f"NRRD0005\ntype: uchar\ndimension: {array.ndim}\nsizes: {sizes}\nencoding: raw\n"
    path.write_bytes(f"{start}{fields}\n".encode(encoding) + array.tobytes())
    return path


def meta(path, fields):
    start = "ObjectType = Image\nNDims = 3\nDimSize = 6 5 4\nElementType = MET_UCHAR\n"
    path.write_bytes(f"{start}{fields}ElementDataFile = LOCAL\n".encode() + VOXELS.tobytes())
    return path


@pytest.mark.parametrize(
    ("unit", "encoding", "mm"),
    [
        *((unit, "utf-8", 1e-3) for unit in ("microns", "um", "µm", "μm", "Micrometres")),
        ("µm", "latin-1", 1e-3),
        *((unit, "utf-8", mm) for unit, mm in (("nm", 1e-6), ("cm", 10), ("m", 1e3), ("mm", 1))),
    ],
)
def test_units_are_converted_and_results_overlay_in_readers_that_ignore_them(
    tmp_path, unit, encoding, mm
):
    fields = f'{SPACE}space units: "{unit}" "{unit}" "{unit}"\n'
    found = read_volume(path := nrrd(tmp_path / "a.nrrd", fields, encoding=encoding))
    assert found.to_ras([1, 1, 1]) == pytest.approx(mm * np.array([9, 11, 13]))
    assert not found.warnings
    for name in ("b.nii", "b.mha", "b.nrrd"):
        write_volume(found, tmp_path / name)
        assert read_volume(tmp_path / name).same_grid(found)
    first, second = sitk.ReadImage(path), sitk.ReadImage(tmp_path / "b.nrrd")
    assert second.GetOrigin() + second.GetSpacing() == pytest.approx(
        first.GetOrigin() + first.GetSpacing()
    )


@pytest.mark.parametrize(
    ("make", "fields", "sizes", "message"),
    [
        (nrrd, "", (1, 1, 1), "no voxel size along x, y, z, so 1 mm"),
        (nrrd, 'spacings: 2 3 nan\nunits: "um" "nm" "um"\n', (2e-3, 3e-6, 1), "along z, so 1 mm"),
        (nrrd, f'{SPACE}space units: "px" "px" "px"\n', (2, 3, 4), "unknown unit 'px'"),
        (nrrd, "spacings: 2 3 4\nspace units:=a note\n", (2, 3, 4), "^$"),
        (meta, "", (1, 1, 1), "no voxel size along x, y, z, so 1 mm"),
        (meta, "ElementSize = 2 3 4\n", (2, 3, 4), "^$"),
        (meta, "ElementSpacing = 2 3 4\nDistanceUnits = um\n", (2e-3, 3e-3, 4e-3), "^$"),
    ],
)
def test_the_size_is_the_files_or_is_asked_for(tmp_path, make, fields, sizes, message):
    found = read_volume(make(tmp_path / ("a.nrrd" if make is nrrd else "a.mha"), fields))
    assert np.array_equal(found.array, VOXELS) and found.spacing[::-1] == pytest.approx(sizes)
    assert re.search(message, "".join(found.warnings))


def test_measure_gives_cubic_micrometres_and_takes_a_spacing(run, tmp_path):
    nrrd(tmp_path / "a.nrrd", f'{SPACE}space units: "um" "um" "um"\n', np.ones_like(VOXELS))
    assert re.search(r"(?s)µm³.*120 +2880.0", run("measure a.nrrd")[1])
    nrrd(tmp_path / "b.nrrd", "", np.ones_like(VOXELS))
    assert "--spacing" in run("measure b.nrrd")[2]
    numbers = json.loads(run("measure b.nrrd --spacing 1 1 2 --json")[1])
    assert (numbers["segments"][0]["volume_mm3"], numbers["warnings"]) == (pytest.approx(240), [])


def test_warnings_about_a_mask_or_seeds_are_shown(run, tmp_path):
    nrrd(tmp_path / "a.nrrd", "spacings: 1 1 1\n")
    nrrd(tmp_path / "b.nrrd", "", 1 + VOXELS % 2)
    for line in ("watershed a.nrrd -o o.nrrd --mask", "grow a.nrrd -o o.nrrd --seeds"):
        assert run(line, "b.nrrd")[2].count("b.nrrd gives no voxel size") == 1


@pytest.mark.parametrize(
    ("axis", "fields"),
    [
        (0, f"space: RAS\nspace directions: {STEPS} none\n"),
        (3, f"space: RAS\nspace directions: none {STEPS}\nkinds: time space space space\n"),
        (3, "spacings: 9 -2 -3 4\nkinds: time space space space\n"),
        (0, "spacings: -2 -3 4 9\nkinds: space space space time\n"),
        (0, "space: RAST\nspace directions: (2,0,0,0) (0,3,0,0) (0,0,4,0) (0,0,0,9)\n"),
    ],
)
def test_time_is_never_taken_for_space(tmp_path, axis, fields):
    path = nrrd(tmp_path / "a.nrrd", fields, np.stack([VOXELS, VOXELS + 1], axis))
    found = read_volume(path, frame=1)
    assert np.array_equal(found.array, VOXELS + 1) and not found.warnings
    assert found.ijk_to_ras == pytest.approx(np.diag([2, 3, 4, 1]))


def test_a_film_has_frames_and_muddled_axes_are_refused(tmp_path):
    path = nrrd(tmp_path / "a.nrrd", "kinds: space space time\nspacings: 1 1 5\n")
    assert np.array_equal(read_volume(path, frame=2).array, VOXELS[2:3])
    with pytest.raises(InputError, match="cannot be told apart"):
        read_volume(nrrd(path, "kinds: time space time\n"))


@pytest.mark.parametrize("ending", [".nhdr", ".mhd"])
def test_a_data_file_that_is_cut_or_missing_is_refused(tmp_path, ending):
    sitk.WriteImage(sitk.GetImageFromArray(VOXELS), path := tmp_path / f"a{ending}")
    (tmp_path / "a.raw").write_bytes(VOXELS.tobytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        read_volume(path)
    (tmp_path / "a.raw").unlink()
    with pytest.raises(InputError, match="Put its data file a.raw beside it"):
        read_volume(path)


def overlapping(path, layers):
    fields = f"space: RAS\nspace directions: none {STEPS}\nkinds: list domain domain domain\n"
    for n in range(len(layers)):
        own = {"ID": n, "Name": f"Région {n}", "Layer": n, "LabelValue": 1}
        fields += "".join(f"Segment{n}_{key}:={value}\n" for key, value in own.items())
    return nrrd(path, fields, np.stack(layers, -1).astype(np.uint8), "latin-1")


@pytest.mark.parametrize("seed", range(3))
def test_segments_that_overlap_are_each_measured_whole(run, tmp_path, seed):
    ours, theirs = np.random.default_rng(seed).random((2, 3, *VOXELS.shape)) < 0.5
    path = overlapping(tmp_path / "a.seg.nrrd", ours)
    overlapping(tmp_path / "b.seg.nrrd", theirs)
    numbers = json.loads(run("measure a.seg.nrrd --reference b.seg.nrrd --json")[1])
    assert [(s["label"], s["name"], s["voxels"]) for s in numbers["segments"]] == [
        (n + 1, f"Région {n}", layer.sum()) for n, layer in enumerate(ours)
    ]
    assert [row["dice"] for row in numbers["agreement"]] == pytest.approx(
        [2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in zip(ours, theirs, strict=True)]
    )
    with pytest.raises(InputError, match="'Région 0' and 'Région 1' overlap"):
        read_segmentation(path)


@pytest.mark.parametrize(
    ("more", "mm"),
    [
        ("", 1),
        ('kinds: domain domain\ncenterings: cell cell\nlabels: "y" "z"\nthicknesses: 1 1\n', 1),
        ('space units: "um" "um" "um"\n', 1e-3),
    ],
)
def test_a_2d_image_in_a_3d_space_is_one_slice_in_its_place(tmp_path, more, mm):
    fields = f"space: RAS\nspace directions: (0,2,0) (0,0,3)\nspace origin: (7,8,9)\n{more}"
    found = read_volume(path := nrrd(tmp_path / "a.nrrd", fields, VOXELS[0]))
    assert np.array_equal(found.array, VOXELS[:1])
    assert found.to_ras([0, 4, 5]) == pytest.approx(mm * np.array([7, 18, 21]))
    assert found.spacing == pytest.approx([1, 3 * mm, 2 * mm])
    assert len(found.warnings) == 1 and "no voxel size along z" in found.warnings[0]
    write_volume(found, tmp_path / "b.nrrd")
    assert read_volume(tmp_path / "b.nrrd").same_grid(found)
    assert not read_volume(path, spacing=(2, 3, 4)).warnings


@pytest.mark.parametrize(("kind", "choice"), [("list", "channel"), ("time", "frame")])
def test_a_2d_image_in_a_3d_space_may_have_channels_or_frames(tmp_path, kind, choice):
    fields = f"space: RAS\nspace directions: (0,2,0) (0,0,3) none\nkinds: domain domain {kind}\n"
    found = read_volume(nrrd(tmp_path / "a.nrrd", fields), **{choice: 2})
    assert np.array_equal(found.array, VOXELS[2:3])


def test_a_2d_image_whose_axes_are_parallel_is_refused(tmp_path):
    path = nrrd(tmp_path / "a.nrrd", "space: RAS\nspace directions: (0,2,0) (0,3,0)\n", VOXELS[0])
    with pytest.raises(InputError, match="span no plane"):
        read_volume(path)


@pytest.mark.parametrize(("unit", "mm"), [("inches", 25.4), ("pm", 1e-9), ("ms", 1)])
def test_the_units_of_microscopy_are_known_and_milliseconds_are_no_length(tmp_path, unit, mm):
    units = f'space units: "{unit}" "{unit}" "{unit}"\n'
    found = read_volume(nrrd(tmp_path / "a.nrrd", SPACE + units))
    assert found.spacing / mm == pytest.approx([4, 3, 2])
    assert bool(found.warnings) == (unit == "ms")
