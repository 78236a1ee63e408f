"""Shows how long work is getting on, in one line that suits a terminal, a notebook or a log.

Work that may be slow runs inside ``with task(label)``, and its loops call `Task.advance` or
`pulse`. Tasks nest, and the outermost owns the line. Nothing runs in the background: the line is
drawn by those calls, and only once the outermost task has lasted a while. Until then a call costs
one look at the clock, and tqdm is not imported.
"""

from __future__ import annotations

import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import takewhile
from time import monotonic
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm as ProgressBar

T = TypeVar("T")

_SWITCH = "FDRMODELS_PROGRESS"  # the environment variable that turns all progress off
_OFF = ("0", "false", "no", "off")
_DELAY_SECONDS = 2
_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 60  # a log keeps every line, so this is both its delay and its time between lines

_screen = threading.Lock()  # held by the one thread whose bar is on the screen


@dataclass
class Task:
    """A piece of work that is under way.

    Attributes
    ----------
    label
        The words that name it to the user.
    total
        The amount of work, or None if that is not known. With 1, only a percentage is shown.
    hidden
        Whether it is left out of the line, together with every task inside it.
    started
        The clock's reading when it began.
    done_before
        The amount that an earlier run had done, which says nothing of this run's speed.
    done
        The amount done so far, including `done_before`.
    note
        Words on where it has got to, which are shown if it has no total.
    """

    label: str
    total: int | None
    hidden: bool
    started: float
    done_before: int = 0
    done: float = 0
    note: str = ""

    def advance(self, amount: float = 1) -> None:
        """Count `amount` more of the work as done, and redraw the line if that is due."""
        self.done += amount
        pulse()


class _ThreadState(threading.local):
    """The progress of one thread's work. Each thread sees its own attributes.

    Attributes
    ----------
    tasks
        The open tasks, outermost first.
    due
        The clock's reading at which to draw next. It is infinite if there is no task.
    bar
        The bar on the screen, if this thread has one.
    """

    def __init__(self) -> None:
        """Start with no task."""
        self.tasks: list[Task] = []
        self.due = math.inf
        self.bar: ProgressBar | None = None


_state = _ThreadState()


@contextmanager
def task(
    label: str, total: int | None = None, shown: bool | None = None, done: int = 0
) -> Iterator[Task]:
    """Show the progress of the work in a ``with`` block, which must not span a generator's yield.

    Parameters
    ----------
    label
        The words that name the work.
    total
        The amount of work, if it is known. Count it off with the `advance` of the yielded task.
    shown
        The user's ``progress=``. True draws the line at once, and False hides this task and all
        inside it. With None the line appears after two seconds, or a minute in a log.
    done
        The amount that an earlier run has done.
    """
    opened = Task(label, total, shown is False, monotonic(), done_before=done, done=done)
    is_outermost = not _state.tasks
    if is_outermost:
        _state.due = opened.started + _DELAY_SECONDS
    _state.tasks.append(opened)
    try:
        if shown and not any(outer.hidden for outer in _state.tasks):
            _draw(at_once=True)
        else:
            pulse()
        yield opened
    finally:
        _state.tasks.pop()
        if is_outermost:
            _state.due = math.inf
            erase()


def pulse(note: str | None = None) -> None:
    """Redraw the line of progress if that is due. A `note` says where the work has got to.

    Call this in a loop whose turns may add up to seconds. Outside a task it does nothing.
    """
    if note is not None and _state.tasks:
        _state.tasks[-1].note = note
    if monotonic() >= _state.due:
        _draw()


def as_worker(function: Callable[..., T], *arguments: object) -> T:
    """Return ``function(*arguments)``, a share of a task's work, with no line of its own.

    In the task's own thread the call keeps that task's line moving. In another it is silent.
    """
    with task("", shown=False):
        return function(*arguments)


def erase() -> None:
    """Take this thread's bar off the screen, if it has one. The next drawing puts it back."""
    bar = _state.bar
    if bar is None or _in_worker_process():
        return
    _state.bar = None
    try:
        with suppress(OSError, ValueError):
            bar.n = bar.total  # or a notebook would keep the bar, as a failed one
            bar.close()
    finally:
        _screen.release()


def _draw(at_once: bool = False) -> None:
    """Show this thread's tasks on standard error, unless they are hidden, and set the next time.

    A log gets its first line only after a minute, unless the line is wanted `at_once`.
    """
    now = monotonic()
    tasks = list(takewhile(lambda opened: not opened.hidden, _state.tasks))
    if not tasks or _is_switched_off() or _in_worker_process():
        _state.due = now + _DELAY_SECONDS
        return

    in_log = not _in_notebook() and not _stderr_is_terminal()
    first_line_due = tasks[0].started + _LOG_SECONDS
    if in_log and now < first_line_due and not at_once:
        _state.due = first_line_due
        return

    _state.due = now + (_LOG_SECONDS if in_log else _REDRAW_SECONDS)
    line = _Line.of(tasks, now)
    with suppress(OSError, ValueError):  # a closed stream must not stop the analysis
        if in_log:
            sys.stderr.write(f"{line.as_text()}\n")
            sys.stderr.flush()
        else:
            _draw_bar(line)


@dataclass(frozen=True)
class _Line:
    """What the line of progress says.

    Attributes
    ----------
    heading
        The names of the tasks, such as "Validating > Bootstrap".
    share
        The share of the work that is done, or None if that is not known.
    figures
        The count and the times, such as "80/200 [00:04<00:06]".
    """

    heading: str
    share: float | None
    figures: str

    @classmethod
    def of(cls, tasks: list[Task], now: float) -> _Line:
        """Describe nested `tasks`, outermost first, when the clock reads `now`.

        The figures are those of the outermost task that has a total: its count, the time that it
        has taken, and the time left. If none has a total, they are the time of the whole work and
        the innermost task's note.
        """
        from tqdm import tqdm

        labels = []
        for opened in tasks:
            labels.append(opened.label)
            if opened.total:
                break
        heading = " > ".join(dict.fromkeys(labels))
        if not opened.total:
            taken = tqdm.format_interval(now - tasks[0].started)
            return cls(heading, None, f"[{taken}] {opened.note}".strip())

        seconds = now - opened.started
        done = min(opened.done, opened.total)
        left = "?"
        if done > opened.done_before:
            pace = seconds / (done - opened.done_before)
            left = tqdm.format_interval(pace * (opened.total - done))
        figures = f"[{tqdm.format_interval(seconds)}<{left}]"
        if opened.total > 1:
            figures = f"{done:.0f}/{opened.total} {figures}"
        return cls(heading, done / opened.total, figures)

    def as_text(self) -> str:
        """Return the line in words and figures alone, for a log."""
        if self.share is None:
            return f"{self.heading} {self.figures}"
        return f"{self.heading}: {self.share:.0%} {self.figures}"

    def as_layout(self) -> str:
        """Return the line as a ``bar_format`` of tqdm's, with a bar if the share done is known."""
        if self.share is None:
            return _escaped(self.as_text())
        return f"{_escaped(self.heading)}: {self.share:4.0%}|{{bar}}| {self.figures}"


def _escaped(text: str) -> str:
    """Return `text` with its braces doubled, so that formatting leaves it as it is."""
    return text.replace("{", "{{").replace("}", "}}")


def _draw_bar(line: _Line) -> None:
    """Draw `line` over this thread's last one, unless another thread's bar is on the screen."""
    if _state.bar is not None:
        _state.bar.bar_format = line.as_layout()
        _state.bar.n = line.share or 0
        _state.bar.refresh()
    elif _screen.acquire(blocking=False):
        try:
            _state.bar = _new_bar(line)
        finally:
            if _state.bar is None:
                _screen.release()


def _new_bar(line: _Line) -> ProgressBar:
    """Draw `line` as a new tqdm bar from 0 to 1, which is erased when closed; return the bar."""
    if _in_notebook() and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    return tqdm(total=1, initial=line.share or 0, bar_format=line.as_layout(), leave=False)


def _is_switched_off() -> bool:
    """Test whether the user has turned progress off, or the process has no standard error."""
    return os.environ.get(_SWITCH, "").strip().lower() in _OFF or sys.stderr is None


def _in_worker_process() -> bool:
    """Test whether this process is a worker of joblib, Dask or `multiprocessing`."""
    multiprocessing = sys.modules.get("multiprocessing")  # which every such worker has imported
    return multiprocessing is not None and multiprocessing.parent_process() is not None


def _in_notebook() -> bool:
    """Test whether this process is the kernel of a Jupyter notebook."""
    return "ipykernel" in sys.modules


def _stderr_is_terminal() -> bool:
    """Test whether standard error is a terminal. A stand-in with no `isatty` method is not."""
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # the second if it has been closed
        return False
