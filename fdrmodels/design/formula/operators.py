"""Evaluates the operators of a formula's right-hand side, to give a set of terms.

The operators are patsy's ``+ - : * / **``, with three additions: ``.`` for all other columns,
``x1 + ... + x9`` for a range of columns, and ``x**2`` for a true power.

While operators are applied, a term is a product of *atoms*. An atom is a factor (a column or an
expression) raised to a power, so x and ``x**2`` are two atoms. This lets ``x:x`` be x, as in patsy,
while ``x:x**2`` is a cube. At the end, each atom is written out as its factor, repeated.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from patsy.infix_parser import ParseNode

from fdrmodels._errors import listing, warn
from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.coding.factors import Factor, Input
from fdrmodels.design.data.side_arrays import columns_behind
from fdrmodels.design.formula import termsets
from fdrmodels.design.formula.expressions import column_factor, read_factor
from fdrmodels.design.formula.specials import Specials
from fdrmodels.design.formula.syntax import Syntax

_NUMBERED = re.compile(r"(?P<stem>.*?)(?P<digits>\d{1,9})", re.DOTALL)  # a name such as item07
_MOST_EXPONENT_DIGITS = 9


class _Summand(NamedTuple):
    """One operand in a chain of + and -, with its sign, which is "+" or "-"."""

    sign: str
    node: ParseNode


class TermReader:
    """Evaluates formulas' parse trees to sets of terms, numbering the factors that it meets.

    One reader serves a formula and its ``keep=`` terms, so that they share their numbers. `read`
    gives terms as products of *atoms*, each of which is a factor to a power. `expand` turns those
    into products of factors.

    Parameters
    ----------
    specials
        The formula's response and special forms such as ``offset()``, with the data.
    reserved
        The columns that '.' must skip, because they give the response, the weights or the like.
    beside
        Weights, clusters and so on that were given as values. '.' skips columns that copy them.
    squares
        Whether ``(a + b)**2`` offers the squares of a and b as well as their product.
    offers_curves
        Whether ``curves=`` will add splines afterwards.

    Attributes
    ----------
    factors
        Every column or expression met so far, even in a term that was subtracted.
    intercept
        Whether the formula has an intercept, given the 0s and 1s read so far.
    dotted
        The columns that only '.' offers, or None until a '.' is read.
    notes
        Sentences for the summary, on the columns that '.' left out.
    """

    def __init__(
        self,
        specials: Specials,
        reserved: set[str],
        beside: Mapping[str, pd.Series],
        squares: bool,
        offers_curves: bool,
    ) -> None:
        self.factors: list[Factor] = []
        self.intercept = True
        self.dotted: list[str] | None = None
        self.notes: list[str] = []
        self._syntax = specials.syntax
        self._table = specials.table
        self._caller = specials.caller
        self._special_operands = specials.operands
        self._reserved = reserved
        self._beside = beside
        self._offers_squares = squares
        self._offers_curves = offers_curves
        self._factor_numbers: dict[tuple[str, tuple[Input, ...]], int] = {}  # by code and columns
        self._atoms: dict[tuple[int, int], int] = {}  # by the factor's number and the power
        self._written_powers: set[int] = set()  # atoms written as x**2
        self._implied_squares: set[int] = set()  # atoms that came from (x + ...)**2

    def read(self, syntax: Syntax) -> Array:
        """Return the terms on the right of `syntax`, a parsed formula, as an integer matrix.

        Each row is a term, and lists the numbers of the atoms that it multiplies, padded with -1.
        An atom is a column or expression to a power, such as x or ``x**2``. This object numbers
        atoms as it meets them, and records whether the formula has an intercept.
        """
        self._syntax = syntax
        return self._add_up(syntax.tree.args[-1], outermost=True)

    def expand(self, terms: Array) -> Array:
        """Rewrite a formula's `terms` so that a power is spelt out as a repeated variable.

        Each row of `terms` lists the numbers that this object gave to powers of variables, such as
        a and ``b**2``. Each row of the result lists positions in this object's list of variables
        (columns and expressions), so ``a:b**2`` becomes a, b, b. Both are padded with -1. Raises an
        FDRModelsError if a term's degree is over 12.
        """
        # The extra last entry is the one that the padding, -1, picks.
        factor_of, power_of = np.array([*self._atoms, (-1, 0)], dtype=np.int32).T
        limits.check_degree(int(power_of[terms].sum(axis=1).max(initial=0)))
        slots = []
        for atoms in terms.T:
            for repeat in range(power_of[atoms].max(initial=1)):
                slots.append(np.where(power_of[atoms] > repeat, factor_of[atoms], -1))
        return termsets.packed(np.column_stack(slots).astype(np.int32))

    def offered_squares(self) -> Array:
        """Return the squares that ``(a + b)**2`` added to a formula, less any written as a**2.

        Each is a row that has its variable's position twice, in this object's list of the formula's
        columns and expressions.
        """
        return self.expand(termsets.singles(sorted(self._implied_squares - self._written_powers)))

    def _atom(self, factor: Factor, power: int = 1) -> int:
        """Return this object's serial number for ``factor**power``, giving it the next if new.

        `factor` is a column or expression in a formula, whose terms are held as rows of these
        numbers. If it has not been met before, it is added to this object's list of them.
        """
        number = self._factor_numbers.setdefault((factor.code, factor.sources), len(self.factors))
        if number == len(self.factors):
            self.factors.append(factor)
        return self._atoms.setdefault((number, power), len(self._atoms))

    def _main_effects(self, names: list[str]) -> Array:
        """Return a main-effect term for each of the data's columns in `names`, as (terms, 1).

        Each row holds this object's serial number for the column, which is assigned now if the
        column is new to it.
        """
        return termsets.singles([self._atom(column_factor(name, self._table)) for name in names])

    def _factor(self, node: ParseNode) -> Factor:
        """Return the column or expression that `node`, a leaf of a formula's parse tree, names."""
        return read_factor(node.token.extra, self._syntax, self._table, self._caller)

    def _add_up(self, node: ParseNode, outermost: bool = False) -> Array:
        """Return the terms of `node`, a chain of + and - in a formula's parse tree.

        Each term is a row of this object's serial numbers for the variables (or their powers) that
        it multiplies, padded with -1. A loop is used, so that the chain may be any length. Only the
        `outermost` chain, which is outside all brackets, may have a 0 or 1, which sets this
        object's flag for the intercept.
        """
        summands = _summands(node)
        has_range = any(_is_leaf(operand, "...") for _, operand in summands)
        sets: list[Array] = []
        total = 0
        for place, (sign, operand) in enumerate(summands):
            if operand.type in ("ZERO", "ONE"):
                if not outermost:
                    self._syntax.fail("Write 0 or 1 for the intercept outside brackets.", operand)
                self.intercept = (operand.type, sign) in (("ONE", "+"), ("ZERO", "-"))
                continue
            if _is_leaf(operand, "..."):
                neighbours = summands[max(place - 1, 0) : place + 2 : 2]
                terms = self._range([neighbour.node for neighbour in neighbours], operand)
            else:
                terms = self._evaluate(operand, removing=sign == "-")
            total += len(terms)
            limits.check_candidates(total / 2)
            if sign == "+":
                sets.append(terms)
                continue
            before = termsets.union(sets)
            after = termsets.without(before, terms)
            sets = [after]
            if len(terms) and len(after) == len(before) and not has_range:
                self._warn_of_idle_subtraction(operand)
        return termsets.union(sets)

    def _warn_of_idle_subtraction(self, operand: ParseNode) -> None:
        """Warn that subtracting `operand` in a formula removed no term, if that looks like a slip.

        ``x1 - x6`` is probably meant as a range or a difference. There is no warning for a compound
        operand such as ``a:b``, after a '.' (all other columns), or for a spline that the option
        ``curves=`` would add later.
        """
        if operand.type != "PYTHON_EXPR" or self.dotted is not None:
            return
        if self._offers_curves and operand.token.extra.startswith("curve("):
            return  # the curve is not among the terms yet, and this stops it from being added
        warn(
            f"'- {self._syntax.restore(operand.token.extra)}' removes nothing. For a "
            "range write x1 + ... + x6, and for a difference I(a - b)."
        )

    def _evaluate(self, node: ParseNode, removing: bool = False) -> Array:
        """Return the terms that any `node` of a formula's parse tree stands for.

        Each term is a row of this object's serial numbers for the variables (or their powers) that
        it multiplies, padded with -1. `removing` says that the node is subtracted. A column of
        dates, which can be no term, is then allowed, so that ``. - date`` works.
        """
        if node.type in ("+", "-"):
            return self._add_up(node)
        if node in self._special_operands:
            return termsets.singles([])
        if _is_leaf(node, "."):
            return self._dot()
        if node.type == "PYTHON_EXPR" and not _is_leaf(node, "..."):
            name = self._table.find(self._syntax.quoted.get(node.token.extra, node.token.extra))
            if removing and name is not None and self._table.kind(name) == "date":
                return termsets.singles([])
            return termsets.singles([self._atom(self._factor(node))])
        if node.type in ("**", "^"):
            return self._power(*node.args)
        if node.type not in (":", "*", "/"):
            self._syntax.fail("Expected a term here. Put arithmetic inside I(...).", node)
        left, right = map(self._evaluate, node.args)
        if node.type == ":":
            return termsets.cross(left, right)
        if node.type == "*":
            return termsets.union([left, right, termsets.cross(left, right)])
        # Nesting: (a + b) / c is a + b + a:b:c.
        all_on_the_left = termsets.packed(np.append(np.unique(left), -1)[None, :].astype(np.int32))
        return termsets.union([left, termsets.cross(all_on_the_left, right)])

    def _power(self, base: ParseNode, exponent: ParseNode) -> Array:
        """Return the terms of ``base**exponent`` in a formula, given the two sides' parse trees.

        A bare variable, as in ``x**2``, gives one term, its power. Anything else, as in ``(a +
        b)**2``, gives its terms and their products, and their squares too under the option
        ``squares=True``. Each term is a row of this object's serial numbers for the variables (or
        their powers) that it multiplies, padded with -1.
        """
        degree = self._degree(exponent)
        is_factor = base.type == "PYTHON_EXPR" and not _is_leaf(base, ".")
        if is_factor and not self._syntax.in_brackets(base):
            limits.check_degree(degree)
            atom = self._atom(self._factor(base), degree)
            self._written_powers.add(atom)
            return termsets.singles([atom])
        terms = self._evaluate(base)
        products = termsets.up_to(terms, degree)
        if degree == 1 or not self._offers_squares:
            return products
        atoms = list(self._atoms)
        is_main_effect = (terms >= 0).sum(axis=1) == 1
        mains = [atoms[atom] for atom in terms[is_main_effect, 0]]
        squares = [self._atom(self.factors[number], 2) for number, power in mains if power == 1]
        self._implied_squares.update(squares)
        return termsets.union([products, termsets.singles(squares)])

    def _degree(self, exponent: ParseNode) -> int:
        """Return the value of `exponent`, the parse node after ``**`` in a formula.

        Raises an FDRModelsError unless it is a positive whole number.
        """
        if exponent.type in ("ONE", "NUMBER"):
            digits = exponent.token.extra
            if digits.isdecimal() and len(digits) <= _MOST_EXPONENT_DIGITS and int(digits) > 0:
                return int(digits)
        self._syntax.fail("A power must be a whole number; otherwise use I(x**0.5).", exponent)

    def _range(self, ends: list[ParseNode], ellipsis: ParseNode) -> Array:
        """Return the main effects of a formula's range such as ``x1 + ... + x9``, ends included.

        `ends` are the parse nodes on either side of the `ellipsis`. If their names differ only in a
        final number, the range counts through the numbers. Otherwise it follows the order of the
        data's columns. The result is (terms, 1), with this object's serial number for each column.
        """
        factors = []
        are_leaves = all(end.type == "PYTHON_EXPR" and end is not ellipsis for end in ends)
        if len(ends) == 2 and are_leaves:
            factors = [self._factor(end) for end in ends]
        if not factors or any(factor.code for factor in factors):
            self._syntax.fail("A range needs a column at each end, as in x1 + ... + x10.", ellipsis)
        first, last = (factor.sources[0][0] for factor in factors)
        low = _NUMBERED.fullmatch(first)
        high = _NUMBERED.fullmatch(last)
        if low and high and low["stem"] == high["stem"]:
            stem = low["stem"]
            width = len(low["digits"])  # so that leading zeros are kept
            numbers = range(int(low["digits"]), int(high["digits"]) + 1)
            names = [self._table.resolve(f"{stem}{number:0{width}}") for number in numbers]
        else:
            order = list(self._table.series)
            names = order[order.index(first) : order.index(last) + 1]
        if not names:
            self._syntax.fail(f"The range runs backwards: {last} comes before {first}.", ellipsis)
        return self._main_effects(names)

    def _dot(self) -> Array:
        """Return the main effects that '.' in a formula stands for: all the other usable columns.

        The result is (terms, 1), with this object's serial number for each column. The response,
        the weights and the like are skipped. Columns that cannot be predictors, such as dates and
        identifiers, are left out with a warning. This object records a note of those for the
        summary, and which columns came in only through '.'.
        """
        names = [name for name in self._table.series if name not in self._reserved]
        copies, recoded = columns_behind(self._beside, names, self._table)
        names = [name for name in names if name not in copies]
        reasons = {}  # why each unusable column is left out
        for name in names:
            reason = self._table.unfit_reason(name)
            if reason:
                reasons[name] = reason
        reasons.update(recoded)
        # A column that the formula names, as in `. - id`, needs no warning.
        unnamed = [name for name in names if not self._mentions(name)]
        left_out = [f"{name} ({reasons[name]})" for name in unnamed if name in reasons]
        note = f"'.' leaves out {listing(left_out)}."
        if left_out and note not in self.notes:
            self.notes.append(note)
            warn(
                f"{note} To confirm, subtract each: '. - name'. To use one, name it in the "
                "formula; a date must first be made a number."
            )
        self.dotted = [name for name in unnamed if name not in reasons]
        return self._main_effects([name for name in names if name not in reasons])

    def _mentions(self, name: str) -> bool:
        """Test whether a column's name occurs as a whole word in the formula being read."""
        text = self._syntax.text
        return name in text and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) is not None


def _summands(node: ParseNode) -> list[_Summand]:
    """Flatten `node`, a chain of + and - in a formula's parse tree, into (sign, operand) pairs.

    They run from left to right. The first operand has the sign "+" unless the chain opens with a
    minus, as ``-1 + a`` does.
    """
    from_the_right = []
    while node.type in ("+", "-"):
        from_the_right.append(_Summand(node.type, node.args[-1]))
        if len(node.args) == 1:  # a leading sign, with nothing to its left
            return from_the_right[::-1]
        node = node.args[0]
    from_the_right.append(_Summand("+", node))
    return from_the_right[::-1]


def _is_leaf(node: ParseNode, text: str) -> bool:
    """Test whether `node` of a formula's parse tree is an operand written `text`, such as "."."""
    return node.type == "PYTHON_EXPR" and node.token.extra == text
