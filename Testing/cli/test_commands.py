import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

from classicseg import (
    Segment,
    Segmentation,
    Volume,
    read_segmentation,
    read_volume,
    write_segmentation,
    write_volume,
)
from Testing.support import scans
from Testing.support.phantoms import blocks, drawn, oblique


@pytest.fixture(autouse=True)
def block_phantom(tmp_path):
    write_volume(blocks(matrix=oblique())[0], tmp_path / "in.nii.gz")


def test_demo_segments_the_head_prints_volumes_and_draws_it(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "classicseg", "demo", "-o", tmp_path / "new"],
        cwd=scans.REPOSITORY, capture_output=True, text=True, check=True,
    )  # fmt: skip
    result = read_segmentation(tmp_path / "new" / "colin27_tissues.seg.nrrd")
    assert result.labels.same_grid(scans.head())
    csf, grey, white = np.bincount(result.labels.array.ravel())[1:] / 1000
    assert 150 < csf < 350 and 925 < grey < 1125 and 625 < white < 775
    assert f"{grey:.1f}" in done.stdout and "mL" in done.stdout
    assert "100%" in done.stderr and "edge" not in done.stdout + done.stderr
    figures = dict(line.split(": ") for line in done.stdout.split("\n\n")[1].splitlines())
    assert figures["Contrast"] == "T1" and 0.5 < float(figures["Quality"]) <= 1
    assert grey + white < float(figures["Intracranial volume (mL)"]) < 2200
    assert 0 <= float(figures["White matter lesions (mL)"]) < 20
    picture = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "new" / "colin27_tissues.png"))
    bare, coloured = np.split(np.ptp(picture, axis=2) > 0, 2)
    assert not bare.any() and 0.2 < coloured.mean() < 0.6
    structures = read_segmentation(tmp_path / "new" / "colin27_structures.seg.nrrd")
    assert len(structures.segments) == 31 and structures.labels.same_grid(scans.head())
    assert "Left hippocampus" in done.stdout and "Asymmetry (%)" in done.stdout
    assert (tmp_path / "new" / "colin27_structures.png").is_file()


def test_classes_then_measure(run):
    image, truth = blocks(matrix=oblique())
    status, out, err = run("classes in.nii.gz -o out.seg.nrrd --axis k --json --quiet")
    assert (status, err) == (0, "")
    assert json.loads(out)["class_count"] == 3
    assert read_volume("out.seg.nrrd").same_grid(image)
    write_volume(image.with_array(truth), "truth.mgz")
    numbers = json.loads(run("measure out.seg.nrrd --reference truth.mgz --json")[1])
    assert numbers["segments"][2]["volume_mm3"] == pytest.approx(6000 * 2.2)
    assert [(row["name"], row["dice"]) for row in numbers["agreement"]] == [
        (f"Class {n}", 1) for n in (1, 2, 3)
    ]
    assert "Dice" in run("measure out.seg.nrrd --reference truth.mgz")[1]


def test_a_point_picks_one_structure(run):
    image, truth = blocks(matrix=oblique())
    point = " ".join(f"{x:.2f}" for x in image.to_ras([8, 20, 40]))
    assert run(f"classes in.nii.gz -o out.mha --pick {point}")[0] == 0
    assert np.array_equal(read_volume("out.mha").array, truth == 3)


def test_denoise_and_watershed(run):
    status, out, _ = run("denoise in.nii.gz -o smooth.nrrd --json")
    assert status == 0 and json.loads(out)["noise"] == pytest.approx(5, rel=0.15)
    assert read_volume("smooth.nrrd").array[blocks()[1] == 3].std() < 3.5
    numbers = json.loads(
        run("watershed in.nii.gz -o out.nii --merge-level 0.8 --connectivity 6 --json")[1]
    )
    assert (
        read_volume("out.nii").array.max()
        == numbers["primitives"]
        == pytest.approx(numbers["basins"] / 5, abs=1)
    )


def test_propagate_and_grow_keep_the_names_and_values_given(run):
    image, truth = blocks(matrix=oblique())
    start = Segmentation(
        image.with_array(9 * drawn(truth == 3, [0])), (Segment(9, "Block", (1, 0, 0)),)
    )
    write_segmentation(start, "start.seg.nrrd")
    status, out, _ = run("propagate in.nii.gz --start start.seg.nrrd -o out.seg.nrrd")
    assert status == 0 and "Block" in out
    assert np.array_equal(read_volume("out.seg.nrrd").array, 9 * (truth == 3))
    write_volume(image.with_array(drawn(truth, [0])), "seeds.nii")
    assert run("grow in.nii.gz --seeds seeds.nii -o out.nii")[0] == 0
    assert np.array_equal(read_volume("out.nii").array, truth)


def test_the_shape_tutorial(run):
    assert [run("shape phantoms -o try")[0] for _ in range(2)] == [0, 0]
    assert "above 0, not 0" in run("shape train try/cases.csv --labels 0,4 -o try/model.npz")[2]
    status, out, _ = run("shape train try/cases.csv --labels 4,12 -o try/model.npz")
    assert status == 0 and "case4.nrrd" in out
    status, out, _ = run("shape fit try/new.nrrd --model try/model.npz -o try/fit.seg.nrrd")
    assert status == 0 and "Fit score" in out and "Lens" in out
    rows = json.loads(run("measure try/fit.seg.nrrd --reference try/new.seg.nrrd --json")[1])[
        "agreement"
    ]
    assert [(row["label"], row["dice"] > 0.9) for row in rows] == [
        (4, True),
        (11, False),
        (12, True),
    ]
    quick = "shape fit try/new.nrrd --model try/model.npz -o out.nii --last-step placed --json"
    printed = run(quick)[1]
    matrix = json.loads(printed)["transform"]
    for text in (printed, str(matrix), "\n".join(" ".join(map(str, row)) for row in matrix)):
        Path("start.txt").write_text(text)
        found = json.loads(run(f"{quick} --transform start.txt")[1])["transform"]
        assert np.allclose(found, matrix, atol=0.5)


def test_no_slice_of_the_input_and_no_file_of_the_users_is_overwritten(run, tmp_path):
    image = blocks()[0]
    (folder := tmp_path / "stack").mkdir()
    for number, plane in enumerate(image.array):
        write_volume(Volume(plane[None]), folder / f"s{number}.tif")
    (folder / "cases.csv").write_text("image,labels\nmine.nii,drawn.nii\n")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for line, message in (
        ("classes stack -o stack/s10.tif", "also an input"),
        ("shape phantoms -o stack", "is there already"),
    ):
        status, _, err = run(line)
        assert status == 2 and message in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_brain_then_tissues_in_its_mask(run):
    write_volume(scans.small_stripped(), "brain.nrrd")
    status, out, _ = run("brain brain.nrrd -o mask.nii --json")
    assert status == 0 and json.loads(out)["already_stripped"]
    status, out, _ = run("tissues brain.nrrd -o out.nii --mask mask.nii --locality 12 --json")
    assert status == 0 and json.loads(out)["brain_source"] == "mask"
    assert np.array_equal(read_volume("out.nii").array > 0, read_volume("mask.nii").array)


def test_a_cut_brain_says_so_and_mangins_method_has_no_summary(run):
    write_volume(scans.small_head(), "head.nrrd")
    status, out, _ = run("brain head.nrrd -o mask.nrrd --algorithm mangin")
    assert status == 0 and len(out.splitlines()) == 2 and "edge" not in out
    mask = read_volume("mask.nrrd")
    write_volume(Volume(mask.array[:70], mask.ijk_to_ras), "cut.nrrd")
    assert "touches the image's edge" in run("measure cut.nrrd")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("brain missing.nii -o out.nii", "does not exist"),
        ("brain flat.nii -o out.nii", "constant"),
        ("brain in.nii.gz -o out.nii --erosion 40", "from 1 to 8 mm"),
        ("tissues in.nii.gz -o out.nii --mask flat.nii", "mask is empty"),
        ("structures in.nii.gz -o out.nii --mask flat.nii", "mask is empty"),
        ("classes in.nii.gz -o out.nii --mask soft.nii", "Threshold it"),
        ("classes in.nii.gz -o in.nii.gz", "also an input"),
        ("classes in.nii.gz -o flat.nii --mask flat.nii", "also an input"),
        ("classes in.nii.gz -o nowhere/out.nii", "folder nowhere does not exist"),
        ("classes in.nii.gz -o out.xyz", "must end in"),
        ("classes in.nii.gz -o out.nii --picture out.gif", "must end in"),
        ("classes in.nii.gz -o out.nii --pick 900 0 0", "outside the image"),
        ("propagate in.nii.gz --start flat.nii -o out.nii", "are empty"),
        ("grow in.nii.gz -o out.seg.nrrd --tolerance 0.5 --least-seed 2", "too many"),
        ("denoise in.nii.gz -o out.seg.nrrd", "no segmentation"),
        ("watershed flat.nii -o out.nii", "constant"),
        ("shape fit in.nii.gz --model flat.nii -o out.nii", "not a ClassicSeg shape model"),
        ("shape train flat.nii -o out.npz", "case list"),
        ("measure in.nii.gz", "not a label map"),
        ("demo -o flat.nii", "cannot be made"),
    ],
)
def test_unusable_input_exits_2_names_the_cause_and_writes_nothing(run, tmp_path, line, message):
    write_volume(Volume(np.zeros((9, 9, 9), np.uint8)), "flat.nii")
    write_volume(Volume(np.linspace(0, 1, 729).reshape(9, 9, 9)), "soft.nii")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
