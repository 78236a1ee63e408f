"""Writes a selected model as a formula that patsy reads with none of our additions.

Backticks, powers, ``curve()`` and the centring of products are all spelt out in plain Python, so
that statsmodels fits the same model from the formula and the user's own frame.
"""

from __future__ import annotations

import ast
import keyword
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.design.coding import curves
from fdrmodels.design.coding.factors import Factor, Input
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.data.table import Table
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin

_NUMBERS = ("inf", "infinity", "nan")  # names that patsy would read as numbers
_SAFE_TYPES = (np.dtype(float), np.dtype(np.int64))  # numeric types that need no conversion


def spellings(sources: Iterable[Input], table: Table) -> dict[str, str]:
    """Return patsy formula text, such as ``Q('a b')``, for columns whose bare names would not work.

    `sources` gives each column of `table`, the data, that a formula uses, as its name and the type
    that it is read as. A column needs such text if its name must be quoted or its type converted.
    The result is keyed by name, and leaves out the other columns.
    """
    codes = {}
    for name, kind in sources:
        code = _reference_to(name, table) + _conversion(name, kind, table)
        if code != name:
            codes[name] = code
    return codes


def _reference_to(name: str, table: Table) -> str:
    """Return the text by which a patsy formula finds the column `name` of the data, `table`.

    That is its bare name if that is safe, or else ``Q(...)``. A column named Q would hide that
    function, so ``locals()[...]`` then takes its place.
    """
    label = table.labels[name]
    # Python normalises identifiers, so a name in another Unicode form would not be found.
    is_identifier = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
    is_taken = keyword.iskeyword(name) or name == "Intercept" or name.lower() in _NUMBERS
    if label == name and is_identifier and not is_taken:
        return name
    if "Q" in table.series:
        return f"locals()[{label!r}]"
    return f"Q({label!r})"


def _conversion(name: str, kind: str, table: Table) -> str:
    """Return the text ``.astype(...)`` that a column needs in a patsy formula, or "" if none.

    It makes patsy read the column `name` of `table`, the data, as the type `kind`: "number", "bool"
    or "text".
    """
    dtype = table.dtypes[name]
    if kind == "number" and dtype not in _SAFE_TYPES:
        return ".astype(float)"
    if kind == "bool" and dtype != np.bool_:
        return ".astype(bool)"
    if kind == "text" and isinstance(dtype, pd.ArrowDtype):
        return ".astype(object)"
    return ""


def plain_formula(layout: Layout, terms: Sequence[int], origin: Origin) -> str:
    """Return a selected model as a formula that patsy can read without this package.

    `terms` are the numbers of its terms in `layout`, which describes all the candidates and their
    codings. `origin` describes the data that was fitted, with the response and how to quote
    columns' names. A categorical response is written as 1 for the event and 0 otherwise.
    """
    response = _factor_code(origin.response, origin)
    if origin.outcomes:
        is_event = _test_for_level(response, origin.events or origin.outcomes[1:])
        response = _as_arithmetic(f"1.0 * {is_event}", origin)
    right = [_term_code(layout, term, origin) for term in terms]
    if not layout.intercept:
        right.insert(0, "0")
    return f"{response} ~ {' + '.join(right) or '1'}"


def _term_code(layout: Layout, term: int, origin: Origin) -> str:
    """Return patsy formula text for one model term, such as ``I(a - 2.5):I(b - 1.0)``.

    `term` is its number in `layout`, which has the terms' variables, codings and centres. `origin`,
    the description of the data, says how to quote columns' names. Variables are centred in products
    and powers, and not in a main effect.
    """
    powers = Counter(int(number) for number in layout.terms[term] if number >= 0)
    is_main_effect = powers.total() == 1
    operands = []
    for number, power in powers.items():
        variable = layout.variables[number]
        code = _factor_code(variable.factor, origin)
        centers = layout.centers[layout.bases_of(number)]
        if is_main_effect:
            centers = np.zeros_like(centers)
        if curves.is_curve(variable.factor):
            code = _curve_code(variable.factor, centers, origin)
        elif variable.levels is not None:
            c_is_hidden = "C" in origin.hidden and code.startswith("C(")
            if not is_main_effect or c_is_hidden or variable.spellings:
                code = _contrast_code(variable, centers, origin)
        elif centers.any() or power > 1:
            code = _as_arithmetic(_raised(code + _minus(centers), power), origin)
        operands.append(code)
    return ":".join(operands)


def _raised(code: str, power: int) -> str:
    """Return Python code for `code` to a power, with brackets unless `code` is a bare name."""
    if power == 1:
        return code
    if code.isidentifier():
        return f"{code}**{power}"
    return f"({code})**{power}"


def _curve_code(factor: Factor, centers: Array, origin: Origin) -> str:
    """Return patsy formula text for the three columns of a spline, less their `centers`.

    `factor` is the fitted natural spline ``curve(x)``. The text is a sum of x and a ``cr()`` call
    for the two non-linear columns, so patsy takes x only once if it is a term as well. `origin`,
    the description of the data, says how to quote columns' names.
    """
    line = _factor_code(curves.argument_of(factor), origin)
    knots, _ = curves.learnt(factor)
    bends = curves.bends_in_patsy(line, knots)
    if centers.any():
        bends = _as_arithmetic(bends + _minus(centers[1:]), origin)
    if centers.any() or line.startswith("("):
        line = _as_arithmetic(line + _minus(centers[:1]), origin)
    return f"({line} + {bends})"


def _contrast_code(variable: Variable, centers: Array, origin: Origin) -> str:
    """Return patsy formula text for a categorical `variable`'s contrast columns, less `centers`.

    Each column is a weighted sum of tests for levels, such as ``I((g == 'b') - 0.4)``, so that
    patsy has no coding of its own to choose. `centers` has a value to subtract from each column.
    `origin`, the description of the data, says how to quote columns' names.
    """
    values = _factor_code(variable.factor, origin, inside_c=True)
    if variable.as_text:
        values += ".astype(str)"
    spelled = variable.spellings or {}
    columns = []
    for weights, center in zip(np.transpose(variable.contrast), centers):
        pieces = []
        for level, weight in zip(variable.levels or [], weights):
            if not weight:
                continue
            test = _test_for_level(values, spelled.get(level, [level]))
            if weight == 1 and center:  # subtracting the centre is enough to make it a number
                pieces.append(test)
            else:
                pieces.append(f"{float(weight)!r} * {test}")
        if len(pieces) > 1:
            pieces[0] = f"1.0 * {pieces[0]}"  # a sum of booleans would be a logical or
        columns.append(_as_arithmetic(" + ".join(pieces) + _minus(np.array([center])), origin))
    if len(columns) == 1:
        return columns[0]
    return f"({' + '.join(columns)})"


def _test_for_level(values: str, spellings: Sequence[object]) -> str:
    """Return Python code that is true where a categorical is at one level: "(g == 'b')".

    `values` is the code for the categorical. `spellings` are the values in the data that count as
    that level, usually just one; several are joined by ``|``.
    """
    tests = [f"({values} == {spelling!r})" for spelling in spellings]
    if len(tests) == 1:
        return tests[0]
    return f"({' | '.join(tests)})"


def _minus(centers: Array) -> str:
    """Return Python code to append to an expression so as to subtract `centers` from it.

    One value gives " - 2.5", and several give " - [2.5, 1.0]". If all are 0 the result is "".
    """
    if not centers.any():
        return ""
    if len(centers) > 1:
        return f" - {centers.tolist()!r}"
    center = float(centers[0])
    if center > 0:
        return f" - {center!r}"
    return f" + {abs(center)!r}"


def _as_arithmetic(code: str, origin: Origin) -> str:
    """Return `code` wrapped so that patsy reads its operators as arithmetic, not as a formula's.

    The wrapper is ``I(...)``. It is ``[...][0]`` if `origin`, the description of the data, shows
    that a column named I hides that function.
    """
    if "I" in origin.hidden:
        return f"[{code}][0]"
    return f"I({code})"


class _ColumnSpeller(ast.NodeTransformer):
    """Rewrites a factor's expression for plain patsy, putting its columns back for ``_c0``, ...

    `columns` has patsy's code for each column in turn. `i_is_hidden` says that the data has a
    column named I, so that the function ``I()`` cannot be used.
    """

    def __init__(self, columns: list[str], i_is_hidden: bool) -> None:
        self.columns = columns
        self.i_is_hidden = i_is_hidden

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Replace a column's placeholder, such as ``_c0``, by the patsy text for that column.

        `node` is a name in a formula expression that is being written out for patsy. Any other name
        is returned unchanged.
        """
        if node.id.startswith("_c") and node.id[2:].isdecimal():
            return ast.Name(self.columns[int(node.id[2:])])
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Return a call in a formula's expression, rewritten so that patsy alone can read it.

        Placeholders such as ``_c0`` within `node` become their columns' names. ``I(x)`` becomes
        ``[x][0]`` if the data has a column named I, which would hide that function.
        """
        is_hidden = ast.unparse(node.func) == "I" and self.i_is_hidden
        self.generic_visit(node)
        if is_hidden:
            return ast.Subscript(ast.List(node.args), ast.Constant(0))
        return node


def _factor_code(factor: Factor, origin: Origin, inside_c: bool = False) -> str:
    """Return patsy formula text for `factor`, a column or expression of a model.

    It is bracketed if it has an outer operator. `origin`, the description of the data, says how to
    quote columns' names. With `inside_c`, ``C(x, ...)`` gives the text of x alone.
    """
    columns = [origin.spellings.get(name, name) for name, _ in factor.sources]
    if not factor.code:
        return columns[0]
    tree = ast.parse(factor.code, mode="eval").body
    if inside_c and isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
        tree = tree.args[0]
    code = ast.unparse(_ColumnSpeller(columns, "I" in origin.hidden).visit(tree))
    if isinstance(tree, ast.Name | ast.Call | ast.Attribute | ast.Subscript):
        return code
    return f"({code})"
