"""A batch on a Dask cluster, whose workers see the same files under the same paths."""

import queue
from collections.abc import Sequence
from typing import Any

from ..core.errors import InputError
from .local import Outcomes
from .work import Outcome, Task
from .worker import Worker

_PATIENCE = 10  # Seconds


def run_on_cluster(tasks: Sequence[Task], address: str) -> Outcomes:
    """It waits for workers as long as it takes, as they may be in a queue."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. Install the cluster extra: pip install ".[cluster]" in a clone.'
        ) from None
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}).") from error
    with client:
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        numbers = {client.submit(run_apart, task, pure=False): n for n, task in enumerate(tasks)}
        for future in numbers:
            future.add_done_callback(ended.put)
        while numbers:
            try:
                future = ended.get(timeout=0.2)
            except queue.Empty:
                if client.status != "closed":
                    yield None
                    continue
                future = next(iter(numbers))
            if future in numbers:
                yield numbers.pop(future), _outcome(future)
                future.release()


def run_apart(task: Task) -> Outcome:
    """In a process of its own, so that a scan that crashes takes no other task with it."""
    worker = Worker(threads=1)
    try:
        return worker.run(task, lambda needed: None)
    finally:
        worker.release()


def _outcome(future: Any) -> Outcome:
    try:
        return dict(future.result(timeout=_PATIENCE))
    except Exception as error:
        return {"error": f"The cluster did not finish it: {error!r}. Run the batch again to retry."}
