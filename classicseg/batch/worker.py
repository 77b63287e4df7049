"""Cases in a process of their own, so that a crash or a kill costs one case and no more.

The two sides talk in lines of JSON. `multiprocessing` is not used, as it would start the caller's
script again, and in Slicer the whole application.
"""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .work import Outcome, Task, run_case

_START = "import sys; sys.path.insert(0, sys.argv[1]); from classicseg.batch.worker import serve; serve()"


class Worker:
    """The parent's side. The process is started for the first case, and again after it has died."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._process: subprocess.Popen[str] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def run(self, task: Task, admit: Callable[[float], object]) -> Outcome:
        try:
            process = self._started()
        except OSError as error:
            return {"error": f"Its worker could not be started: {error}."}
        assert process.stdin is not None and process.stdout is not None
        with suppress(OSError, ValueError):
            print(json.dumps(asdict(task)), file=process.stdin, flush=True)
            while "bytes" in (answer := json.loads(process.stdout.readline())):
                admit(answer["bytes"])
                print("{}", file=process.stdin, flush=True)
            return dict(answer)
        status = self.release()
        how = f"signal {-status}" if status < 0 else f"status {status}"
        return {
            "error": f"Its worker died with {how}. It may have run out of memory, or been killed. "
            "Run the batch again to retry."
        }

    def release(self) -> int:
        """End the process, and return its status."""
        process, self._process = self._process, None
        if process is None:
            return 0
        with suppress(OSError, ValueError), process:
            assert process.stdin is not None
            with suppress(OSError):
                process.stdin.close()
            try:
                process.wait(2)
            except subprocess.TimeoutExpired:
                process.kill()
        return process.wait()

    def abort(self) -> None:
        """From another thread: make `run` return soon, now and later."""
        with self._lock:
            self._closed = True
            if (process := self._process) is not None:
                process.kill()

    def _started(self) -> "subprocess.Popen[str]":
        with self._lock:
            if self._closed:
                raise OSError("the batch was stopped")
            if self._process is not None and self._process.poll() is not None:
                self.release()  # It died between two cases.
            if self._process is None:
                libraries = ("OPENBLAS", "OMP", "MKL")
                threads = {f"{name}_NUM_THREADS": "1" for name in libraries}
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _START, str(Path(__file__).parents[2])],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    env=os.environ | threads | {"CLASSICSEG_THREADS": str(self._threads)},
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            return self._process


def serve() -> None:
    """The worker's side. It ends the moment that its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    # What a library prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            orders.put(line)
        os._exit(0)

    def admit(needed: float) -> None:
        print(json.dumps({"bytes": needed}), file=answers, flush=True)
        orders.get()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        outcome = run_case(Task(**json.loads(orders.get())), admit)
        print(json.dumps(outcome), file=answers, flush=True)
