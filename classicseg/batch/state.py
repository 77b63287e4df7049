"""What a batch keeps in its output folder beside the segmentations."""

import hashlib
from contextlib import suppress
from pathlib import Path

STATE = ".classicseg"
"""The folder with a picture and a record for each case. The picture comes before the segmentation."""

_OUTDATED = "outdated_"


def state_of(folder: Path, name: str) -> Path:
    """The state files, but for their endings, of the segmentation at this path in an output folder."""
    return folder / STATE / hashlib.sha256(name.encode(errors="replace")).hexdigest()[:20]


def is_output(path: Path, folders: tuple[Path, ...]) -> bool:
    """Whether a batch wrote this file, with one of these folders above it as its output."""
    return any(
        state_of(one, path.relative_to(one).as_posix()).with_suffix(".jpg").exists()
        for one in folders
    )


def summaries(folder: Path, method: str) -> list[Path]:
    """The two tables, the report and the record."""
    names = ("volumes.csv", "by_case.csv", "report.html", "run.json")
    return [folder / f"{method}_{name}" for name in names]


def set_summaries_aside(folder: Path, method: str) -> None:
    """A segmentation that they describe is about to change, and the run may never get to its end."""
    for path in summaries(folder, method):
        with suppress(OSError):  # Another worker was first, or a spreadsheet holds it open.
            path.replace(path.with_name(_OUTDATED + path.name))


def drop_outdated(folder: Path, method: str) -> None:
    for path in summaries(folder, method):
        with suppress(OSError):
            path.with_name(_OUTDATED + path.name).unlink()
