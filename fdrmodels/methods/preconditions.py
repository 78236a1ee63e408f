"""Why a term, or a method, cannot be used on a problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels.families.problem import Problem
from fdrmodels.search.span import Span


@dataclass(frozen=True)
class NoRank:
    """Why a term adds nothing to a model: it is constant, aliased, or neither."""

    words: str
    constant: bool = False
    aliased: bool = False

    def __str__(self) -> str:
        return self.words


def aliases(problem: Problem, span: Span, term: int) -> list[int]:
    """The terms in `span` on which this term's columns mainly regress."""
    x = span.source.columns(span.columns_of(term))
    weights = np.abs(span.w @ span.q @ x.T).max(axis=1, initial=0)
    strong = np.array(span.columns, dtype=int)[weights > 1e-3 * weights.max(initial=0)]
    return list(dict.fromkeys((np.searchsorted(span.starts, strong, "right") - 1).tolist()))


def why_no_rank(problem: Problem, span: Span, term: int) -> NoRank:
    """Why a term adds nothing to the model in `span`."""
    x, layout = span.source.columns(span.columns_of(term)), problem.layout
    if not len(x) and any(layout.variables[v].flat for v in layout.terms[term] if v >= 0):
        return NoRank("its variable varies in too few levels to compare slopes", constant=True)
    if not x.any():
        stratified = "strata" in problem.origin.roles
        return NoRank("constant within strata" if stratified else "constant", constant=True)
    names = listing(map(problem.layout.label, aliases(problem, span, term)))
    left = ((x - x @ span.q.T @ span.q) ** 2).sum(axis=1).max()
    if left > 10 * span.tolerance:
        return NoRank("the data cannot estimate it beside the terms in the model")
    if left <= 1e-20:
        return NoRank(f"aliased with {names}", aliased=True)
    return NoRank(f"nearly aliased with {names} (tolerance {left:.1e})", aliased=True)


def check_kept(problem: Problem, tolerance: float) -> None:
    """Refuse a kept term that cannot be estimated, and a single cluster."""
    if problem.cluster_df < 1:
        raise FDRModelsError(
            f"{kw('groups')} has the same value in every row, so there is only one cluster. Give "
            "the column that tells the clusters apart."
        )
    if not problem.layout.n_keep:
        return
    state = problem.state(tolerance)
    if left_out := set(range(problem.layout.n_keep)) - set(state.span.terms):
        term = min(left_out)
        raise FDRModelsError(
            f"The kept term {problem.layout.label(term)} is "
            f"{why_no_rank(problem, state.span, term)}. Collinear terms have no reliable "
            "coefficients: leave one out of keep, or for a polynomial write x**2, x**3, ..., "
            f"which are centred.{problem.origin.loss}"
        )


def several_columns(problem: Problem) -> list[str]:
    """The first few candidates that have several columns."""
    wide = np.flatnonzero((np.diff(problem.layout.starts) > 1) & problem.pool.movable)
    return [problem.layout.label(term) for term in wide[:20]]


def single_columns(problem: Problem, purpose: str) -> None:
    """Refuse, by name, candidates that have several columns."""
    no_curves(problem, purpose, "tests one column at a time")
    if wide := several_columns(problem):
        raise FDRModelsError(
            f"{purpose} tests one column at a time, and cannot treat as one term: "
            f"{listing(wide)}. Put such terms in {kw('keep')}, offer "
            f"their columns as separate variables, or use {kw('method', 'msfdr')}."
        )


def no_curves(problem: Problem, purpose: str, because: str) -> None:
    """Refuse, by name, a curve that is a candidate beside its own variable."""
    lines = problem.layout.lines
    if len(offered := lines[problem.pool.movable[lines].all(axis=1)]):
        curve, line = map(problem.layout.label, offered[0])
        raise FDRModelsError(
            f"{purpose} {because}, so it cannot choose between {line} and {curve}. Offer no "
            f"curves, or use a forward search such as {kw('method', 'msfdr')}."
        )


def free_order(problem: Problem, purpose: str) -> None:
    """Refuse a hierarchy in which some candidate can enter only after another."""
    waiting = problem.layout.requires[problem.pool.movable[problem.layout.requires[:, 1]]]
    if len(waiting):
        term, part = map(problem.layout.label, waiting[0])
        raise FDRModelsError(
            f"{purpose} cannot make {term} wait for {part}. Use {kw('hierarchy', False)} and "
            f"{kw('center', True)}, or a forward search such as {kw('method', 'msfdr')}."
        )
