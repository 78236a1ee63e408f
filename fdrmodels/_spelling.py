"""Spells an option in a message as the user would type it: in Python, or on the command line."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager

# The flags of the command that is running. A command owns the process, so a global is safe.
_flags: set[str] = set()


@contextmanager
def as_flags(flags: Collection[str]) -> Iterator[None]:
    """Make messages name command-line flags in place of Python keywords, during a `with` block.

    `flags` are the running command's flags, such as "--decimal". An option that has no flag among
    them is still spelt as a keyword.
    """
    _flags.update(flags)
    try:
        yield
    finally:
        _flags.clear()


def flag_of(name: str) -> str:
    """Return the command-line flag for a Python keyword: "--n-jobs" for "n_jobs"."""
    return f"--{name.replace('_', '-')}"


def kw(name: str, value: object = ...) -> str:
    """Return the option `name` and its `value` as the user would type them, for a message.

    ``kw("decimal", ",")`` is ``decimal=','`` in Python, and ``--decimal ,`` while a command-line
    command that has that flag is running. With no value, it is ``decimal=`` or ``--decimal``.
    """
    flag = _flag_for_value(name, value)
    if flag not in _flags:
        if value is ...:
            return f"{name}="
        return f"{name}={value!r}"
    if value is ... or isinstance(value, bool):
        return flag
    if name == "na_values" and isinstance(value, list):
        return " ".join(kw(name, _unlike_a_flag(mark)) for mark in value)
    return f"{flag} {shlex.quote(_as_argument(value))}"


def either(python: str, shell: str) -> str:
    """Return the wording `shell` while a command-line command is running, and else `python`."""
    if _flags:
        return shell
    return python


def _flag_for_value(name: str, value: object) -> str:
    """Return the command-line flag that would give the keyword `name` this value.

    False has a flag of its own, as in "--no-progress", and so has a list of lines to skip.
    """
    if value is False:
        return flag_of(f"no_{name}")
    if name == "skiprows" and isinstance(value, list):
        return "--skiplines"
    return flag_of(name)


def _unlike_a_flag(mark: str) -> str:
    """Return `mark`, a missing-value code, with a space in front if it could pass for a flag.

    This is for a message that suggests a command line, which would take a code such as "--" for a
    flag. The file reader trims the space.
    """
    if mark.startswith("-") and mark != "-":
        return f" {mark}"
    return mark


def _as_argument(value: object) -> str:
    """Return `value` as typed after a command-line flag: None as "none", a list with commas."""
    if value is None:
        return "none"
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value)
