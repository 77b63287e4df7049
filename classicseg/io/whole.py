"""Files that appear whole or not at all, even if the process is killed."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import ClassicSegError
from .itk import scratch_folder


@contextmanager
def whole_file(path: str | os.PathLike[str], ending: str) -> Iterator[Path]:
    """A file to write in the temporary folder, which takes the place of `path` once it is complete."""
    full = tempfile.gettempdir()
    try:
        with scratch_folder() as folder:
            full = str(Path(folder).parent)
            yield (draft := Path(folder) / f"draft{ending}")
            target = Path(os.path.realpath(path))
            full = str(target.parent)
            _publish(draft, target)
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or str(error).strip().splitlines()[-1]
        raise ClassicSegError(
            f"{path} could not be written ({reason}). Check the free space in {full}."
        ) from error


def write_text(path: Path, text: str) -> None:
    with whole_file(path, path.suffix) as draft:
        draft.write_text(text, "utf-8", "backslashreplace", "")


def _publish(draft: Path, target: Path) -> None:
    """Copy to the target's disk under no name where Linux allows it, or else under a hidden one."""
    hidden = target.with_name(f".classicseg-{uuid.uuid4().hex[:12]}")
    try:
        try:
            _copy_unnamed(draft, hidden)
        except (AttributeError, OSError):
            _copy(draft, hidden)
        hidden.replace(target)
    finally:
        hidden.unlink(missing_ok=True)


def _copy_unnamed(draft: Path, name: Path) -> None:
    unnamed = os.open(name.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
    try:
        _copy(draft, handle := Path(f"/proc/self/fd/{unnamed}"))
        os.link(handle, name, src_dir_fd=unnamed)  # With a descriptor, the link is followed.
    finally:
        os.close(unnamed)


def _copy(source: Path, target: Path) -> None:
    with source.open("rb") as old, target.open("wb") as new:
        shutil.copyfileobj(old, new)
        new.flush()
        os.fsync(new.fileno())
