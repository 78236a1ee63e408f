"""The steps that a case is made of.

A case is a generator that makes its data and yields steps. It runs once in each version of
fdrmodels, so it must yield the same steps in each, and leave whatever may fail to the steps.
"""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from harness import best, extra_megabytes, peak_megabytes

from timing import own_code
from timing.turns import Reading

if TYPE_CHECKING:
    from fdrmodels import SelectionResults

Fit = Callable[[], "SelectionResults"]
STATUS = Path("/proc/self/status")  # only Linux has it


@dataclass(frozen=True)
class Settings:
    """What a case needs from the command line: the Golub data's path, and a divisor of sizes."""

    leukemia: Path | None
    shrink: int

    def size(self, full: int, least: int = 500) -> int:
        """Return a number of rows or columns divided by `shrink`, but no fewer than `least`."""
        return max(full // self.shrink, min(least, full))


@dataclass(frozen=True)
class Step:
    """One measurement of a case.

    Attributes
    ----------
    kind
        A "time" is taken in turns in each version, and a "memory" once in each. A "peer" is
        another program's time, taken once. A "ratio" divides two earlier values.
    names
        A name for each value that the step gives. No two in a case are the same.
    measure
        Takes the measurement. It stays in the process that runs the case.
    earlier
        Names of earlier values: ours that a peer is set beside, or the two sides of a ratio.
    """

    kind: Literal["time", "memory", "peer", "ratio"]
    names: tuple[str, ...]
    measure: Callable[[], Reading] | None = None
    earlier: tuple[str, ...] = ()


Steps = Iterator[Step]


def call(name: str, run: Callable[[], object]) -> Step:
    """Return a step that times any call of fdrmodels."""
    return Step("time", (name,), lambda: Reading([best(run, 1)[0]]))


def to_params(name: str, fit: Fit) -> Step:
    """Return a step that times a selection as far as its coefficients."""

    def measure() -> Reading:
        start = time.perf_counter()
        result = fit()
        result.params  # noqa: B018
        return Reading([time.perf_counter() - start], list(result.selected))

    return Step("time", (name,), measure)


def to_summary(name: str, fit: Fit) -> Step:
    """Return a step that times a selection to `params`, and on to the printed summary."""
    return Step("time", with_summary(name), lambda: read_to_summary(fit))


def with_summary(name: str) -> tuple[str, str]:
    """Return the names of the two values of `read_to_summary`."""
    return name, f"{name}, to the summary"


def read_to_summary(fit: Fit) -> Reading:
    """Run a selection once, and return the seconds to `params` and to the printed summary."""
    start = time.perf_counter()
    result = fit()
    result.params  # noqa: B018
    fitted = time.perf_counter()
    str(result.summary())
    printed = time.perf_counter()
    return Reading([fitted - start, printed - start], list(result.selected))


def extra_memory(name: str, run: Callable[[], object]) -> Step:
    """Return a step that finds the most memory that a call allocates at once, by tracemalloc."""
    return Step("memory", (name,), lambda: Reading([extra_megabytes(run)]))


def process_memory(name: str, code: str) -> Steps:
    """Yield a step that finds the peak resident memory of a new process, if this is Linux."""

    def measure() -> Reading:
        status = new_process(f"{code}\nprint(open({str(STATUS)!r}).read())")
        return Reading([peak_megabytes(status)])

    if STATUS.exists():
        yield Step("memory", (name,), measure)


def peer(name: str, run: Callable[[], object], beside: str, repeats: int = 3) -> Step:
    """Return a step that times another program's call, beside our time of the name `beside`.

    The call is repeated only if it takes less than 5 seconds.
    """

    def seconds() -> float:
        first = best(run, 1)[0]
        if first > 5 or repeats == 1:
            return first
        return min(first, best(run, repeats - 1)[0])

    return self_timed_peer(name, seconds, beside)


def self_timed_peer(name: str, seconds: Callable[[], float | None], beside: str) -> Step:
    """Return a step for another program that gives its own time, or None if it is absent."""

    def measure() -> Reading:
        try:
            taken = seconds()
        except ModuleNotFoundError as error:
            return Reading(notes=[f"({name} is skipped: {error.name} is not installed)"])
        return Reading([] if taken is None else [taken])

    return Step("peer", (name,), measure, (beside,))


def ratio(name: str, numerator: str, denominator: str) -> Step:
    """Return a step that divides one earlier value by another, each given by its name."""
    return Step("ratio", (f"  {name}",), earlier=(numerator, denominator))


_BEFORE = "import json, timing.own_code; timing.own_code.hide_install()"
_AFTER = "print(); print(json.dumps(timing.own_code.strays()))"


def new_process(code: str) -> str:
    """Run Python code in a new process, with this one's fdrmodels, and return what it prints."""
    command = [sys.executable, "-W", "ignore", "-c", f"{_BEFORE}\n{code}\n{_AFTER}"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        complaint = done.stderr.strip().rpartition("\n")[2]
        raise ChildProcessError(complaint or f"it ended with status {done.returncode}")
    printed, _, strays = done.stdout.rstrip().rpartition("\n")
    own_code.refuse(json.loads(strays))
    return printed


@contextmanager
def memory_limit(n_bytes: int) -> Iterator[None]:
    """Make this process, and any that it starts, raise MemoryError rather than grow past a size.

    A lower limit that is already set stays. Only Linux is known to enforce the limit.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    if soft != resource.RLIM_INFINITY:
        n_bytes = min(n_bytes, soft)
    resource.setrlimit(resource.RLIMIT_DATA, (n_bytes, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))
