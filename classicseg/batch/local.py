"""A batch on this machine's cores, within its memory."""

import queue
import threading
from collections.abc import Generator, Sequence
from functools import partial

from ..core.errors import message_for
from ..core.memory import free_memory
from ..core.threads import core_count, thread_count
from .work import WORKER_BYTES, Outcome, Task
from .worker import Worker

Outcomes = Generator[tuple[int, Outcome] | None, None, None]
"""Each task's number and outcome as it ends, and None a few times a second. Close it to stop."""

_USABLE_MEMORY = 0.9  # Of what is free. The rest is a margin for this process and the system.


class Budget:
    """Bytes shared among the workers. A case that exceeds them all runs alone."""

    def __init__(self, total: float) -> None:
        self._total = total
        self._held: dict[object, float] = {}
        self._changed = threading.Condition()
        self._turn = threading.Lock()  # So that small cases cannot keep passing a large one

    def take(self, holder: object, needed: float) -> None:
        with self._turn, self._changed:
            self._changed.wait_for(
                lambda: not self._held or sum(self._held.values()) + needed <= self._total
            )
            self._held[holder] = needed

    def give_back(self, holder: object) -> None:
        with self._changed:
            self._held.pop(holder, None)
            self._changed.notify_all()


def run_locally(tasks: Sequence[Task], count: int | None) -> Outcomes:
    """With `count` workers, or else one for each core that the memory allows."""
    memory = _USABLE_MEMORY * free_memory(with_swap=False)
    count = min(count or max(int(min(core_count(), memory / WORKER_BYTES / 2)), 1), len(tasks))
    budget = Budget(memory - count * WORKER_BYTES)
    workers = [Worker(thread_count(shared_by=count)) for _ in range(count)]
    waiting = list(enumerate(tasks))[::-1]
    ended: queue.SimpleQueue[tuple[int, Outcome]] = queue.SimpleQueue()

    def tend(worker: Worker) -> None:
        while True:
            try:
                number, task = waiting.pop()
            except IndexError:
                break
            try:
                outcome = worker.run(task, partial(budget.take, worker))
            except Exception as error:  # The batch would wait for this case for ever.
                worker.release()
                outcome = {"error": message_for(error)}
            budget.give_back(worker)
            ended.put((number, outcome))
        worker.release()

    threads = [threading.Thread(target=tend, args=(one,), daemon=True) for one in workers]
    try:
        for thread in threads:
            thread.start()
        left = len(tasks)
        while left:
            try:
                yield ended.get(timeout=0.2)
                left -= 1
            except queue.Empty:
                yield None
    finally:
        waiting.clear()
        for worker in workers:
            worker.abort()
        for thread in threads:
            if thread.is_alive():
                thread.join()
