"""Timing, memory, the bridge to R, and the studies' command line."""

import argparse
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def best(function, repeats=3):
    """The shortest of several runs in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def extra_megabytes(function):
    """The most memory that a call allocates at once."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_r(task, x, y, setting=0):
    """The seconds that a task of peers.R takes on x and y, not counting loading; None if absent."""
    if shutil.which("Rscript") is None:
        print(f"  (R is not installed, so {task} is skipped)")
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.bin"
        np.column_stack([y, x]).astype(float).T.tofile(path)
        command = ["Rscript", HERE / "peers.R", task, path, *map(str, (*x.shape, setting))]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        print(f"  ({task} is skipped: {done.stderr.strip().splitlines()[0]})")
        return None
    return float(done.stdout.split()[-1])


def show(name, seconds, ours=None):
    """Print a time, and its ratio to ours."""
    if seconds is not None:
        ratio = ""
        if ours is not None:
            times = max(seconds / ours, ours / seconds)
            ratio = f"we are {times:,.1f} times as {'fast' if seconds > ours else 'slow'}"
        print(f"  {name:<44}{seconds:>10.4f} s   {ratio}", flush=True)


def timed(fit, repeats=3, name="fdrmodels"):
    """Show the time to `params` and to the printed summary. Returns the first, and the results."""
    seconds, result = best(lambda: (found := fit(), found.params)[0], repeats)
    printed = best(lambda: str(fit().summary()), max(repeats, 2))[0]
    show(name, seconds)
    print(
        f"  {'  to the printed summary':<44}{printed:>10.4f} s   {printed / seconds:.1f} times that"
    )
    return seconds, result


def peak_megabytes(status):
    """A process's peak memory, from the text of its status file on Linux."""
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def run_studies(description, *studies):
    """Run those that the command line names, each as `study(count, jobs)`."""
    named = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(named)} (default: all)")
    parser.add_argument("--count", type=int, default=300, help="data sets in each cell")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    for name in given.studies or named:
        named[name](given.count, given.jobs)
