"""A session's state as text, which a scene can hold. The format is in docs/formats.md."""

import base64
import json
import zlib

import numpy as np

from ..core.errors import InputError
from .marks import Marks
from .sweep import SweepProgress

SESSION_FORMAT = 1


def to_text(marks: Marks, sweeps: dict[int, SweepProgress]) -> str:
    """The keys are part of the stored format, and do not follow the names in the code."""
    return json.dumps(
        {
            "format": SESSION_FORMAT,
            "shape": marks.labels.shape,
            "labels": _encoded(marks.labels),
            "held": _encoded(marks.held),
            "barred": {
                int(value): _encoded(barred)
                for value, barred in marks.barred.items()
                if barred.any()
            },
            "drawn": {int(value): sorted(keys) for value, keys in marks.drawn.items()},
            "doubts": {int(value): doubts for value, doubts in marks.doubts.items() if doubts},
            "courses": {int(value): [sweep.start, sweep.ends] for value, sweep in sweeps.items()},
        }
    )


def from_text(text: str, shape: tuple[int, ...]) -> tuple[Marks, dict[int, SweepProgress]]:
    try:
        state = json.loads(text)
        if state["format"] > SESSION_FORMAT:
            raise InputError("This session was saved by a later ClassicSeg. Update ClassicSeg.")
        if tuple(state["shape"]) != shape:
            raise InputError(
                "The volume no longer has the size that the session was saved with. Prepare it anew."
            )
        marks = Marks(
            _decoded(state["labels"], shape).astype(np.uint16),
            _decoded(state["held"], shape) > 0,
            {int(value): _decoded(runs, shape) > 0 for value, runs in state["barred"].items()},
            {int(value): frozenset(map(tuple, keys)) for value, keys in state["drawn"].items()},
            {int(value): tuple(doubts) for value, doubts in state.get("doubts", {}).items()},
        )
        sweeps = {}
        for value, (start, ends) in state["courses"].items():
            reached = {int(direction): end for direction, end in ends.items()}
            sweeps[int(value)] = SweepProgress(tuple(start), reached)
        return marks, sweeps
    except (ValueError, KeyError, TypeError, AttributeError, zlib.error) as error:
        raise InputError(
            "The saved session is damaged. Prepare it anew; its segments are kept."
        ) from error


def _encoded(array: np.ndarray) -> str:
    """Run-length encoded, compressed, and in base 64."""
    flat = array.ravel()
    starts = np.concatenate([[0], np.flatnonzero(flat[1:] != flat[:-1]) + 1])
    table = np.array([flat[starts], np.diff(starts, append=flat.size)], "<u4")
    return base64.b64encode(zlib.compress(table.tobytes(), 1)).decode()


def _decoded(text: str, shape: tuple[int, ...]) -> np.ndarray:
    values, lengths = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<u4").reshape(2, -1)
    if lengths.sum(dtype=np.int64) != np.prod(shape):
        raise ValueError("the runs do not fill the volume")
    return np.repeat(values, lengths).reshape(shape)
