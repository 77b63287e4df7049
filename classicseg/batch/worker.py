"""Cases in a process of their own, so that a crash or a kill costs one case and no more.

The two sides talk in lines of JSON. `multiprocessing` is not used, as it would start the caller's
script again, and in Slicer the whole application.
"""

import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .work import Outcome, Task, run_case

_START = "import sys; sys.path.insert(0, sys.argv[1]); from classicseg.batch.worker import serve; serve()"
_WATCH_SECONDS = 0.05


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
                # In Slicer that was only a launcher. The worker behind it ends with its input.
                assert process.stdin is not None
                with suppress(OSError):
                    process.stdin.close()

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
    """The worker's side. It ends when its input does, and so with its parent, even during a case.

    No thread waits on the input while another works: on Windows, loading numpy's or scipy's
    libraries would then wait for that read to end.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    # What a library prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    talking = threading.Lock()

    def ask(message: dict[str, Any] | None) -> Any:
        with talking, suppress(OSError):
            if message is not None:
                print(json.dumps(message), file=answers, flush=True)
            if (line := sys.stdin.readline()).endswith("\n"):
                return json.loads(line)
        os._exit(0)

    def watch() -> None:
        while True:
            time.sleep(_WATCH_SECONDS)
            with talking:
                if _input_has_ended():
                    os._exit(0)

    order = ask(None)
    threading.Thread(target=watch, daemon=True).start()
    while True:
        order = ask(run_case(Task(**order), lambda needed: ask({"bytes": needed})))


def _input_has_ended() -> bool:
    """Without waiting. The parent only ever replies, so between questions all that can come is the end."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        try:
            _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0))
        except BrokenPipeError:
            return True
        return False
    else:
        return bool(select.select([0], [], [], 0)[0])
