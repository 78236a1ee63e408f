"""Terms and columns in a reader's words: "Region: South (vs North)" for ``C(region)[T.South]``."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.layout import Layout

# Anything in backticks or quotes, or else one character.
_PIECES = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|.""", re.DOTALL)
# A column's name: in backticks, in Q(), or bare and not called. Strings match with no group.
_NAMES = re.compile(r"""`([^`]*)`|Q\(['"](.*?)['"]\)|'[^']*'|"[^"]*"|([^\W\d][\w.]*)(?![\w.(])""")
_CALL = re.compile(r"(?P<function>[\w.]+)\((?P<arguments>.*)\)", re.DOTALL)
_OPERAND = re.compile(r"(?P<factor>.*?)(?:\*\*(?P<power>\d+))?", re.DOTALL)
_WHOLE_POWER = re.compile(r" ?\*\* ?(\d+)(?![\d.])")
_SUPERSCRIPT_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_SUPERSCRIPTS = str.maketrans("0123456789", _SUPERSCRIPT_DIGITS)
# How to word a call of each of these functions, given the words for its first argument.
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
    """Makes readable names for terms and columns from a data file's variable and value labels.

    Attributes
    ----------
    variables
        Each column's variable label, by the column's name.
    values
        Each column's value labels, by the column's name and then by the value.
    """

    variables: Mapping[str, str]
    values: Mapping[str, Mapping[Any, str]]

    def name(self, column: str) -> str:
        """Return the descriptive label that the data's file gave to `column`, or else its name.

        Where several columns share a label the name is added, as in "Income [inc2]".
        """
        label = self.variables.get(column) or column
        if list(self.variables.values()).count(label) > 1:
            return f"{label} [{column}]"
        return label

    def level(self, column: str, value: Hashable) -> str:
        """Return the label that the data's file gave to `value` in `column`, or else the value.

        Either is returned as text: "male" for a labelled 1, and "1" for an unlabelled one.
        """
        label = self.values.get(column, {}).get(value)
        if label:
            return label
        if isinstance(value, float):
            return f"{value:.12g}"
        return str(value)

    def term(self, code: str) -> str:
        """Return a model term's readable name, such as "Age² × Sex" for ``age**2:C(sex)``.

        `code` is the term in formula notation. Columns get the descriptive labels from the data's
        file.
        """
        if code in self.variables:
            return self.name(code)
        names = []
        for operand in _split(code, ":"):
            match = _OPERAND.fullmatch(operand)
            assert match is not None  # the pattern fits any text
            names.append(self.factor(match["factor"]) + _superscript(int(match["power"] or 1)))
        return " × ".join(names)

    def factor(self, code: str) -> str:
        """Return the readable name of `code`, one column or expression as written in a formula.

        Columns get the descriptive labels from the data's file, so ``np.log(inc)`` becomes
        "log(Income)". Well-known wrappers are put in words, so ``bs(age, df=4)`` becomes "Age
        (spline)".
        """
        is_expression = code.startswith("`") or code.endswith(")")
        if code in self.variables or not is_expression:
            return self.name(code)
        wording = "{}"
        call = _CALL.fullmatch(code)
        if call and call["function"] in _WRAPPERS:
            wording = _WRAPPERS[call["function"]]
            code = _split(call["arguments"], ",")[0].strip()
        code = _WHOLE_POWER.sub(lambda power: _superscript(int(power[1])), code)
        code = re.sub(r"\bnp\.", "", code)
        code = re.sub(r"^log1p\(([^()]*)\)$", r"log(\1 + 1)", code)
        return wording.format(_NAMES.sub(self._label_for_match, code))

    def _label_for_match(self, match: re.Match[str]) -> str:
        """Return the descriptive label for a column's name that a regex found in an expression.

        `match` is that find, and a column with no label in the data's file keeps its name. A
        superscript power after the name is kept. A matched string literal comes back unchanged.
        """
        name = match[1] or match[2] or match[3]
        if not name:
            return match[0]
        stem = name.rstrip(_SUPERSCRIPT_DIGITS)
        return self.name(stem) + name[len(stem) :]

    def contrast(self, variable: Variable, column: int) -> tuple[str, str] | None:
        """Return the labels of the level that a dummy column marks and of its reference level.

        `variable` is a coded predictor, and `column` counts from 0 among its own columns. The
        result is None unless the column's coefficient compares just two levels. A numeric variable
        has such a pair if it has value labels for exactly two values, which are 1 apart.
        """
        name = _column_of(variable)
        if variable.levels is None:
            labelled = self.values.get(name, {})
            low = min(labelled, default=0)
            if variable.factor.code or set(labelled) != {low, low + 1}:
                return None
            return self.level(name, low + 1), self.level(name, low)
        if variable.flat:
            return self.contrast(_among_other_levels(variable), column)
        if variable.suffixes[column].startswith("[D."):  # patsy names it after the earlier level
            earlier, later = variable.levels[column : column + 2]
            return self.level(name, later), self.level(name, earlier)
        compared = _levels_compared(variable.contrast, column)
        if compared is None:
            return None
        level, reference = (variable.levels[row] for row in compared)
        return self.level(name, level), self.level(name, reference)

    def base(self, variable: Variable, column: int) -> str:
        """Return the readable name of one column of `variable`, a coded predictor.

        `column` counts from 0 among its own columns, such as its contrasts or its spline basis.
        Examples are "Age", "Region: South (vs North)" and "Age (spline), part 2".
        """
        name = self.factor(variable.factor.label)
        is_categorical = variable.levels is not None
        if is_categorical or any(self.values.get(_column_of(variable), {}).values()):
            compared = self.contrast(variable, column)
            if compared is not None:
                level, reference = compared
                return f"{name}: {level} (vs {reference})"
        if is_curve(variable.factor):
            return f"{name}, {_PARTS_OF_A_CURVE[column]}"
        if variable.levels is None:
            if variable.suffixes[column]:
                return f"{name}, part {column + 1}"
            return name
        if variable.every_level:
            levels = [level for level in variable.levels if level not in variable.flat]
            return f"{name}: {self.level(_column_of(variable), levels[column])}"
        if variable.flat:  # so the columns no longer mean what their coding's names say
            return f"{name}: contrast {column + 1}"
        return f"{name}: {_contrast_in_words(variable.suffixes[column], column)}"

    def column(self, layout: Layout, column: int) -> str:
        """Return the readable name of a design column, such as "Age × Region: South (vs North)".

        `column` is its number in the design matrix that `layout` describes. The descriptive labels
        from the data's file are used.
        """
        return " × ".join(
            self.base(operand.variable, operand.column) + _superscript(operand.power)
            for operand in operands(layout, column)
        )


def _levels_compared(contrast: Array, column: int) -> tuple[int, int] | None:
    """Return the rows of the level that a dummy `column` marks and of the reference level.

    `contrast` has shape (levels, columns). The result is None unless it is a treatment coding, give
    or take a constant: a level has at most one 1, and exactly one level has only zeros.
    """
    coding = contrast - contrast[:, column].min()
    marked = np.flatnonzero(coding[:, column])
    unmarked = np.flatnonzero(~coding.any(axis=1))
    are_indicators = np.allclose(coding, coding.astype(bool)) and (coding.sum(axis=1) < 1.5).all()
    if are_indicators and len(marked) == len(unmarked) == 1:
        return marked[0], unmarked[0]
    return None


def _contrast_in_words(suffix: str, column: int) -> str:
    """Say what a column of a sum, Helmert, polynomial or custom coding estimates.

    `suffix` is patsy's ending for the column's name, such as "[S.b]" or ".Linear". `column` is its
    position among the variable's columns, from 0.
    """
    if suffix.startswith("[S."):
        return f"{suffix[3:-1]} (vs the mean of the levels)"
    if suffix.startswith("[H."):
        # Level k is coded k - 1 and each earlier one -1, so they lie k coefficients apart.
        return f"{suffix[3:-1]} (vs the mean of earlier levels, ÷ {column + 2})"
    if suffix in _DEGREES or suffix == f"^{column + 1}":
        degree = _DEGREES.get(suffix, f"degree {column + 1}")
        return f"{degree} (orthonormal polynomial)"
    if suffix.startswith("."):
        return suffix[1:].lower()
    return f"contrast {column + 1}"


def _among_other_levels(variable: Variable) -> Variable:
    """Return a copy of the categorical g of a product ``x:g``, less the levels with no slope.

    `variable` is g with its coding, which lists those levels: the ones in which x is constant. Each
    column of the contrast is measured from its least value, so that a treatment coding among the
    remaining levels can be recognised.
    """
    levels = variable.levels or []
    remains = [level not in variable.flat for level in levels]
    contrast = variable.contrast[remains]
    return replace(
        variable,
        suffixes=("",) * len(variable.suffixes),
        levels=list(compress(levels, remains)),
        contrast=(contrast - contrast.min(axis=0)).round(12),
        flat=(),
    )


class ColumnOperand(NamedTuple):
    """One of the things that a design column multiplies.

    Attributes
    ----------
    variable
        The variable, with its coding.
    column
        Which of the variable's own coded columns is used, from 0.
    power
        The power to which that column is raised.
    """

    variable: Variable
    column: int
    power: int


def operands(layout: Layout, column: int) -> list[ColumnOperand]:
    """Return what a column of the design matrix multiplies, as (variable, column, power) triples.

    `column` is its number in the matrix that `layout` describes. In a triple, the column says which
    of the variable's own columns, such as its contrasts, is used, from 0. A main effect has a
    single triple.
    """
    bases = [base for base in layout.parts[column].tolist() if base >= 0]
    multiplied = []
    for base in dict.fromkeys(bases):
        number = int(np.searchsorted(layout.offsets, base, side="right")) - 1
        place = base - layout.offsets[number]
        multiplied.append(ColumnOperand(layout.variables[number], place, bases.count(base)))
    return multiplied


def is_as_it_stands(variable: Variable) -> bool:
    """Test whether a predictor `variable` is one data column, untransformed: x, or ``C(x)``."""
    if not variable.factor.code:
        return True
    tree = ast.parse(variable.factor.code, mode="eval").body
    if not isinstance(tree, ast.Call) or not tree.args:
        return False
    return ast.unparse(tree.func) == "C" and ast.unparse(tree.args[0]) == "_c0"


def _column_of(variable: Variable) -> str:
    """Return the name of the data's column that a predictor `variable` is, as x or ``C(x)``.

    That column's value labels then apply to it. A transformed variable gives "".
    """
    if is_as_it_stands(variable):
        return variable.factor.sources[0][0]
    return ""


def _superscript(exponent: int) -> str:
    """Return an exponent in superscript digits, such as "²"; or "" for the first power."""
    if exponent == 1:
        return ""
    return str(exponent).translate(_SUPERSCRIPTS)


def _split(code: str, mark: str) -> list[str]:
    """Cut formula text at each character `mark` that lies outside brackets and quotes."""
    parts = [""]
    depth = 0
    for piece in _PIECES.findall(code):
        if piece in ("(", "["):
            depth += 1
        elif piece in (")", "]"):
            depth -= 1
        if piece == mark and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return parts
