"""A table of cases, as people and spreadsheets save it."""

import codecs
import csv
import difflib
import io
import locale
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import InputError

_COMMENT = re.compile(r"#(?!\d)")  # But "#1" is a name.
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # How xlsx and ods begin, and xls
# Excel's plain CSV is in the system's code page, which the file does not name: Windows' or a Mac's.
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)),
    "mac-roman",
)
_PATH_COLUMNS = ("image", "labels", "mask")
_AS_UTF_8 = 'Save it as "CSV UTF-8".'

Rows = dict[int, dict[str, str]]


@dataclass(frozen=True)
class Table:
    """`rows` has the cells by row number and column. `warnings` tell of text that may be misread."""

    rows: Rows
    warnings: tuple[str, ...] = ()


def read_case_list(path: Path, columns: Sequence[str]) -> list[tuple[Path, ...]]:
    """For each row, the files in the named columns, which must all exist."""
    cases = []
    table = read_table(path, columns)
    for number, cells in table.rows.items():
        for column, cell in cells.items():
            if not cell:
                raise InputError(f"Row {number} of {path}: it has no {column}.")
            if not _exists(path, cell):
                missing = f"Row {number} of {path}: its {column} {listed_path(path, cell)}"
                raise InputError(" ".join([f"{missing} does not exist.", *table.warnings]))
        cases.append(tuple(listed_path(path, cell) for cell in cells.values()))
    return cases


def listed_path(case_list: Path, cell: str) -> Path:
    return case_list.parent / cell.replace("\\", "/")


def _exists(case_list: Path, cell: str) -> bool:
    """A garbled name may be one that the system refuses to look for."""
    return os.access(listed_path(case_list, cell.replace("\0", "?")), os.F_OK)


def read_table(path: Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """The cells of the named columns, and of the optional ones that are there.

    The header row may be anywhere, in any case, and among other columns.
    """
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"The case list {path} cannot be read: {error.strerror}.") from error
    if raw.startswith(_WORKBOOKS):
        raise InputError(f"The case list {path} is a workbook, not a CSV table. {_AS_UTF_8}")
    try:
        return Table(_rows(path, raw.decode(encoding := _unicode_form(raw)), columns, optional))
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(
                f"The case list {path} is not text, or cut short. {_AS_UTF_8}"
            ) from None
    raw, readings = raw.removeprefix(codecs.BOM_UTF8), {}
    for page in dict.fromkeys((locale.getpreferredencoding(False).lower(), *_CODE_PAGES)):
        with suppress(UnicodeDecodeError):
            readings[page] = _rows(path, raw.decode(page), columns, optional)
    return _likeliest(path, readings)


def _unicode_form(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"


def _likeliest(path: Path, readings: dict[str, Rows]) -> Table:
    """The code page under which most of the listed files exist. Only they can prove one right."""

    def foreign(rows: Rows) -> list[tuple[int, str, str]]:
        cells = ((n, column, cell) for n, row in rows.items() for column, cell in row.items())
        return [one for one in cells if not one[2].isascii()]

    found = {
        page: {one for one in foreign(rows) if one[1] in _PATH_COLUMNS and _exists(path, one[2])}
        for page, rows in readings.items()
    }
    best = max(found, key=lambda page: len(found[page]))
    rivals = [page for page in found if len(found[page]) == len(found[best])]
    for page in rivals:
        for number, column, cell in sorted(found[best] - found[page]):
            raise InputError(
                f"Row {number} of {path}: its {column} may be {cell} or another file, as the list "
                f"does not say what its encoding is. {_AS_UTF_8}"
            )
    for number, column, cell in foreign(readings[best]):
        others = {readings[page].get(number, {}).get(column) for page in rivals}
        if not found[best] or others != {cell}:
            warning = (
                f"The case list {path.name} is not in UTF-8, so text such as {cell!r} in row "
                f"{number} may be misread. {_AS_UTF_8}"
            )
            return Table(readings[best], (warning,))
    return Table(readings[best])


def _rows(path: Path, text: str, columns: Sequence[str], optional: Sequence[str]) -> Rows:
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


def _cases(path: Path, rows: list[list[str]], header: int, places: dict[str, int]) -> Rows:
    cases = {}
    for number, row in enumerate(rows[header:], header + 1):
        cells = {column: row[place] if place < len(row) else "" for column, place in places.items()}
        if any(cell.strip("\x1a") for cell in cells.values()) and not _COMMENT.match(row[0]):
            cases[number] = cells
    if not cases:
        raise InputError(f"The case list {path} has no cases under its header.")
    return cases
