import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

import classicseg
from classicseg import Cancelled, ClassParameters, InputError, read_segmentation, run_batch
from classicseg.batch import local
from Testing.support import scans
from Testing.support.cohorts import rows_of, statuses, write_cohort, write_larger
from Testing.support.jobs import IMAGE, TRUTH
from Testing.support.shapes import coronal, mean_dice, trained

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")


def is_worker(process):
    try:
        return b"batch.worker" in Path(f"/proc/{process}/cmdline").read_bytes()
    except (FileNotFoundError, ProcessLookupError):  # It has ended since it was listed.
        return False


def workers_of(parent):
    children = Path(f"/proc/{parent}/task").glob("*/children")
    ids = [int(one) for path in children for one in path.read_text().split()]
    return list(filter(is_worker, ids))


def test_a_cohort_with_bad_scans_then_reruns_that_do_only_what_changed(run, tmp_path):
    cohort = write_cohort(tmp_path / "Köln 1", ["=1+1", "a", "b", "c", "sub/<b>d"])
    write_larger(cohort / "large.nii", 3)
    (cohort / "broken.nii.gz").write_text("no image")
    array = IMAGE.array.copy()
    array[0, 0, 0] = np.nan
    classicseg.write_volume(IMAGE.with_array(array), cohort / "nan.nrrd")
    status, out, err = run("batch classes -o out --window 7", cohort)
    assert status == 1 and "8 cases: 1 failed, 1 doubtful, 1 outlying, 5 ok." in out
    assert "failed: broken: " in err and "1 of 8 cases failed" in err
    assert np.array_equal(read_segmentation("out/sub/<b>d_classes.seg.nrrd").labels.array, TRUTH)
    rows = {(row["case"], row["segment"]): row for row in rows_of(Path("out/classes_volumes.csv"))}
    assert float(rows["'=1+1", "Class 3"]["volume_ml"]) == 6
    assert "18.00 mL, far from the cohort's median of 6.000" in rows["large", "Class 1"]["warnings"]
    assert "1 voxels are NaN" in rows["nan", "Class 2"]["warnings"]
    assert rows["broken", ""]["status"] == "failed" and len(rows) == 22
    by_case = {row["case"]: row for row in rows_of(Path("out/classes_by_case.csv"))}
    assert len(by_case) == 8 and "classes_by_case.csv" in out
    assert [by_case[name]["class_3_ml"] for name in ("'=1+1", "broken")] == ["6.0", ""]
    record = json.loads(Path("out/classes_run.json").read_text())
    assert (record["version"], record["parameters"]["window"]) == (classicseg.__version__, 7)

    def computed(window=7, **more):
        result = run_batch(
            "classes", cohort, "out", ClassParameters(window=window), workers=1, **more
        )
        assert not result.failed
        return {case.name for case in result.cases if not case.skipped}

    write_cohort(cohort, ["broken"], ".nii.gz")
    before = (cohort / "b.nii").stat()
    write_larger(cohort / "b.nii", 1.01)
    os.utime(cohort / "b.nii", ns=(before.st_atime_ns, before.st_mtime_ns))
    (cohort / "a.nii").touch()
    Path("out/c_classes.seg.nrrd").unlink()
    assert computed() == {"broken", "b", "c"}
    assert computed(window=9, pattern="[ab].nii") == {"a", "b"}


def test_a_rerun_mends_damaged_outputs_keeps_edited_ones_and_finds_the_scans_among_them(tmp_path):
    write_cohort(tmp_path, ["a", "out/b"])
    output = tmp_path / "out"
    first = run_batch("classes", tmp_path, output, ending=".nii", channel=np.int64(0), workers=1)
    first.cases[0].output.write_bytes(b"")
    classicseg.write_volume(IMAGE.with_array(TRUTH // 2), first.cases[1].output)
    again = run_batch("classes", tmp_path, output, ending=".nii", channel=0, workers=1)
    assert statuses(again) == {"a": "ok", "out/b": "doubtful"}
    assert "has been edited, and is kept" in again.cases[1].notes[0]
    found = [classicseg.read_volume(case.output).array for case in again.cases]
    assert np.array_equal(found, [TRUTH, TRUTH // 2])

    def cancel(fraction, step):
        if step.startswith("1 of"):
            raise Cancelled

    summaries = [f"classes_{n}" for n in ("by_case.csv", "report.html", "run.json", "volumes.csv")]
    with pytest.raises(Cancelled):
        run_batch("classes", tmp_path, output, ending=".nii", workers=1, progress=cancel)
    assert sorted(p.name for p in output.glob("*classes_*")) == [f"outdated_{n}" for n in summaries]
    run_batch("classes", tmp_path, output, ending=".nii", pattern="a.nii")
    assert sorted(p.name for p in output.glob("*classes_*")) == summaries


def test_an_error_while_tending_a_worker_fails_its_case_and_does_not_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(local.Worker, "run", lambda *_: 1 / 0)
    result = run_batch("classes", write_cohort(tmp_path / "in", "ab"), tmp_path / "out")
    assert [case.notes[0].split("(")[0] for case in result.failed] == 2 * [
        "Unexpected error: ZeroDivisionError"
    ]


def test_a_list_with_a_mask_a_missing_file_and_a_shape_model(tmp_path):
    image, truth = coronal(9)
    classicseg.write_volume(image, tmp_path / "head.nrrd")
    classicseg.write_shape_model(trained(2).model, tmp_path / "model.npz")
    (cases := tmp_path / "cases.csv").write_text(
        "name,image,mask\nfirst,head.nrrd,m.nii\nsecond,gone.nrrd\n"
    )
    result = run_batch("shape", cases, tmp_path, model=tmp_path / "model.npz", workers=1)
    assert statuses(result) == {"first": "ok", "second": "failed"}
    assert "masks were not used" in result.warnings[0]
    assert "masks were not" in result.report.read_text("utf-8")
    assert "gone.nrrd does not exist" in result.failed[0].notes[0]
    assert mean_dice(read_segmentation(result.cases[0].output), truth) > 0.9
    assert float(rows_of(result.table)[0]["fit_score"]) > 0.8

    write_cohort(tmp_path, ["stack"])
    classicseg.write_volume(IMAGE.with_array((TRUTH != 2).astype("u1")), tmp_path / "mask.nii")
    cases.write_text("image,mask\nstack.nii,mask.nii\n")
    (case,) = run_batch("classes", cases, tmp_path, ending=".nii.gz").cases
    assert np.array_equal(classicseg.read_volume(case.output).array > 0, TRUTH != 2)
    record = json.loads((tmp_path / "classes_run.json").read_text())
    assert record["cases"][0]["mask"] == str(tmp_path / "mask.nii")


def test_a_bids_dataset_gives_bids_derivatives(tmp_path):
    (anat := tmp_path / "sub-01" / "anat").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text('{"Name": "Raw"}')
    classicseg.write_volume(scans.small_stripped(), anat / "sub-01_T1w.nii.gz")
    output = tmp_path / "derivatives" / "classicseg"
    for method in ("brain", "tissues"):
        assert not run_batch(method, tmp_path, output).failed
    made = output / "sub-01" / "anat"
    (made / "sub-01_desc-brain_mask.json").unlink()
    again = run_batch("brain", tmp_path, output, ending=".nrrd")
    assert again.cases[0].skipped and "ending .nrrd was not used" in again.warnings[0]
    assert sorted(path.name.removeprefix("sub-01_desc-") for path in made.iterdir()) == [
        *("brain_mask.json", "brain_mask.nii.gz"),
        *("tissues_dseg.json", "tissues_dseg.nii.gz", "tissues_dseg.tsv"),
    ]
    assert (
        (made / "sub-01_desc-tissues_dseg.tsv")
        .read_text()
        .startswith("index\tname\n1\tCSF\n2\tGrey")
    )
    sidecar = json.loads((made / "sub-01_desc-brain_mask.json").read_text())
    assert (sidecar["Type"], sidecar["Sources"]) == (
        "Brain",
        ["bids:raw:sub-01/anat/sub-01_T1w.nii.gz"],
    )
    description = json.loads((output / "dataset_description.json").read_text())
    assert (description["DatasetType"], description["GeneratedBy"][0]["Name"]) == (
        "derivative",
        "ClassicSeg",
    )
    (other := tmp_path / "derivatives" / "other").mkdir()
    (other / "dataset_description.json").write_text("{}")
    with pytest.raises(InputError, match="another BIDS dataset"):
        run_batch("brain", tmp_path, other)


def test_bids_microscopy_is_measured_by_its_sidecar_and_stays_microscopy(tmp_path):
    (micr := tmp_path / "sub-01" / "micr").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text('{"Name": "Raw"}')
    (tmp_path / "samples.tsv").write_text(samples := "sample_id\nsample-A\n")
    tifffile.imwrite(micr / "sub-01_sample-A_CONF.tif", IMAGE.array)
    size = {"PixelSize": [0.2, 0.25, 1], "PixelSizeUnits": "um"}
    (micr / "sub-01_sample-A_CONF.json").write_text(json.dumps(size))
    output = tmp_path / "derivatives" / "classicseg"
    (case,) = run_batch("classes", tmp_path, output).cases
    assert case.status == "ok" and case.output.name == "sub-01_sample-A_desc-classes_CONF.tif"
    assert case.volumes[0].volume_mm3 == pytest.approx(
        case.volumes[0].voxels * 0.05e-9, abs=0, rel=1e-6
    )
    found = read_segmentation(case.output)
    assert np.mean(found.labels.array == TRUTH) > 0.99 and not found.warnings
    sidecar = json.loads(case.output.with_suffix(".json").read_text())
    assert sidecar.items() >= size.items() and sidecar["Labels"]["3"] == "Class 3"
    assert len(list(case.output.parent.iterdir())) == 2
    assert (output / "samples.tsv").read_text() == samples


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("brain nowhere -o out", "does not exist"),
        ("brain scans -o scans", "also the input"),
        ("brain scans/a.nii -o out", "is one image"),
        ("brain scans -o out --pattern *.mgz", "no images that match"),
        ("brain scans -o out --workers 0", "at least 1"),
        ("brain scans -o out --spacing 0 1 1", "three sizes above 0"),
        ("brain scans -o out --erosion 99", "from 1 to 8"),
        ("brain scans -o scans/a.nii", "cannot be made"),
        ("shape scans -o out --model scans/a.nii", "not a ClassicSeg shape model"),
        ("brain list.csv -o scans --ending .nii", "also an input"),
    ],
)
def test_a_batch_that_cannot_begin_exits_2_and_writes_nothing(run, tmp_path, line, message):
    write_cohort(tmp_path / "scans", ["a", "a_brain"])
    Path("list.csv").write_text("image\nscans/a.nii\nscans/a_brain.nii\n")
    before = sorted(tmp_path.rglob("*"))
    status, _, err = run(f"batch {line}")
    assert status == 2 and message in err and sorted(tmp_path.rglob("*")) == before


@on_linux
def test_a_killed_worker_costs_its_case_alone_and_a_cancel_keeps_what_is_finished(tmp_path):
    cohort, killed = write_cohort(tmp_path / "in", ["b", "c"]), []
    shutil.copy(scans.SAMPLE_HEAD, cohort / "a.nii.gz")

    def kill_once(fraction, step):
        for worker in [] if killed else workers_of(os.getpid()):
            killed.append(os.kill(worker, signal.SIGKILL))

    result = run_batch("classes", cohort, tmp_path / "out", workers=1, progress=kill_once)
    assert statuses(result) == {"a": "failed", "b": "ok", "c": "ok"}
    assert "died with signal 9" in result.failed[0].notes[0]

    def cancel(fraction, step):
        if step.startswith("1 of"):
            raise Cancelled

    (cohort / "a.nii.gz").rename(cohort / "z.nii.gz")
    with pytest.raises(Cancelled):
        run_batch("classes", cohort, tmp_path / "new", pattern="[bz]*", workers=1, progress=cancel)
    assert not workers_of(os.getpid())
    assert [path.name for path in (tmp_path / "new").glob("*.*nrrd")] == ["b_classes.seg.nrrd"]


@on_linux
def test_killing_the_run_loses_nothing_finished_and_leaves_no_part_of_a_file(tmp_path):
    cohort, output = write_cohort(tmp_path / "in", range(9)), tmp_path / "out"
    command = [sys.executable, "-m", "classicseg", "batch", "classes", cohort, "-o", output, "-q"]
    for least in (1, 5):
        with subprocess.Popen(
            command, cwd=scans.REPOSITORY, env=os.environ | {"TMPDIR": str(tmp_path)}
        ) as batch:
            while len(list(output.glob(".classicseg/*.json"))) < least:
                assert batch.poll() is None
                time.sleep(0.002)
            workers = workers_of(batch.pid)
            batch.kill()
        end = time.monotonic() + 30
        while any(Path(f"/proc/{one}/exe").exists() for one in workers):
            assert time.monotonic() < end, "a worker outlived the run"
        for path in filter(Path.is_file, output.iterdir()):
            if path.name.endswith(".seg.nrrd"):
                assert np.mean(read_segmentation(path).labels.array == TRUTH) > 0.999
            else:
                assert path.read_bytes().startswith((b"NRRD", b"case,", b"<!", b"{")), path
    finished = len(list(output.glob(".classicseg/*.json")))
    result = run_batch("classes", cohort, output)
    assert sum(case.skipped for case in result.cases) == finished and not result.failed


def test_cases_wait_for_memory_and_one_too_large_for_the_budget_runs_alone():
    budget, order = local.Budget(10), []
    budget.take("first", 6)
    budget.take("second", 4)
    waiting = threading.Thread(target=lambda: order.append(budget.take("large", 50) or "large"))
    waiting.start()
    for holder in ("first", "second"):
        waiting.join(0.05)
        order.append(holder)
        budget.give_back(holder)
    waiting.join()
    assert order == ["first", "second", "large"]


@on_linux
def test_little_memory_means_one_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "free_memory", lambda with_swap: 1e9)
    counts = []
    run_batch(
        "classes",
        write_cohort(tmp_path / "in", "abc"),
        tmp_path / "out",
        progress=lambda *_: counts.append(len(workers_of(os.getpid()))),
    )
    assert max(counts) == 1
