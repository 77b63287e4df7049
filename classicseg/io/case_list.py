"""A table of cases, as people and spreadsheets save it."""

import codecs
import csv
import difflib
import io
import re
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError

_COMMENT = re.compile(r"#(?!\d)")  # But "#1" is a name.


def read_case_list(path: Path, columns: Sequence[str]) -> list[tuple[Path, ...]]:
    """For each row, the files in the named columns, which must all exist."""
    cases = []
    for number, cells in read_rows(path, columns).items():
        for column, cell in cells.items():
            if not cell:
                raise InputError(f"Row {number} of {path}: it has no {column}.")
            if not (file := listed_path(path, cell)).exists():
                raise InputError(f"Row {number} of {path}: its {column} {file} does not exist.")
        cases.append(tuple(listed_path(path, cell) for cell in cells.values()))
    return cases


def listed_path(case_list: Path, cell: str) -> Path:
    return case_list.parent / cell.replace("\\", "/")


def read_rows(
    path: Path, columns: Sequence[str], optional: Sequence[str] = ()
) -> dict[int, dict[str, str]]:
    """By row number, the cells of the named columns and of the optional ones that are there.

    The header row may be anywhere, in any case, and among other columns.
    """
    try:
        text = _decoded(path.read_bytes())
    except OSError as error:
        raise InputError(f"The case list {path} cannot be read: {error.strerror}.") from error
    for delimiter in ",;\t|":
        try:
            rows = [
                [cell.strip() for cell in row]
                for row in csv.reader(
                    io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
                )
            ]
        except csv.Error as error:
            raise InputError(f"The case list {path} is not a CSV table ({error}).") from error
        for number, row in enumerate(rows, 1):
            names = [cell.casefold() for cell in row]
            if set(columns) <= set(names):
                _check_spelling(path, names, (*columns, *optional))
                places = {
                    name: names.index(name) for name in (*columns, *optional) if name in names
                }
                return _cases(path, rows, number, places)
    raise InputError(
        f"The case list {path} needs a header row with the columns {', '.join(columns)}. Save it as CSV."
    )


def _check_spelling(path: Path, names: list[str], known: Sequence[str]) -> None:
    """Other columns are welcome, but a misspelt one of ours would be ignored without a word."""
    for column in known:
        if column not in names and (near := difflib.get_close_matches(column, names, 1, 0.85)):
            raise InputError(
                f"The case list {path} has a column {near[0]!r}. Name it {column!r} to have it used, "
                "or something quite else."
            )


def _decoded(raw: bytes) -> str:
    marks = {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    unmarked = (
        "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"
    )
    try:
        return raw.decode(marks.get(raw[:2], unmarked))
    except UnicodeDecodeError:
        # Excel's plain CSV is in the system's code page. A wrong guess shows as a missing file.
        return raw.decode("cp1252", errors="replace")


def _cases(
    path: Path, rows: list[list[str]], header: int, places: dict[str, int]
) -> dict[int, dict[str, str]]:
    cases = {}
    for number, row in enumerate(rows[header:], header + 1):
        cells = {column: row[place] if place < len(row) else "" for column, place in places.items()}
        if any(cell.strip("\x1a") for cell in cells.values()) and not _COMMENT.match(row[0]):
            cases[number] = cells
    if not cases:
        raise InputError(f"The case list {path} has no cases under its header.")
    return cases
