"""Logic methods in stages, so that a panel can run the computing on another thread.

MRML may be touched on the main thread only. A staged method is a generator that reads its nodes,
yields the computing, and stores what it is sent back. Called plainly, it runs straight through.
"""

from collections.abc import Callable, Generator
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

Stages = Generator[Callable[[], Any], Any, Outcome]


def computed(work: Callable[[], Outcome]) -> Stages[Outcome]:
    """``yield from`` this to get the outcome of work that touches no node."""
    outcome: Outcome = yield work
    return outcome


def staged(method: Callable[Arguments, Stages[Outcome]]) -> Callable[Arguments, Outcome]:
    @wraps(method)
    def straight_through(*arguments: Arguments.args, **options: Arguments.kwargs) -> Outcome:
        stages = method(*arguments, **options)
        try:
            work = next(stages)
            while True:
                work = stages.send(work())
        except StopIteration as end:
            outcome: Outcome = end.value
            return outcome
        finally:
            stages.close()

    return straight_through


def stages_of(method: Any, *arguments: Any, **options: Any) -> Stages[Any]:
    """The stages of a call to a logic's staged method. Close them to give up half way."""
    stages: Stages[Any] = method.__wrapped__(method.__self__, *arguments, **options)
    return stages
