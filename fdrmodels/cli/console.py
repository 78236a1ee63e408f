"""Warnings and errors as plain lines, in the command line's own words."""

from __future__ import annotations

import contextlib
import difflib
import errno
import io
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence

from fdrmodels._errors import FDRModelsError, FDRModelsWarning, Kind, point_at_rows_by
from fdrmodels._files import cause_and_remedy
from fdrmodels._spelling import as_flags

# Exit statuses. The last two are what a shell reports after SIGINT and SIGPIPE.
FAILED = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def tell(message: str) -> None:
    """Write "fdrmodels: <message>" as a line on standard error, unless that stream is broken."""
    with contextlib.suppress(OSError):
        print(f"fdrmodels: {message}", file=sys.stderr, flush=True)


def exit_status(command: Callable[[], int]) -> int:
    """Call `command`, the work of a command-line program, and return the process's exit status.

    The status is what `command` returns, if it finishes. It is 2 after bad input, a lack of memory
    or a failure to read or write, and 130 after Ctrl-C, each with a plain message in place of a
    traceback. It is 141 if the output was piped to a program that closed. Any other exception is a
    bug, and is let through.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for a console that lacks a character
    try:
        status = command()
        sys.stdout.flush()
        return status
    except FDRModelsError as error:
        tell(f"error: {error}")
        return FAILED
    except MemoryError:
        tell("error: There is not enough memory. Offer fewer terms, or for many rows use --stream.")
        return FAILED
    except KeyboardInterrupt:
        tell("interrupted")
        return _INTERRUPTED
    except OSError as error:
        _abandon_output()
        return _report_os_error(error)


def _report_os_error(error: OSError) -> int:
    """Print `error`, a failure to read or write, as a plain message, and return exit status 2.

    A closed pipe, as in ``fdrmodels ... | head``, gets no message and the status 141.
    """
    # Windows reports a closed pipe as an invalid argument.
    if error.errno == errno.EPIPE or (error.errno == errno.EINVAL and not error.filename):
        return _PIPE_CLOSED
    if error.filename:
        tell(f"error: {error.strerror or error}: {error.filename}.")
    else:
        tell(f"error: Cannot write to standard output: {cause_and_remedy(error)}")
    return FAILED


def _abandon_output() -> None:
    """Point standard output at the null device if it is broken, so that the exit is quiet.

    Python would otherwise try to flush it once more, and print a traceback.
    """
    try:
        sys.stdout.flush()
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextlib.contextmanager
def worded_for(flags: Collection[str]) -> Iterator[None]:
    """Word the package's warnings and errors for the command line, inside a ``with`` block.

    Each distinct warning is printed once, as one line on standard error. `flags` lists the flags
    that the running command takes, and advice names those, as in ``--decimal ,``, in place of
    Python's keywords.
    """
    already_shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        """Print the warning `message` as one line on standard error, unless it was printed before.

        This stands in for ``warnings.showwarning``, whose other arguments it ignores. The warning
        that an SPSS syntax file ran no regression is dropped, since the command reports that as an
        error.
        """
        if getattr(message, "kind", None) is Kind.NOTHING_RAN:  # cli/spss.py raises instead
            return
        text = " ".join(str(message).splitlines())
        if text not in already_shown:
            already_shown.add(text)
            tell(f"warning: {text}")

    with warnings.catch_warnings(), as_flags(flags):
        warnings.simplefilter("always", FDRModelsWarning)
        warnings.showwarning = show
        try:
            yield
        finally:
            point_at_rows_by(None)  # which reading a file has set


def unexpected(words: Sequence[str], flags: Collection[str]) -> str:
    """Return a phrase that complains of `words` on a command line that the command does not take.

    The first unknown flag is named, with the nearest of the command's own `flags`. If there is no
    flag among the words, the likely cause is a formula without quotes.
    """
    unknown_flags = [word for word in words if word.startswith("--")]
    if not unknown_flags:
        return f"unexpected {shlex.join(words)}. Put quotes round a formula or a name with spaces"
    flag, _, _ = unknown_flags[0].partition("=")
    close = difflib.get_close_matches(flag.replace("_", "-"), flags, n=1, cutoff=0.7)
    if close:
        return f"there is no option {flag}; the nearest is {close[0]}"
    return f"there is no option {flag}"
