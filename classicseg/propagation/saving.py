"""A session's state as text, which a scene can hold. The format is in docs/formats.md."""

import base64
import json
import zlib

import numpy as np

from ..core.errors import InputError
from .marks import Marks
from .sweep import Course

SESSION_FORMAT = 1


def to_text(marks: Marks, courses: dict[int, Course]) -> str:
    return json.dumps(
        {
            "format": SESSION_FORMAT,
            "shape": marks.labels.shape,
            "labels": _runs(marks.labels),
            "held": _runs(marks.held),
            "barred": {
                int(value): _runs(barred) for value, barred in marks.barred.items() if barred.any()
            },
            "drawn": {int(value): sorted(keys) for value, keys in marks.drawn.items()},
            "courses": {
                int(value): [course.start, course.ends] for value, course in courses.items()
            },
        }
    )


def from_text(text: str, shape: tuple[int, ...]) -> tuple[Marks, dict[int, Course]]:
    try:
        state = json.loads(text)
        if state["format"] > SESSION_FORMAT:
            raise InputError("This session was saved by a later ClassicSeg. Update ClassicSeg.")
        if tuple(state["shape"]) != shape:
            raise InputError(
                "The volume no longer has the size that the session was saved with. Prepare it anew."
            )
        marks = Marks(
            _from_runs(state["labels"], shape).astype(np.uint16),
            _from_runs(state["held"], shape) > 0,
            {int(value): _from_runs(runs, shape) > 0 for value, runs in state["barred"].items()},
            {int(value): frozenset(map(tuple, keys)) for value, keys in state["drawn"].items()},
        )
        return marks, {
            int(value): Course(
                tuple(start), {int(direction): end for direction, end in ends.items()}
            )
            for value, (start, ends) in state["courses"].items()
        }
    except (ValueError, KeyError, TypeError, zlib.error) as error:
        raise InputError(
            "The saved session is damaged. Prepare it anew; its segments are kept."
        ) from error


def _runs(array: np.ndarray) -> str:
    flat = array.ravel()
    starts = np.concatenate([[0], np.flatnonzero(flat[1:] != flat[:-1]) + 1])
    table = np.array([flat[starts], np.diff(starts, append=flat.size)], "<u4")
    return base64.b64encode(zlib.compress(table.tobytes(), 1)).decode()


def _from_runs(text: str, shape: tuple[int, ...]) -> np.ndarray:
    values, lengths = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<u4").reshape(2, -1)
    if lengths.sum(dtype=np.int64) != np.prod(shape):
        raise ValueError("the runs do not fill the volume")
    return np.repeat(values, lengths).reshape(shape)
