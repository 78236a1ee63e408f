"""Turns one piece of a formula into a factor, deciding what each name in it means."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from patsy import EvalEnvironment

from fdrmodels._errors import FDRModelsError, user_frame
from fdrmodels._spelling import kw
from fdrmodels.design.coding.curves import curve
from fdrmodels.design.coding.factors import Factor, Input
from fdrmodels.design.coding.variables import shown
from fdrmodels.design.data.table import Table
from fdrmodels.design.formula.syntax import Syntax, written
from fdrmodels.design.model_file.operations import FUNCTIONS

_ALONE = "Add it to the formula on its own, outside any product or brackets"
_SPLINE = "Write cr(x, df=4, constraints='center') for a natural cubic spline, or curve(x) for 3 df"
_IN_R = {
    "poly": "Write x + x**2 + x**3, which are centred and enter one at a time",
    "factor": "Write C(x)",
    "ordered": "Write C(x, Poly)",
    "ns": _SPLINE,
    "rcs": _SPLINE,
    **dict.fromkeys(["s", "pspline", "lo"], f"Penalised smooths are not supported. {_SPLINE}"),
    "ln": "Write np.log",
    "ifelse": "Write np.where",
    "interaction": "Write a:b",
    "relevel": "Write C(x, Treatment('level'))",
    "frailty": "Frailty models are not supported. For robust tests, write cluster(g)",
    "tt": "Split the time into rows with Surv(start, stop, event), and compute it as a column",
    **dict.fromkeys(["offset", "strata", "cluster"], _ALONE),
    **dict.fromkeys(["Surv", "cbind"], "It can only be the whole response"),
}
_R_SYNTAX = {
    r"%\s*in\s*%": "For b %in% a as nesting write a/b; to test values, x.isin([1, 2])",
    r"\bas\s*\.\s*factor\b": "Write C(x)",
    r"\bas\s*\.\s*(numeric|integer)\b": "Write x.astype(float)",
}
NO_BARS = (
    "Mixed models, such as (1 | g), and formulas in two parts are not supported. For tests that "
    "allow for clusters, pass {groups}; for an intercept in each, keep C(g)."
)


def caller_names(eval_env: Any) -> Mapping[str, Any]:
    """The namespace that `eval_env` stands for, as in statsmodels."""
    if isinstance(eval_env, EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env is not None and not isinstance(eval_env, int):
        raise FDRModelsError("eval_env must be a depth, a dict or a patsy EvalEnvironment.")
    if eval_env == -1:
        return {}
    frame = user_frame()[0]
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return {**frame.f_globals, **frame.f_locals}


def column_factor(name: str, table: Table) -> Factor:
    """The factor that is a column as it stands."""
    kind = table.kind(name)
    if table.dtypes[name].kind == "m":
        raise FDRModelsError(
            f"Column {name!r} holds durations. Make a number of it, as with "
            f"{written(name)}.dt.total_seconds() in the formula."
        )
    if kind == "date":
        raise FDRModelsError(
            f"Column {name!r} holds dates. Make a number of it first, such as the days since "
            "a start, or a category such as the month."
        )
    return Factor(column_label(name), ((name, kind),))


def column_label(name: str) -> str:
    """A column's name as a term's label: in backticks if it could be taken for another term."""
    return f"`{name}`" if ":" in name or "**" in name or name == "Intercept" else name


def read_factor(code: str, syntax: Syntax, table: Table, caller: Mapping[str, Any]) -> Factor:
    """The factor for one operand of a formula."""
    if code in syntax.quoted or code.isidentifier() or code in table.series:
        return column_factor(table.resolve(syntax.quoted.get(code, code)), table)
    label = syntax.restore(code)
    binder = _Binder(label, syntax, table, caller)
    try:
        tree = binder.visit(ast.parse(code, mode="eval").body)
        if isinstance(tree, ast.Tuple):
            raise SyntaxError
        text = ast.unparse(tree)
    except FDRModelsError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        for pattern, hint in _R_SYNTAX.items():
            if re.search(pattern, code):
                raise FDRModelsError(f"The term {label[:200]} is R's syntax. {hint}.") from None
        raise FDRModelsError(
            f"Cannot read the term {label[:200]!r}. Join terms with +, write a range as "
            "x1 + ... + x6, and put backticks round a name that has spaces or punctuation."
        ) from None
    if not binder.sources:
        raise FDRModelsError(f"The term {label[:200]} uses no column of the data. Remove it.")
    if isinstance(tree, ast.Name):
        return column_factor(binder.sources[0][0], table)
    if binder.names.get("curve") is curve:
        _check_curve(tree, label)
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr):
        bare = [side.id for side in (tree.left, tree.right) if isinstance(side, ast.Name)]
        columns = [name for k, (name, _) in enumerate(binder.sources) if f"_c{k}" in bare]
        if not all(table.series[name].dropna().isin([0, 1]).all() for name in columns):
            raise FDRModelsError(NO_BARS.format(groups=kw("groups")))
    return Factor(label, tuple(binder.sources), text, binder.names)


def _check_curve(tree: ast.expr, label: str) -> None:
    """Refuse a ``curve()`` that is inside another expression, or that is given options."""
    calls = [
        n for n in ast.walk(tree) if isinstance(n, ast.Call) and ast.unparse(n.func) == "curve"
    ]
    if calls != [tree] or len(calls[0].args) != 1 or calls[0].keywords:
        raise FDRModelsError(
            f"Cannot read {label[:200]}: curve() takes one variable and no options, and cannot be "
            "inside another call. For any other spline, write cr(x, df=4, constraints='center')."
        )


class _LabelsToValues(ast.NodeTransformer):
    """In the arguments of C(), replaces a value label by its value: "College" becomes 3.0."""

    def __init__(self, column: str, table: Table, borrowed: Mapping[str, Any]):
        labels, self.borrowed = table.attrs.get("value_labels", {}).get(column, {}), borrowed
        taken = {*labels, *table.series[column].unique()} if labels else set()
        plain = [int(v) if isinstance(v, float) and v.is_integer() else v for v in labels]
        self.values = {
            # patsy would take a whole number that is not among the levels for a position.
            text: value if isinstance(value, str) else float(value)
            for text, value in zip(shown(plain, labels), plain)
            if text not in taken
        }

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(self.values.get(node.value, node.value))  # type: ignore[arg-type]

    def visit_Name(self, node: ast.Name) -> ast.AST:
        value = self.borrowed.get(node.id)
        if isinstance(value, str) and value in self.values:
            return ast.Constant(self.values[value])
        return node


class _Binder(ast.NodeTransformer):
    """Renames columns to `_c0`, `_c1`, ... and collects what else the expression needs."""

    def __init__(self, label: str, syntax: Syntax, table: Table, caller: Mapping[str, Any]):
        self.label, self.quoted, self.table, self.caller = label, syntax.quoted, table, caller
        self.sources: list[Input] = []
        self.names: dict[str, Any] = {}
        self.level_nodes: list[ast.AST] = []

    def column(self, name: object, node: ast.AST) -> ast.Name:
        found = self.table.resolve(name)
        source = (found, self.table.kind(found, as_levels=node in self.level_nodes))
        if source not in self.sources:
            self.sources.append(source)
        return ast.Name(f"_c{self.sources.index(source)}", ast.Load())

    def borrow(self, name: str) -> bool:
        """Take a name from the caller, patsy or Python, if one of them has it."""
        try:
            value = self.caller[name]
        except KeyError:
            if name == "np":
                self.names[name] = np
            return name == "np" or name in patsy.builtins.__all__ or hasattr(builtins, name)
        rows = len(self.table.index)
        vector = isinstance(value, np.ndarray | list | tuple) and np.shape(value)[:1] == (rows,)
        if vector or isinstance(value, pd.Series | pd.DataFrame):
            return False
        self.names[name] = value
        return True

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = self.quoted.get(node.id, node.id)
        # A column such as `Max` should not lose to Python's max for its letter case.
        builtin = hasattr(builtins, name) and self.table.find(name) is not None
        if node.id in self.quoted or name in self.table.series or builtin or not self.borrow(name):
            return self.column(name, node)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if dotted in self.table.series:
            return self.column(dotted, node)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func.id if isinstance(node.func, ast.Name) else None
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.column(node.args[0].value, node)
        if function == "C":
            self.level_nodes += node.args[:1]
        if function is None:
            node.func = self.visit(node.func)
        elif function in patsy.builtins.__all__ and not callable(self.caller.get(function)):
            pass  # the caller's own variable named C or I does not hide patsy's function
        elif function == "curve" and not callable(self.caller.get(function)):
            self.names[function] = curve
        elif not self.borrow(function):
            usual = f"Write np.{function}" if f"np.{function}" in FUNCTIONS else "Define it first"
            hint = _IN_R.get(function, usual)
            raise FDRModelsError(f"The function {function} in {self.label} is unknown. {hint}.")
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if function == "C" and node.args:
            for place, (name, _) in enumerate(self.sources):
                if ast.unparse(node.args[0]) == f"_c{place}":
                    return _LabelsToValues(name, self.table, self.names).visit(node)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise FDRModelsError(
                f"In {self.label}, ^ would be Python's exclusive or. Write ** for a power."
            )
        return self.generic_visit(node)
