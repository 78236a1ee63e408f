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
    """Return how many columns may go untested into the model of the response used for imputing.

    That is a tenth of the informative cases (such as events) in `problem`, the analysis's model and
    data, up to a fixed limit.
    """
    return min(problem.informative_cases / _CASES_A_COLUMN, limits.IMPUTER_PREDICTORS)


def untested_terms(problem: Problem) -> list[int]:
    """Return the numbers of the terms that go untested into the model of the response for imputing.

    They are all the terms of `problem`, the analysis's model and data, if there are ten cases for
    each column, up to a fixed limit. Failing that they are the main effects and the terms that the
    user forces into every model, and failing that the forced terms alone.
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
    """Return the numbers of the terms for the model of the response that is used for imputing.

    They are the `known` terms, and those that a lenient forward search adds on `problem`, the
    candidates and data of one trial imputation. The search stops at the first term that is not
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
    """Choose auxiliary variables to add to the model of the response that is used for imputing.

    Such a variable helps to impute, but is no candidate for selection. Among `names`, those most
    correlated with the response go first, for as long as the cases of `problem`, the analysis, can
    bear their columns. Returns those columns by name, each as (columns, rows), from `matrix`, the
    standardised data.
    """

    def closeness(name: str) -> float:
        """Return how closely the variable `name` is related to the response, for ranking.

        It is the largest absolute inner product between their standardised columns.
        """
        return float(np.abs(matrix.x[matrix.columns[name]] @ matrix.x[matrix.outcome].T).max())

    room = _room(problem)
    chosen = {}
    for name in sorted(sorted(names), key=closeness, reverse=True):
        if len(matrix.columns[name]) <= room:
            chosen[name] = matrix.x[matrix.columns[name]]
            room -= len(chosen[name])
    return chosen
