"""Writes a selected model as a formula that patsy reads with none of our additions."""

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
_SAFE_TYPES = (np.dtype(float), np.dtype(np.int64))


def spellings(sources: Iterable[Input], table: Table) -> dict[str, str]:
    """Plain patsy's code, such as Q('a b'), for each column whose bare name would not work."""
    out = {}
    for name, kind in sources:
        label, dtype, text = table.labels[name], table.dtypes[name], name
        bare = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        taken = keyword.iskeyword(name) or name == "Intercept" or name.lower() in _NUMBERS
        if label != name or not bare or taken:
            text = f"locals()[{label!r}]" if "Q" in table.series else f"Q({label!r})"
        if kind == "number" and dtype not in _SAFE_TYPES:
            text += ".astype(float)"
        elif kind == "bool" and dtype != np.bool_:
            text += ".astype(bool)"
        elif kind == "text" and isinstance(dtype, pd.ArrowDtype):
            text += ".astype(object)"
        if text != name:
            out[name] = text
    return out


def plain_formula(layout: Layout, terms: Sequence[int], origin: Origin) -> str:
    """The formula of the model with these terms."""
    response = _code(origin.response, origin)
    if origin.outcomes:
        response = _number(f"1.0 * {_is(response, origin.events or origin.outcomes[1:])}", origin)
    right = [_term(layout, term, origin) for term in terms]
    return f"{response} ~ {' + '.join(right if layout.intercept else ['0', *right]) or '1'}"


def _term(layout: Layout, term: int, origin: Origin) -> str:
    powers = Counter(int(number) for number in layout.terms[term] if number >= 0)
    alone = sum(powers.values()) == 1
    texts = []
    for number, power in powers.items():
        variable = layout.variables[number]
        code = _code(variable.factor, origin)
        centers = layout.centers[layout.bases_of(number)]
        centers = np.zeros_like(centers) if alone else centers
        if curves.is_curve(variable.factor):
            texts.append(_curve(variable.factor, centers, origin))
        elif variable.levels is not None:
            hidden = "C" in origin.hidden and code.startswith("C(")
            usable = alone and not (hidden or variable.spellings)
            texts.append(code if usable else _indicators(variable, centers, origin))
        elif centers.any() or power > 1:
            code = f"{code}{_minus(centers)}"
            if power > 1:
                code = f"{code if code.isidentifier() else f'({code})'}**{power}"
            texts.append(_number(code, origin))
        else:
            texts.append(code)
    return ":".join(texts)


def _curve(factor: Factor, centers: Array, origin: Origin) -> str:
    """Code for a curve's columns, less `centers`. patsy takes x once, if it is a term as well."""
    line = _code(curves.argument_of(factor), origin)
    bends = curves.bends_in_patsy(line, curves.learnt(factor)[0])
    if centers.any():
        bends = _number(bends + _minus(centers[1:]), origin)
    if centers.any() or line.startswith("("):
        line = _number(line + _minus(centers[:1]), origin)
    return f"({line} + {bends})"


def _indicators(variable: Variable, centers: Array, origin: Origin) -> str:
    """Code for a categorical's contrast columns, less `centers`, as sums of tests for levels."""
    values = _code(variable.factor, origin, inside_c=True) + (
        ".astype(str)" if variable.as_text else ""
    )
    columns, spelled = [], variable.spellings or {}
    for column, center in zip(np.transpose(variable.contrast), centers):
        pieces = [
            ("" if weight == 1 and center else f"{float(weight)!r} * ")
            + _is(values, spelled.get(level, [level]))
            for level, weight in zip(variable.levels or [], column)
            if weight
        ]
        if len(pieces) > 1:
            pieces[0] = f"1.0 * {pieces[0]}"
        columns.append(_number(" + ".join(pieces) + _minus(np.array([center])), origin))
    return columns[0] if len(columns) == 1 else f"({' + '.join(columns)})"


def _is(values: str, spellings: Sequence[object]) -> str:
    """Code that tests for one level."""
    tests = [f"({values} == {spelling!r})" for spelling in spellings]
    return tests[0] if len(tests) == 1 else f"({' | '.join(tests)})"


def _minus(centers: Array) -> str:
    if len(centers) > 1:
        return f" - {centers.tolist()!r}" if centers.any() else ""
    center = float(centers[0])
    return f" {'-' if center > 0 else '+'} {abs(center)!r}" if center else ""


def _number(code: str, origin: Origin) -> str:
    """Wrap arithmetic in I(), or in [...][0] if a column named I hides that function."""
    return f"[{code}][0]" if "I" in origin.hidden else f"I({code})"


def _code(factor: Factor, origin: Origin, inside_c: bool = False) -> str:
    names = [origin.spellings.get(name, name) for name, _ in factor.sources]
    if not factor.code:
        return names[0]

    class Spell(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            is_column = node.id.startswith("_c") and node.id[2:].isdecimal()
            return ast.Name(names[int(node.id[2:])]) if is_column else node

        def visit_Call(self, node: ast.Call) -> ast.AST:
            hidden = ast.unparse(node.func) == "I" and "I" in origin.hidden
            self.generic_visit(node)
            return ast.Subscript(ast.List(node.args), ast.Constant(0)) if hidden else node

    tree = ast.parse(factor.code, mode="eval").body
    if inside_c and isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
        tree = tree.args[0]
    code = ast.unparse(Spell().visit(tree))
    tight = isinstance(tree, ast.Name | ast.Call | ast.Attribute | ast.Subscript)
    return code if tight else f"({code})"
