"""Input that every command must refuse by its cause, and outputs that must never be half written."""

import re
import signal
import struct
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from classicseg import Volume, write_volume
from classicseg.core.limits import MAX_VOXELS
from Testing.support import scans
from Testing.support.dicom import write_series
from Testing.support.jobs import IMAGE, JOBS, OF_HEADS, TRUTH, write_companions

on_linux = pytest.mark.skipif(
    sys.platform != "linux", reason="needs Linux's limits and unnamed files"
)


def constant(path):
    write_volume(IMAGE.with_array(np.full(IMAGE.shape, 7, np.int16)), path)


def four_dimensions(path):
    nibabel.Nifti1Image(np.stack([IMAGE.array.T] * 3, -1), np.eye(4)).to_filename(path)


def colour(path):
    planes = np.stack([TRUTH, 2 * TRUTH, 3 * TRUTH], -1)
    sitk.WriteImage(sitk.GetImageFromArray(planes, isVector=True), path)


def truncated(path):
    write_volume(IMAGE, path)
    Path(path).write_bytes(Path(path).read_bytes()[:5000])


def claiming(path, *lengths):
    write_volume(IMAGE, path)
    raw = bytearray(Path(path).read_bytes())
    struct.pack_into("<3h", raw, 42, *lengths)
    Path(path).write_bytes(raw)


def huge(path):
    claiming(path, 30000, 30000, 30000)


def hollow(path):
    Path(path).write_text(
        "NRRD0004\ntype: double\ndimension: 3\nsizes: 1000 1000 1000\nendian: little\nencoding: gzip\n\n"
    )


def two_series(path):
    Path(path).mkdir()
    for number in (1, 2):
        write_series(Path(path), TRUTH[:3].astype(np.int16), number)


def gap(path):
    Path(path).mkdir()
    write_series(Path(path), TRUTH[:5].astype(np.int16))[2].unlink()


UNREADABLE = [
    (four_dimensions, "in.nii", "3 frames"),
    (colour, "in.nrrd", "3 (colour )?channels"),
    (truncated, "in.nii.gz", "truncated"),
    (huge, "in.nii", f"limit is {MAX_VOXELS:,}"),
    (hollow, "in.nrrd", "far too small"),
    (two_series, "in", "2 DICOM series"),
    (gap, "in", "gap or uneven slices: 4 mm"),
]


def refused(run, line, pattern):
    before = {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    status, out, err = run(line)
    assert (status, out) == (2, "") and re.search(pattern, err), err
    assert {path: path.read_bytes() for path in Path().iterdir() if path.is_file()} == before
    return err


@pytest.mark.parametrize(
    ("make", "path", "message"), [*UNREADABLE, (constant, "in.nii", "constant")]
)
def test_an_unusable_image_is_refused_by_every_command(run, make, path, message):
    make(path)
    write_companions(".", "fit")
    for job in JOBS.values():
        err = refused(run, f"{job.line} {path} -o out.nrrd", message)
        assert {four_dimensions: "--frame", colour: "--channel"}.get(make, "") in err
    Path("cases.csv").write_text(f"image,labels\n{path},seeds.nrrd\n")
    refused(run, "shape train cases.csv -o new.npz", message)


@pytest.mark.parametrize(("make", "path", "message"), UNREADABLE)
def test_unreadable_labels_are_refused_without_an_option_that_would_not_help(
    run, make, path, message
):
    make(path)
    write_volume(IMAGE, "scan.nrrd")
    for line in ("classes scan.nrrd -o o.nii --mask", "grow scan.nrrd -o o.nii --seeds", "measure"):
        err = refused(run, f"{line} {path}", message)
        assert "--frame" not in err and "--channel" not in err


@pytest.mark.parametrize(
    ("kind", "message"), [("empty", "empty"), ("apart", "not overlap|outside the image")]
)
def test_masks_seeds_and_references_that_are_empty_or_elsewhere(run, kind, message):
    write_companions(".", "grow")
    write_volume(IMAGE, "in.nrrd")
    write_volume(Volume(TRUTH * (kind == "apart"), np.eye(4) + 900 * np.eye(4, k=3)), "bad.nrrd")
    for name in (*OF_HEADS, "classes", "objects", "watershed", "propagate", "grow"):
        refused(run, f"{JOBS[name].line} in.nrrd --mask bad.nrrd -o out.nrrd", message)
    Path("cases.csv").write_text("image,labels\nin.nrrd,bad.nrrd\n")
    for line in (
        "propagate in.nrrd --start bad.nrrd -o out.nrrd",
        "grow in.nrrd --seeds bad.nrrd -o out.nrrd",
        "measure seeds.nrrd --reference bad.nrrd",
        "shape train cases.csv -o new.npz",
    ):
        refused(run, line, message)


def test_one_slice_and_pure_noise(run):
    write_companions(".", "propagate")
    write_volume(Volume(IMAGE.array[8:9]), "slice.nrrd")
    model = scans.REPOSITORY / "Testing" / "fixtures" / "model_1.npz"
    write_volume(Volume(np.random.default_rng(0).normal(100, 20, (40, 40, 40))), "noise.nrrd")
    for name in (*OF_HEADS, "propagate"):
        refused(run, f"{JOBS[name].line} slice.nrrd -o out.nrrd", "only one slice")
    for name in OF_HEADS:
        refused(run, f"{name} noise.nrrd -o out.nrrd", "pure noise")
    Path("model.npz").write_bytes(model.read_bytes())
    refused(run, "shape fit slice.nrrd --model model.npz -o out.nrrd", "not found|one slice")


@pytest.mark.parametrize("name", JOBS)
def test_an_output_in_no_folder_or_over_an_input(run, name):
    write_companions(".", name)
    write_volume(IMAGE, "in.nrrd")
    Path("link.nrrd").symlink_to("in.nrrd")
    refused(run, f"{JOBS[name].line} in.nrrd -o nowhere/out.nrrd", "does not exist")
    for output in ("in.nrrd", "link.nrrd"):
        refused(run, f"{JOBS[name].line} in.nrrd -o {output}", "also an input")


def child(folder, code):
    """Python with the command line at hand as `main`, held to 30 s of processor time."""
    start = (
        f"import os, resource, sys; sys.path.insert(0, {str(scans.REPOSITORY)!r})\n"
        "resource.setrlimit(resource.RLIMIT_CPU, (30, 30))\n"
        "from classicseg.cli import main\n"
    )
    return subprocess.run(
        [sys.executable, "-c", start + code], cwd=folder, capture_output=True, text=True
    )


@on_linux
def test_too_large_for_the_memory_is_refused_before_it_is_taken(tmp_path):
    write_companions(tmp_path, "fit")
    claiming(tmp_path / "claim.nii", 1000, 1000, 1000)
    array = np.zeros((300, 500, 500), np.uint8)
    array[:16, :48, :60] = TRUTH
    write_volume(Volume(array), tmp_path / "large.nii")
    lines = [
        f"{job.line} {path} -o out.nii -q"
        for path in ("claim.nii", "large.nii")
        for job in JOBS.values()
    ]
    done = child(
        tmp_path,
        "import SimpleITK\n"
        "taken = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (taken + 500_000_000,) * 2)\n"
        f"print([main(line.split()) for line in {lines!r}])",
    )
    assert done.stdout.strip() == str([2] * len(lines)), done.stderr
    assert done.stderr.count("too large for the memory") == len(lines), done.stderr
    assert "1000 x 1000 x 1000 voxels need about 4 GB, and the limit is the 0.5 GB" in done.stderr


@on_linux
def test_a_full_disk_leaves_the_earlier_output_of_every_format(tmp_path):
    write_volume(IMAGE, tmp_path / "in.nrrd")
    names = [f"out{ending}" for ending in (".nrrd", ".nii.gz", ".nii", ".mha", ".mgz", ".tif")]
    for name in names:
        (tmp_path / name).write_text("earlier")
    done = child(
        tmp_path,
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))\n"
        f"print([main(['denoise', 'in.nrrd', '-q', '-o', name]) for name in {names!r}])",
    )
    assert done.stdout.strip() == str([1] * len(names))
    assert done.stderr.count("could not be written") == len(names)
    assert {p.name: p.read_text() for p in tmp_path.glob("*") if p.stem != "in"} == dict.fromkeys(
        names, "earlier"
    )


@on_linux
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_while_writing_leaves_the_earlier_output_and_nothing_else(tmp_path, number):
    (folder := tmp_path / "results").mkdir()
    write_volume(IMAGE, tmp_path / "in.nii")
    (folder / "out.nii").write_text("earlier")
    done = child(
        tmp_path,
        f"import tempfile; tempfile.tempdir = '.'\n"
        f"os.fsync = lambda file: os.kill(os.getpid(), {int(number)})\n"
        "sys.exit(main('classes in.nii -o results/out.nii'.split()))",
    )
    assert done.returncode == (-number if number == signal.SIGKILL else 1)
    assert (
        list(folder.iterdir()) == [folder / "out.nii"]
        and (folder / "out.nii").read_text() == "earlier"
    )
