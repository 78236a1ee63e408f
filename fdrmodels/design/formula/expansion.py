"""Expands a parsed formula into its factors and its set of terms."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.coding import curves
from fdrmodels.design.coding.factors import Factor
from fdrmodels.design.data.side_arrays import columns_behind
from fdrmodels.design.data.table import Table
from fdrmodels.design.formula import curve_terms, termsets
from fdrmodels.design.formula.curve_terms import CurveChoice
from fdrmodels.design.formula.expressions import column_factor, column_label, read_factor
from fdrmodels.design.formula.specials import Specials
from fdrmodels.design.formula.syntax import Syntax, parse, written

_NUMBERED = re.compile(r"(.*?)(\d{1,9})", re.DOTALL)
_WRITTEN_SQUARES = ("I(_c0 ** 2)", "I(_c0 * _c0)", "np.square(_c0)", "np.power(_c0, 2)")


@dataclass(frozen=True)
class Formula:
    """A formula's meaning. Terms are rows of factor numbers, repeated for a power.

    The first `n_keep` terms are always in the model. `offered` marks the squares that came from
    ``(...)**2``, which are kept only for numeric variables with over two distinct values. The last
    `optional_curves` factors and terms came from ``curves=True``, and may yet prove to have too few
    values.
    """

    response: Factor
    factors: list[Factor]
    terms: Array
    offered: Array
    n_keep: int
    intercept: bool
    notes: list[str]
    dotted: frozenset[str]  # the columns that only '.' offers
    optional_curves: int = 0

    def without_idle_curves(self) -> Formula:
        """Once the curves have seen the rows: the formula less the optional ones that have few
        values. Any other curve must have enough for its knots."""
        first_optional = len(self.factors) - self.optional_curves
        factors = self.factors[:first_optional]
        for factor in filter(curves.is_curve, factors):
            curve_terms.check_values(factor)
        for factor in self.factors[first_optional:]:
            _, distinct = curves.learnt(factor)
            if distinct >= curves.LEAST_VALUES_OFFERED:
                factors.append(factor)
        # The optional curves are numbered in order, so the last terms are the ones to cut.
        size = len(self.terms) - (len(self.factors) - len(factors))
        terms, offered = self.terms[:size], self.offered[:size]
        return replace(self, factors=factors, terms=terms, offered=offered, optional_curves=0)


def read_formula(
    specials: Specials,
    keep: Any,
    reserved: Collection[str],
    beside: Mapping[str, Any],
    squares: bool,
    curve_choice: CurveChoice,
) -> Formula:
    """Expand the terms of a formula whose response and roles have been read.

    `.` skips the `reserved` columns, and any that duplicates a role's array in `beside`.
    """
    syntax, table, response = specials.syntax, specials.table, specials.response
    right, own = syntax.tree.args[1], {name for name, _ in response.sources}
    reader = _Reader(specials, {*reserved, *own}, beside, squares, bool(curve_choice))
    try:
        body = reader.read(syntax, right)
        intercept = reader.intercept
        kept = termsets.union([reader.read(s, s.tree.args[-1]) for s in _keep_syntax(keep, table)])
    except RecursionError:
        raise FDRModelsError("The formula chains too many operators. Flatten it.") from None
    kept = termsets.union([reader.expand(kept)])
    terms = termsets.union([kept, reader.expand(body)])
    offered = termsets.locate(terms, reader.offered_squares()) >= 0

    used, inverse = np.unique(np.append(terms, -1), return_inverse=True)
    factors = [reader.factors[number] for number in used[1:]]
    for factor in factors:
        if own <= {name for name, _ in factor.sources}:
            raise FDRModelsError(
                f"The term {factor.label} on the right contains the response {response.label}, "
                "and would predict it from itself. Remove the term."
            )
    dotted = frozenset(reader.dotted or ())
    terms = (inverse[:-1] - 1).astype(np.int32).reshape(terms.shape)
    # A curve that the formula names is left as the formula has it: added, kept or subtracted.
    named = {(factor.code, factor.sources) for factor in reader.factors}
    wanted = curve_terms.curves_to_offer(curve_choice, factors, terms[len(kept) :], table)
    added = [curve for curve in wanted if (curve.code, curve.sources) not in named]
    return Formula(
        response,
        [*factors, *added],
        termsets.stack([terms, termsets.singles(len(factors) + np.arange(len(added)))]),
        np.append(offered, np.zeros(len(added), dtype=bool)),
        len(kept),
        intercept,
        reader.notes,
        dotted,
        len(added) if curve_choice is True else 0,
    )


def _keep_syntax(keep: Any, table: Table) -> list[Syntax]:
    if keep is None:
        return []
    entries = list(keep) if isinstance(keep, Collection) and not isinstance(keep, str) else [keep]
    texts = [_quoting_columns(str(entry), table) for entry in entries]
    return [parse(text, table.series) for text in texts if text.strip()]


def _quoting_columns(entry: str, table: Table) -> str:
    """A term's label as formula text, in which no column's name can be read as code."""
    if entry in table.series:
        return written(entry)

    def column(label: str) -> str | None:
        bare = re.sub(r"\*\*\d+$", "", label)
        for name in (bare, bare[1:-1]):
            if name in table.series and column_label(name) == bare:
                return written(name) + label[len(bare) :]
        return None

    pieces, out = entry.split(":"), []
    while pieces:  # a name may hold colons itself, so the longest run that is a column wins
        ends = range(len(pieces), 1, -1) if pieces[0].startswith("`") else []
        end = next((end for end in ends if column(":".join(pieces[:end]))), 1)
        out.append(column(":".join(pieces[:end])) or pieces[0])
        pieces = pieces[end:]
    return ":".join(out)


class _Reader:
    """Evaluates a parse tree to a set of terms, each a product of atoms: factors to a power."""

    def __init__(
        self,
        specials: Specials,
        reserved: set[str],
        beside: Mapping[str, Any],
        squares: bool,
        offers_curves: bool,
    ) -> None:
        self.table, self.caller, self.no_terms = specials.table, specials.caller, specials.operands
        self.reserved, self.beside, self.squares = reserved, beside, squares
        self.offers_curves = offers_curves
        self.factors: list[Factor] = []
        self.numbers: dict[tuple[Any, ...], int] = {}
        self.atoms: dict[tuple[int, int], int] = {}
        self.squared: dict[bool, set[int]] = {True: set(), False: set()}  # True: written as x**2
        self.intercept = True
        self.dotted: list[str] | None = None  # until a '.' is read
        self.notes: list[str] = []

    def read(self, syntax: Syntax, node: Any) -> Array:
        self.syntax = syntax
        return self.add_up(node, outermost=True)

    def atom(self, factor: Factor, power: int = 1) -> int:
        number = self.numbers.setdefault((factor.code, factor.sources), len(self.factors))
        if number == len(self.factors):
            self.factors.append(factor)
        return self.atoms.setdefault((number, power), len(self.atoms))

    def columns(self, names: list[str]) -> Array:
        return termsets.singles([self.atom(column_factor(name, self.table)) for name in names])

    def factor(self, node: Any) -> Factor:
        return read_factor(node.token.extra, self.syntax, self.table, self.caller)

    def add_up(self, node: Any, outermost: bool = False) -> Array:
        """Evaluate a chain of + and - in a loop, however long it is."""
        operands = []
        while node is not None and node.type in ("+", "-"):
            operands.append((node.type, node.args[-1]))
            node = node.args[0] if len(node.args) == 2 else None
        operands = ([] if node is None else [("+", node)]) + operands[::-1]
        sets: list[Array] = []
        total, ranged = 0, any(_is(operand, "...") for _, operand in operands)
        for place, (sign, operand) in enumerate(operands):
            if operand.type in ("ZERO", "ONE"):
                if not outermost:
                    self.syntax.fail("Write 0 or 1 for the intercept outside brackets.", operand)
                self.intercept = (operand.type == "ONE") == (sign == "+")
                continue
            if _is(operand, "..."):
                ends = [end for _, end in operands[max(place - 1, 0) : place + 2 : 2]]
                terms = self.between(ends, operand)
            else:
                terms = self.evaluate(operand, sign == "-")
            total += len(terms)
            limits.check_candidates(total / 2)
            if sign == "+":
                sets.append(terms)
            else:
                before = termsets.union(sets)
                sets = [termsets.without(before, terms)]
                named = operand.type == "PYTHON_EXPR" and self.dotted is None and not ranged
                if named and self.offers_curves and operand.token.extra.startswith("curve("):
                    continue  # it is not among the terms yet, and now will not be added
                if named and len(sets[0]) == len(before) and len(terms):
                    warn(
                        f"'- {self.syntax.restore(operand.token.extra)}' removes nothing. For a "
                        "range write x1 + ... + x6, and for a difference I(a - b)."
                    )
        return termsets.union(sets)

    def evaluate(self, node: Any, removing: bool = False) -> Array:
        if node.type in ("+", "-"):
            return self.add_up(node)
        if node in self.no_terms:
            return termsets.singles([])
        if _is(node, "."):
            return self.everything()
        if node.type == "PYTHON_EXPR" and not _is(node, "..."):
            name = self.table.find(self.syntax.quoted.get(node.token.extra, node.token.extra))
            if removing and name is not None and self.table.kind(name) == "date":
                return termsets.singles([])
            return termsets.singles([self.atom(self.factor(node))])
        if node.type in ("**", "^"):
            return self.power(*node.args)
        if node.type not in (":", "*", "/"):
            self.syntax.fail("Expected a term here. Put arithmetic inside I(...).", node)
        left, right = map(self.evaluate, node.args)
        if node.type == ":":
            return termsets.cross(left, right)
        if node.type == "*":
            return termsets.union([left, right, termsets.cross(left, right)])
        whole = termsets.packed(np.append(np.unique(left), -1)[None, :].astype(np.int32))
        return termsets.union([left, termsets.cross(whole, right)])

    def power(self, base: Any, exponent: Any) -> Array:
        digits = exponent.token.extra if exponent.type in ("ONE", "NUMBER") else ""
        if not (digits.isdecimal() and len(digits) < 10 and int(digits) > 0):
            self.syntax.fail("A power must be a whole number; otherwise use I(x**0.5).", exponent)
        degree = int(digits)
        if base.type == "PYTHON_EXPR" and not _is(base, ".") and not self.syntax.in_brackets(base):
            limits.check_degree(degree)
            atom = self.atom(self.factor(base), degree)
            self.squared[True].add(atom)
            return termsets.singles([atom])
        terms = self.evaluate(base)
        products = termsets.up_to(terms, degree)
        if degree == 1 or not self.squares:
            return products
        atoms = list(self.atoms)
        mains = [atoms[atom] for atom in terms[(terms >= 0).sum(axis=1) == 1, 0]]
        squares = [self.atom(self.factors[number], 2) for number, power in mains if power == 1]
        self.squared[False].update(squares)
        return termsets.union([products, termsets.singles(squares)])

    def between(self, ends: list[Any], node: Any) -> Array:
        """The columns of a range, ends included."""
        plain = len(ends) == 2 and all(e.type == "PYTHON_EXPR" and e is not node for e in ends)
        factors = [self.factor(end) for end in ends] if plain else []
        if not factors or any(factor.code for factor in factors):
            self.syntax.fail("A range needs a column at each end, as in x1 + ... + x10.", node)
        first, last = (factor.sources[0][0] for factor in factors)
        low, high = _NUMBERED.fullmatch(first), _NUMBERED.fullmatch(last)
        if low and high and low[1] == high[1]:
            numbers = range(int(low[2]), int(high[2]) + 1)
            names = [self.table.resolve(f"{low[1]}{n:0{len(low[2])}}") for n in numbers]
        else:
            order = list(self.table.series)
            names = order[order.index(first) : order.index(last) + 1]
        if not names:
            self.syntax.fail(f"The range runs backwards: {last} comes before {first}.", node)
        return self.columns(names)

    def everything(self) -> Array:
        """The main effects that '.' stands for, with a warning of unusable columns."""
        names = [name for name in self.table.series if name not in self.reserved]
        copies, recoded = columns_behind(self.beside, names, self.table)
        names = [name for name in names if name not in copies]
        reasons = {name: why for name in names if (why := self.table.unfit_reason(name))} | recoded
        # A column that the formula names, as in `. - id`, needs no warning.
        unnamed = [name for name in names if not self.mentions(name)]
        unseen = [f"{name} ({reasons[name]})" for name in unnamed if name in reasons]
        note = f"'.' leaves out {listing(unseen)}."
        if unseen and note not in self.notes:
            self.notes.append(note)
            warn(
                f"{note} To confirm, subtract each: '. - name'. To use one, name it in the "
                "formula; a date must first be made a number."
            )
        self.dotted = [name for name in unnamed if name not in reasons]
        return self.columns([name for name in names if name not in reasons])

    def mentions(self, name: str) -> bool:
        text = self.syntax.text
        return name in text and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) is not None

    def expand(self, terms: Array) -> Array:
        """Rewrite atoms as factor numbers, each repeated to its power."""
        number, power = np.array([*self.atoms, (-1, 0)], dtype=np.int32).T
        limits.check_degree(int(power[terms].sum(axis=1).max(initial=0)))
        slots = [
            np.where(power[column] > repeat, number[column], -1)
            for column in terms.T
            for repeat in range(power[column].max(initial=1))
        ]
        return termsets.packed(np.column_stack(slots).astype(np.int32))

    def offered_squares(self) -> Array:
        return self.expand(termsets.singles(sorted(self.squared[False] - self.squared[True])))


def written_squares(factors: list[Factor]) -> set[str]:
    """Columns whose square the user wrote out, as in ``I(a**2)``."""
    return {factor.sources[0][0] for factor in factors if factor.code in _WRITTEN_SQUARES}


def _is(node: Any, text: str) -> bool:
    return node.type == "PYTHON_EXPR" and node.token.extra == text
