"""Roles that are worked out from columns, such as an offset log(n) or strata of two factors.

A role is a per-row input that is not a term.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, Values
from fdrmodels.design.coding.evaluation import check_defined, with_gaps
from fdrmodels.design.coding.factors import (
    Factor,
    Levels,
    as_levels,
    canonical,
    in_one_spelling,
    undefined,
)
from fdrmodels.design.data.table import Table
from fdrmodels.design.roles import is_label

_LONG_DECIMAL = re.compile(r"\d+\.\d{9,}")


def role_label(role: str, factors: Sequence[Factor]) -> str:
    """Return the name that a summary shows for an offset, strata or the like.

    `role` says which it is, and `factors` are the columns or expressions that make it up. For
    "strata" and "groups" (clusters) their labels are listed, as "centre, sex". For any other they
    are added: "a + b".
    """
    labels = [factor.label for factor in factors]
    if is_label(role):
        return ", ".join(labels)
    return " + ".join(labels)


def role_values(role: str, factors: Sequence[Factor], table: Table, merge: bool = False) -> Array:
    """Compute an offset, strata or another per-row input of a model on the rows of `table`.

    `role` says which it is, and `factors` are the columns or expressions that make it up. For
    "strata" and "groups" (clusters) the result is each row's joint level as text, such as
    "centre=2, sex=f". For any other it is their sum. A row is missing where an input is.

    `merge` makes one level of values that differ only by rounding or in an accent's encoding. It is
    left off for new rows, which are matched to the fitted strata afterwards.
    """
    values = [_factor_values(factor, table) for factor in factors]
    if not is_label(role):
        return sum(map(_as_numbers, factors, values), np.zeros(len(table.index)))
    names, *other_names = [
        factor.label + "=" + pd.Series(level_names(levels, merge))
        for factor, levels in zip(factors, values)
    ]
    if other_names:
        names = names.str.cat(other_names, sep=", ")
    return names.to_numpy(object)


def level_names(values: Levels | Values, merge: bool = False) -> Array:
    """Return each row's value as text, the same for 1 and 1.0, or None where it is missing.

    With `merge`, values that differ only by rounding or in an accent's encoding get one name.
    """
    if not isinstance(values, Levels):
        values = as_levels(values)
    levels = values.levels
    if merge:
        levels = list(in_one_spelling(np.array(levels, dtype=object)))
    return np.array([*map(str, levels), None], dtype=object)[values.codes]


def known_name(name: str, known: Collection[str]) -> str:
    """Return the stratum among `known` that `name` spells, or `name` itself if there is none.

    Two spellings may differ in the rounding of a long decimal, or in how an accent is encoded.
    """
    if name in known:
        return name
    for stratum in known:
        if _canonical_name(stratum) == _canonical_name(name):
            return stratum
    return name


def _canonical_name(name: str) -> str:
    """Return a stratum's name with its accents composed and its decimals cut to 15 digits."""
    return _LONG_DECIMAL.sub(lambda match: str(canonical(float(match[0]))), str(canonical(name)))


def _factor_values(factor: Factor, table: Table) -> Array | Levels:
    """Evaluate `factor`, a column or expression in a formula, on every row of the data, `table`.

    Returns numbers, or a categorical's codes and levels, missing where an input is. Raises an
    FDRModelsError if it is undefined on a row that has its inputs, as log(0) is.
    """
    cells = {(name, kind): table.values(table.resolve(name), kind) for name, kind in factor.sources}
    values, present = with_gaps(factor, cells)
    check_defined(factor, undefined(values) & present, table.index)
    return values


def _as_numbers(factor: Factor, values: Array | Levels) -> Array:
    """Return the `values` of an offset, weight or the like as one float a row, with True as 1.

    If they are text or have several columns, an FDRModelsError is raised that names `factor`, the
    column or expression that gave them.
    """
    if isinstance(values, Levels):
        if not any(isinstance(level, str) for level in values.levels):
            return np.array([*values.levels, np.nan], dtype=float)[values.codes]
    elif values.ndim == 1:
        return values
    raise FDRModelsError(
        f"{factor.label} must give one number, or True or False, for each row. Correct it."
    )
