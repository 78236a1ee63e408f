"""Chooses the terms that imputations must suit before a search has selected any.

A term that is left out is imputed as if it had no effect. That weakens it, and lets a term that
resembles it take its place. To put in a term that has no effect costs only a little precision.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.imputation.equations import Matrix
from fdrmodels.families.problem import Problem
from fdrmodels.search import walks

_CASES_A_COLUMN = 10  # for a term to be in the model with no test
_FEWEST_CASES_A_COLUMN = 3  # for one that passes the test
_P_TO_ENTER, _NOISE_TERMS = 0.05, 5  # the test is stricter where it would let in more noise


def _room(problem: Problem) -> float:
    """How many columns may go into the model of the response with no test."""
    return min(problem.informative_cases / _CASES_A_COLUMN, limits.IMPUTER_PREDICTORS)


def untested_terms(problem: Problem) -> list[int]:
    """Every term if there is room for them; or else the main effects; or else the kept terms."""
    layout = problem.layout
    room = _room(problem)
    kept = np.arange(len(layout.terms)) < layout.n_keep
    main_effects = (layout.terms >= 0).sum(axis=1) == 1
    for wanted in (np.ones_like(kept), kept | main_effects):
        if np.diff(layout.starts)[wanted].sum() <= room:
            return np.flatnonzero(wanted).tolist()
    return np.flatnonzero(kept).tolist()


def terms_to_suit(problem: Problem, known: Sequence[int]) -> list[int]:
    """The `known` terms, and those that a lenient forward search adds on one completed data set."""
    terms, layout = list(known), problem.layout
    if len(terms) == len(layout.terms):
        return terms
    most = min(problem.informative_cases / _FEWEST_CASES_A_COLUMN, limits.IMPUTER_MODEL_COLUMNS)
    threshold = min(_P_TO_ENTER, _NOISE_TERMS / problem.m)
    with problem.threads():
        state = problem.state(terms=[term for term in terms if term >= layout.n_keep])
        while len(state.span.columns) < most:
            move = walks.enter_best(state, problem.pool)
            if move is None or move.log_p > np.log(threshold):
                break
            terms.append(move.term)
    return sorted(terms)


def auxiliary_columns(matrix: Matrix, names: Sequence[str], problem: Problem) -> dict[str, Array]:
    """The auxiliary variables that there is room for, those closest to the outcome first."""

    def closeness(name: str) -> float:
        return float(np.abs(matrix.x[matrix.columns[name]] @ matrix.x[matrix.outcome].T).max())

    room = _room(problem)
    found = {}
    for name in sorted(sorted(names), key=closeness, reverse=True):
        if len(matrix.columns[name]) <= room:
            found[name] = matrix.x[matrix.columns[name]]
            room -= len(found[name])
    return found
