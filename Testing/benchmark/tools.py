"""Printing figures beside their targets, and timing whole processes."""

import os
import subprocess
import sys
import time

from Testing.support.scans import REPOSITORY


def row(name, **figures):
    cells = (
        f"{key.replace('_', ' ')} {value:.3f}"
        if isinstance(value, float)
        else f"{key.replace('_', ' ')} {value}"
        for key, value in figures.items()
    )
    print(f"  {name:<26}", "  ".join(cells), flush=True)


def target(name, value, at_least=None, at_most=None):
    met = value >= at_least if at_most is None else value <= at_most
    bound = f">= {at_least}" if at_most is None else f"<= {at_most}"
    print(f"{name}: {value:.4g} (target {bound}) {'met' if met else 'MISSED'}", flush=True)


def whole_process(*arguments):
    """Wall seconds and peak GB of one run of Python with these arguments."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=REPOSITORY,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return time.perf_counter() - start, usage.ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    ) / 1e9
