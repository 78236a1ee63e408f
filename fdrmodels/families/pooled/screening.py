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
_P_TO_ENTER = 0.05
_NOISE_TERMS = 5  # the test is made stricter where it would let in more terms of noise than this


def _room(problem: Problem) -> float:
    """Return how many columns may go, with no test, into the imputer's model of the response."""
    return min(problem.informative_cases / _CASES_A_COLUMN, limits.IMPUTER_PREDICTORS)


def untested_terms(problem: Problem) -> list[int]:
    """Return the numbers of the terms that go into the imputer's model of the response untested.

    They are all the terms, if there are cases enough. Failing that they are the main effects and
    the terms that the user keeps in every model, and failing that the kept terms alone.
    """
    layout = problem.layout
    room = _room(problem)
    kept = np.arange(len(layout.terms)) < layout.n_keep
    main_effects = (layout.terms >= 0).sum(axis=1) == 1
    for wanted in (np.ones_like(kept), kept | main_effects):
        if np.diff(layout.starts)[wanted].sum() <= room:
            return np.flatnonzero(wanted).tolist()
    return np.flatnonzero(kept).tolist()


def terms_to_suit(problem: Problem, known: Sequence[int]) -> list[int]:
    """Return the numbers of the `known` terms, and of those that a lenient forward search adds.

    `problem` is that of one completed data set. The search stops at the first term that is not
    significant, or when the model has as many columns as the cases can bear.
    """
    terms = list(known)
    layout = problem.layout
    if len(terms) == len(layout.terms):
        return terms
    most_columns = min(
        problem.informative_cases / _FEWEST_CASES_A_COLUMN, limits.IMPUTER_MODEL_COLUMNS
    )
    threshold = min(_P_TO_ENTER, _NOISE_TERMS / problem.m)
    with problem.threads():
        state = problem.state(terms=[term for term in terms if term >= layout.n_keep])
        while len(state.span.columns) < most_columns:
            move = walks.enter_best(state, problem.pool)
            if move is None or move.log_p > np.log(threshold):
                break
            terms.append(move.term)
    return sorted(terms)


def auxiliary_columns(matrix: Matrix, names: Sequence[str], problem: Problem) -> dict[str, Array]:
    """Choose the auxiliary variables that there is room for in the imputer's model of the response.

    An auxiliary variable helps to impute, but is no candidate. Among `names`, those most closely
    related to the response go first. Returns their columns in `matrix`, (width, rows), by name.
    """

    def closeness(name: str) -> float:
        """Return the largest inner product of a variable's columns with the response's."""
        return float(np.abs(matrix.x[matrix.columns[name]] @ matrix.x[matrix.outcome].T).max())

    room = _room(problem)
    chosen = {}
    for name in sorted(sorted(names), key=closeness, reverse=True):
        if len(matrix.columns[name]) <= room:
            chosen[name] = matrix.x[matrix.columns[name]]
            room -= len(chosen[name])
    return chosen
