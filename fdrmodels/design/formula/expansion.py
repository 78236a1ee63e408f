"""Expands a parsed formula, with ``keep=`` and ``curves=``, into its factors and its terms.

A *factor* is a column or an expression over columns, as in patsy. A *term* is a product of factors.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, Names
from fdrmodels.design.coding import curves
from fdrmodels.design.coding.factors import Factor
from fdrmodels.design.data.table import Table
from fdrmodels.design.formula import curve_terms, termsets
from fdrmodels.design.formula.curve_terms import CurveChoice
from fdrmodels.design.formula.expressions import column_label
from fdrmodels.design.formula.operators import TermReader
from fdrmodels.design.formula.specials import Specials
from fdrmodels.design.formula.syntax import Syntax, parse, written

_WRITTEN_SQUARES = ("I(_c0 ** 2)", "I(_c0 * _c0)", "np.square(_c0)", "np.power(_c0, 2)")


@dataclass(frozen=True)
class Formula:
    """What a formula means: its response, and its terms as products of factors.

    Attributes
    ----------
    response
        The column or expression on the left.
    factors
        The columns and expressions that the terms multiply.
    terms
        Shape (terms, degree). Each row has positions in `factors`, repeated for a power and padded
        with -1.
    offered
        For each term, whether it is a square that came from ``(...)**2``. Such a square is kept
        only for a numeric variable with over two distinct values.
    n_keep
        How many of the first terms are always in the model.
    intercept
        Whether the formula has an intercept.
    notes
        Sentences for the summary, on the columns that '.' left out.
    dotted
        The columns that only '.' offers.
    optional_curves
        How many of the last factors, and of the last terms, came from ``curves=True``. Their
        variables may yet prove to have too few values for a spline.
    """

    response: Factor
    factors: list[Factor]
    terms: Array
    offered: Array
    n_keep: int
    intercept: bool
    notes: list[str]
    dotted: frozenset[str]
    optional_curves: int = 0

    def without_idle_curves(self) -> Formula:
        """Return a copy of the formula less the automatic splines of variables with few values.

        These are the splines that the option ``curves=True`` added, of variables with under 10
        distinct values. Call it once the knots have been fitted. A spline that the user asked for
        by name is never dropped: with under 4 distinct values, an FDRModelsError is raised.
        """
        first_optional = len(self.factors) - self.optional_curves
        factors = self.factors[:first_optional]
        for factor in filter(curves.is_curve, factors):
            curve_terms.check_values(factor)
        for factor in self.factors[first_optional:]:
            _, distinct = curves.learnt(factor)
            if distinct >= curves.LEAST_VALUES_OFFERED:
                factors.append(factor)
        # The optional curves are numbered in order, so the last terms are the ones to cut.
        dropped = len(self.factors) - len(factors)
        size = len(self.terms) - dropped
        return replace(
            self,
            factors=factors,
            terms=self.terms[:size],
            offered=self.offered[:size],
            optional_curves=0,
        )


def read_formula(
    specials: Specials,
    keep: Names | None,
    reserved: Collection[str],
    beside: Mapping[str, pd.Series],
    squares: bool,
    curve_choice: CurveChoice,
) -> Formula:
    """Expand the right-hand side of a formula into its terms.

    The result has the response, the columns and expressions used, and the terms as products of
    those. The terms in `keep` come first, then the formula's other terms, then any added splines.

    Parameters
    ----------
    specials
        The parsed formula and the data, with the response and forms such as ``offset()`` read.
    keep
        The terms that are always in the model, as formula text or as terms' labels.
    reserved
        Columns that '.' (all other columns) skips because they have another use, as weights do.
    beside
        Weights, clusters and so on that were given as values. '.' skips columns that copy them.
    squares
        Whether ``(a + b)**2`` offers the squares of a and b as well as their product.
    curve_choice
        The columns whose natural spline is added as a term: True for every numeric candidate,
        False for none, or their names.

    Raises
    ------
    FDRModelsError
        If a term cannot be read or contains the response, or there are too many terms.
    """
    response = specials.response
    response_columns = {name for name, _ in response.sources}
    skipped = {*reserved, *response_columns}
    reader = TermReader(specials, skipped, beside, squares, bool(curve_choice))
    try:
        body = reader.read(specials.syntax)
        intercept = reader.intercept  # taken here, so that a 0 or 1 in keep= has no say
        kept = termsets.union([reader.read(entry) for entry in _parse_keep(keep, specials.table)])
    except RecursionError:
        raise FDRModelsError("The formula chains too many operators. Flatten it.") from None
    kept = termsets.union([reader.expand(kept)])
    terms = termsets.union([kept, reader.expand(body)])
    offered = termsets.locate(terms, reader.offered_squares()) >= 0

    used, terms = termsets.renumbered(terms)
    factors = [reader.factors[number] for number in used]
    _check_response_is_no_predictor(response, factors)
    formula = Formula(
        response,
        factors,
        terms.astype(np.int32),
        offered,
        n_keep=len(kept),
        intercept=intercept,
        notes=reader.notes,
        dotted=frozenset(reader.dotted or ()),
    )
    return _with_curves(formula, curve_choice, reader.factors, specials.table)


def _check_response_is_no_predictor(response: Factor, factors: list[Factor]) -> None:
    """Raise an FDRModelsError if a predictor reads all the data columns that `response` does.

    `factors` are the columns and expressions on the right of the formula. Reading only some of them
    is allowed, as in ``I(post - pre) ~ pre``.
    """
    response_columns = {name for name, _ in response.sources}
    for factor in factors:
        if response_columns <= {name for name, _ in factor.sources}:
            raise FDRModelsError(
                f"The term {factor.label} on the right contains the response {response.label}, "
                "and would predict it from itself. Remove the term."
            )


def _with_curves(
    formula: Formula, choice: CurveChoice, mentioned: list[Factor], table: Table
) -> Formula:
    """Return a copy of `formula` with the splines that the user asked for added as its last terms.

    `choice` is the option ``curves=``: True for a natural spline of every numeric candidate, False
    for none, or names of columns in `table`, the data. `mentioned` has every column and expression
    that the user wrote. A spline among them is not added again, so one that the formula subtracts
    stays out.
    """
    named = {(factor.code, factor.sources) for factor in mentioned}
    candidates = formula.terms[formula.n_keep :]
    wanted = curve_terms.curves_to_offer(choice, formula.factors, candidates, table)
    added = [curve for curve in wanted if (curve.code, curve.sources) not in named]
    added_terms = termsets.singles(len(formula.factors) + np.arange(len(added)))
    optional_curves = len(added) if choice is True else 0
    return replace(
        formula,
        factors=[*formula.factors, *added],
        terms=termsets.stack([formula.terms, added_terms]),
        offered=np.append(formula.offered, np.zeros(len(added), dtype=bool)),
        optional_curves=optional_curves,
    )


def _parse_keep(keep: Names | None, table: Table) -> list[Syntax]:
    """Parse each entry of `keep`, the terms forced into the model, as a formula of its own.

    Returns a parse tree for each entry that is not blank, and none for None. `table`, the data,
    tells which pieces of text are columns' names, and so may need quoting.
    """
    if keep is None:
        return []
    if isinstance(keep, str) or not isinstance(keep, Collection):
        keep = [keep]
    texts = [_quoting_columns(str(entry), table) for entry in keep]
    return [parse(text, table.series) for text in texts if text.strip()]


def _quoting_columns(entry: str, table: Table) -> str:
    """Turn `entry`, a term's label, into formula text in which no column's name is read as code.

    For example, "blood pressure:age**2" becomes "`blood pressure`:age**2". Whatever is not a column
    of `table`, or a power of one, is left as it is.
    """
    if entry in table.series:
        return written(entry)
    pieces = entry.split(":")
    operands = []
    while pieces:
        length = _pieces_in_first_operand(pieces, table)
        operands.append(_quoted_column(":".join(pieces[:length]), table) or pieces[0])
        pieces = pieces[length:]
    return ":".join(operands)


def _pieces_in_first_operand(pieces: list[str], table: Table) -> int:
    """Count how many `pieces` of a term's label, split at its colons, name its first variable.

    That is usually 1, as for a in ``a:b``. But a backticked name may hold colons itself, so the
    longest run of pieces that names a column of `table`, the data, wins.
    """
    if pieces[0].startswith("`"):
        for length in range(len(pieces), 1, -1):
            if _quoted_column(":".join(pieces[:length]), table):
                return length
    return 1


def _quoted_column(label: str, table: Table) -> str | None:
    """Return formula text for a `label` that names a column of `table` or its power; or else None.

    The name is quoted if need be: "blood pressure**2" becomes "`blood pressure`**2".
    """
    bare = re.sub(r"\*\*\d+$", "", label)
    power = label[len(bare) :]
    for name in (bare, bare[1:-1]):  # the label may be in backticks
        if name in table.series and column_label(name) == bare:
            return written(name) + power
    return None


def written_squares(factors: list[Factor]) -> set[str]:
    """Return the names of the columns whose square the user wrote out, as in ``I(a**2)``.

    `factors` are the columns and expressions of the formula.
    """
    return {factor.sources[0][0] for factor in factors if factor.code in _WRITTEN_SQUARES}
