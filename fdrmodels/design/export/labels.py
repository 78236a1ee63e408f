"""Terms and columns in a reader's words: "Region: South (vs North)" for ``C(region)[T.South]``."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.layout import Layout

_PIECES = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|.""", re.DOTALL)
_NAMES = re.compile(r"""`([^`]*)`|Q\(['"](.*?)['"]\)|'[^']*'|"[^"]*"|([^\W\d][\w.]*)(?![\w.(])""")
_CALL = re.compile(r"([\w.]+)\((.*)\)", re.DOTALL)
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_WRAPPERS = {
    **dict.fromkeys(["C", "I"], "{}"),
    **dict.fromkeys(["bs", "cr", "cc"], "{} (spline)"),
    **dict.fromkeys(["standardize", "scale"], "{} (standardised)"),
    "center": "{} (centred)",
    "curve": "{} (curve)",
}
_PARTS_OF_A_CURVE = ("slope", "lower bend", "upper bend")
_DEGREES = {".Linear": "linear", ".Quadratic": "quadratic", ".Cubic": "cubic"}


@dataclass(frozen=True)
class Labeller:
    """Makes readable names for terms and columns from a data file's variable and value labels."""

    variables: Mapping[str, str]
    values: Mapping[str, Mapping[Any, str]]

    def name(self, column: str) -> str:
        """A column's label. Where several columns share one, its name is added."""
        label = self.variables.get(column) or column
        shared = sum(other == label for other in self.variables.values()) > 1
        return f"{label} [{column}]" if shared else label

    def level(self, column: str, value: Any) -> str:
        """The label of one of a column's values."""
        plain = f"{value:.12g}" if isinstance(value, float) else str(value)
        return self.values.get(column, {}).get(value) or plain

    def term(self, code: str) -> str:
        """The readable name of a term, given its label in formula syntax."""
        if code in self.variables:
            return self.name(code)
        parts = (re.fullmatch(r"(.*?)(?:\*\*(\d+))?", p, re.DOTALL) for p in _split(code, ":"))
        return " × ".join(self.factor(p[1]) + _power(int(p[2] or 1)) for p in parts if p)

    def factor(self, code: str) -> str:
        """The readable name of one operand of a term."""
        if code in self.variables or not (code[:1] == "`" or code[-1:] == ")"):
            return self.name(code)
        if (call := _CALL.fullmatch(code)) and call[1] in _WRAPPERS:
            code, form = _split(call[2], ",")[0].strip(), _WRAPPERS[call[1]]
        else:
            form = "{}"
        code = re.sub(r" ?\*\* ?(\d+)(?![\d.])", lambda power: _power(int(power[1])), code)
        return form.format(_NAMES.sub(self._named, re.sub(r"\bnp\.", "", code)))

    def _named(self, found: re.Match[str]) -> str:
        name = found[1] or found[2] or found[3]
        stem = (name or "").rstrip("⁰¹²³⁴⁵⁶⁷⁸⁹")
        return self.name(stem) + name[len(stem) :] if name else found[0]

    def contrast(self, variable: Variable, column: int) -> tuple[str, str] | None:
        """The level that a column marks and its reference, if it compares just those two."""
        if variable.levels is None:
            codes = self.values.get(_column_of(variable), {})
            low = min(codes, default=0)
            coded = not variable.factor.code and set(codes) == {low, low + 1}
            name = _column_of(variable)
            return (self.level(name, low + 1), self.level(name, low)) if coded else None
        if variable.flat:
            return self.contrast(_among_other_levels(variable), column)
        if variable.suffixes[column].startswith("[D."):  # patsy names it after the earlier level
            earlier, later = variable.levels[column : column + 2]
            return self.level(_column_of(variable), later), self.level(
                _column_of(variable), earlier
            )
        coding = variable.contrast - variable.contrast[:, column].min()
        marked, unmarked = np.flatnonzero(coding[:, column]), np.flatnonzero(~coding.any(axis=1))
        whole = np.allclose(coding, coding.astype(bool)) and (coding.sum(axis=1) < 1.5).all()
        if not (whole and len(marked) == len(unmarked) == 1):
            return None
        level, reference = (variable.levels[rows[0]] for rows in (marked, unmarked))
        return self.level(_column_of(variable), level), self.level(_column_of(variable), reference)

    def base(self, variable: Variable, column: int) -> str:
        """The readable name of one of a variable's base columns."""
        name, suffix = self.factor(variable.factor.label), variable.suffixes[column]
        worded = variable.levels is not None or any(
            self.values.get(_column_of(variable), {}).values()
        )
        if worded and (pair := self.contrast(variable, column)):
            return f"{name}: {pair[0]} (vs {pair[1]})"
        if is_curve(variable.factor):
            return f"{name}, {_PARTS_OF_A_CURVE[column]}"
        if variable.levels is None:
            return f"{name}, part {column + 1}" if suffix else name
        levels = [level for level in variable.levels if level not in variable.flat]
        if variable.every_level:
            return f"{name}: {self.level(_column_of(variable), levels[column])}"
        if variable.flat:  # so the columns no longer mean what their coding's names say
            return f"{name}: contrast {column + 1}"
        if suffix.startswith("[S."):
            return f"{name}: {suffix[3:-1]} (vs the mean of the levels)"
        if suffix.startswith("[H."):
            # Level k is coded k - 1 and each earlier one -1, so they lie k coefficients apart.
            return f"{name}: {suffix[3:-1]} (vs the mean of earlier levels, ÷ {column + 2})"
        if suffix in _DEGREES or suffix == f"^{column + 1}":
            degree = _DEGREES.get(suffix, f"degree {column + 1}")
            return f"{name}: {degree} (orthonormal polynomial)"
        return f"{name}: " + (suffix[1:].lower() if suffix[:1] == "." else f"contrast {column + 1}")

    def column(self, layout: Layout, column: int) -> str:
        """The readable name of a column of a layout."""
        return " × ".join(
            self.base(variable, own) + _power(power)
            for variable, own, power in operands(layout, column)
        )


def _among_other_levels(variable: Variable) -> Variable:
    """A categorical without its flat levels, and with each column measured from its least value."""
    rows = [level not in variable.flat for level in variable.levels or ()]
    levels, contrast = list(compress(variable.levels or (), rows)), variable.contrast[rows]
    unnamed = ("",) * len(variable.suffixes)
    contrast = (contrast - contrast.min(axis=0)).round(12)
    return replace(variable, suffixes=unnamed, levels=levels, contrast=contrast, flat=())


def operands(layout: Layout, column: int) -> list[tuple[Variable, int, int]]:
    """What a column multiplies: each variable, the number of its own column, and the power."""
    bases = [base for base in layout.parts[column].tolist() if base >= 0]
    found = []
    for base in dict.fromkeys(bases):
        number = int(np.searchsorted(layout.offsets, base, side="right")) - 1
        found.append((layout.variables[number], base - layout.offsets[number], bases.count(base)))
    return found


def is_as_it_stands(variable: Variable) -> bool:
    """Whether a variable's values are those of one column: it is that column, or C() of it."""
    if not variable.factor.code:
        return True
    tree = ast.parse(variable.factor.code, mode="eval").body
    return isinstance(tree, ast.Call) and list(map(ast.unparse, [tree.func, *tree.args[:1]])) == [
        "C",
        "_c0",
    ]


def _column_of(variable: Variable) -> str:
    return variable.factor.sources[0][0] if is_as_it_stands(variable) else ""


def _power(exponent: int) -> str:
    return "" if exponent == 1 else str(exponent).translate(_SUPERSCRIPTS)


def _split(code: str, mark: str) -> list[str]:
    """Cut code at each mark that lies outside brackets and quotes."""
    parts, depth = [""], 0
    for piece in _PIECES.findall(code):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece == mark and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return parts
