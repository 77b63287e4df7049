"""A table of cases, as people and spreadsheets save it."""

import codecs
import csv
import io
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError


def read_case_list(path: Path, columns: Sequence[str]) -> list[tuple[Path, ...]]:
    """For each row, the files in the named columns. Paths are relative to the list, and must exist.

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
                return _cases(
                    path, rows, number, {column: names.index(column) for column in columns}
                )
    raise InputError(
        f"The case list {path} needs a header row with the columns {', '.join(columns)}. Save it as CSV."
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
) -> list[tuple[Path, ...]]:
    cases = []
    for number, row in enumerate(rows[header:], header + 1):
        cells = {column: row[place] if place < len(row) else "" for column, place in places.items()}
        if not any(cell.strip("\x1a") for cell in cells.values()) or row[0].startswith("#"):
            continue
        files = {column: path.parent / cell.replace("\\", "/") for column, cell in cells.items()}
        for column, file in files.items():
            if not cells[column] or not file.exists():
                problem = (
                    f"its {column} {file} does not exist"
                    if cells[column]
                    else f"it has no {column}"
                )
                raise InputError(f"Row {number} of {path}: {problem}.")
        cases.append(tuple(files.values()))
    if not cases:
        raise InputError(f"The case list {path} has no cases under its header.")
    return cases
