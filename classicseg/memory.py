"""How much memory this process may still take."""

import ctypes
import math
import os
import re
import sys
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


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


def _in_cgroups() -> float:
    """Any group above ours may hold the limit. Cached files are given up when needed, and do not count."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    versions = {
        "": (_CGROUPS, "memory.max", "anon "),
        "memory": (_CGROUPS / "memory", "memory.limit_in_bytes", "total_rss "),
    }
    free = math.inf
    for _, controller, group in (line.split(":", 2) for line in lines):
        if controller in versions:
            root, limit, used = versions[controller]
            own = Path(group.lstrip("/"))
            for folder in (root / part for part in (own, *own.parents)):
                free = min(free, _number(folder / limit) - _number(folder / "memory.stat", used, 0))
    return free


def _on_windows(with_swap: bool) -> float:
    status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which begins with its own size
    known = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)  # type: ignore[attr-defined,unused-ignore]
    return float(status[4 if with_swap else 2]) if known else math.inf
