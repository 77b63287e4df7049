"""Against a real Dask scheduler and workers on loopback."""

import os
import signal
import socket
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

from classicseg import InputError, read_segmentation, run_batch
from classicseg.batch import cluster
from Testing.support.cohorts import statuses, write_cohort
from Testing.support.jobs import TRUTH


def test_a_cluster_does_the_same_work_and_outlives_a_killed_worker(run, tmp_path):
    cohort = write_cohort(tmp_path / "in", "abc")
    (cohort / "broken.nii").write_text("no image")
    with (
        LocalCluster(
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            n_workers=2,
            threads_per_worker=1,
            silence_logs=50,
        ) as dask,
        Client(dask) as watcher,
    ):
        victims = list(watcher.run(os.getpid).values())[:1]

        def kill_once(fraction, step):
            if victims and any(watcher.processing().values()):
                os.kill(victims.pop(), signal.SIGKILL)

        result = run_batch(
            "classes", cohort, "out", scheduler=dask.scheduler_address, progress=kill_once
        )
        assert not victims
        assert statuses(result) == {"a": "ok", "b": "ok", "broken": "failed", "c": "ok"}
        assert np.array_equal(read_segmentation(result.cases[0].output).labels.array, TRUTH)
        status, out, _ = run(
            "batch classes in -o out --pattern a* --scheduler", dask.scheduler_address
        )
        assert status == 0 and "1 were done before" in out
    assert [case.skipped for case in run_batch("classes", cohort, "out").cases] == [
        True,
        True,
        False,
        True,
    ]


def test_no_scheduler_and_no_dask_are_named(tmp_path, monkeypatch):
    cohort = write_cohort(tmp_path / "in", "a")
    monkeypatch.setattr(cluster, "_PATIENCE", 0.3)
    with socket.socket() as ours, pytest.raises(InputError, match="No Dask scheduler answers"):
        ours.bind(("127.0.0.1", 0))
        run_batch(
            "classes", cohort, tmp_path / "out", scheduler=f"127.0.0.1:{ours.getsockname()[1]}"
        )
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="cluster extra"):
        run_batch("classes", cohort, tmp_path / "out", scheduler="127.0.0.1:1")
