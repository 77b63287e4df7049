"""Progress reporting and cancelling."""

from collections.abc import Callable

Progress = Callable[[float, str], object]
"""Called on the caller's thread with the fraction done and the step. Raise ``Cancelled`` to stop."""


def silent(fraction: float, step: str) -> None:
    """The callback for callers who do not listen."""


def portion(progress: Progress, start: float, end: float) -> Progress:
    """A callback whose whole run takes `progress` from `start` to `end`."""
    return lambda fraction, step: progress(start + fraction * (end - start), step)
