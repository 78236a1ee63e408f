"""The closed table of what a term in a model file may do, and the limits on each operation."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from fdrmodels.design.coding.curves import curve

_MOST_DIGITS = 400
_MOST_KNOTS = 1_100
_HIGHEST_DEGREE = 19  # scipy's splines have room for no more
_TYPES = (
    *(float, int, str, bool),
    *("float", "float32", "float64", "double", "Float64", "bool", "boolean"),
    *("int", "int8", "int16", "int32", "int64", "uint8", "Int64"),
    *("str", "string", "object", "category", "datetime64[ns]", "datetime64[s]"),
)


class Forbidden(Exception):
    """Something that no model file may do. The message completes "it ..."."""


@dataclass(frozen=True)
class Operation:
    """An allowed function, or a getter for an allowed method, and the arguments it may take.

    The limits keep out such arguments as ``out`` and ``dtype``. An `elementwise` operation
    broadcasts its arguments against each other.
    """

    target: Any
    positional: int = 0
    keywords: Collection[str] = ()
    elementwise: bool = False


_UNARY = (
    "log log2 log10 log1p exp expm1 sqrt cbrt square abs absolute sign floor ceil isnan "
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh"
)
_BOUNDS = ("lower_bound", "upper_bound")
_STANDARDIZE = Operation(patsy.builtins.standardize, 4, ("center", "rescale", "ddof"))
FUNCTIONS = {
    "C": Operation(patsy.builtins.C, 3, ("contrast", "levels")),
    "I": Operation(patsy.builtins.I, 1),
    "Treatment": Operation(patsy.builtins.Treatment, 1, ("reference",)),
    "Sum": Operation(patsy.builtins.Sum, 1, ("omit",)),
    "Poly": Operation(patsy.builtins.Poly, 1, ("scores",)),
    "Helmert": Operation(patsy.builtins.Helmert),
    "Diff": Operation(patsy.builtins.Diff),
    "center": Operation(patsy.builtins.center, 1),
    "standardize": _STANDARDIZE,
    "scale": _STANDARDIZE,
    "bs": Operation(patsy.builtins.bs, 7, ("df", "knots", "degree", "include_intercept", *_BOUNDS)),
    "cr": Operation(patsy.builtins.cr, 6, ("df", "knots", "constraints", *_BOUNDS)),
    "cc": Operation(patsy.builtins.cc, 6, ("df", "knots", "constraints", *_BOUNDS)),
    "curve": Operation(curve, 1),
    "te": Operation(patsy.builtins.te, 12, ("constraints",)),
    **{f"np.{name}": Operation(vars(np)[name], 1) for name in _UNARY.split()},
    "np.power": Operation(np.power, 2, elementwise=True),
    "np.minimum": Operation(np.minimum, 2, elementwise=True),
    "np.maximum": Operation(np.maximum, 2, elementwise=True),
    "np.where": Operation(np.where, 3, elementwise=True),
    "np.clip": Operation(np.clip, 3, ("a_min", "a_max", "min", "max"), elementwise=True),
    "np.round": Operation(np.round, 2, ("decimals",)),
    "np.pi": Operation(np.pi),
    "np.e": Operation(np.e),
    "np.inf": Operation(np.inf),
    "np.nan": Operation(np.nan),
    "abs": Operation(abs, 1),
    "round": Operation(round, 2, ("ndigits",)),
    **{kind.__name__: Operation(kind, 1) for kind in (float, int, str, bool)},
}
_SUMMARY = ("axis", "skipna", "ddof")
METHODS = {
    "abs": Operation(lambda x: x.abs),
    "astype": Operation(lambda x: x.astype, 1, ("dtype",)),
    "between": Operation(lambda x: x.between, 3, ("left", "right", "inclusive")),
    "clip": Operation(lambda x: x.clip, 2, ("lower", "upper", "min", "max"), elementwise=True),
    "isin": Operation(lambda x: x.isin, 1, ("values",)),
    "map": Operation(lambda x: x.map, 2, ("na_action",)),
    "round": Operation(lambda x: x.round, 1, ("decimals",)),
    "fillna": Operation(lambda x: x.fillna, 1, ("value",), elementwise=True),
    "isna": Operation(lambda x: x.isna),
    "isnull": Operation(lambda x: x.isnull),
    "notna": Operation(lambda x: x.notna),
    "notnull": Operation(lambda x: x.notnull),
    "shift": Operation(lambda x: x.shift, 1, ("periods", "fill_value")),
    "diff": Operation(lambda x: x.diff, 1, ("periods",)),
    "mean": Operation(lambda x: x.mean, 1, _SUMMARY),
    "median": Operation(lambda x: x.median, 1, _SUMMARY),
    "std": Operation(lambda x: x.std, 1, _SUMMARY),
    "min": Operation(lambda x: x.min, 1, _SUMMARY),
    "max": Operation(lambda x: x.max, 1, _SUMMARY),
    "total_seconds": Operation(lambda x: x.total_seconds),
    "lower": Operation(lambda x: x.lower),
    "upper": Operation(lambda x: x.upper),
    "strip": Operation(lambda x: x.strip, 1, ("to_strip",)),
    "startswith": Operation(lambda x: x.startswith, 2, ("pat", "na")),
    "endswith": Operation(lambda x: x.endswith, 2, ("pat", "na")),
}
ATTRIBUTES: dict[str, Callable[[Any], Any]] = {
    "str": lambda x: x.str,
    "dt": lambda x: x.dt,
    "year": lambda x: x.year,
    "quarter": lambda x: x.quarter,
    "month": lambda x: x.month,
    "day": lambda x: x.day,
    "dayofweek": lambda x: x.dayofweek,
    "hour": lambda x: x.hour,
    "days": lambda x: x.days,
}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
GROWING = (operator.mul, operator.mod, operator.pow, operator.matmul, operator.lshift)
_STATES = {  # what each transform learns
    patsy.builtins.center: {"_sum", "_count"},
    patsy.builtins.standardize: {"current_n", "current_mean", "current_M2"},
    patsy.builtins.bs: {"_degree", "_all_knots"},
    patsy.builtins.cr: {"_name", "_cyclic", "_all_knots", "_constraints"},
    patsy.builtins.cc: {"_name", "_cyclic", "_all_knots", "_constraints"},
    patsy.builtins.te: {"_constraints"},
    curve: {"_all_knots", "_distinct"},
}


def listed_name(function: Any, written: str) -> str | None:
    """The table's name for a function, preferring the one that the formula used."""
    names = [name for name, listed in FUNCTIONS.items() if listed.target is function]
    return written if written in names else next(iter(names), None)


def numeric(value: Any, beside: Any) -> Any:
    """Return an operand of *, % or ** as numbers. Text, lists and huge integers could blow up."""
    if isinstance(value, list | tuple) and not getattr(beside, "ndim", 0):
        raise Forbidden("repeats a list")
    if isinstance(value, int) and value.bit_length() > 1_000:
        raise Forbidden("computes with a huge number")
    array = np.asarray(value)
    if array.dtype.kind in "biufm":
        return value
    if not all(isinstance(cell, int | float | None) for cell in array.ravel().tolist()):
        raise Forbidden("multiplies text")
    is_pandas = isinstance(value, pd.Series | pd.DataFrame)
    return value.astype(float) if is_pandas else array.astype(float)[()]


def check_arguments(name: str, given: Sequence[Any]) -> None:
    """Refuse arguments of astype, round, shift or diff that could make the call costly."""
    for value in given:
        if name == "astype" and not (isinstance(value, str | type) and value in _TYPES):
            kind = value if isinstance(value, str | type) else type(value)
            raise Forbidden(f"converts to the type {str(kind)[:40]!r}")
        counts = name in ("round", "np.round", "shift", "diff")
        if counts and not np.isscalar(value) and value is not None:
            raise Forbidden(f"gives {name} several values")
        rounds = name in ("round", "np.round") and isinstance(value, int | np.integer)
        if rounds and abs(value) > _MOST_DIGITS:
            raise Forbidden("rounds to too many digits")


def check_state(function: Any, state: Mapping[str, Any]) -> None:
    """Refuse what one of patsy's transforms could not have learnt."""
    if set(state) != _STATES[function]:
        raise Forbidden("has a transform with the wrong stored values")
    for name in ("_sum", "_count", "current_n", "current_mean", "current_M2"):
        if np.ndim(state.get(name, 0)) > 1 or np.size(state.get(name, 0)) > _MOST_KNOTS:
            raise Forbidden("has a transform with the wrong stored values")
    if np.shape(state.get("_constraints", 0))[:1] > (_MOST_KNOTS,):
        raise Forbidden("has a spline with too many constraints")
    if "_all_knots" in state:
        knots, degree = np.asarray(state["_all_knots"], dtype=float), state.get("_degree", 0)
        if not (knots.ndim == 1 and np.isfinite(knots).all() and 0 <= degree <= _HIGHEST_DEGREE):
            raise Forbidden("has a spline with impossible knots or degree")
        if not 2 * degree + 2 <= len(knots) <= _MOST_KNOTS:
            raise Forbidden("has a spline with too few or too many knots")
