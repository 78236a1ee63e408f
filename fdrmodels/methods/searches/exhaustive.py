"""The best of all subsets of a linear model's terms, under a penalty on the model's size."""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate
from typing import cast

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._progress import progress_bar
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.families.problem import Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.preconditions import no_curves, single_columns
from fdrmodels.methods.searches.paths import full_state
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import ErrorVariance, settle_variance
from fdrmodels.rules.base import Rule, Steps
from fdrmodels.rules.criteria import Akaike, Mallows
from fdrmodels.search import walks
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.states import Move
from fdrmodels.search.subsets import Nodes, Subsets

MOST_TERMS, MOST_COLUMNS = 40, 200
NOTE = "The best of all subsets has no error rate that is known, whatever the penalty."


def exhaustive(problem: Problem, plan: Plan) -> Selection:
    """Each move stands for the best model of one size, and `taken` points at the best of all."""
    purpose, rule, kept = kw("direction", "exhaustive"), plan.rule(), problem.layout.n_keep
    _check(problem, plan, rule, purpose)
    by_likelihood = isinstance(rule, Akaike)
    variance = (
        ErrorVariance() if by_likelihood else settle_variance(problem, plan["scale"], purpose, True)
    )
    empty = problem.state(plan["tolerance"], variance)
    criterion = _criterion(problem, rule, variance, empty.parameters, purpose)
    full = cast(LeastSquares, full_state(problem, plan, problem.state(plan["tolerance"], variance)))
    starts, span = problem.layout.starts[kept:], full.span
    short = set(range(starts[0], starts[-1])) - set(span.columns)
    if short or (np.diff(starts) == 0).any() or full.exhausted():
        names = listing(map(problem.layout.label, problem.layout.owners(sorted(short))))
        cause = f"these are aliased or constant: {names}" if short else "it is degenerate"
        raise FDRModelsError(
            f"{purpose} starts from the model with every candidate, and {cause}. Offer fewer "
            f"terms, or use {kw('direction', 'both')} with {kw('method', 'bic')}."
        )
    needs, pairs = np.eye(problem.m, dtype=bool), problem.layout.requires - kept
    needs[tuple(pairs[(pairs >= 0).all(axis=1)].T)] = True
    search = Subsets(starts - starts[0], np.linalg.matrix_power(needs, problem.m), criterion)
    search.offer(np.zeros((1, problem.m), dtype=bool), np.array([empty.deviance]))
    moves = list(walks.forward(empty, problem.pool))  # which give a good model to beat
    if moves:
        entered = np.eye(problem.m, dtype=bool)[[move.term - kept for move in moves]]
        search.offer(np.array(list(accumulate(entered))), np.array([m.deviance for m in moves]))
        rows = np.argsort(span.columns)[-(starts[-1] - starts[0]) :]
        (beta, inverse), every = full.coefficients(), np.ones((1, problem.m), dtype=bool)
        top = Nodes(
            inverse[np.ix_(rows, rows)][None],
            beta[rows][None],
            np.array([full.deviance]),
            every,
            every,
        )
        with progress_bar(100, "Subsets", plan.runner.progress) as bar:
            search.run(top, lambda share: bar.update(100 * share))
    return _selection(problem, search, variance)


def _check(problem: Problem, plan: Plan, rule: Rule, purpose: str) -> None:
    obstacles = {
        problem.family.title.lower(): "exact_tests" not in problem.family.offers,
        "the robust test, clusters or sampling weights": plan.robust,
        "imputations": problem.origin.imputation,
        f"{plan.purpose}, whose penalty is not fixed in advance": rule.looks_ahead,
        f"{kw('stop')} or {kw('max_steps')}": plan["stop"] or plan["max_steps"],
    }
    for name in (name for name, present in obstacles.items() if present):
        raise FDRModelsError(
            f"{purpose} is for plain linear models, and cannot be used with {name}. Use "
            f"{kw('direction', 'forward')}.",
            option="direction",
        )
    no_curves(problem, purpose, "starts from the model with every candidate")
    if problem.m > MOST_TERMS or len(problem.layout.parts) > MOST_COLUMNS:
        raise FDRModelsError(
            f"{purpose} takes at most {MOST_TERMS} candidates and {MOST_COLUMNS} columns, and the "
            f"formula has {problem.m:,} and {len(problem.layout.parts):,}. Offer fewer, or use "
            f"{kw('direction', 'both')} with {kw('method', 'bic')}.",
            option="direction",
        )


def _criterion(
    problem: Problem, rule: Rule, variance: ErrorVariance, smallest: int, purpose: str
) -> Callable[[Array, Array], Array]:
    """The criterion of a model, from its RSS and its number of candidates' columns."""
    n, blank = problem.independent_cases, np.zeros(problem.m)
    if isinstance(rule, Mallows):
        penalties = rule.cost(smallest, np.arange(len(problem.layout.parts) + 1), n)
    else:
        single_columns(problem, f"{purpose} under this penalty")
        steps = Steps(blank, 1, variance.df, blank, problem.m, nobs=n)
        penalties = np.append(0, np.cumsum(rule.penalty(steps)))
    if isinstance(rule, Akaike):
        return lambda rss, size: n * np.log(rss) + penalties[size]
    return lambda rss, size: rss / variance.value + penalties[size]


def _selection(problem: Problem, search: Subsets, variance: ErrorVariance) -> Selection:
    sizes, values, best = search.settled[search.settled > 0], search.values, search.values.argmin()
    subsets = [(problem.layout.n_keep + np.flatnonzero(search.models[k])).tolist() for k in sizes]
    moves = [Move(t[0], True, k, *[np.nan] * 4, search.best[k]) for t, k in zip(subsets, sizes)]  # type: ignore[arg-type, call-arg]
    names = [" + ".join(map(problem.layout.label, terms)) for terms in subsets]
    columns = {
        "term": np.array(names, dtype=object),
        "selected": sizes == best,
        "criterion": values[sizes] - values[best],
    }
    taken, thresholds = int((sizes <= best).sum()), np.full(len(sizes), np.nan)
    ending = Ending(End.BEST_SUBSET)
    return Selection(moves, taken, thresholds, ending, variance, columns=columns, subsets=subsets)
