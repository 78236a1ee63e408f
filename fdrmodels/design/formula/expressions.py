"""Turns one operand of a formula into a factor, deciding what each name in it means.

A *factor* is a column as it stands, or a Python expression over columns such as ``np.log(x + k)``.
A name in an expression may be a column, a variable of the caller's, or a function of patsy's or
Python's. In the factor's code the columns are renamed ``_c0``, ``_c1`` and so on.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Hashable, Mapping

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
# What to tell a user who calls one of R's functions, by the function's name.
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
# What to tell a user who writes R that Python cannot parse, by a pattern that finds it.
_R_SYNTAX = {
    r"%\s*in\s*%": "For b %in% a as nesting write a/b; to test values, x.isin([1, 2])",
    r"\bas\s*\.\s*factor\b": "Write C(x)",
    r"\bas\s*\.\s*(numeric|integer)\b": "Write x.astype(float)",
}
NO_BARS = (
    "Mixed models, such as (1 | g), and formulas in two parts are not supported. For tests that "
    "allow for clusters, pass {groups}; for an intercept in each, keep C(g)."
)


def caller_names(eval_env: object) -> Mapping[str, object]:
    """Return the variables and functions, by name, that a formula may take from the user's code.

    `eval_env` is read as in statsmodels. None or 0 means the user's frame that called this package,
    a higher integer a frame that many calls further out, and -1 no names at all. A dict or a patsy
    EvalEnvironment gives the names itself. Anything else raises an FDRModelsError.
    """
    if isinstance(eval_env, EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env is not None and not isinstance(eval_env, int):
        raise FDRModelsError("eval_env must be a depth, a dict or a patsy EvalEnvironment.")
    if eval_env == -1:
        return {}
    frame, _ = user_frame()
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return {**frame.f_globals, **frame.f_locals}


def column_factor(name: str, table: Table) -> Factor:
    """Return the column `name` of the data, `table`, as an untransformed operand of a formula.

    The result has the column's label and the type that it is read as, and no values. Raises an
    FDRModelsError for dates and durations, which must first be made numbers.
    """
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
    """Return the label that a column has as a term in the results.

    The label is the column's name, in backticks if it could be taken for a product, a power or the
    intercept.
    """
    if ":" in name or "**" in name or name == "Intercept":
        return f"`{name}`"
    return name


def read_factor(code: str, syntax: Syntax, table: Table, caller: Mapping[str, object]) -> Factor:
    """Interpret one operand of a formula, such as ``age`` or ``np.log(dose + 1)``.

    The result has its label, the data's columns that it reads, and the code and outside values that
    are needed to evaluate it on any rows.

    Parameters
    ----------
    code
        The operand's text in the parse tree, where identifiers stand in for backticked names.
    syntax
        The parsed formula, which knows those names.
    table
        The data, in which columns are looked up.
    caller
        The user's own variables and functions, which an expression may use.

    Raises
    ------
    FDRModelsError
        If the operand is not valid Python, has an unknown name, or uses no column.
    """
    if code in syntax.quoted or code.isidentifier() or code in table.series:
        return column_factor(table.resolve(syntax.quoted.get(code, code)), table)
    label = syntax.restore(code)
    binder = _Binder(label, syntax, table, caller)
    try:
        tree = binder.visit(ast.parse(code, mode="eval").body)
        if isinstance(tree, ast.Tuple):  # terms that were joined by commas
            raise SyntaxError
        bound_code = ast.unparse(tree)
    except FDRModelsError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _unreadable_term(code, label) from None
    if not binder.sources:
        raise FDRModelsError(f"The term {label[:200]} uses no column of the data. Remove it.")
    if isinstance(tree, ast.Name):  # Q("a name"), for example
        return column_factor(binder.sources[0][0], table)
    if binder.names.get("curve") is curve:
        _check_curve(tree, label)
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr):
        _check_bar_means_or(tree, binder.sources, table)
    return Factor(label, tuple(binder.sources), bound_code, binder.names)


def _unreadable_term(code: str, label: str) -> FDRModelsError:
    """Return the error for a formula's term that is not valid Python, with a hint if it is R.

    `code` is the text that failed to parse, and `label` the term as the user wrote it.
    """
    for pattern, hint in _R_SYNTAX.items():
        if re.search(pattern, code):
            return FDRModelsError(f"The term {label[:200]} is R's syntax. {hint}.")
    return FDRModelsError(
        f"Cannot read the term {label[:200]!r}. Join terms with +, write a range as "
        "x1 + ... + x6, and put backticks round a name that has spaces or punctuation."
    )


def _check_bar_means_or(tree: ast.BinOp, sources: list[Input], table: Table) -> None:
    """Raise an FDRModelsError for a term ``a | b`` if a or b is a bare column not of 0s and 1s.

    Such a bar is R's notation for a random effect or a formula in two parts, and not a logical or.
    `tree` is the term's syntax tree, in which columns are renamed ``_c0``, ``_c1`` and so on.
    `sources` has their names and types in that order, and `table` is the data.
    """
    bare = [side.id for side in (tree.left, tree.right) if isinstance(side, ast.Name)]
    columns = [name for place, (name, _) in enumerate(sources) if f"_c{place}" in bare]
    if not all(table.series[name].dropna().isin([0, 1]).all() for name in columns):
        raise FDRModelsError(NO_BARS.format(groups=kw("groups")))


def _check_curve(tree: ast.expr, label: str) -> None:
    """Raise an FDRModelsError unless a formula's spline ``curve(x)`` stands alone, with no options.

    `tree` is the syntax tree of the operand that uses it, which must be just that call with one
    argument. `label` is the operand as the user wrote it, for the message.
    """
    calls = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "curve"
    ]
    if calls != [tree] or len(calls[0].args) != 1 or calls[0].keywords:
        raise FDRModelsError(
            f"Cannot read {label[:200]}: curve() takes one variable and no options, and cannot be "
            "inside another call. For any other spline, write cr(x, df=4, constraints='center')."
        )


def _values_by_label(column: str, table: Table) -> dict[Hashable, str | float]:
    """Return the value that each of a column's value labels stands for, as in {"College": 3.0}.

    `column` is its name in `table`, the data. Value labels come from files such as SPSS's. A label
    that is itself one of the column's values is left out, so that a value always means itself.
    """
    labels = table.attrs.get("value_labels", {}).get(column, {})
    if not labels:
        return {}
    taken = {*labels, *table.series[column].unique()}
    levels = []
    for value in labels:
        is_whole = isinstance(value, float) and value.is_integer()
        levels.append(int(value) if is_whole else value)
    values: dict[Hashable, str | float] = {}
    for text, level in zip(shown(levels, labels), levels):
        if text not in taken:
            # patsy would take a whole number that is not among the levels for a position.
            values[text] = level if isinstance(level, str) else float(level)
    return values


class _LabelsToValues(ast.NodeTransformer):
    """Replaces value labels by their values in the arguments of C(): "College" becomes 3.0.

    `column` is the column of `table` that C() codes. `borrowed` has the caller's variables that the
    expression uses, any of which may hold a label.
    """

    def __init__(self, column: str, table: Table, borrowed: Mapping[str, object]):
        self.values = _values_by_label(column, table)
        self.borrowed = borrowed

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        """Return a literal in a formula's ``C()``, changed to the data's value if it is a label.

        With SPSS-style value labels, "College" may become 3.0. Any other literal keeps its value.
        """
        return ast.Constant(self.values.get(node.value, node.value))

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Replace a user's variable in a formula's ``C()`` by a literal, if it holds a value label.

        With SPSS-style value labels, a variable that holds "College" may become 3.0, the value so
        labelled. Any other `node` is returned unchanged.
        """
        value = self.borrowed.get(node.id)
        if isinstance(value, str) and value in self.values:
            return ast.Constant(self.values[value])
        return node


class _Binder(ast.NodeTransformer):
    """Renames an expression's columns to ``_c0``, ``_c1``, ... and collects what else it needs.

    `label` is the expression as the user wrote it, for errors. `caller` has the user's variables.

    Attributes
    ----------
    sources
        After `visit`, the name and kind of each column, in the order of the new names.
    names
        After `visit`, the other values that the expression needs, such as constants and functions.
    """

    def __init__(self, label: str, syntax: Syntax, table: Table, caller: Mapping[str, object]):
        self.label = label
        self.quoted = syntax.quoted
        self.table = table
        self.caller = caller
        self.sources: list[Input] = []
        self.names: dict[str, object] = {}
        self.level_nodes: list[ast.AST] = []  # the first arguments of C(), which are read as levels

    def column(self, name: object, node: ast.AST) -> ast.Name:
        """Record that a formula's expression reads column `name`, and return its placeholder.

        The placeholders are ``_c0``, ``_c1`` and so on, in the order that columns are met. `node`
        is the syntax node to be replaced; if it is the first argument of ``C()``, text in the
        column is read as labels and never as numbers. Raises an FDRModelsError if the data has no
        such column.
        """
        column = self.table.resolve(name)
        source = (column, self.table.kind(column, as_levels=node in self.level_nodes))
        if source not in self.sources:
            self.sources.append(source)
        return ast.Name(f"_c{self.sources.index(source)}", ast.Load())

    def borrow(self, name: str) -> bool:
        """Look up a `name` in a formula outside the data, and return whether it can be used.

        It may come from the user's calling code, patsy or Python's builtins. A value of the user's
        is saved on this object, and ``np`` is NumPy unless the user has another. A variable with a
        value for each row gives False, since it could not follow the rows when some are dropped or
        new ones are predicted.
        """
        try:
            value = self.caller[name]
        except KeyError:
            if name == "np":
                self.names[name] = np
                return True
            return name in patsy.builtins.__all__ or hasattr(builtins, name)
        rows = len(self.table.index)
        is_vector = isinstance(value, np.ndarray | list | tuple) and np.shape(value)[:1] == (rows,)
        if is_vector or isinstance(value, pd.Series | pd.DataFrame):
            return False
        self.names[name] = value
        return True

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Resolve a bare name in a formula's expression, and return the node to use for it.

        A column of the data is recorded and becomes a placeholder such as ``_c0``. A name from the
        user's code, patsy or Python keeps its `node`. Any other raises an FDRModelsError.
        """
        name = self.quoted.get(node.id, node.id)
        # A column such as `Max` should not lose to Python's max for its letter case.
        hides_builtin = hasattr(builtins, name) and self.table.find(name) is not None
        if node.id in self.quoted or name in self.table.series or hides_builtin:
            return self.column(name, node)
        if self.borrow(name):
            return node
        return self.column(name, node)  # which allows another letter case, or else raises

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Resolve a dotted name in a formula's expression, and return the node to use for it.

        If the data has a column so named, such as ``Sepal.Length``, it is recorded and becomes a
        placeholder such as ``_c0``. Otherwise `node` is an ordinary attribute, and the names before
        the dot are resolved.
        """
        dotted = ast.unparse(node)
        if dotted in self.table.series:
            return self.column(dotted, node)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Resolve the names in a call within a formula's expression, and return the new node.

        The function is looked up, and columns of the data become placeholders such as ``_c0``, as
        ``Q("name")`` does. In ``C()`` of a column, SPSS-style value labels become the values that
        they label.
        """
        function = node.func.id if isinstance(node.func, ast.Name) else None
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.column(node.args[0].value, node)
        if function == "C":
            self.level_nodes += node.args[:1]
        if function is None:
            node.func = self.visit(node.func)
        else:
            self.bind_function(function)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if function == "C" and node.args:
            for place, (name, _) in enumerate(self.sources):
                if ast.unparse(node.args[0]) == f"_c{place}":
                    return _LabelsToValues(name, self.table, self.names).visit(node)
        return node

    def bind_function(self, function: str) -> None:
        """Look up the `function` that a formula's expression calls by a bare name.

        A function in the user's calling code comes before patsy's and this package's spline
        ``curve``. Unless it is patsy's or a builtin, it is saved on this object for evaluating the
        expression later. An unknown name raises an FDRModelsError, with a hint if it is one of R's
        functions or NumPy's.
        """
        if function in patsy.builtins.__all__ and not callable(self.caller.get(function)):
            return  # the caller's own variable named C or I does not hide patsy's function
        if function == "curve" and not callable(self.caller.get(function)):
            self.names[function] = curve
            return
        if self.borrow(function):
            return
        if function in _IN_R:
            hint = _IN_R[function]
        elif f"np.{function}" in FUNCTIONS:
            hint = f"Write np.{function}"
        else:
            hint = "Define it first"
        raise FDRModelsError(f"The function {function} in {self.label} is unknown. {hint}.")

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Resolve the names on both sides of an operator in a formula, and return the `node`.

        Columns of the data become placeholders such as ``_c0``. The operator ``^`` raises an
        FDRModelsError, since users mean a power by it and Python an exclusive or.
        """
        if isinstance(node.op, ast.BitXor):
            raise FDRModelsError(
                f"In {self.label}, ^ would be Python's exclusive or. Write ** for a power."
            )
        return self.generic_visit(node)
