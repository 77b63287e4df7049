"""Printing figures beside their targets, and timing whole processes."""

import os
import statistics
import subprocess
import sys
import timeit

from Testing.support.scans import REPOSITORY

HEADS = ("colin27", "studyforrest", "uih")
"""The raw heads near 1 mm on which things are timed."""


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


# A child starts with its parent's peak memory on record, so a small process must be the parent.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
if done.returncode:
    sys.exit(done.stderr)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024) / 1e9)
"""


def whole_process(*arguments, threads=None):
    """Wall seconds and peak GB of one run of Python with these arguments."""
    held = {"CLASSICSEG_THREADS": str(threads)} if threads else {}
    # An installed package has its bytecode, as the peers do.
    held["PYTHONDONTWRITEBYTECODE"] = ""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    return tuple(
        map(float, subprocess.check_output(command, cwd=REPOSITORY, env=os.environ | held).split())
    )


def seconds(work, repeats=3):
    """The median wall time of a call."""
    return statistics.median(timeit.repeat(work, number=1, repeat=repeats))
