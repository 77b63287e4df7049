"""Scans that must give what the clean one gives, through every command."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile

from classicseg import Volume, read_segmentation, read_volume, write_segmentation, write_volume
from Testing.support import hard, jobs
from Testing.support.dicom import write_series
from Testing.support.jobs import IMAGE, JOBS, OF_HEADS, QUICK, TRUTH, agreement, write_companions
from Testing.support.phantoms import dice
from Testing.support.shapes import coronal, mean_dice

SAME = [
    hard.float_0_to_1,
    hard.int16_below_0,
    hard.big_endian_uint16,
    hard.permuted,
    hard.spikes,
    hard.padded,
]


def segment(run, name, image, *more, turn=None):
    """Returns the result and the JSON. `image` is a volume, or a path that holds one."""
    write_companions(".", name, turn)
    if isinstance(image, Volume):
        write_volume(image, "in.nrrd")
    path = "in.nrrd" if isinstance(image, Volume) else image
    status, out, err = run(f"{JOBS[name].line} --json -q -o out.nrrd", path, *more)
    assert status == 0, err
    return read_volume("out.nrrd"), json.loads(out)


@pytest.mark.parametrize("change", SAME)
@pytest.mark.parametrize("name", QUICK)
def test_storage_spikes_and_padding(run, name, change):
    image = change(JOBS[name].scan())
    found, _ = segment(run, name, image)
    assert found.same_grid(image) and agreement(name, found) >= 0.99


@pytest.mark.parametrize("name", OF_HEADS)
def test_storage_spikes_and_padding_together(run, name):
    image = hard.permuted(hard.padded(hard.spikes(hard.big_endian_uint16(JOBS[name].scan()))))
    assert agreement(name, segment(run, name, image.with_array(image.array - 1024))[0]) >= 0.99


@pytest.mark.parametrize("name", JOBS)
def test_an_oblique_header(run, name):
    scan = JOBS[name].scan()
    found, _ = segment(run, name, hard.tilted(scan), turn=hard.tilted)
    assert found.same_grid(hard.tilted(scan))
    assert agreement(name, scan.with_array(found.array)) >= 0.99


@pytest.mark.parametrize("name", JOBS)
def test_nan_is_left_out_and_counted_in_a_big_endian_file_with_a_slope_and_a_fourth_axis(run, name):
    scan = hard.nan_in_a_corner(JOBS[name].scan())
    header = nibabel.Nifti1Header(endianness=">")
    stored = nibabel.Nifti1Image((scan.array.T[..., None] - 7) / 3, scan.ijk_to_ras, header)
    stored.header.set_slope_inter(3, 7)
    stored.to_filename("in.nii")
    found, numbers = segment(run, name, Path("in.nii").rename("Größe 脳 1.NII"))
    unusable = ~np.isfinite(scan.array)
    assert f"{unusable.sum()} voxels are NaN" in numbers["warnings"][0]
    assert not np.nan_to_num(found.array, posinf=0)[unusable].any()
    assert agreement(name, found) >= 0.99


@pytest.mark.parametrize("name", JOBS)
def test_grey_stored_as_colour(run, name):
    scan = JOBS[name].scan()
    write_volume(scan, "grey.nrrd")
    sitk.WriteImage(sitk.Compose([sitk.ReadImage("grey.nrrd")] * 3), "colour.nrrd")
    assert agreement(name, segment(run, name, "colour.nrrd")[0]) == 1


@pytest.mark.parametrize("name", QUICK)
def test_strong_shading(run, name):
    found, _ = segment(run, name, hard.shaded(JOBS[name].scan()))
    if name == "denoise":  # It keeps the shading, as it should.
        found = found.with_array(found.array / hard.shaded(IMAGE.with_array(TRUTH * 0 + 1)).array)
    assert agreement(name, found) >= 0.97


@pytest.mark.parametrize("name", ["denoise", "watershed", "propagate", "grow"])
@pytest.mark.parametrize("outside", ["zeroed", "bright noise"])
def test_a_zeroed_background_and_one_of_bright_noise(run, name, outside):
    array = np.pad(IMAGE.array, ((0, 0), (0, 30), (0, 0)), "symmetric")
    array[:, 48:] = np.random.default_rng(0).uniform(0, 200, (16, 30, 60)) * (outside != "zeroed")
    found, numbers = segment(run, name, Volume(array))
    assert agreement(name, found) >= 0.99
    assert name in ("propagate", "grow") or numbers["noise"] == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("name", ["classes", "propagate", "grow"])
@pytest.mark.parametrize(
    ("sizes", "unit", "volume"),
    [
        ((1, 1, 5), "mL", "30.00"),
        ((0.1, 0.1, 0.1), "mm³", "6.000"),
        ((2e-4, 2e-4, 1e-3), "µm³", "240.0"),
    ],
)
def test_thick_slices_a_mouse_and_microscopy_get_fitting_units(run, name, sizes, unit, volume):
    write_companions(".", name, lambda labels: Volume(labels.array, np.diag([*sizes, 1])))
    write_volume(Volume(IMAGE.array, np.diag([*sizes, 1])), "in.nrrd")
    status, out, _ = run(f"{JOBS[name].line} in.nrrd -o out.seg.nrrd")
    assert status == 0 and f"Volume ({unit})" in out and volume in out.splitlines()[-1]
    assert out == run("measure out.seg.nrrd")[1]


@pytest.mark.parametrize("name", ["brain", "tissues", "classes", "watershed", "propagate", "grow"])
@pytest.mark.parametrize("grid", ["rounded", "another"])
def test_a_mask_on_another_grid_is_resampled(run, name, grid):
    scan = JOBS[name].scan()
    mask = scan.with_array(((np.arange(scan.shape[2]) >= 28) & (scan.array != 0)).astype(np.uint8))
    other = jobs.at_scale(mask, 1.000005) if grid == "rounded" else hard.permuted(hard.padded(mask))
    write_volume(other, "mask.nii.gz")
    found, _ = segment(run, name, scan, "--mask", "mask.nii.gz")
    if name == "propagate":
        assert np.array_equal(found.array > 0, TRUTH == 3)
    else:
        assert dice(found.array > 0, mask.array > 0) > 0.99 and not found.array[..., :28].any()


@pytest.mark.parametrize("name", ["classes", "denoise", "watershed", "propagate", "grow"])
@pytest.mark.parametrize("kind", ["tilted DICOM", "numbered slices", "ImageJ"])
def test_folders_and_calibrated_stacks(run, name, kind):
    voxels = np.rint(10 * IMAGE.array + 100).astype(np.int16)
    (path := Path("stäck 1")).mkdir()
    more = []
    if kind == "tilted DICOM":
        write_series(path, voxels, tilt=0.3)
        (path / "notes.txt").write_text("stray")
    elif kind == "numbered slices":
        for number, plane in enumerate(voxels, 1):
            tifffile.imwrite(path / f"{number}.TIF", plane)
        more = ["--spacing", 0.5, 0.75, 2]
    else:
        path /= "stack.tif"
        notes = {"axes": "ZYX", "unit": "mm", "spacing": 2}
        tifffile.imwrite(path, voxels, imagej=True, resolution=(2, 4 / 3), metadata=notes)
    grid = read_volume(path, spacing=more[1:] or None)
    assert grid.voxel_volume == pytest.approx(0.75)
    found, _ = segment(run, name, path, *more, turn=lambda labels: grid.with_array(labels.array))
    assert found.same_grid(grid) and agreement(name, IMAGE.with_array(found.array)) >= 0.99


def test_training_on_hard_scans_from_a_list_that_excel_saved(run):
    Path("Daten ü").mkdir()
    changes = [hard.int16_below_0, hard.spikes, hard.nan_in_a_corner, hard.permuted]
    rows = ["Study 7;;", ";;", "Age;Image;LABELS"]
    for seed, change in enumerate(changes):
        image, labels = coronal(seed)
        write_volume(change(hard.shaded(image) if seed == 1 else image), f"Daten ü/{seed}.NRRD")
        write_volume(hard.permuted(hard.padded(labels.labels)), f"Daten ü/{seed} labels.nii.gz")
        rows += [f"70;Daten ü\\{seed}.NRRD;Daten ü\\{seed} labels.nii.gz", ";;"]
    Path("cases.csv").write_text("\r\n".join(rows), "utf-16")
    status, _, err = run("shape train cases.csv -o model.npz")
    assert status == 0 and "2.NRRD: 10 voxels are NaN" in err
    image, truth = coronal(9)
    write_volume(image, "new.nrrd")
    assert run("shape fit new.nrrd --model model.npz -o out.nrrd")[0] == 0
    assert mean_dice(read_segmentation("out.nrrd"), truth) > 0.9


def test_measuring_labels_however_they_are_stored(run):
    truth = IMAGE.with_array(TRUTH)
    array = TRUTH.astype(np.float32)
    array[0, 0, 0] = np.nan
    write_volume(hard.permuted(hard.padded(IMAGE.with_array(array))), "a b.NII.GZ")
    write_volume(jobs.at_scale(truth, 1.000005), "truth.mha")
    numbers = json.loads(run("measure --json --reference truth.mha", "a b.NII.GZ")[1])
    assert [row["voxels"] for row in numbers["segments"]][1:] == [6912, 6000]
    assert min(row["dice"] for row in numbers["agreement"]) > 0.9999
    assert not any(row["touches_border"] for row in numbers["segments"])
    assert "touches the image's edge" in run("measure truth.mha")[1]
    write_segmentation(read_segmentation("truth.mha"), "truth.seg.nrrd")
    write_volume(IMAGE, "in.nrrd")
    assert run("classes in.nrrd --mask truth.seg.nrrd -o out.nrrd")[0] == 0
