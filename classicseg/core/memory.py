"""How much memory this process may still take, and the control groups that limit it."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def free_memory(with_swap: bool = True) -> float:
    """Bytes: the least of what the machine, a container or cluster job, and ``ulimit -v`` leave."""
    if sys.platform == "win32":
        return _on_windows(with_swap)
    elif sys.platform == "linux":
        return max(min(_on_machine(with_swap), _in_cgroups(), _under_ulimit()), 0)
    else:  # macOS compresses and swaps as needed, so it has no figure for what is free.
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _number(path: Path, label: str = "", missing: float = math.inf) -> float:
    """The number that follows a label at the start of a line."""
    try:
        found = re.search(rf"^{label}\s*(\d+)", path.read_text(), re.MULTILINE)
    except OSError:
        return missing
    return int(found[1]) if found else missing


def _on_machine(with_swap: bool) -> float:
    info = Path("/proc/meminfo")
    return 1024 * (_number(info, "MemAvailable:") + with_swap * _number(info, "SwapFree:", 0))


def _under_ulimit() -> float:
    own = Path("/proc/self")
    return _number(own / "limits", "Max address space") - 1024 * _number(
        own / "status", "VmSize:", 0
    )


def cgroup_folders(controller: str) -> Iterator[Path]:
    """Our group and those above it, as any may hold a limit. A container sees its own as the top."""
    try:
        lines = os.fsdecode(_OWN_CGROUPS.read_bytes()).splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        # Version 2 names no controllers. Version 1 mounts "cpu,cpuacct" under that name, or each one's.
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for mount in {controllers, controllers and controller}:
                yield from (_CGROUPS / mount / part for part in (own, *own.parents))


def _in_cgroups() -> float:
    """Cached files are given up when needed, and do not count."""
    versions = (("memory.max", "anon "), ("memory.limit_in_bytes", "total_rss "))
    left = (
        _number(folder / limit) - _number(folder / "memory.stat", used, 0)
        for folder in cgroup_folders("memory")
        for limit, used in versions
    )
    return min(left, default=math.inf)


def _on_windows(with_swap: bool) -> float:
    status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which begins with its own size
    known = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)  # type: ignore[attr-defined,unused-ignore]
    return float(status[4 if with_swap else 2]) if known else math.inf
