"""SPSS's string functions, on one case at a time.

As in its Unicode mode, a variable's trailing blanks are not part of its value. Positions in a
string count from 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.spss._data.variables import DataVariable
from fdrmodels.spss._syntax.formats import MAX_WIDTH
from fdrmodels.spss._syntax.tokens import Tokens

_MOST_PARTS = 1_000  # that one CONCAT may join


class StringFunction(NamedTuple):
    """One of SPSS's string functions, with the arguments that it accepts.

    Attributes
    ----------
    compute
        Gives the result for a single case.
    takes
        A letter for each possible argument: s for a string and n for a number.
    fewest
        How many of those arguments must be given.
    gives_text
        Whether the result is a string, and not a number.
    """

    compute: Callable[..., str | float]
    takes: str
    fewest: int
    gives_text: bool = True


def _substring(text: str, start: float, length: float = math.inf) -> str:
    """Return SPSS's SUBSTR: up to `length` characters from position `start`, counting from 1.

    The result is empty if either number is missing, `start` is outside the text, or `length` is
    under 1.
    """
    if not (1 <= start <= len(text) and length >= 1):
        return ""
    return text[int(start) - 1 :][: int(min(length, len(text)))]


def _first_position(text: str, part: str) -> float:
    """Return SPSS's INDEX: where `part` first occurs in `text`, counting from 1.

    The result is 0 if it is absent, and NaN if `part` is empty.
    """
    if not part:
        return math.nan
    return text.find(part) + 1


def _last_position(text: str, part: str) -> float:
    """Return SPSS's RINDEX: where `part` last occurs in `text`, counting from 1.

    The result is 0 if it is absent, and NaN if `part` is empty.
    """
    if not part:
        return math.nan
    return text.rfind(part) + 1


def _length(text: str) -> int:
    """Return SPSS's LENGTH: the number of characters, not counting trailing blanks."""
    return len(text.rstrip(" "))


def _concatenate(*parts: str) -> str:
    """Return SPSS's CONCAT: the parts joined, and cut to the longest string that SPSS can hold."""
    return "".join(parts)[:MAX_WIDTH]


def _left_trim(text: str, blank: str = " ") -> str:
    """Return SPSS's LTRIM: the text without any copies of `blank` at its start."""
    while blank and text.startswith(blank):
        text = text[len(blank) :]
    return text


def _right_trim(text: str, blank: str = " ") -> str:
    """Return SPSS's RTRIM: the text without any copies of `blank` at its end."""
    while blank and text.endswith(blank):
        text = text[: -len(blank)]
    return text


def _replace(text: str, old: str, new: str, most: float = MAX_WIDTH) -> str:
    """Return SPSS's REPLACE: the text with its first `most` copies of `old` changed to `new`.

    Nothing is replaced if `old` is empty, or if `most` is missing or not positive.
    """
    times = 0
    if most > 0 and old:
        times = int(min(most, MAX_WIDTH))
    return text.replace(old, new, times)[:MAX_WIDTH]


def _pad(text: str, length: float, filler: str = " ", *, left: bool) -> str:
    """Return SPSS's LPAD (if `left`) or RPAD: the text padded with `filler` up to `length`.

    As many whole copies of the filler are added as fit. A length that is missing, negative or over
    SPSS's limit of 32,767 gives an empty string.
    """
    if not 0 <= length <= MAX_WIDTH:
        return ""
    padding = filler * ((int(length) - len(text)) // max(len(filler), 1))
    if left:
        return padding + text
    return text + padding


_BY_CHARACTER = {
    "SUBSTR": StringFunction(_substring, "snn", 2),
    "INDEX": StringFunction(_first_position, "ss", 2, gives_text=False),
    "RINDEX": StringFunction(_last_position, "ss", 2, gives_text=False),
    "LENGTH": StringFunction(_length, "s", 1, gives_text=False),
    "LPAD": StringFunction(partial(_pad, left=True), "sns", 2),
    "RPAD": StringFunction(partial(_pad, left=False), "sns", 2),
}
BY_BYTE = frozenset(_BY_CHARACTER)  # without CHAR. they count bytes, which depends on the encoding
FUNCTIONS = {
    **_BY_CHARACTER,
    **{f"CHAR.{name}": function for name, function in _BY_CHARACTER.items()},
    "CONCAT": StringFunction(_concatenate, "s" * _MOST_PARTS, 1),
    "UPCASE": StringFunction(str.upper, "s", 1),
    "LOWER": StringFunction(str.lower, "s", 1),
    "LTRIM": StringFunction(_left_trim, "ss", 1),
    "RTRIM": StringFunction(_right_trim, "ss", 1),
    "REPLACE": StringFunction(_replace, "sssn", 3),
}


def trimmed(values: Array) -> Array:
    """Return an array of strings without their trailing blanks, which SPSS's comparisons ignore.

    Any None stays as it is.
    """
    return np.array([text and text.rstrip(" ") for text in values], object)


def cut_to_width(tokens: Tokens, target: DataVariable, values: Array) -> Array:
    """Return the strings `values` as the variable `target` would store them in SPSS.

    Each is cut to the variable's width in bytes, and loses its trailing blanks. If the width is not
    known, a string longer than all that the variable holds raises an error, since SPSS might cut it
    short. `tokens`, the words of the command being run, supply the error's line.
    """
    width = target.width
    if width:
        cut = [
            text and text.encode(errors="replace")[:width].decode(errors="ignore")
            for text in values
        ]
        return trimmed(np.array(cut, object))
    values = trimmed(values)
    longest_held = max(map(len, target.filled()), default=0)
    longest_new = max((len(text or "") for text in values), default=0)
    if longest_new > max(longest_held, 1):
        raise tokens.command.error(
            f"the width of {target.name} is unknown, so SPSS might cut the new text short. "
            "Put it in a new variable, declared with STRING."
        )
    return values
