"""Checks that a method can be used on a problem, and explanations of why a term cannot enter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels.families.problem import Problem
from fdrmodels.search.span import Span

_SLIGHT_SLOPE = 1e-3  # a column with under this share of the largest slope is not named as an alias
_ROUNDING = 1e-20  # a column with no more than this share of its variance left is exactly aliased
_MOST_NAMED = 20  # candidates of several columns


@dataclass(frozen=True)
class NoRank:
    """The reason why a term adds nothing to a model.

    Attributes
    ----------
    words : str
        The reason as a message gives it, such as "aliased with age".
    constant : bool
        Whether the term does not vary enough to be estimated in any model.
    aliased : bool
        Whether it is a linear combination of the model's terms, or nearly so.
    """

    words: str
    constant: bool = False
    aliased: bool = False

    def __str__(self) -> str:
        """Return the reason why the term adds nothing, as a message words it."""
        return self.words


def aliases(span: Span, term: int) -> list[int]:
    """List the numbers of a model's terms that mainly account for the columns of another `term`.

    `span` holds the model's terms and all the standardised columns. The columns of the term
    numbered `term` are regressed on the model's. A term of the model is listed if one of its slopes
    is over a thousandth of the largest.
    """
    x = span.source.columns(span.columns_of(term))
    slopes = np.abs(span.w @ span.q @ x.T).max(axis=1, initial=0)
    matters = slopes > _SLIGHT_SLOPE * slopes.max(initial=0)
    columns = np.array(span.columns, dtype=int)[matters]
    owners = np.searchsorted(span.starts, columns, "right") - 1
    return list(dict.fromkeys(owners.tolist()))


def why_no_rank(problem: Problem, span: Span, term: int) -> NoRank:
    """Return the reason why the term numbered `term` adds no estimable column to a model.

    `span` holds the model's terms and columns, and `problem` the data and the terms' labels. The
    result has the reason in words, such as "aliased with age", and flags for whether the term is
    constant and whether it is aliased or nearly so. It may be neither, if the data cannot estimate
    it for another reason.
    """
    layout = problem.layout
    x = span.source.columns(span.columns_of(term))
    if not len(x):
        variables = [layout.variables[number] for number in layout.terms[term] if number >= 0]
        if any(variable.flat for variable in variables):
            return NoRank("its variable varies in too few levels to compare slopes", constant=True)
    if not np.linalg.norm(x, axis=1).any():
        if "strata" in problem.origin.roles:
            return NoRank("constant within strata", constant=True)
        return NoRank("constant", constant=True)

    names = listing(map(layout.label, aliases(span, term)))
    residuals = x - x @ span.q.T @ span.q
    tolerance = np.linalg.norm(residuals, axis=1).max() ** 2  # the least explained column's 1 - R²
    if tolerance > 10 * span.tolerance:
        return NoRank("the data cannot estimate it beside the terms in the model")
    if tolerance <= _ROUNDING:
        return NoRank(f"aliased with {names}", aliased=True)
    return NoRank(f"nearly aliased with {names} (tolerance {tolerance:.1e})", aliased=True)


def check_kept(problem: Problem, tolerance: float) -> None:
    """Raise if no search can start: a forced term is inestimable, or there is only one cluster.

    `problem` holds the data, and the terms that the user has forced into every model. A column
    counts as estimable if its 1 - R² on those before it is above `tolerance`.
    """
    problem.sampling.check()
    if not problem.layout.n_keep:
        return
    state = problem.state(tolerance)
    left_out = set(range(problem.layout.n_keep)) - set(state.span.terms)
    if left_out:
        term = min(left_out)
        raise FDRModelsError(
            f"The kept term {problem.layout.label(term)} is "
            f"{why_no_rank(problem, state.span, term)}. Collinear terms have no reliable "
            "coefficients: leave one out of keep, or for a polynomial write x**2, x**3, ..., "
            f"which are centred.{problem.origin.loss}"
        )


def several_columns(problem: Problem) -> list[str]:
    """List the labels of the candidate terms in `problem` that have several columns; at most 20.

    A factor of three levels is one such.
    """
    widths = np.diff(problem.layout.starts)
    wide_terms = np.flatnonzero((widths > 1) & problem.pool.movable)
    return [problem.layout.label(term) for term in wide_terms[:_MOST_NAMED]]


def require_single_columns(problem: Problem, purpose: str) -> None:
    """Raise an error that names any candidate terms in `problem` that have several columns.

    A factor of three levels is one such. `purpose` is the method or option that tests one column at
    a time, as the message is to name it.
    """
    require_no_curves(problem, purpose, "tests one column at a time")
    wide_terms = several_columns(problem)
    if wide_terms:
        raise FDRModelsError(
            f"{purpose} tests one column at a time, and cannot treat as one term: "
            f"{listing(wide_terms)}. Put such terms in {kw('keep')}, offer "
            f"their columns as separate variables, or use {kw('method', 'msfdr')}."
        )


def require_no_curves(problem: Problem, purpose: str, because: str) -> None:
    """Raise if a spline and the straight line that it contains are both candidates in `problem`.

    Only a search that weighs one term at a time can choose between the two. The message starts with
    `purpose`, the method or option at fault, and goes on with `because`, such as "tests every term
    in the full model".
    """
    pairs = problem.layout.lines
    both_offered = pairs[problem.pool.movable[pairs].all(axis=1)]
    if len(both_offered):
        curve, line = map(problem.layout.label, both_offered[0])
        raise FDRModelsError(
            f"{purpose} {because}, so it cannot choose between {line} and {curve}. Offer no "
            f"curves, or use a forward search such as {kw('method', 'msfdr')}."
        )


def require_free_order(problem: Problem, purpose: str) -> None:
    """Raise if some term in `problem` may enter the model only after another candidate has.

    That is so when a product must wait for its lower-order terms. `purpose` is the method or option
    that cannot respect such an order, as the message is to name it.
    """
    pairs = problem.layout.requires
    part_is_candidate = problem.pool.movable[pairs[:, 1]]
    waiting = pairs[part_is_candidate]
    if len(waiting):
        term, part = map(problem.layout.label, waiting[0])
        raise FDRModelsError(
            f"{purpose} cannot make {term} wait for {part}. Use {kw('hierarchy', False)} and "
            f"{kw('center', True)}, or a forward search such as {kw('method', 'msfdr')}."
        )
