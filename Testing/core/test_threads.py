import os
from threading import get_ident

import pytest

from classicseg.core import memory, threads

PERIOD = {"cpu.cfs_period_us": "100000\n"}


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Lays out control groups, on a machine of 64 cores."""
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("CLASSICSEG_THREADS", raising=False)

    def lay_out(own, folders):
        (tmp_path / "own").write_text(own)
        for folder, files in folders.items():
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
            for name, text in files.items():
                (tmp_path / folder / name).write_text(text)

    threads._cpu_quota.cache_clear()
    yield lay_out
    threads._cpu_quota.cache_clear()


@pytest.mark.parametrize(
    ("own", "folders", "cores"),
    [
        ("0::/\n", {"": {"cpu.max": "250000 100000\n"}}, 3),
        ("0::/\n", {"": {"cpu.max": "10000 100000\n"}}, 1),
        ("0::/\n", {"": {"cpu.max": "max 100000\n"}}, 64),
        ("0::/a/b\n", {"a": {"cpu.max": "100000 50000"}, "a/b": {"cpu.max": "900000 100000"}}, 2),
        (
            "3:cpu,cpuacct:/docker/1\n",
            {"cpu,cpuacct": {"cpu.cfs_quota_us": "400000\n"} | PERIOD},
            4,
        ),
        ("3:cpuacct,cpu:/a\n0::/\n", {"cpu/a": {"cpu.cfs_quota_us": "200000\n"} | PERIOD}, 2),
        ("1:cpu:/\n", {"cpu": {"cpu.cfs_quota_us": "-1\n"} | PERIOD}, 64),
        ("", {}, 64),
    ],
)
def test_a_cpu_quota_limits_workers_and_threads(container, own, folders, cores):
    container(own, folders)
    assert (threads.core_count(), threads.thread_count()) == (cores, min(cores, 8))


@pytest.mark.parametrize(
    ("own", "folder", "limit", "used"),
    [
        ("0::/a/b", "a", "memory.max", "anon"),
        ("4:memory:/a", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_memory_limit_counts_less_what_is_used(container, own, folder, limit, used):
    container(own, {folder: {limit: "1000\n", "memory.stat": f"cache 500\n{used} 300\n"}})
    assert memory._in_cgroups() == 700


@pytest.mark.parametrize("count", ["1", "2"])
def test_two_jobs_together_give_both_results_or_the_first_error(count, monkeypatch):
    monkeypatch.setenv("CLASSICSEG_THREADS", count)
    here, there = threads.together(get_ident, get_ident)
    assert here == get_ident() and (there == here) == (count == "1")
    with pytest.raises(KeyError):
        threads.together(lambda: {}[0], lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        threads.together(int, lambda: 1 / 0)
