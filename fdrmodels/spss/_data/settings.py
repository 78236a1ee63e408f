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
    """Consume the rest of a WEIGHT or FILTER, and return its numeric variable, or None for OFF."""
    variable = None
    if not tokens.take("OFF"):
        tokens.take("BY")
        variable = data.one(tokens, numeric=True)
    tokens.finish()
    return variable


def _weight(tokens: Tokens, data: Dataset) -> None:
    """Run WEIGHT: set the variable that says how many times each case counts, or turn it OFF."""
    data.weight = _read_by_or_off(tokens, data)


def _filter(tokens: Tokens, data: Dataset) -> None:
    """Run FILTER: hide from procedures the cases where a variable is 0 or missing.

    No case is deleted. FILTER OFF, or FILTER alone, shows every case again.
    """
    if tokens.done:
        data.filter = None
    else:
        data.filter = _read_by_or_off(tokens, data)


def _use(tokens: Tokens, data: Dataset) -> None:
    """Run USE ALL, which turns the filter off. Raise for any other form of USE."""
    if not tokens.take("ALL"):
        raise tokens.error("only USE ALL is supported. Choose cases with FILTER or SELECT IF.")
    tokens.finish()
    data.filter = None


def _split_file(tokens: Tokens, data: Dataset) -> None:
    """Run SPLIT FILE: set the variables whose groups of cases are analysed apart, or turn it OFF.

    The cases are not sorted. LAYERED and SEPARATE only lay out SPSS's output, and are ignored.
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
    """Run SORT CASES: run the waiting transformations, then reorder the cases. Ties keep order.

    Sorting by a variable whose values are unknown makes the whole dataset unknown. A sort that does
    not start with the SPLIT FILE variables breaks up their groups, which `data.resorted` records.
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
    """Consume the list of SORT CASES, and return its variables in order, each with a sign.

    The sign is 1 for ascending and -1 for descending. A variable listed twice keeps its first sign.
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
    """Run MISSING VALUES: replace the codes, such as 99, that count as missing in each variable.

    The values themselves stay as they are. An empty list, ``()``, makes every code valid again.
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
    """Run VARIABLE LABELS: give each listed variable a label, or remove its label with ''."""
    while not tokens.done:
        tokens.take("/")
        variables = data.several(tokens)
        label = tokens.string()
        for variable in variables:
            variable.label = label or None
        tokens.take("/")


def _value_labels(tokens: Tokens, data: Dataset) -> None:
    """Run VALUE LABELS or ADD VALUE LABELS: label the values of each listed variable.

    VALUE LABELS discards the labels that a variable had. ADD VALUE LABELS keeps them, except for
    the values that it labels anew.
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
    """Consume pairs such as ``1 'yes' 2 'no'`` up to a slash, and return the labels by value.

    Unless the variables hold text (`is_text`), a value in quotes is read as a number.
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
    """Run VARIABLE LEVEL: record whether each variable is a scale, or is nominal or ordinal."""
    while not tokens.done:
        variables = data.several(tokens)
        tokens.need("(")
        level = tokens.keyword(("SCALE", "NOMINAL", "ORDINAL"))
        tokens.need(")")
        for variable in variables:
            variable.scale = level == "SCALE"
        tokens.take("/")


def rename(tokens: Tokens, data: Dataset) -> None:
    """Run RENAME VARIABLES, or the RENAME of GET or SAVE: give variables new names.

    All the ``(old = new)`` groups apply together, so two variables can swap names. Raises, with
    nothing renamed, if two variables would end up with the same name.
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
    """Consume groups such as ``(a b = c d)`` up to a slash, and return each variable's new name."""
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
    """Keep only the given variables in the dataset, in the order given, as SPSS's KEEP does.

    The waiting transformations run first. Raises, on the line of `tokens`, if the weight, filter or
    split variable would be lost.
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
    """Remove the given variables from the dataset, as SPSS's DROP does.

    The waiting transformations run first. Raises, on the line of `tokens`, if the weight, filter or
    split variable is among those given.
    """
    dropped = set(variables)
    retain(tokens, data, [variable for variable in data.variables if variable not in dropped])


def delete(tokens: Tokens, data: Dataset) -> None:
    """Run DELETE VARIABLES: remove the variables that the rest of the command lists."""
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
