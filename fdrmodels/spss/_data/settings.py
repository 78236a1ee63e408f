"""Commands that act at once: on labels, missing codes, names, weight, filter, split and order.

Unlike a transformation such as COMPUTE, none of these waits for the next pass over the cases. Each
handler takes the tokens that follow the command's name, and the dataset to change.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable, first_doubt, fold, ranks
from fdrmodels.spss._syntax.lists import need_numbers, new_names
from fdrmodels.spss._syntax.tokens import Tokens, Value


def _read_by_or_off(tokens: Tokens, data: Dataset) -> DataVariable | None:
    """Read ``BY name`` or OFF, and return that numeric variable of `data`, or None for OFF.

    `tokens` are the words after SPSS's WEIGHT or FILTER. Raises if anything else follows.
    """
    variable = None
    if not tokens.take("OFF"):
        tokens.take("BY")
        variable = data.one(tokens, numeric=True)
    tokens.finish()
    return variable


def _weight(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's WEIGHT: set the variable of `data` that says how often each case counts.

    `tokens` are the words after WEIGHT. OFF removes the weight.
    """
    data.weight = _read_by_or_off(tokens, data)


def _filter(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's FILTER: hide from procedures the cases of `data` where a variable is 0 or missing.

    `tokens` are the words after FILTER, which name the variable. No case is deleted. FILTER OFF, or
    FILTER alone, shows every case again.
    """
    if tokens.done:
        data.filter = None
    else:
        data.filter = _read_by_or_off(tokens, data)


def _use(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's USE ALL, which turns off the filter of `data`.

    Raises if `tokens`, the words after USE, are anything but ALL.
    """
    if not tokens.take("ALL"):
        raise tokens.error("only USE ALL is supported. Choose cases with FILTER or SELECT IF.")
    tokens.finish()
    data.filter = None


def _split_file(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's SPLIT FILE: set the variables of `data` whose groups are analysed apart.

    `tokens` are the words after the command's name, and OFF ends the split. The cases are not
    sorted. LAYERED and SEPARATE only lay out SPSS's output, and are ignored.
    """
    variables = []
    if not tokens.take("OFF"):
        if tokens.peek(1).key == "BY" or not data.has(tokens.peek().text):
            tokens.maybe("LAYERED", "SEPARATE")
        tokens.take("BY")
        variables = data.several(tokens)
    tokens.finish()
    data.split = tuple(variables)
    data.resorted = 0


def _sort_cases(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's SORT CASES: reorder the cases of `data` in place. Ties keep their order.

    `tokens` are the words after the command's name. Pending transformations run first. Sorting by a
    variable whose values are unknown, because a command could not be run, makes the whole dataset
    unknown. A sort that does not start with the SPLIT FILE variables breaks up their groups, so its
    line is recorded in `data`.
    """
    signs = _read_sort_keys(tokens, data)
    data.execute()
    data.taint = data.taint or first_doubt(signs)
    # lexsort takes its main key last.
    data.keep(np.lexsort([sign * ranks(variable) for variable, sign in reversed(signs.items())]))
    leading_keys = list(signs)[: len(data.split)]
    if set(leading_keys) != set(data.split):
        data.resorted = tokens.command.line


def _read_sort_keys(tokens: Tokens, data: Dataset) -> dict[DataVariable, int]:
    """Read the list of SPSS's SORT CASES, and return its variables in order, each with a sign.

    `tokens` are the words after the command's name, which name variables of `data`. The sign is 1
    for ascending and -1 for descending. A variable listed twice keeps its first sign.
    """
    tokens.take("BY")
    signs: dict[DataVariable, int] = {}
    while not signs or not tokens.done:
        variables = data.several(tokens)
        sign = 1
        if tokens.take("("):
            direction = tokens.keyword(("A", "D", "UP", "DOWN", "ASCENDING", "DESCENDING"))
            if direction.startswith("D"):
                sign = -1
            tokens.need(")")
            tokens.take(",")
        for variable in variables:
            signs.setdefault(variable, sign)
    return signs


def _missing_values(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's MISSING VALUES: replace the codes, such as 99, that count as missing.

    `tokens`, the words after the command's name, list variables of `data` and their codes. The
    values themselves stay as they are. An empty list, ``()``, makes every code valid again.
    """
    while not tokens.done:
        variables = data.several(tokens)
        is_text = all(variable.text for variable in variables)
        codes = tokens.ranges(is_text)
        if codes and not is_text:
            need_numbers(tokens, variables)
        for variable in variables:
            if not set(variable.missing) <= set(codes):
                variable.raw()  # warns if codes that become valid were already read as NaN
            variable.missing = codes
        tokens.take("/")


def _variable_labels(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's VARIABLE LABELS: label variables of `data`, or remove a label with ''.

    `tokens`, the words after the command's name, list the variables and their labels.
    """
    while not tokens.done:
        tokens.take("/")
        variables = data.several(tokens)
        label = tokens.string()
        for variable in variables:
            variable.label = label or None
        tokens.take("/")


def _value_labels(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's VALUE LABELS or ADD VALUE LABELS: label the values of variables of `data`.

    `tokens` hold the command, split into words. VALUE LABELS discards the labels that a variable
    had. ADD VALUE LABELS keeps them, except for the values that it labels anew.
    """
    while not tokens.done:
        tokens.take("/")
        variables = data.several(tokens)
        labels = _read_value_labels(tokens, variables[0].text)
        for variable in variables:
            if tokens.command.name == "ADD VALUE LABELS":
                variable.value_labels = variable.value_labels | labels
            else:
                variable.value_labels = dict(labels)
        tokens.take("/")


def _read_value_labels(tokens: Tokens, is_text: bool) -> dict[Value, str]:
    """Read pairs such as ``1 'yes' 2 'no'`` up to a slash, and return the labels by value.

    `tokens` are the unread words of SPSS's VALUE LABELS. Unless the variables hold text
    (`is_text`), a value in quotes is read as a number.
    """
    labels: dict[Value, str] = {}
    while tokens.more:
        value = tokens.value(tokens.peek().kind == "string")
        if isinstance(value, str) and not is_text:
            value = float(pd.to_numeric(value, errors="coerce"))
        tokens.take(",")
        labels[value] = tokens.string()
        tokens.take(",")
    return labels


def _variable_level(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's VARIABLE LEVEL: record which variables of `data` are scale and which are not.

    `tokens`, the words after the command's name, list them as SCALE, NOMINAL or ORDINAL.
    """
    while not tokens.done:
        variables = data.several(tokens)
        tokens.need("(")
        level = tokens.keyword(("SCALE", "NOMINAL", "ORDINAL"))
        tokens.need(")")
        for variable in variables:
            variable.scale = level == "SCALE"
        tokens.take("/")


def rename(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's RENAME VARIABLES, or the RENAME of GET or SAVE, on `data` in place.

    `tokens`, the command's unread words, hold groups of the form ``(old = new)``. They all apply
    together, so two variables can swap names. Raises, with nothing renamed, if two variables would
    end up with the same name.
    """
    renamings = _read_renamings(tokens, data)
    taken = {fold(variable.name) for variable in data.variables if variable not in renamings}
    for name in renamings.values():
        if fold(name) in taken:
            raise tokens.error(f"two variables would be named {name!r}. Choose another name.")
        taken.add(fold(name))
    for variable, name in renamings.items():
        variable.name = name
        # If a command that was not run might have made this name, SPSS might refuse the rename.
        variable.lasting = variable.lasting or data.expected(name)
    data.arrange(data.variables)


def _read_renamings(tokens: Tokens, data: Dataset) -> dict[DataVariable, str]:
    """Read groups such as ``(a b = c d)`` up to a slash, and return each variable's new name.

    `tokens` are the unread words of an SPSS RENAME, and the old names are variables of `data`.
    Nothing is renamed yet.
    """
    renamings: dict[DataVariable, str] = {}
    while not renamings or tokens.more:
        in_parentheses = tokens.take("(")
        variables = data.several(tokens)
        tokens.need("=")
        names = new_names(tokens, single=len(variables) == 1)
        if in_parentheses:
            tokens.need(")")
        if len(variables) != len(names):
            raise tokens.error("give as many new names as old ones.")
        renamings.update(zip(variables, names))
    return renamings


def retain(tokens: Tokens, data: Dataset, variables: list[DataVariable]) -> None:
    """Keep only the given `variables` in `data`, in the order given, as SPSS's KEEP does.

    Pending transformations run first. Raises if the weight, filter or split variable would be lost;
    `tokens`, the command's words, supply the line.
    """
    for in_effect in data.settings:
        if in_effect in data.variables and in_effect not in variables:
            raise tokens.error(
                f"{in_effect.name!r} is the weight, filter or split variable. Keep it, or turn "
                "that off."
            )
    data.execute()
    data.arrange(variables)


def drop(tokens: Tokens, data: Dataset, variables: list[DataVariable]) -> None:
    """Remove the given `variables` from `data`, as SPSS's DROP does.

    Pending transformations run first. Raises if the weight, filter or split variable is among those
    given; `tokens`, the command's words, supply the line.
    """
    dropped = set(variables)
    retain(tokens, data, [variable for variable in data.variables if variable not in dropped])


def delete(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's DELETE VARIABLES: remove from `data` the variables that the command lists.

    `tokens` are the command's unread words, which must be that list and nothing more.
    """
    variables = data.several(tokens)
    tokens.finish()  # first, because a variable that is gone cannot be tainted
    drop(tokens, data, variables)


SETTINGS: dict[str, Callable[[Tokens, Dataset], None]] = {
    "WEIGHT": _weight,
    "FILTER": _filter,
    "USE": _use,
    "SPLIT FILE": _split_file,
    "SORT CASES": _sort_cases,
    "MISSING VALUES": _missing_values,
    "VARIABLE LABELS": _variable_labels,
    "VALUE LABELS": _value_labels,
    "ADD VALUE LABELS": _value_labels,
    "VARIABLE LEVEL": _variable_level,
    "RENAME VARIABLES": rename,
    "DELETE VARIABLES": delete,
}
