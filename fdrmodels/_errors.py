"""The package's error and warning, and functions that help to word their messages."""

from __future__ import annotations

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from types import FrameType, ModuleType
from typing import TYPE_CHECKING

from fdrmodels import _progress

if TYPE_CHECKING:
    import pandas as pd

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_MOST_LISTED = 20  # a longer list in a sentence is cut short
_MOST_CHARACTERS_COMPARED = 100
_silenced = ContextVar("silenced", default=False)

# A function from a row's label to words such as "line 9 of the file".
RowNamer = Callable[[Hashable], str]
# Set by the command that is running. A command owns the process, so a global is safe.
_row_namer: RowNamer | None = None


class Kind(Enum):
    """What an error or a warning is about, so that code can react without reading its text."""

    DATA = auto()  # the data, the formula or a file
    OPTION = auto()  # an option, which the message's `option` names
    NEEDS_ROWS = auto()  # work that needs the rows, when they are streamed or gone
    NOTHING_RAN = auto()  # a syntax file in which no regression was run
    REFUSED = auto()  # a regression of a syntax file that was not run


class _Message:
    """The base of the package's error and warning: text for a person, with facts for code.

    Attributes
    ----------
    kind
        What the message is about. It is always `Kind.OPTION` if an option is named.
    option
        The name of the option at fault, or None.
    """

    def __init__(self, *args: object, kind: Kind = Kind.DATA, option: str | None = None) -> None:
        """Make an error or warning with the text `args`, and record what it is about.

        `kind` is its category, such as the data or an option, so that code can react without
        reading the text. `option` names the option at fault, if any, and then overrides the
        category.
        """
        super().__init__(*args)
        self.kind = kind
        self.option = option
        if option is not None:
            self.kind = Kind.OPTION


class FDRModelsError(_Message, ValueError):
    """The error raised for bad input. Its message names the cause and a remedy.

    It is a ValueError, so code that catches ValueError catches it too.

    Examples
    --------
    >>> from fdrmodels import FDRModelsError
    >>> from fdrmodels.ordered import forward_stop
    >>> try:
    ...     forward_stop([0.01, 0.2], q=5)
    ... except FDRModelsError as error:
    ...     print(error)
    q must be a number between 0 and 1, not 5. For 5%, pass 0.05.
    """

    __module__ = "fdrmodels"


class Unavailable(FDRModelsError, AttributeError):
    """The error raised for an attribute that a particular result cannot have.

    It is also an AttributeError, so that `hasattr` answers False and does not raise.
    """


class FDRModelsWarning(_Message, UserWarning):
    """The warning issued when an analysis ran, but something about it needs a look.

    Examples
    --------
    Turn the package's warnings into errors, for one block of code:

    >>> import warnings
    >>> from fdrmodels import FDRModelsWarning, fdr_ols
    >>> from fdrmodels.datasets import load_diabetes
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", FDRModelsWarning)
    ...     result = fdr_ols("y ~ age + bmi + bp", load_diabetes()).fit()
    >>> result.selected
    ['bmi', 'bp']
    """

    __module__ = "fdrmodels"


def user_frame() -> tuple[FrameType, int]:
    """Return the nearest stack frame outside this package, and how many calls up it lies.

    That frame is the user's own code. The count is 0 if this function's caller is itself outside
    the package.
    """
    frame = sys._getframe(1)
    depth = 0
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        depth += 1
    return frame, depth


def warn(message: str, kind: Kind = Kind.DATA) -> None:
    """Issue `message` as an FDRModelsWarning that points at the user's own line of code.

    `kind` is its category, such as the data or an option, for code that catches it. Nothing is
    issued while this thread has silenced the package's warnings.
    """
    if _silenced.get():
        return
    _progress.erase()  # so that the warning starts on a clean line
    _, depth = user_frame()
    warnings.warn(FDRModelsWarning(message, kind=kind), stacklevel=depth + 1)


def noted(note: str, remedy: str) -> str:
    """Warn of a `note` with its `remedy`, and return the note alone, for a summary or a report."""
    warn(f"{note} {remedy}")
    return note


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silence the package's own warnings during a `with` block, in this thread only.

    The filters of Python's `warnings` module would silence every thread.
    """
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return the items joined by commas, for a message.

    Only the first `most` are shown, and the rest are counted, as in "a, b and 3 more".
    """
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{shown} and {len(texts) - most:,} more"
    return shown


def joined(items: Sequence[str]) -> str:
    """Join items as a sentence would list them: "a, b and c".

    Semicolons separate items that hold commas themselves. A list of over 20 is cut short.
    """
    if len(items) > _MOST_LISTED or len(items) < 2:
        return listing(items, _MOST_LISTED)
    *leading, last = items
    if any(", " in item for item in items):
        return f"{'; '.join(leading)}; and {last}"
    return f"{', '.join(leading)} and {last}"


def nearest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers up to three `known` names spelt like the mistaken `name`.

    If no known name is close, the sentence lists the known names to choose from.
    """
    names = [str(item) for item in known]
    typed = str(name)[:_MOST_CHARACTERS_COMPARED]
    close = difflib.get_close_matches(typed, names, n=3, cutoff=0.5)
    if close:
        return f"Did you mean {' or '.join(map(repr, close))}?"
    return f"Choose from: {listing(names, most=12)}."


def row_at(index: pd.Index, position: int) -> str:
    """Return the words by which a message points at the row in a `position` of the data's `index`.

    A row goes by its label, as in "row 17", or "id 17" if the index is named "id". A user of the
    command line never sees the labels of an unnamed index, so a running command can substitute
    other words, such as "line 9 of the file".
    """
    label = index[position]
    if index.name is not None:
        return f"{index.name} {label}"
    if _row_namer is not None:
        return _row_namer(label)
    return f"row {label}"


def point_at_rows_by(namer: RowNamer | None) -> None:
    """Make errors and warnings refer to a row of the data by the words that `namer` returns.

    It takes the row's label, and gives words such as "line 9 of the file". The setting holds for
    the whole process, but not for data whose index is named. None restores the default, "row 17".
    """
    global _row_namer
    _row_namer = namer


@contextmanager
def rows_of_another_file() -> Iterator[None]:
    """After a `with` block that reads a second file, point messages at the first file again."""
    namer = _row_namer
    try:
        yield
    finally:
        point_at_rows_by(namer)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import and return an optional dependency, or raise FDRModelsError on how to install it.

    Parameters
    ----------
    module
        The name to import, which may be dotted.
    extra
        The extra that installs it, as in ``pip install "fdrmodels[dask]"``.
    purpose
        What the user asked for. It opens the error's sentence, before "needs the package".
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise FDRModelsError(
            f"{purpose} needs the package {module.split('.')[0]}. Install it with: "
            f'pip install "fdrmodels[{extra}]" (in a clone: pip install ".[{extra}]")'
        ) from error
