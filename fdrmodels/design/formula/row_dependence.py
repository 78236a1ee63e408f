"""Finds the terms whose value on a row depends on other rows, or on what is missing."""

from __future__ import annotations

import ast
from dataclasses import replace
from typing import Any

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding.curves import curve
from fdrmodels.design.coding.evaluation import visible_cells
from fdrmodels.design.coding.factors import Cells, Factor, Levels, undefined
from fdrmodels.design.model_file.operations import FUNCTIONS, METHODS

_ABOUT_GAPS = {
    *("fillna", "isna", "isnull", "notna", "notnull", "combine_first"),
    *("isnan", "isfinite", "nan_to_num", "fmin", "fmax", "nanmean", "nansum"),
}
_IN_ORDER = {
    *("shift", "diff", "pct_change", "rolling", "expanding", "ewm", "ffill", "bfill"),
    *("interpolate", "cumsum", "cumprod", "cummin", "cummax", "cumcount"),
}
_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "sum", "quantile", "rank", "groupby"}


def examined(factor: Factor, cells: Cells) -> Factor:
    """The factor with `whole_column` and `sees_gaps` settled.

    Known methods are recognised by name. Other code is rerun on reversed, fewer and altered rows.
    """
    calls = [call for call in _calls(factor) if _reads_a_column(call, factor)]
    called = {_name(call) for call in calls}
    # A summary with axis= may run within each row, so its name alone settles nothing.
    methods = {
        _name(call)
        for call in calls
        if isinstance(call.func, ast.Attribute) and all(k.arg != "axis" for k in call.keywords)
    }
    ordered, whole = bool(methods & _IN_ORDER), bool(methods & _SUMMARIES)
    if not ordered and is_opaque(factor):
        by_trial, ordered = _tried(factor, visible_cells(factor, cells)[0])
        whole = whole or by_trial
    gaps = ordered or bool(called & _ABOUT_GAPS)
    return replace(factor, whole_column=whole or ordered, sees_gaps=gaps)


def is_opaque(factor: Factor) -> bool:
    """Whether the expression indexes, or calls something outside `FUNCTIONS` and `METHODS`."""
    own = {name for name, value in factor.names.items() if callable(value) and value is not curve}
    for call in _calls(factor):
        name = ast.unparse(call.func)
        method = isinstance(call.func, ast.Attribute) and "_c" in name and _name(call) in METHODS
        if name in own or not (name in FUNCTIONS or method):
            return True
    return any(isinstance(node, ast.Subscript) for node in ast.walk(ast.parse(factor.code)))


def fills_gaps_unasked(factor: Factor, cells: Cells) -> bool:
    """Whether the user's own function would give a value on rows dropped for its inputs."""
    present = visible_cells(factor, cells)[1]
    known = all(ast.unparse(call.func) in FUNCTIONS for call in _calls(factor))
    if present.all() or known or not is_opaque(factor):
        return False
    try:
        return not undefined(factor.evaluate(cells))[~present].all()
    except FDRModelsError:
        return False


def _calls(factor: Factor) -> list[ast.Call]:
    return [node for node in ast.walk(ast.parse(factor.code)) if isinstance(node, ast.Call)]


def _reads_a_column(call: ast.Call, factor: Factor) -> bool:
    """False for ``knots.mean()``, which summarises a constant."""
    columns = {f"_c{place}" for place in range(len(factor.sources))}
    return any(isinstance(node, ast.Name) and node.id in columns for node in ast.walk(call))


def _name(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _tried(factor: Factor, cells: Cells) -> tuple[bool, bool]:
    """Test whether a row's value depends on the other rows, and whether on their order."""
    try:
        factor = factor.learn(lambda _: [cells])
        values = factor.evaluate(cells)
    except FDRModelsError:  # it is reported if it happens on the rows analysed
        return False, False

    def differs(rows: slice) -> bool:
        try:
            return not agree(factor.evaluate({s: cells[s][rows] for s in cells}), values[rows])
        except FDRModelsError:
            return True

    if differs(slice(None, None, -1)):
        return True, True
    if any(map(differs, (slice(0, 1), slice(-1, None), slice(None, None, 2)))):
        return True, False
    # A column may be constant on these rows, as the year is in one partition of a larger frame.
    moved: dict[Any, Any] = {source: cells[source].copy() for source in cells}
    for source in (source for source in moved if source[1] == "number"):
        moved[source][1:] += 1
    try:
        return not agree(factor.evaluate(moved)[:1], values[:1]), False
    except FDRModelsError:
        return False, False


def agree(part: Array | Levels, whole: Array | Levels) -> bool:
    """Whether two evaluations of a factor give the same values, but for rounding."""
    if isinstance(part, Levels) and isinstance(whole, Levels):
        one, other = (np.array([*v.levels, None], dtype=object)[v.codes] for v in (part, whole))
        return bool((one == other).all())
    if isinstance(part, Levels) or isinstance(whole, Levels) or part.shape != whole.shape:
        return False
    size = np.abs(part[np.isfinite(part)]).max(initial=0)
    return bool(np.allclose(part, whole, rtol=1e-9, atol=1e-12 * size, equal_nan=True))
