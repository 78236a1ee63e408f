"""The closed tables of what a term in a model file may do, and the limits on each operation.

A model file may come from anyone. Its terms may use only the `FUNCTIONS`, `METHODS`, `ATTRIBUTES`
and `OPERATORS` listed here, and any function that the user passes to ``load()``.
"""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from fdrmodels.design.coding.curves import curve

_MOST_DIGITS = 400  # to round to
_MOST_OPERAND_BITS = 1_000  # of an integer that is multiplied or raised to a power
_MOST_KNOTS = 1_100
_HIGHEST_DEGREE = 19  # scipy's splines have room for no more
_TYPES = (  # that astype may convert to
    *(float, int, str, bool),
    *("float", "float32", "float64", "double", "Float64", "bool", "boolean"),
    *("int", "int8", "int16", "int32", "int64", "uint8", "Int64"),
    *("str", "string", "object", "category", "datetime64[ns]", "datetime64[s]"),
)


class Forbidden(Exception):
    """Raised when a term does something that no model file may do.

    The message says what the term does, and follows the word "it", as in "repeats a list".
    """


@dataclass(frozen=True)
class Operation:
    """A function or method that a model file's terms may call, and the arguments it may take.

    The limits keep out such arguments as ``out`` and ``dtype``.

    Attributes
    ----------
    target
        The function, or a constant such as ``np.pi``. For a method, it is a function that fetches
        the bound method from an object.
    positional
        The most positional arguments allowed.
    keywords
        The keyword arguments allowed.
    elementwise
        Whether it broadcasts its arguments against each other, so that its result may be far larger
        than any of them.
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
# By the name that a formula uses. The names are stored in model files, so none may change.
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
    "np.e": Operation(math.e),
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
# The operators whose result can be far larger than their operands, as with "a" * 10**9.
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
_RUNNING_TOTALS = ("_sum", "_count", "current_n", "current_mean", "current_M2")


def listed_name(function: object, written: str) -> str | None:
    """Return the name of `function` in the list that saved model files may call, or else None.

    Some functions have two names, such as ``scale`` and ``standardize``. The name that was
    `written` in the formula is then preferred.
    """
    names = [name for name, listed in FUNCTIONS.items() if listed.target is function]
    if not names:
        return None
    if written in names:
        return written
    return names[0]


def numeric(value: object, beside: object) -> object:
    """Return an operand of ``*``, ``%``, ``**``, ``@`` or ``<<`` in a form that is surely numbers.

    The operand, `value`, is in a formula from an untrusted model file. Those operators could make
    enormous results of text, lists and huge integers, so such a value raises Forbidden. A list is
    allowed if the other operand, `beside`, is an array, since it is then not repeated. Numbers that
    are held as objects are converted to floats.
    """
    if isinstance(value, list | tuple) and not getattr(beside, "ndim", 0):
        raise Forbidden("repeats a list")
    if isinstance(value, int) and value.bit_length() > _MOST_OPERAND_BITS:
        raise Forbidden("computes with a huge number")
    array = np.asarray(value)
    if array.dtype.kind in "biufm":
        return value
    if not all(isinstance(cell, int | float | None) for cell in array.ravel().tolist()):
        raise Forbidden("multiplies text")
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.astype(float)
    return array.astype(float)[()]


def check_arguments(name: str, given: Sequence[Any]) -> None:
    """Raise Forbidden for arguments of astype, round, shift or diff that could make a call costly.

    The call is in a formula from an untrusted model file. `name` is the function or method called,
    and `given` are its arguments other than the data that it acts on. Any other function passes.
    """
    rounds = name in ("round", "np.round")
    takes_one_count = rounds or name in ("shift", "diff")
    for value in given:
        if name == "astype":
            _check_type(value)
        if takes_one_count and not np.isscalar(value) and value is not None:
            raise Forbidden(f"gives {name} several values")
        is_digit_count = rounds and isinstance(value, int | np.integer)
        if is_digit_count and abs(int(value)) > _MOST_DIGITS:
            raise Forbidden("rounds to too many digits")


def _check_type(wanted: object) -> None:
    """Raise Forbidden unless a formula in a saved model file may call ``astype(wanted)``.

    It may convert only to a fixed list of common types: floats, integers, booleans, text, objects,
    categories and dates.
    """
    if not isinstance(wanted, str | type):
        refused: str | type = type(wanted)
    elif wanted not in _TYPES:
        refused = wanted
    else:
        return
    raise Forbidden(f"converts to the type {str(refused)[:40]!r}")


def check_state(function: object, state: Mapping[str, Any]) -> None:
    """Raise Forbidden if a saved model file gives a patsy transform impossible fitted values.

    `function` is the transform, such as patsy's ``center`` or ``bs``. `state` has the attributes
    that the file gives it, such as its knots. Their names, sizes and a spline's degree are checked.
    """
    if set(state) != _STATES[function]:
        raise Forbidden("has a transform with the wrong stored values")
    for name in _RUNNING_TOTALS:
        total = state.get(name, 0)
        if np.ndim(total) > 1 or np.size(total) > _MOST_KNOTS:
            raise Forbidden("has a transform with the wrong stored values")
    constraints_shape = np.shape(state.get("_constraints", 0))
    if constraints_shape and constraints_shape[0] > _MOST_KNOTS:
        raise Forbidden("has a spline with too many constraints")
    if "_all_knots" in state:
        knots = np.asarray(state["_all_knots"], dtype=float)
        degree = state.get("_degree", 0)
        if not (knots.ndim == 1 and np.isfinite(knots).all() and 0 <= degree <= _HIGHEST_DEGREE):
            raise Forbidden("has a spline with impossible knots or degree")
        if not 2 * degree + 2 <= len(knots) <= _MOST_KNOTS:
            raise Forbidden("has a spline with too few or too many knots")
