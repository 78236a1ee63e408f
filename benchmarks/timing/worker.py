"""Runs a case in a process of its own, with one version of fdrmodels, one step at a time.

`Worker` is the handle that run.py holds, and `serve` is what the process does. The process works
only between a request and its reply, so two workers never run at the same moment.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

import psutil

from timing import own_code
from timing.steps import Settings, Step, Steps, memory_limit
from timing.turns import Reading

Case = Callable[[Settings], Steps]
BENCHMARKS = Path(__file__).resolve().parents[1]
TURN_SECONDS = 0.1  # a quicker call is repeated within its turn, for this long


class Worker:
    """A process that runs a case with the fdrmodels in the folder `code`.

    Its working folder is `scratch`, where a case may leave files for the other worker.

    Attributes
    ----------
    error
        Why the process can go no further in the case, or None while it can.
    """

    def __init__(self, code: Path, scratch: str, case: Case, settings: Settings) -> None:
        self.error: str | None = None
        self._connection, theirs = Pipe()
        paths = {"PYTHONPATH": f"{code}{os.pathsep}{BENCHMARKS}"}
        paths[own_code.FOLDER_VARIABLE] = str(code)
        start = f"from timing.worker import serve; serve({theirs.fileno()})"
        self._process = subprocess.Popen(
            [sys.executable, "-u", "-W", "ignore", "-c", start],
            cwd=scratch,
            env=os.environ | paths,
            pass_fds=[theirs.fileno()],
        )
        theirs.close()
        self._ask((case, settings))

    def next_step(self) -> Step | None:
        """Move on to the case's next step and return it, or None at the end or after an error."""
        return self._ask("next")

    def measure(self) -> Reading:
        """Take one turn at the present step."""
        return self._ask("measure") or Reading(error=self.error)

    def close(self) -> None:
        """End the process."""
        self._connection.close()
        try:
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _ask(self, request: str | tuple[Case, Settings]) -> Step | Reading | None:
        """Send a request and wait for its reply. If the case cannot go on, set `error` instead."""
        if self.error:
            return None
        try:
            self._connection.send(request)
            reply = self._connection.recv()
        except (EOFError, ConnectionError):
            reply = f"the process ended with status {self._process.wait()}"
        if isinstance(reply, own_code.WrongCode):
            raise reply
        if isinstance(reply, str):
            self.error = reply
            return None
        return reply


def serve(descriptor: int) -> None:
    """Answer a `Worker`'s requests, on the pipe with that file descriptor, until it is closed."""
    connection = Connection(descriptor)
    os.set_inheritable(descriptor, False)
    own_code.hide_install()
    case, settings = connection.recv()
    steps, step = case(settings), None
    connection.send(None)
    while True:
        try:
            request = connection.recv()
        except EOFError:
            return
        try:
            if request == "next":
                step = next(steps, None)
                reply = step and replace(step, measure=None)
            else:
                reply = _take_turn(step)
            own_code.refuse(own_code.strays())
        except own_code.WrongCode as error:
            reply = error
        except Exception as error:
            reply = _describe(error)
        _wait_until_idle()
        connection.send(reply)


def _take_turn(step: Step) -> Reading:
    """Measure a step. If it fails, say why in the reading, so that the case can go on."""
    try:
        if step.kind == "peer":
            return step.measure()
        with memory_limit(psutil.virtual_memory().total // 2):
            return _best_of_turn(step)
    except own_code.WrongCode:
        raise
    except Exception as error:
        return Reading(error=_describe(error))


def _best_of_turn(step: Step) -> Reading:
    """Measure a step, again and again if it is a quick timing, and return the least values."""
    start = time.perf_counter()
    reading = step.measure()
    while step.kind == "time" and time.perf_counter() - start < TURN_SECONDS:
        reading.values = list(map(min, reading.values, step.measure().values))
    return replace(reading, spent=time.perf_counter() - start)


def _describe(error: Exception) -> str:
    """Return an error's class and the first sentence of its message."""
    first_line = str(error).partition("\n")[0]
    first_sentence = first_line.partition(". ")[0]
    return f"{type(error).__name__}: {first_sentence}"


def _wait_until_idle() -> None:
    """Wait up to half a second for BLAS's threads, which spin for a while after their work."""
    for _ in range(50):
        used = time.process_time()
        time.sleep(0.01)
        if time.process_time() - used < 0.001:
            return
