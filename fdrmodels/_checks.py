"""Checks of single arguments.

Each check takes the argument's name, for the message, and the value that the user gave. It returns
the value as a plain Python object, or raises FDRModelsError.
"""

from __future__ import annotations

import difflib
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np

from fdrmodels._errors import FDRModelsError

_STEPWISE_HINT = " R's step is method='aic' with direction='both', and SPSS's is method='stepwise'."
_NEGATIVE_BINOMIAL_HINT = " To estimate alpha, use 'negative_binomial' with nb_alpha='estimate'."

# Advice for the words that people bring from other programs, by the argument's name and the word.
_HINTS = {
    ("method", "both"): _STEPWISE_HINT,
    ("method", "step"): _STEPWISE_HINT,
    ("method", "stepAIC"): _STEPWISE_HINT,
    ("method", "none"): " For no selection use 'enter'.",
    ("method", "fdr_bh"): " Did you mean 'bh'?",
    ("method", "fdr_by"): " Did you mean 'by'?",
    ("method", "lasso"): " The lasso is 'pseudo_fsr'.",
    ("family", "negativebinomial"): _NEGATIVE_BINOMIAL_HINT,
    ("family", "negbin"): _NEGATIVE_BINOMIAL_HINT,
    ("family", "nb"): _NEGATIVE_BINOMIAL_HINT,
}
_MOST_CHARACTERS_COMPARED = 50


def share(name: str, value: object, closed: bool = False) -> float:
    """Return `value` as a float, if it lies strictly between 0 and 1.

    With `closed`, 1 is allowed too. Any other value raises FDRModelsError, which calls the argument
    `name`, and for one that looks like a percentage gives the proportion to pass.
    """
    hint = ""
    if _is_number(value):
        if 0 < value < 1 or (closed and value == 1):
            return float(value)
        if 1 < value < 100:
            hint = f" For {value:g}%, pass {value / 100:g}."
    raise FDRModelsError(
        f"{name} must be a number between 0 and 1, not {value!r}.{hint}", option=name
    )


def positive(name: str, value: object, or_zero: bool = False) -> float:
    """Return `value` as a float, if it is a finite number above 0.

    With `or_zero`, 0 is allowed too. Any other value raises FDRModelsError, which calls the
    argument `name`.
    """
    if _is_number(value) and (0 < value < np.inf or (or_zero and value == 0)):
        return float(value)
    raise FDRModelsError(f"{name} must be a positive number, not {value!r}.", option=name)


def count(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, if it is an integer of at least `least`.

    Any other value, even True or 3.0, raises FDRModelsError, which calls the argument `name`.
    """
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise FDRModelsError(
        f"{name} must be a whole number from {least} up, not {value!r}.", option=name
    )


def flag(name: str, value: object) -> bool:
    """Return `value` as a bool, if it is Python's or NumPy's True or False.

    Any other value, even 0 or 1, raises FDRModelsError, which calls the argument `name`.
    """
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise FDRModelsError(f"{name} must be True or False, not {value!r}.", option=name)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value`, if it is one of the words in `choices`.

    Any other value raises FDRModelsError, which calls the argument `name`, lists the choices and
    suggests the likeliest.
    """
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    hint = _hint_for_word(name, str(value), choices)
    raise FDRModelsError(f"{name} must be one of {listed}; not {value!r}.{hint}", option=name)


def _hint_for_word(name: str, word: str, choices: Collection[str]) -> str:
    """Return advice for a user who gave `word`, which is not a choice of the argument `name`.

    The advice starts with a space, to follow another sentence. It is empty if the word is neither
    known from another program nor spelt like any of the `choices`.
    """
    if (name, word) in _HINTS:
        return _HINTS[name, word]
    typed = word[:_MOST_CHARACTERS_COMPARED].lower()
    close = difflib.get_close_matches(typed, list(choices), n=1, cutoff=0.5)
    if close:
        return f" Did you mean {close[0]!r}?"
    return ""


def _is_number(value: object) -> TypeGuard[float]:
    """Test whether a value is a real number, of Python or NumPy. True and False do not count."""
    return isinstance(value, Real) and not isinstance(value, bool)
