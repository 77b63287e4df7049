"""The text headers of NRRD and MetaImage, for what SimpleITK does not pass on or cannot open."""

from __future__ import annotations

import locale
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

NRRD_ENDINGS, META_ENDINGS = (".nrrd", ".nhdr"), (".mha", ".mhd")

_LONGEST_LINE = 1 << 20
_MOST_FILES = 1 << 16
_NRRD_FIELD = re.compile(r"([A-Za-z ]+): (.*)")  # Not a user's "key:=value"
_META_FIELD = re.compile(r"\s*(\w+)\s*[=:](.*)")
_NUMBERED = re.compile(r"([^%]*%\d{0,2}d[^%]*?)\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(\s+\d+)?")


@dataclass(frozen=True)
class TextHeader:
    """Text is kept as Latin-1, so that every byte survives.

    Attributes:
        lines: Those before the voxels, or before the names of their files.
        fields: By name, in lower case and without spaces.
        data: The files that hold the voxels; none if they follow the header.
        listed: The words that announce `data` as a list, unless it is one plain name.
    """

    path: Path
    is_nrrd: bool
    lines: list[str]
    fields: dict[str, str]
    data: list[Path]
    listed: str

    @classmethod
    def of(cls, path: Path) -> TextHeader:
        is_nrrd = path.suffix.lower() in NRRD_ENDINGS
        lines, fields, source, names = [], {}, "", []
        with path.open("rb") as file:
            rest = (
                raw.decode("latin-1").rstrip("\r\n")
                for raw in iter(lambda: file.readline(_LONGEST_LINE), b"")
            )
            for line in rest:
                if (is_nrrd and not line) or "\0" in line:
                    break
                key, value = _field(line, is_nrrd)
                if key != ("datafile" if is_nrrd else "elementdatafile"):
                    lines.append(line)
                    fields[key] = value
                    continue
                source = "" if not is_nrrd and value.upper() == "LOCAL" else value
                if source.split()[:1] == ["LIST"]:
                    names = [name for name in map(str.strip, rest) if name]
                if not is_nrrd:
                    break
        listed = source if names else ""
        if numbered := _NUMBERED.fullmatch(source):
            first, last, step = map(int, numbered.group(2, 3, 4))
            numbers = range(first, last + (1 if step > 0 else -1), step)[:_MOST_FILES]
            names = [numbered[1] % number for number in numbers]
            listed = "LIST" + (numbered[5] or "")
        data = [_beside(path, name) for name in names or filter(None, [source])]
        return cls(path, is_nrrd, lines, fields, data, listed)

    def pointing_to(self, names: list[str], changes: dict[str, str]) -> bytes:
        """The header with other data files, and with some NRRD fields changed or added."""
        replaced = {key.replace(" ", "") for key in changes}
        lines = [line for line in self.lines if _field(line, self.is_nrrd)[0] not in replaced]
        lines += [f"{key}: {value}" for key, value in changes.items()]
        sources = "\n".join([self.listed, *names] if self.listed else names)
        lines.append(("data file: " if self.is_nrrd else "ElementDataFile = ") + sources)
        return "\n".join([*lines, ""]).encode("latin-1")


def _field(line: str, is_nrrd: bool) -> tuple[str, str]:
    found = (_NRRD_FIELD if is_nrrd else _META_FIELD).fullmatch(line)
    return (found[1].lower().replace(" ", ""), found[2].strip(" \t")) if found else ("", "")


def _beside(header: Path, name: str) -> Path:
    """The header does not say how the name is encoded, so the file that exists decides."""
    raw, tried = name.encode("latin-1"), []
    with suppress(UnicodeError):
        tried.append(header.parent / os.fsdecode(raw))
    with suppress(UnicodeError):
        tried.append(header.parent / raw.decode(locale.getpreferredencoding(False)))
    tried.append(header.parent / name)
    # MetaIO also looks for the name with these endings.
    tried += [Path(f"{path}{ending}") for path in tried for ending in (".gz", ".Z")]
    return next((path for path in tried if path.exists()), tried[0])


def decoded(text: str) -> str:
    """Text whose undecodable bytes are escaped, read as UTF-8 if it is that and else as Latin-1."""
    raw = text.encode("utf-8", "surrogateescape")
    try:
        return raw.decode("utf-8")
    except UnicodeError:
        return raw.decode("latin-1")
