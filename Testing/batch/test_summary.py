import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from classicseg import CaseResult, Volume, __version__, read_volume, run_batch, write_volume
from classicseg.batch.report import write_report
from classicseg.batch.summary import with_outliers
from classicseg.batch.tables import table_by_case, volume_table
from classicseg.measure.volumes import SegmentVolume
from Testing.support import scans
from Testing.support.cohorts import rows_of

RELEASED_COLUMNS = [
    *("case", "status", "label", "segment", "voxels", "volume_ml", "volume_mm3"),
    *("touches_border", "warnings", "image", "segmentation"),
]


def case_with(name, summary, status="ok"):
    return CaseResult(name, None, None, status, None, (), (), False, (), None, summary)


def test_the_table_is_plain_utf_8_so_a_program_finds_its_first_heading_and_every_name(tmp_path):
    (tmp_path / "in").mkdir()
    write_volume(Volume(np.zeros((4, 4, 4))), tmp_path / "in" / "Müller 脳.nii")
    table = run_batch("classes", tmp_path / "in", tmp_path / "out", workers=1).table
    assert table.read_bytes().startswith(b"case,")
    rows = csv.DictReader(table.read_text("utf-8").splitlines())
    assert [row["case"] for row in rows] == ["Müller 脳"]


def test_the_summary_is_in_the_table_the_record_and_the_report_also_when_skipped(tmp_path):
    (cohort := tmp_path / "in").mkdir()
    write_volume(scans.small_head(), cohort / "head.nii")
    (cohort / "broken.nii").write_text("no image")
    for skipped in (False, True):
        result = run_batch("tissues", cohort, tmp_path / "out", workers=1)
        case, (broken, *rows) = result.cases[1], rows_of(result.table)
        assert (case.skipped, case.summary["Contrast"]) == (skipped, "T1")
        added = ["contrast", "quality", "intracranial_volume_ml", "white_matter_lesions_ml"]
        assert list(broken) == RELEASED_COLUMNS + added and len(rows) == 3
        assert [broken[name] for name in added] == [""] * 4
        for row in rows:
            assert [row[name] for name in added] == list(map(str, case.summary.values()))
            assert row["touches_border"] == "no"
        recorded = json.loads(result.record.read_text())["cases"]
        assert [one["summary"] for one in recorded] == [{}, case.summary]
        assert "<td>Contrast</td><td>T1</td>" in result.report.read_text("utf-8")


def test_no_heading_of_a_summary_takes_the_name_of_another_column():
    table = volume_table([case_with("a", {"Volume (mL)": 1.0, "Median (µm³)": 2.0})])
    assert table.splitlines()[0].split(",") == [*RELEASED_COLUMNS, "scan_volume_ml", "median_um3"]


def test_a_row_for_each_case_has_plain_and_distinct_names_whatever_the_segments_are_called():
    def case_of(names, mm3, summary):
        volumes = [SegmentVolume(n, s, 1, n * mm3, 0, False) for n, s in enumerate(names, 1)]
        return replace(case_with("a", summary), volumes=volumes, columns=[{}] * len(names))

    names = ["Größe", "3rd ventricle", "脳", "Lens", "lens!", "Intracranial volume"]
    cases = [case_of(names[:1], 1e3, {}), case_of(names, 1e3, {"Intracranial volume (mL)": 9.0})]
    assert [row[2:-3] for row in csv.reader(table_by_case(cases).splitlines())] == [
        [
            *("intracranial_volume_ml", "grosse_ml", "segment_3rd_ventricle_ml", "label_3_ml"),
            *("lens_label_4_ml", "lens_label_5_ml", "segment_intracranial_volume_ml"),
        ],
        ["", "1.0", "", "", "", "", ""],
        ["9.0", "1.0", "2.0", "3.0", "4.0", "5.0", "6.0"],
    ]
    (row,) = csv.DictReader(table_by_case([case_of(["Nucleus"], 5e-7, {})]).splitlines())
    assert row["nucleus_um3"] == "500.0"


def test_structures_of_a_bids_dataset_with_a_row_for_each_case(run, tmp_path):
    for name in ("sub-1", "sub-2"):
        (tmp_path / "in" / name / "anat").mkdir(parents=True)
    (tmp_path / "in" / "dataset_description.json").write_text("{}")
    (tmp_path / "in/sub-1/anat/sub-1_FLAIR.nii").write_text("no image")
    write_volume(scans.small_head(), "in/sub-2/anat/sub-2_T1w.nii")
    status, out, _ = run("batch structures in -o out --no-cortex --workers 1 --json")
    failed, row = rows_of(Path(json.loads(out)["table_by_case"]))
    assert status == 1 and all(re.fullmatch(r"[a-z][a-z\d_]*", name) for name in row)
    assert [name for name in failed if failed[name]] == ["case", "status", "warnings", "image"]
    thalamus, whole = float(row["left_thalamus_ml"]), float(row["intracranial_volume_ml"])
    assert 5 < thalamus < 12 and row["contrast"] == "T1" and "left_cerebral_cortex_ml" not in row
    percent = float(row["left_thalamus_of_intracranial_percent"])
    assert percent == pytest.approx(100 * thalamus / whole, rel=1e-5)
    assert "brain_stem_fit_score" in row and "brain_stem_asymmetry_percent" not in row
    long = {one["segment"]: one for one in rows_of(Path("out/structures_volumes.csv"))}
    assert float(long["Left thalamus"]["volume_ml"]) == thalamus
    assert long["Brain stem"]["asymmetry_percent"] == ""
    stem = "out/sub-2/anat/sub-2_desc-structures_dseg"
    assert "17\tLeft hippocampus" in Path(f"{stem}.tsv").read_text()
    assert 17 in read_volume(f"{stem}.nii.gz").array
    assert "*_by_case.csv" in Path("out/.bidsignore").read_text()


def test_poor_quality_ranks_a_case_among_the_worst(tmp_path):
    scores = {"a": 0.8, "b": 0.7, "c": 0.5, "d": 0.82, "e": 0.79, "f": 0.99}
    cases = [case_with(name, {"Quality": score}) for name, score in scores.items()]
    cases += [case_with("g", {"Quality": 0.81}, "doubtful"), case_with("h", {}, "doubtful")]
    cases = with_outliers(cases)
    assert [case.name for case in cases if case.status == "outlying"] == ["c"]
    assert "quality is 0.50, far below the cohort's median of 0.80" in cases[2].notes[0]
    run = dict.fromkeys(("method", "source", "version", "started", "warnings"), "")
    write_report(tmp_path / "report.html", cases, run | {"parameters": {}})
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "".join(re.findall(r"(\w)</h2>", page)) == "hgcbeadf"


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_batch_of_the_first_release_is_made_again_but_for_edited_outputs(tmp_path, is_edited):
    (cohort := tmp_path / "in").mkdir()
    write_volume(scans.small_stripped(), cohort / "head.nii")
    (first,) = run_batch("brain", cohort, tmp_path / "out", ending=".nii", workers=1).cases
    state = first.picture.with_suffix(".json")
    record = json.loads(state.read_text())
    record["key"]["version"] = "0.1.0"
    del record["summary"], record["key"]["parameters"]["algorithm"]
    state.write_text(json.dumps(record))
    if is_edited:
        mask = read_volume(first.output)
        write_volume(mask.with_array(1 - mask.array), first.output)
    before = first.output.read_bytes()
    (case,) = run_batch("brain", cohort, tmp_path / "out", ending=".nii", workers=1).cases
    assert (case.skipped, case.summary) == (is_edited, {} if is_edited else first.summary)
    assert any("has been edited, and is kept" in note for note in case.notes) == is_edited
    assert case.output.read_bytes() == before
    version = json.loads(state.read_text())["key"]["version"]
    assert version == ("0.1.0" if is_edited else __version__)
