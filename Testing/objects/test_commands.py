import csv
import json
from pathlib import Path

import numpy as np
import pytest

from classicseg import Volume, read_segmentation, read_volume, write_volume
from Testing.objects.nuclei import hundreds, nuclei
from Testing.support.jobs import NUCLEI


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_the_screen_the_csv_and_the_json_agree(run):
    write_volume(NUCLEI, "in.nrrd")
    status, out, _ = run("objects in.nrrd -o out.seg.nrrd --table t.csv --picture p.png")
    assert status == 0 and "Volume (µm³)" in out and "Objects: 4" in out and Path("p.png").exists()
    assert read_segmentation("out.seg.nrrd").segments[3].name == "Object 4"
    numbers = json.loads(run("objects in.nrrd -o out.nrrd --json")[1])
    assert numbers["count"] == len(numbers["segments"]) == 4
    for row, one in zip(rows("t.csv"), numbers["objects"], strict=True):
        assert float(row["volume_um3"]) == pytest.approx(one["volume_mm3"] * 1e9)
        assert float(row["centre_s_um"]) == pytest.approx(one["centre_ras_mm"][2] * 1e3)
        assert float(row["mean_intensity"]) == pytest.approx(one["mean_intensity"])
        assert row["touches_border"] == "no" and one["touches_border"] is False


@pytest.mark.parametrize("table", ["missing/t.csv", "t.xlsx"])
def test_a_table_that_cannot_be_written_is_refused_before_the_work(run, table):
    write_volume(NUCLEI, "in.nrrd")
    assert run("objects in.nrrd -o out.nrrd --table", table)[0] == 2
    assert not Path("out.nrrd").exists()


def test_hundreds_keep_their_table(run):
    write_volume(hundreds(), "in.nrrd")
    status, out, _ = run("objects in.nrrd -o out.nii.gz --table t.csv")
    assert status == 0 and "and 250 more" in out
    assert len(rows("t.csv")) == read_volume("out.nii.gz").array.max() == 300


def test_a_batch_counts_each_case_and_lists_its_objects(run):
    Path("in").mkdir()
    noise = Volume(np.random.default_rng(0).normal(100, 5, (8, 40, 40)), NUCLEI.ijk_to_ras)
    for name, image in {"a": NUCLEI, "b": hundreds(), "c": noise, "d": nuclei(2)[0]}.items():
        write_volume(image, f"in/{name}.nrrd")
    for _ in ("computed", "read from the records"):
        assert run("batch objects in -o out --workers 1")[0] == 0
        cases, objects = rows("out/objects_by_case.csv"), rows("out/objects_volumes.csv")
        assert [row["objects"] for row in cases] == ["4", "300", "0", "2"]
        assert [row["status"] for row in cases] == ["ok", "ok", "doubtful", "ok"]
        assert len(cases[0]) < 12
        assert [row["case"] for row in objects] == list("aaaa" + "b" * 300 + "cdd")
        assert float(objects[0]["mean_intensity"]) > 150 and float(objects[4]["area_um2"]) > 20
