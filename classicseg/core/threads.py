"""Spreading independent pieces of array work over threads."""

import ctypes
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from .errors import InputError
from .memory import cgroup_folders

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_SLAB_VOXELS = 1 << 19
_MOST_THREADS = 8  # The work is bound by memory traffic beyond this.


def core_count() -> int:
    """The cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota()))


@cache
def _cpu_quota() -> float:
    """In cores. A container with a quota still sees all the machine's, and is throttled on them."""
    versions = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    least = math.inf
    for folder in cgroup_folders("cpu"):
        for names in versions:
            with suppress(OSError, ValueError):  # No quota is "max" in version 2, and -1 in 1.
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                least = min(least, quota / period if quota > 0 else math.inf)
    return least


def thread_count(shared_by: int = 1) -> int:
    """``CLASSICSEG_THREADS`` if it is set, else one process's share of the cores."""
    setting = os.environ.get("CLASSICSEG_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"CLASSICSEG_THREADS must be a whole number from 1, not {setting!r}.")
        return int(setting)
    return min(max(core_count() // shared_by, 1), _MOST_THREADS)


def in_threads(function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Like ``map``, on a thread pool. Leaving the loop early drops the work not yet begun."""
    waiting = list(items)
    if (threads := min(thread_count(), len(waiting))) <= 1:
        yield from map(function, waiting)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, waiting)
    finally:
        pool.shutdown(cancel_futures=True)


def together(first: Callable[[], Item], second: Callable[[], Outcome]) -> tuple[Item, Outcome]:
    """Both results. The first is computed on this thread, and its error is raised before the second's."""
    if thread_count() == 1:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(second)
        return first(), later.result()


def hold_blas_to_one_thread() -> None:
    """For a process that is ClassicSeg's alone, if numpy is the wheel with OpenBLAS.

    Our matrices are small, and its idle threads spin on the cores that ours need.
    """
    if "OPENBLAS_NUM_THREADS" in os.environ:
        return
    home = Path(np.__file__).parent
    for path in (*home.parent.glob("numpy.libs/*openblas*"), *home.glob(".dylibs/*openblas*")):
        with suppress(OSError, AttributeError):
            ctypes.CDLL(str(path)).scipy_openblas_set_num_threads64_(1)


def slabs(shape: tuple[int, ...], least: int = 1) -> list[slice]:
    """Cut axis 0 into cache-sized runs. The cuts never depend on the number of threads."""
    step = max(least, _SLAB_VOXELS // max(1, int(np.prod(shape[1:]))))
    return [slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step)]


def with_halo(slab: slice, halo: int = 1) -> tuple[slice, slice]:
    """A slab with `halo` more slices on each side, and the slab's own place in those."""
    first = max(slab.start - halo, 0)
    return slice(first, slab.stop + halo), slice(slab.start - first, slab.stop - first)


def by_slabs(function: Callable[..., np.ndarray], *arrays: np.ndarray, halo: int = 0) -> np.ndarray:
    """``function(*arrays)``, slab by slab, for a function that looks `halo` slices away at most."""
    shape = arrays[0].shape

    def run(slab: slice) -> np.ndarray:
        wide, own = with_halo(slab, halo)
        return function(*(array[wide] for array in arrays))[own]

    pieces = slabs(shape, least=max(1, 8 * halo))
    whole = None
    for slab, outcome in zip(pieces, in_threads(run, pieces), strict=True):
        if whole is None:
            whole = np.empty((shape[0], *outcome.shape[1:]), outcome.dtype)
        whole[slab] = outcome
    assert whole is not None
    return whole
