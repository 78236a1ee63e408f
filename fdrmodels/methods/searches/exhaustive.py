"""The best of all subsets of a linear model's terms, under a penalty on the model's size.

This file checks the request, and sets up the branch and bound of search/subsets.py. That numbers
the candidates and their columns from 0, leaving out the kept terms.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.families.problem import Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.preconditions import require_no_curves, require_single_columns
from fdrmodels.methods.searches.paths import full_state
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import ErrorVariance, settle_variance
from fdrmodels.rules.base import Rule, Steps
from fdrmodels.rules.criteria import Akaike, Mallows
from fdrmodels.search import walks
from fdrmodels.search.states import Move, State
from fdrmodels.search.subsets import Nodes, Subsets

MOST_TERMS = 40
MOST_COLUMNS = 200
NOTE = "The best of all subsets has no error rate that is known, whatever the penalty."


def exhaustive(problem: Problem, plan: Plan) -> Selection:
    """Select the subset of a linear model's candidate terms with the least penalised criterion.

    `problem` has the data and the candidates, and `plan` the method, such as BIC, with its options.
    In place of a search's steps, the result lists the best model of each size that was proved, and
    points at the best of all. It is an error unless the model is plain least squares, there are at
    most 40 candidates and 200 columns, and they can all be estimated together.
    """
    purpose = kw("direction", "exhaustive")
    rule = plan.rule()
    _check_request(problem, plan, rule, purpose)
    if isinstance(rule, Akaike):  # which judges by the likelihood, and needs no error variance
        variance = ErrorVariance()
    else:
        variance = settle_variance(problem, plan["scale"], purpose, fixed=True)
    empty = problem.state(plan["tolerance"], variance)
    criterion = _criterion(problem, rule, variance, empty.parameters, purpose)
    full = full_state(problem, plan, problem.state(plan["tolerance"], variance))
    _check_full_rank(problem, full, purpose)

    starts = problem.layout.starts[problem.layout.n_keep :]
    search = Subsets(starts - starts[0], _prerequisites(problem), criterion)
    search.offer(np.zeros((1, problem.m), dtype=bool), np.array([empty.deviance]))
    entries = list(walks.forward(empty, problem.pool))
    if entries:
        _offer_forward_path(search, problem, entries)
        root = _root_node(full, problem.m, n_columns=starts[-1] - starts[0])
        with _progress.task("Subsets", 1, plan.runner.progress) as work:
            search.run(root, work.advance)
    return _as_selection(problem, search, variance)


def _check_request(problem: Problem, plan: Plan, rule: Rule, purpose: str) -> None:
    """Raise an FDRModelsError if a search of all subsets cannot serve this request.

    `problem` must be a linear model with at most 40 candidates and 200 columns, no imputations, and
    no spline offered beside its own variable. The options in `plan` must not ask for robust tests
    or say where to stop, and the penalty of `rule` must be fixed in advance. `purpose` is the
    option that asked for the search, as the message is to name it.
    """
    obstacle = _obstacle(problem, plan, rule)
    if obstacle is not None:
        raise FDRModelsError(
            f"{purpose} is for plain linear models, and cannot be used with {obstacle}. Use "
            f"{kw('direction', 'forward')}.",
            option="direction",
        )
    require_no_curves(problem, purpose, "starts from the model with every candidate")
    n_columns = len(problem.layout.parts)
    if problem.m > MOST_TERMS or n_columns > MOST_COLUMNS:
        raise FDRModelsError(
            f"{purpose} takes at most {MOST_TERMS} candidates and {MOST_COLUMNS} columns, and the "
            f"formula has {problem.m:,} and {n_columns:,}. Offer fewer, or use "
            f"{kw('direction', 'both')} with {kw('method', 'bic')}.",
            option="direction",
        )


def _obstacle(problem: Problem, plan: Plan, rule: Rule) -> str | None:
    """Return a phrase for the first thing that rules out a search of all subsets, or None.

    It may be the kind of model or imputed data, in `problem`; robust tests or a setting of where to
    stop, among the options in `plan`; or a stopping `rule` whose penalty is not fixed in advance.
    """
    if "exact_tests" not in problem.family.offers:
        return problem.family.title.lower()
    if plan.robust:
        return "the robust test, clusters or sampling weights"
    if problem.origin.imputation:
        return "imputations"
    if rule.looks_ahead:
        return f"{plan.purpose}, whose penalty is not fixed in advance"
    if plan["stop"] or plan["max_steps"]:
        return f"{kw('stop')} or {kw('max_steps')}"
    return None


def _check_full_rank(problem: Problem, full: State, purpose: str) -> None:
    """Raise unless the model `full` holds every column of every candidate, and has residual error.

    This is a condition for searching all subsets of the candidate terms in `problem`. The message
    starts with `purpose`, the option that asked for that, and names any terms that are aliased or
    constant.
    """
    layout = problem.layout
    starts = layout.starts[layout.n_keep :]
    left_out = set(range(starts[0], starts[-1])) - set(full.span.columns)
    has_empty_term = (np.diff(starts) == 0).any()
    if left_out:
        names = listing(map(layout.label, layout.owners(sorted(left_out))))
        cause = f"these are aliased or constant: {names}"
    elif has_empty_term or full.exhausted():
        cause = "it is degenerate"
    else:
        return
    raise FDRModelsError(
        f"{purpose} starts from the model with every candidate, and {cause}. Offer fewer "
        f"terms, or use {kw('direction', 'both')} with {kw('method', 'bic')}."
    )


def _criterion(
    problem: Problem, rule: Rule, variance: ErrorVariance, smallest: int, purpose: str
) -> Callable[[Array, Array], Array]:
    """Return the function that scores subsets of a linear model's terms; lower is better.

    The function takes arrays of the subsets' residual sums of squares (RSS) and of their numbers of
    candidate columns. To the penalty that `rule` sets for that size it adds n log RSS for AIC and
    its kin, and otherwise RSS / σ². n is the number of cases in `problem`, and σ² is `variance`.

    `smallest` counts the parameters of the model with no candidates. If the rule charges by term,
    and not by column, a candidate of several columns raises an error that names `purpose`, the
    option that asked for all subsets.
    """
    nobs = problem.independent_cases
    if isinstance(rule, Mallows):
        penalties = rule.cost(smallest, np.arange(len(problem.layout.parts) + 1), nobs)
    else:
        require_single_columns(problem, f"{purpose} under this penalty")
        unused = np.zeros(problem.m)
        steps = Steps(unused, df=1, df_den=variance.df, log_p=unused, m=problem.m, nobs=nobs)
        penalties = np.append(0, np.cumsum(rule.penalty(steps)))
    if isinstance(rule, Akaike):
        return lambda rss, size: nobs * np.log(rss) + penalties[size]
    return lambda rss, size: rss / variance.value + penalties[size]


def _prerequisites(problem: Problem) -> Array:
    """Return a mask, True at (t, u) if candidate term t may be in a model only along with u.

    It is square, over the candidates in `problem`. It includes t = u and, where a product must wait
    for its lower-order terms, all of those, however indirectly required.
    """
    pairs = problem.layout.requires - problem.layout.n_keep
    terms, parts = pairs[(pairs >= 0).all(axis=1)].T  # a kept term is always in
    needs_directly = np.eye(problem.m, dtype=bool)
    needs_directly[terms, parts] = True
    return np.linalg.matrix_power(needs_directly, problem.m)


def _offer_forward_path(search: Subsets, problem: Problem, entries: list[Move]) -> None:
    """Give `search`, a branch and bound over subsets, forward selection's models as ones to beat.

    `entries` are the steps of forward selection among the candidate terms of `problem`. The search
    keeps the model after each step if it is the best of its size so far.
    """
    candidates = [move.term - problem.layout.n_keep for move in entries]
    entering = np.eye(problem.m, dtype=bool)[candidates]
    inside = np.logical_or.accumulate(entering, axis=0)
    search.offer(inside, np.array([move.deviance for move in entries]))


def _root_node(full: State, m: int, n_columns: int) -> Nodes:
    """Return the node at which branch and bound over subsets starts: all terms in, and free to go.

    `full` is the linear model with all `m` candidate terms, which own the design's last `n_columns`
    columns. The node holds its residual sum of squares, and the coefficients and block of the
    inverse cross-product matrix for those columns. The other columns belong to terms that are
    forced into every model, and are left out.
    """
    rows = np.argsort(full.span.columns)[-n_columns:]
    beta, inverse = full.coefficients()
    every_term = np.ones((1, m), dtype=bool)
    return Nodes(
        inverse=inverse[np.ix_(rows, rows)][None],
        beta=beta[rows][None],
        rss=np.array([full.deviance]),
        inside=every_term,
        free=every_term,
    )


def _as_selection(problem: Problem, search: Subsets, variance: ErrorVariance) -> Selection:
    """Return a finished `search` of all subsets in the form of a stepwise search's outcome.

    Each "step" stands for the best model with one number of columns, and the best of all is the
    selected one. Only the sizes whose best model was proved are listed. `problem` supplies the
    terms' labels, and `variance`, the error variance in the criterion, is recorded.
    """
    layout = problem.layout
    sizes = search.settled[search.settled > 0]
    criterion = search.values
    best_size = criterion.argmin()
    subsets = [(layout.n_keep + np.flatnonzero(search.models[size])).tolist() for size in sizes]
    moves = [
        Move(
            term=terms[0],
            enters=True,
            df=size,
            statistic=np.nan,
            df_den=np.nan,
            log_p=np.nan,
            likelihood_ratio=np.nan,
            deviance=search.best[size],
        )
        for terms, size in zip(subsets, sizes)
    ]
    formulas = [" + ".join(map(layout.label, terms)) for terms in subsets]
    return Selection(
        moves=moves,
        taken=int((sizes <= best_size).sum()),
        p_to_enter=np.full(len(sizes), np.nan),
        ending=Ending(End.BEST_SUBSET),
        variance=variance,
        columns={
            "term": np.array(formulas, dtype=object),
            "selected": sizes == best_size,
            "criterion": criterion[sizes] - criterion[best_size],
        },
        subsets=subsets,
    )
