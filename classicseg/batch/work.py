"""One case, from its files to its outputs. The record is written last, and marks it as finished."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import ClassicSegError, InputError, message_for
from ..core.limits import BYTES_PER_VOXEL
from ..core.segments import Segment, Segmentation
from ..core.version import __version__
from ..core.volume import Volume
from ..io import (
    check_output,
    nifti,
    read_segmentation,
    read_volume,
    sidecar,
    tiff,
    write_segmentation,
)
from ..io.picture import overlay, write_pixels
from ..io.read import read_mask
from ..io.text_header import META_ENDINGS, NRRD_ENDINGS, TextHeader
from ..io.whole import write_text
from ..io.write import check_grid, make_folder
from ..measure.volumes import measure_volumes
from ..objects.result import ObjectResult
from ..shape.model import ShapeModel
from ..shape.storage import read_shape_model
from .bids import sidecars
from .cases import outline_of
from .methods import METHODS
from .state import set_summaries_aside

Outcome = dict[str, Any]
"""JSON: ``segments``, ``summary``, ``warnings`` and ``skipped``, or ``error``; and perhaps ``picture``."""

WORKER_BYTES = 600e6
"""What a worker needs for a small scan: the libraries, and the methods' grids of fixed size."""

_TILE = 280  # Pixels


@dataclass(frozen=True)
class Task:
    """All plain values, as it travels to another process as JSON.

    Attributes:
        state: The case's files in the state folder, but for their endings.
        key: All but the input files that decides the result.
        bids_source: The scan's path in its BIDS dataset, or empty.
    """

    image: str
    mask: str
    model: str
    output: str
    state: str
    key: dict[str, Any]
    bids_source: str


def run_case(task: Task, admit: Callable[[float], object]) -> Outcome:
    """Never raises. `admit` is told the bytes that the work will need, and returns when they are free."""
    image = None
    try:
        if task.key["version"] != __version__:
            raise InputError(f"The worker has ClassicSeg {__version__}, not {task.key['version']}.")
        if not task.image:
            raise InputError("Its row of the case list names no image.")
        inputs = [Path(path) for path in (task.image, task.mask) if path]
        key: dict[str, Any] = task.key | {"inputs": [digest(path) for path in inputs]}
        if (record := _finished(task, key)) is None:
            image = read_volume(task.image, **key["reading"])
            admit(image.array.size * BYTES_PER_VOXEL[key["method"]])
            record = _computed(task, key, image, inputs)
        picture = Path(f"{task.state}.jpg")
        return {name: record[name] for name in ("segments", "warnings")} | {
            "summary": record.get("summary", {}),  # Version 0.1.0 wrote none.
            "skipped": image is None,
            "picture": str(picture),
        }
    except Exception as error:
        return _failure(task, message_for(error), image)


def digest(path: Path) -> str:
    """Of the contents, so that a copied cohort is not done again and a changed scan always is."""
    total = hashlib.sha256()
    for file in _files_of(path):
        try:
            with file.open("rb") as opened:
                total.update(file.name.encode(errors="replace") if path.is_dir() else b"")
                while piece := opened.read(1 << 20):
                    total.update(piece)
        except OSError:
            continue  # Reading the image says what is wrong.
    return total.hexdigest()


def _files_of(path: Path) -> Iterator[Path]:
    if path.is_dir():
        inside = (file for file in path.rglob("*") if file.is_file())
        yield from sorted(f for f in inside if "/." not in f"/{f.relative_to(path).as_posix()}")
    elif path.is_file():
        yield path
        yield from sidecar.files_for(path)
        if tiff.is_tiff(path):
            yield from outline_of(path)[1]
        elif path.suffix.lower() in NRRD_ENDINGS + META_ENDINGS:
            with suppress(OSError, ValueError):
                yield from TextHeader.of(path).data
        else:
            yield from {nifti.partner(path, half) or path for half in ("hdr", "img")} - {path}


def _finished(task: Task, key: dict[str, Any]) -> dict[str, Any] | None:
    try:
        record: dict[str, Any] = json.loads(Path(f"{task.state}.json").read_bytes())
        output = Path(task.output)
        if not _same_job(record["key"], key) or not Path(f"{task.state}.jpg").is_file():
            return None
        if digest(output) != record["output"]:
            record = _with_edit(record, task, output)
        elif record["key"] != key:  # Another version's result is made again, but never an edit.
            return None
    except (OSError, ValueError, LookupError, TypeError, InputError):
        return None
    _write_sidecars(task, record, replace=False)
    return record


def _with_edit(record: dict[str, Any], task: Task, output: Path) -> dict[str, Any]:
    """With the volumes of an output as it is now. One that is gone or damaged raises `InputError`."""
    labels = read_segmentation(output, spacing=task.key["reading"]["spacing"])
    before = {row["label"]: row for row in record["segments"]}
    if (
        (drawn := {one.value: one for one in labels.segments})
        and before
        and task.key["method"] != "objects"
    ):
        # Most formats keep no names, and a segment that was emptied keeps its row.
        named = drawn | {
            value: Segment.numbered(value, row["name"]) for value, row in before.items()
        }
        labels = Segmentation(labels.labels, tuple(named[value] for value in sorted(named)))
        blank = dict.fromkeys(record["segments"][0]["more"])  # They were of the unedited segments.
        segments = [asdict(one) | {"more": dict(blank)} for one in measure_volumes(labels)]
        record = record | {"segments": segments}
        figures = "The volumes are those of the edit; the picture and the summary are from before."
    else:
        figures = "Its figures are from before; classicseg measure gives the new volumes."
    note = f"{output.name} has been edited, and is kept. {figures}"
    return record | {"warnings": [*record["warnings"], note]}


def _same_job(earlier: dict[str, Any], key: dict[str, Any]) -> bool:
    """Whatever the version. A parameter that the earlier one lacked counts as its default."""
    parameters = asdict(METHODS[key["method"]].kind()) | earlier["parameters"]
    return earlier | {"version": key["version"], "parameters": parameters} == key


def _write_sidecars(task: Task, record: dict[str, Any], replace: bool) -> None:
    files = sidecars(Path(task.output), task.bids_source, record) if task.bids_source else {}
    for path, text in files.items():
        if replace or not path.exists():
            write_text(path, text)


def _computed(task: Task, key: dict[str, Any], image: Volume, inputs: list[Path]) -> dict[str, Any]:
    method, output, options = METHODS[key["method"]], Path(task.output), dict[str, Any]()
    check_grid(output, image)
    mask_warnings: tuple[str, ...] = ()
    if task.model:
        options["model"] = _model(task.model, key["model"])
    if task.mask:
        options[method.mask] = mask = read_mask(Path(task.mask), key["reading"]["spacing"])
        mask_warnings = mask.warnings
    result = method.function(image, parameters=method.kind(**key["parameters"]), **options)
    extras = result.columns()
    volumes = result.volumes() if isinstance(result, ObjectResult) else measure_volumes(result)
    record = {
        "key": key,
        "segments": [
            asdict(volume) | {"more": dict(zip(extras, more, strict=True))}
            for volume, *more in zip(volumes, *extras.values(), strict=True)
        ],
        "warnings": [*mask_warnings, *result.warnings],
        "estimates": result.estimates(),
        "summary": result.summary(),
        "spacing": image.spacing[::-1].tolist(),
    }
    make_folder(output.parent)
    check_output(output, inputs)
    earlier = Path(f"{task.state}.json")
    if output.exists() or earlier.exists():
        set_summaries_aside(Path(task.state).parents[1], key["method"])
    earlier.unlink(missing_ok=True)  # It is about to describe the wrong files.
    write_pixels(overlay(image, result, _TILE), f"{task.state}.jpg", ".jpg")
    write_segmentation(result, output)
    _write_sidecars(task, record, replace=True)
    write_text(Path(f"{task.state}.json"), json.dumps(record | {"output": digest(output)}))
    return record


@lru_cache(maxsize=1)
def _model(path: str, expected: str) -> ShapeModel:
    if digest(Path(path)) != expected:
        raise InputError(f"The model {path} has changed since the batch began, or is out of reach.")
    return read_shape_model(path)


def _failure(task: Task, message: str, image: Volume | None) -> Outcome:
    """With a picture of the scan if there can be one, as that often shows the cause."""
    if image is not None:
        try:
            nothing = Segmentation(image.with_array(np.broadcast_to(np.uint8(0), image.shape)), ())
            write_pixels(overlay(image, nothing, _TILE)[:_TILE], f"{task.state}.failed.jpg", ".jpg")
            return {"error": message, "picture": f"{task.state}.failed.jpg"}
        except (ClassicSegError, MemoryError):
            pass
    return {"error": message}
