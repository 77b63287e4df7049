"""What Windows and Slicer ask of a worker, as far as it can be seen on any system."""

import sys
import threading
import types
from pathlib import Path

import pytest

from classicseg import InputError, run_batch
from classicseg.batch import worker
from classicseg.batch.work import Task
from Testing.support.cohorts import write_cohort

TASK = Task("", "", "", "", "", {}, "")
SERVING = """
import sys, threading, time
sys.path.insert(0, sys.argv[1])
from classicseg.batch import worker

class Input:
    readers = set()
    def readline(self):
        self.readers.add(threading.current_thread().name)
        return sys.__stdin__.readline()

def run_case(task, admit):
    admit(1)
    time.sleep(60 if task.image else 3 * worker._WATCH_SECONDS)
    return {"readers": list(Input.readers)}

sys.stdin, worker.run_case = Input(), run_case
worker.serve()
"""
LAUNCHER = (
    f"import subprocess, sys; subprocess.run([sys.executable, '-c', {SERVING!r}, sys.argv[1]])"
)


def test_only_the_working_thread_reads_and_an_abort_reaches_past_a_launcher(monkeypatch):
    monkeypatch.setattr(worker, "_START", LAUNCHER)
    one = worker.Worker(threads=1)
    for _ in range(2):
        assert one.run(TASK, lambda needed: None) == {"readers": ["MainThread"]}
    outcomes, endless = [], Task("endless", "", "", "", "", {}, "")

    def admit(needed):
        threading.Timer(0.1, one.abort).start()

    running = threading.Thread(target=lambda: outcomes.append(one.run(endless, admit)), daemon=True)
    running.start()
    running.join(20)
    assert outcomes and "worker died" in outcomes[0]["error"]


def test_on_windows_the_input_is_peeked_at(monkeypatch):
    states = [(0, 0), BrokenPipeError(109, "The pipe has been ended")]

    def peek(handle):
        if isinstance(state := states.pop(0), OSError):
            raise state
        return state

    monkeypatch.setattr(worker, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "_winapi", types.SimpleNamespace(PeekNamedPipe=peek))
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(get_osfhandle=int))
    assert [worker._input_has_ended() for _ in range(2)] == [False, True]


def test_a_table_that_a_spreadsheet_holds_open_stops_the_batch_before_it_begins(
    tmp_path, monkeypatch
):
    cohort, plain_open = write_cohort(tmp_path / "in", "a"), Path.open

    def locked(path, *more, **options):
        if path.name == "classes_volumes.csv":
            raise PermissionError(13, "It is being used by another process")
        return plain_open(path, *more, **options)

    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(InputError, match="open in another program"):
        run_batch("classes", cohort, tmp_path / "out")
    assert not list((tmp_path / "out").iterdir())
