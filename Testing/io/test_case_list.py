import zipfile

import pytest

from classicseg import InputError
from classicseg.batch.cases import listed_cases
from classicseg.io.case_list import read_case_list

# The second byte of 表 in Shift-JIS is a backslash.
NAMES = {
    "cp1250": "Dvořák",
    "cp932": "表示山田",
    "cp1251": "Иванов",
    "cp949": "김민수",
    "mac-roman": "Zoé",
}


@pytest.mark.parametrize("page", NAMES)
def test_the_listed_files_prove_a_code_page_and_otherwise_it_is_warned_of(tmp_path, page):
    name, path = NAMES[page], tmp_path / "cases.csv"
    path.write_text(f"name,image\r\n{name},a.nii\r\n", page)
    (warning,) = listed_cases(path, "*").warnings
    assert "row 2 may be misread" in warning and "CSV UTF-8" in warning

    path.write_text(f"name,image\r\n{name},{name}.nii\r\n", page)
    with pytest.raises(InputError, match="does not exist.*not in UTF-8"):
        read_case_list(path, ["image"])
    (tmp_path / f"{name}.nii").touch()
    cohort = listed_cases(path, "*")
    assert [(case.name, case.image.stem) for case in cohort.cases] == [(name, name)]
    assert not cohort.warnings


def test_a_name_that_fits_two_files_is_refused(tmp_path):
    for name in "čè":  # One byte, in two code pages
        (tmp_path / name).touch()
    (tmp_path / "cases.csv").write_text("image\nč\n", "cp1250")
    with pytest.raises(InputError, match="Row 2 .* or another file"):
        read_case_list(tmp_path / "cases.csv", ["image"])


@pytest.mark.parametrize("encoding", ["cp1250", "utf-32"])
def test_foreign_text_in_other_columns_does_not_matter(tmp_path, encoding):
    (tmp_path / "cases.csv").write_text("image,doctor\na.nii,Dvořák\n", encoding)
    cohort = listed_cases(tmp_path / "cases.csv", "*")
    assert [case.name for case in cohort.cases] == ["a"] and not cohort.warnings


def test_a_workbook_is_refused_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "cases.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    (tmp_path / "cases.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="is a workbook.*CSV UTF-8"):
            read_case_list(path, ["image"])
