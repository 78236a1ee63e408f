"""The candidates that the option ``curves=`` adds to a formula.

A *curve* is the natural cubic spline ``curve(x)`` of a numeric variable: see coding/curves.py.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.coding import curves
from fdrmodels.design.coding.factors import Factor
from fdrmodels.design.data.table import Table
from fdrmodels.design.formula.syntax import written

# True offers a curve of every numeric candidate, False of none, and a tuple of the columns named.
CurveChoice = bool | tuple[str, ...]


def checked_choice(given: object) -> CurveChoice:
    """Return `given`, the user's ``curves=`` option, as True, False or a tuple of column names.

    The option says which variables' splines become candidate terms. A single name counts as a list
    of one. Any other value raises an FDRModelsError that says what the option may be.
    """
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if isinstance(given, str):
        return (given,)
    if not isinstance(given, Collection) or not all(isinstance(name, str) for name in given):
        raise FDRModelsError(
            f"curves must be True, False or a list of the variables' names, not {given!r}."
        )
    return tuple(given)


def plain_numbers(factors: Sequence[Factor], terms: Array) -> list[int]:
    """Return the positions in `factors` of the untransformed numeric columns that `terms` use.

    `factors` are a formula's columns and expressions. `terms` has a row for each term, which lists
    positions in `factors` and is padded with -1.
    """
    used = np.flatnonzero(np.bincount(terms[terms >= 0])).tolist()
    return [
        number
        for number in used
        if not factors[number].code and factors[number].sources[0][1] == "number"
    ]


def curves_to_offer(
    choice: CurveChoice, factors: Sequence[Factor], candidates: Array, table: Table
) -> list[Factor]:
    """Return the spline expression ``curve(x)`` for each column x that the user wants one of.

    They are natural cubic splines, which the option ``curves=`` adds to a formula's candidate
    terms.

    Parameters
    ----------
    choice
        True for every untransformed numeric column among the candidates, False for none, or the
        names of columns.
    factors
        The columns and expressions that the formula's terms multiply.
    candidates
        The terms that the search may choose, as rows of positions in `factors`, padded with -1.
    table
        The data, in which the names are looked up.
    """
    if isinstance(choice, tuple):
        names = dict.fromkeys(map(table.resolve, choice))
        columns = [_named_column(name, factors) for name in names]
    elif choice:
        columns = [factors[number] for number in plain_numbers(factors, candidates)]
    else:
        columns = []
    return [curves.curve_of(column, written(column.sources[0][0])) for column in columns]


def _named_column(name: str, factors: Sequence[Factor]) -> Factor:
    """Return the numeric column `name` as a formula's operand, so that its spline can be made.

    The user listed it in the option ``curves=``. Raises an FDRModelsError unless one of `factors`,
    the formula's columns and expressions, reads the column as a number.
    """
    kinds: set[str] = set()
    for factor in factors:
        kinds.update(kind for column, kind in factor.sources if column == name)
    if not kinds:
        raise FDRModelsError(
            f"curves names {name!r}, which is in no term of the formula. Add it to the formula, or "
            "take it out of curves."
        )
    if "number" not in kinds:
        raise FDRModelsError(
            f"curves names {name!r}, which is categorical and so has no curve. Take it out, or "
            f"use {kw('curves', True)} for every numeric variable."
        )
    return Factor(name, ((name, "number"),))


def check_values(factor: Factor) -> None:
    """Raise an FDRModelsError if a spline's variable has under 4 distinct values for its knots.

    `factor` is the spline, ``curve(x)`` in a formula. It must already have been fitted to the rows
    analysed.
    """
    _, distinct = curves.learnt(factor)
    if distinct < curves.LEAST_VALUES:
        raise FDRModelsError(
            f"{factor.label} needs {curves.LEAST_VALUES} different values, and the rows analysed "
            f"have {distinct}. Leave the curve out, or take the values as categories with C()."
        )
