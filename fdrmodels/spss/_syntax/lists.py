"""Check a command's lists of variables, and read the names of variables that it will create."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

from fdrmodels.spss._data.variables import DataVariable, fold
from fdrmodels.spss._syntax.tokens import Tokens

MAX_NAMES = 50_000  # in one list of variables

_STEM_AND_NUMBER = re.compile(r"(.*\D)([0-9]{1,9})")


def check_length(tokens: Tokens, count: int, most: int = MAX_NAMES) -> None:
    """Raise if `count`, the number of names in a list of an SPSS command, is over `most`.

    `tokens`, the command's words, supply the line for the error.
    """
    if count > most:
        raise tokens.error(f"the list is over the limit of {most:,} names. Shorten it.")


def need_numbers(tokens: Tokens, variables: Iterable[DataVariable]) -> None:
    """Raise an error, of the class WrongType, if any of the SPSS `variables` holds text.

    `tokens`, the words of the command being read, supply its line. The message names the first such
    variable, quotes one of its cells, and suggests a remedy.
    """
    for variable in variables:
        if variable.text:
            raise tokens.wrong_type(_text_in_place_of_numbers(variable))


def _text_in_place_of_numbers(variable: DataVariable) -> str:
    """Return the error message for an SPSS string `variable` used where numbers are needed.

    The message quotes the first cell that is not a number, or the first cell if all are numbers.
    """
    cells = pd.Series(variable.values).dropna()
    words = cells[pd.to_numeric(cells, errors="coerce").isna()]
    sample = ""
    if len(words):
        sample = words.iloc[0]
    elif len(cells):
        sample = cells.iloc[0]
    remedy = "Correct the column, or RECODE it INTO a numeric variable"
    if 2 * len(words) < len(cells):  # mostly numbers, and RECODE would have to list every one
        remedy = "Correct or blank such cells, and store the column as numbers"
    return (
        f"{variable.name!r} holds text, such as {sample[:40]!r}, where numbers are "
        f"needed. {remedy}."
    )


def new_name(tokens: Tokens) -> str:
    """Read and return the name of a variable that an SPSS command sets, and that need not exist.

    `tokens` are the command's unread words. Raises for a scratch variable (#name) or a system
    variable ($name).
    """
    name = tokens.name()
    if name[0] in "#$":
        raise tokens.error(
            f"scratch and system variables such as {name} cannot be set. Use an ordinary name."
        )
    return name


def new_names(tokens: Tokens, single: bool = False) -> list[str]:
    """Read and return a list of variable names, which need not exist, from an SPSS command.

    `tokens` are the command's unread words. ``x1 TO x3`` stands for x1, x2 and x3. With `single`,
    only one name or one such range is read.
    """
    names: list[str] = []
    while not names or (tokens.at_name and not single):
        name = new_name(tokens)
        if tokens.take("TO"):
            names += _counted_names(tokens, name, tokens.name(), already_listed=len(names))
        else:
            names.append(name)
        tokens.take(",")
    return names


def _counted_names(
    tokens: Tokens, first_name: str, last_name: str, already_listed: int
) -> list[str]:
    """Return the new names that SPSS's ``first_name TO last_name`` stands for.

    ``x08 TO x10`` gives x08, x09 and x10. Raises unless the two ends share a stem and count
    upwards, or if the range, with the number of names `already_listed` before it, makes a list of
    over 50,000. `tokens`, the command's words, supply the line for the error.
    """
    first = _STEM_AND_NUMBER.fullmatch(first_name)
    last = _STEM_AND_NUMBER.fullmatch(last_name)
    if not first or not last or fold(first[1]) != fold(last[1]) or int(first[2]) > int(last[2]):
        raise tokens.error("new names joined by TO must count upwards, as in x1 TO x5.")
    stem, digits = first.groups()
    numbers = range(int(digits), int(last[2]) + 1)
    check_length(tokens, already_listed + len(numbers))
    return [f"{stem}{number:0{len(digits)}d}" for number in numbers]
