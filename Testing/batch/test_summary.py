import csv

import numpy as np

from classicseg import Volume, run_batch, write_volume


def test_the_table_is_plain_utf_8_so_a_program_finds_its_first_heading_and_every_name(tmp_path):
    (tmp_path / "in").mkdir()
    write_volume(Volume(np.zeros((4, 4, 4))), tmp_path / "in" / "Müller 脳.nii")
    table = run_batch("classes", tmp_path / "in", tmp_path / "out", workers=1).table
    assert table.read_bytes().startswith(b"case,")
    rows = csv.DictReader(table.read_text("utf-8").splitlines())
    assert [row["case"] for row in rows] == ["Müller 脳"]
