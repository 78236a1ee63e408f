"""``curve(x)``: a natural cubic spline of 3 df, which holds x itself as its first column.

It has four knots, and is straight beyond the outer two. Its other two columns are the *bends*: each
is 1 at one inner knot and 0 at the other three. So the coefficient of x is the slope from the first
knot to the last, and that of a bend is the curve's height above that line at an inner knot. Both
mean the same whether or not x is in the model as a term of its own.
"""

from __future__ import annotations

import ast
from dataclasses import replace

import numpy as np
import patsy
from numpy.typing import ArrayLike

from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Factor

SUFFIXES = ("[slope]", "[bend1]", "[bend2]")
LEAST_VALUES = 4  # the distinct values that a variable needs for a curve,
LEAST_VALUES_OFFERED = 10  # and for ``curves=True`` to offer one
_QUANTILES = (0.05, 0.35, 0.65, 0.95)  # Harrell's, for four knots


def knots_of(distinct: Array) -> Array:
    """The four knots, from a variable's distinct values.

    Counting each value once keeps the knots apart where most rows share a value. It also keeps them
    the same when rows are repeated, as by frequency weights, split follow-up or imputation.
    """
    return np.quantile(distinct, _QUANTILES)


def columns(x: Array, knots: Array) -> Array:
    """The columns of a curve, (rows, 3). A row whose x is not finite gets NaN."""
    finite, found = np.isfinite(x), np.full((len(x), len(SUFFIXES)), np.nan)
    if finite.any():
        basis = patsy.cr(x[finite], knots=knots[1:-1], lower_bound=knots[0], upper_bound=knots[-1])
        found[finite] = np.column_stack([x[finite], basis[:, 1:-1]])
    return found


def bends_in_patsy(argument: str, knots: Array) -> str:
    """Code for the two bends that needs only patsy's own functions."""
    low, *inner, high = map(float, knots)
    return f"cr({argument}, knots={inner!r}, lower_bound={low!r}, upper_bound={high!r}).T[1:3].T"


class _CurveTransform:
    """patsy's protocol for a transform that learns from the rows, a block at a time."""

    def __init__(self) -> None:
        self._seen: list[Array] = []

    def memorize_chunk(self, x: ArrayLike) -> None:
        values = _one_column(x)
        self._seen.append(np.unique(values[np.isfinite(values)]))

    def memorize_finish(self) -> None:
        distinct = np.unique(np.concatenate([*self._seen, []]))
        self._distinct = len(distinct)
        self._all_knots = knots_of(distinct) if len(distinct) else distinct
        del self._seen

    def transform(self, x: ArrayLike) -> Array:
        return columns(_one_column(x), np.asarray(self._all_knots, dtype=float))


def _one_column(x: ArrayLike) -> Array:
    values = np.asarray(x)
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise ValueError("curve() takes one column of numbers")
    return values.astype(float)


curve = patsy.stateful_transform(_CurveTransform)
curve.__name__ = curve.__qualname__ = "curve"  # so that it is still this function after pickling


def curve_of(factor: Factor, written: str = "") -> Factor:
    """The curve of a numeric factor, which is `written` so in a formula; by default, its label."""
    label, code = f"curve({written or factor.label})", f"curve({factor.code or '_c0'})"
    return Factor(label, factor.sources, code, {**factor.names, "curve": curve})


def is_curve(factor: Factor) -> bool:
    """Whether a factor is our ``curve(...)``, and not a function of the user's by that name."""
    return factor.names.get("curve") is curve


def argument_of(factor: Factor) -> Factor:
    """The factor that a curve is a curve of: x, for ``curve(x)``."""
    call = ast.parse(factor.code, mode="eval").body
    assert isinstance(call, ast.Call)
    code = ast.unparse(call.args[0])
    return replace(factor, code="" if code == "_c0" else code, names={}, state={})


def learnt(factor: Factor) -> tuple[Array, int]:
    """A curve's knots, and the number of distinct values that they came from."""
    state = next(own for name, own in factor.state.items() if name.endswith("__curve__"))
    return state["_all_knots"], state["_distinct"]
