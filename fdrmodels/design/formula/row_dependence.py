"""Finds the expressions whose value on a row depends on other rows, or on what is missing.

``x - x.mean()`` and ``x.shift()`` change when rows are dropped, and mean something else on new
rows. ``x.fillna(0)`` must be shown the rows where x is missing. All need special care.
"""

from __future__ import annotations

import ast
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding.curves import curve
from fdrmodels.design.coding.evaluation import visible_cells
from fdrmodels.design.coding.factors import Cells, Factor, Levels, undefined
from fdrmodels.design.model_file.operations import FUNCTIONS, METHODS

# Functions and methods that have their own way with missing values.
_ABOUT_GAPS = {
    *("fillna", "isna", "isnull", "notna", "notnull", "combine_first"),
    *("isnan", "isfinite", "nan_to_num", "fmin", "fmax", "nanmean", "nansum"),
}
# Methods whose result depends on the order of the rows.
_IN_ORDER = {
    *("shift", "diff", "pct_change", "rolling", "expanding", "ewm", "ffill", "bfill"),
    *("interpolate", "cumsum", "cumprod", "cummin", "cummax", "cumcount"),
}
# Methods whose result depends on all the rows, in whatever order.
_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "sum", "quantile", "rank", "groupby"}

_REVERSED = slice(None, None, -1)
_FEWER_ROWS = (slice(0, 1), slice(-1, None), slice(None, None, 2))  # first, last and alternate


class _Dependence(NamedTuple):
    """Whether an expression's value on a row depends on the other rows, and on their order."""

    on_other_rows: bool
    on_order: bool


def examined(factor: Factor, cells: Cells) -> Factor:
    """Return a copy of `factor`, an expression in a formula, with two flags worked out.

    The flag ``whole_column`` says that a row's value depends on other rows, as with a mean or a
    lag. ``sees_gaps`` says that the expression must be given the rows with a missing input, as a
    lag or ``fillna`` must. Known methods are recognised by name. Other code is rerun on reversed,
    fewer and altered rows of `cells`, the data's columns that it reads.
    """
    calls = [call for call in _calls(factor) if _reads_a_column(call, factor)]
    called = {_called_name(call) for call in calls}
    # A summary with axis= may run within each row, so its name alone settles nothing.
    methods = {_called_name(call) for call in calls if _is_method_without_axis(call)}
    on_order = bool(methods & _IN_ORDER)
    on_other_rows = bool(methods & _SUMMARIES)
    if not on_order and is_opaque(factor):
        visible, _ = visible_cells(factor, cells)
        trial = _dependence_by_trial(factor, visible)
        on_order = trial.on_order
        on_other_rows = on_other_rows or trial.on_other_rows
    sees_gaps = on_order or bool(called & _ABOUT_GAPS)
    return replace(factor, whole_column=on_other_rows or on_order, sees_gaps=sees_gaps)


def is_opaque(factor: Factor) -> bool:
    """Test whether `factor`, an expression in a formula, does anything not known by its name.

    That is so if it indexes, calls a function of the user's, or calls anything outside this
    package's fixed list of NumPy, pandas and patsy operations. Whether it depends on other rows can
    then be told only by running it.
    """
    users_functions = {
        name for name, value in factor.names.items() if callable(value) and value is not curve
    }
    for call in _calls(factor):
        name = ast.unparse(call.func)
        is_method_of_column = isinstance(call.func, ast.Attribute) and "_c" in name
        is_known = name in FUNCTIONS or (is_method_of_column and _called_name(call) in METHODS)
        if name in users_functions or not is_known:
            return True
    return any(isinstance(node, ast.Subscript) for node in ast.walk(ast.parse(factor.code)))


def fills_gaps_unasked(factor: Factor, cells: Cells) -> bool:
    """Test whether a user's function would give a value on rows dropped for its missing inputs.

    If so, the function was probably meant to fill those values, and the lost rows deserve a
    warning. `factor` is the expression in the formula that calls it, and `cells` has its input
    columns before any row was dropped.
    """
    _, present = visible_cells(factor, cells)
    calls_are_known = all(ast.unparse(call.func) in FUNCTIONS for call in _calls(factor))
    if present.all() or calls_are_known or not is_opaque(factor):
        return False
    try:
        return not undefined(factor.evaluate(cells))[~present].all()
    except FDRModelsError:
        return False


def _calls(factor: Factor) -> list[ast.Call]:
    """Return the syntax tree of every call in `factor`, a Python expression in a formula."""
    return [node for node in ast.walk(ast.parse(factor.code)) if isinstance(node, ast.Call)]


def _reads_a_column(call: ast.Call, factor: Factor) -> bool:
    """Test whether a `call` within `factor`, an expression in a formula, uses a data column.

    ``knots.mean()`` does not: it summarises a constant.
    """
    columns = {f"_c{place}" for place in range(len(factor.sources))}
    return any(isinstance(node, ast.Name) and node.id in columns for node in ast.walk(call))


def _is_method_without_axis(call: ast.Call) -> bool:
    """Test whether a call has the form ``x.name(...)``, and has no ``axis=`` argument."""
    has_axis = any(keyword.arg == "axis" for keyword in call.keywords)
    return isinstance(call.func, ast.Attribute) and not has_axis


def _called_name(call: ast.Call) -> str:
    """Return the last part of the name that is called: "log" for ``np.log(x)``; "" if nameless."""
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    if isinstance(call.func, ast.Name):
        return call.func.id
    return ""


def _dependence_by_trial(factor: Factor, cells: Cells) -> _Dependence:
    """Test whether an expression's value on a row depends on the other rows, and on their order.

    Returns those two booleans. `factor`, the expression from a formula, is evaluated on its input
    columns, `cells`, and then again with the rows reversed, with fewer rows and with the other rows
    altered. Any change in a row's value shows dependence. Both are False if it cannot be evaluated
    at all.
    """
    try:
        factor = factor.learn(lambda _: [cells])
        values = factor.evaluate(cells)
    except FDRModelsError:  # it is reported if it happens on the rows analysed
        return _Dependence(on_other_rows=False, on_order=False)

    def differs_on(rows: slice) -> bool:
        """Test whether a formula's expression changes when it is evaluated on `rows` alone.

        Its values are compared with those that the same rows got within the whole data. A failure
        to evaluate counts as a change.
        """
        try:
            taken = {source: cells[source][rows] for source in cells}
            return not agree(factor.evaluate(taken), values[rows])
        except FDRModelsError:
            return True

    if differs_on(_REVERSED):
        return _Dependence(on_other_rows=True, on_order=True)
    if any(map(differs_on, _FEWER_ROWS)):
        return _Dependence(on_other_rows=True, on_order=False)
    return _Dependence(_first_row_follows_the_rest(factor, cells, values), on_order=False)


def _first_row_follows_the_rest(factor: Factor, cells: Cells, values: Array | Levels) -> bool:
    """Test whether an expression's first value changes when 1 is added in all the other rows.

    `factor` is the expression, from a formula, and `values` are its values on `cells`, its
    unaltered input columns. Only numeric columns are altered, in a copy. Dropping rows shows no
    dependence on other rows if a column is constant on them, as the year is in one partition of a
    larger frame. This test does.
    """
    altered = {source: cells[source].copy() for source in cells}
    for (_, kind), column in altered.items():
        if kind == "number":
            column[1:] += 1
    try:
        return not agree(factor.evaluate(altered)[:1], values[:1])
    except FDRModelsError:
        return False


def agree(part: Array | Levels, whole: Array | Levels) -> bool:
    """Test whether `part` and `whole`, two evaluations of an expression, have the same values.

    Both are on the same rows, though `whole` may have been cut from an evaluation on more. Numbers
    may differ by rounding. Categorical values are compared by level and not by code, since the two
    evaluations may list their levels differently. Missing values agree with each other.
    """
    if isinstance(part, Levels) and isinstance(whole, Levels):
        return bool((_level_of_each_row(part) == _level_of_each_row(whole)).all())
    if isinstance(part, Levels) or isinstance(whole, Levels) or part.shape != whole.shape:
        return False
    size = np.abs(part[np.isfinite(part)]).max(initial=0)
    return bool(np.allclose(part, whole, rtol=1e-9, atol=1e-12 * size, equal_nan=True))


def _level_of_each_row(values: Levels) -> Array:
    """Return a categorical's values as an array of objects, with None where a value is missing."""
    return np.array([*values.levels, None], dtype=object)[values.codes]
