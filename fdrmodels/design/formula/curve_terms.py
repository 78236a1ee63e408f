"""The candidates that ``curves=`` adds to a formula."""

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

CurveChoice = bool | tuple[str, ...]  # all that can be offered, none, or those of these columns


def checked_choice(given: object) -> CurveChoice:
    """The user's ``curves=``, or an error that says what it may be."""
    if isinstance(given, bool | np.bool_):
        return bool(given)
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise FDRModelsError(
            f"curves must be True, False or a list of the variables' names, not {given!r}."
        )
    return tuple(names)


def plain_numbers(factors: Sequence[Factor], terms: Array) -> list[int]:
    """The numbers of the factors that are numeric columns as they stand, and in some of `terms`."""
    used = np.flatnonzero(np.bincount(terms[terms >= 0])).tolist()
    return [k for k in used if not factors[k].code and factors[k].sources[0][1] == "number"]


def curves_to_offer(
    choice: CurveChoice, factors: Sequence[Factor], candidates: Array, table: Table
) -> list[Factor]:
    """The curves that a choice asks for, among a formula's `factors` and its `candidates`."""
    if isinstance(choice, bool):
        columns = [factors[k] for k in plain_numbers(factors, candidates)] if choice else []
    else:
        names = dict.fromkeys(map(table.resolve, choice))
        columns = [_named_column(name, factors) for name in names]
    return [curves.curve_of(column, written(column.sources[0][0])) for column in columns]


def _named_column(name: str, factors: Sequence[Factor]) -> Factor:
    kinds = {kind for factor in factors for source, kind in factor.sources if source == name}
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
    """Refuse a curve whose variable has too few values to place its knots."""
    distinct = curves.learnt(factor)[1]
    if distinct < curves.LEAST_VALUES:
        raise FDRModelsError(
            f"{factor.label} needs {curves.LEAST_VALUES} different values, and the rows analysed "
            f"have {distinct}. Leave the curve out, or take the values as categories with C()."
        )
