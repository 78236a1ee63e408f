"""What the searches along a path of nested models share: their first state, and their records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels.families.problem import FULL_COLUMNS, Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.selection import Selection
from fdrmodels.methods.variance import ErrorVariance
from fdrmodels.rules.base import Criterion, Rule, Steps
from fdrmodels.rules.criteria import Mallows
from fdrmodels.search import walks
from fdrmodels.search.least_squares import Variance
from fdrmodels.search.robust.robust_state import RobustState
from fdrmodels.search.states import Move, State

WHOLE_PATH = 200  # with up to this many candidates, the path is shown past the stop to its end
ORDERING_LEVELS = (1e-4, 0.05)  # outside these, the order of entry no longer depends on q
_PLAINLY_NOISE = 0.2  # a p-value at which a term's selection deserves a warning


def start_state(problem: Problem, plan: Plan, variance: Variance) -> State:
    """Return the model that a search starts from: the kept terms in, with the plan's tests set up.

    `variance` is the error variance of a linear model's F tests.
    """
    removal = plan["removal"] or "lr"
    state = problem.state(plan["tolerance"], variance, plan.method.as_in_spss, removal)
    if plan.method.by_likelihood:
        state.for_criterion()
    if plan.options.get("entry") == "lr":  # which only SPSS's NOMREG asks for
        state.entering_by_ratio(problem.pool.can_enter)
    state.ranking_by_fit(partial(_safe_pvalue, problem, plan))
    return with_robust_test(problem, plan, state)


def full_state(
    problem: Problem,
    plan: Plan,
    state: State,
    fill: Callable[[State, walks.Pool], None] = walks.fill,
) -> State:
    """Put every candidate into the model `state`, by the function `fill`, and return that model.

    It is an error if the full model is too large, or leaves no residual degrees of freedom.
    """
    small_enough = len(problem.layout.parts) <= FULL_COLUMNS
    if small_enough:
        fill(state, problem.pool)
    if not small_enough or state.df_resid < 1:
        raise FDRModelsError(
            f"{plan.purpose} here starts from the model with all {problem.m:,} candidates, which "
            f"{problem.nobs:,.0f} cases cannot estimate, or which has over {FULL_COLUMNS:,} "
            "columns. Use a forward search, such as "
            f"{kw('method', 'msfdr')}.{problem.origin.loss}"
        )
    return state


def with_robust_test(problem: Problem, plan: Plan, state: State) -> State:
    """Wrap a search's model so that terms must pass the sandwich test too, if the plan says so."""
    if not plan.robust:
        return state
    return RobustState(state, problem.robust_tester(state), partial(_safe_pvalue, problem, plan))


def without_robust_test(plan: Plan) -> Plan:
    """Return a copy of the plan that tests terms by the classical test alone."""
    return replace(plan, options={**plan.options, "test": "classical"})


def _safe_pvalue(problem: Problem, plan: Plan, size: int) -> float:
    """Return a p-value under every FDR rule's threshold for the next step, with `size` terms in.

    Robust and pooled searches have two tests of each term. Among the terms whose p-values are
    this safe, they enter the one that fits best, and not the one with the least p-value.
    """
    q = ordering_level(plan["q"])
    step = size - problem.layout.n_keep + 1
    return min(q / (1 + q) * step / (problem.m + 1), plan["p_enter"] or 1)


def ordering_level(q: float | None) -> float:
    """Return the level, q held within `ORDERING_LEVELS`, by which a search orders its entries.

    Only a robust or a pooled search has an order that depends on the level.
    """
    return float(np.clip(q or 1, *ORDERING_LEVELS))


def safe_below(p: float, step: int, m: int) -> float:
    """Return the least q at which a p-value is under every FDR rule's threshold; or infinity.

    The threshold is that of this `step`, counted from 1, in a search among `m` candidates.
    """
    share = p * (m + 1) / step
    return share / (1 - share) if share < 1 else np.inf


def safe_steps(problem: Problem) -> int:
    """Return the limit on a search's steps for data on which the full model cannot be estimated.

    It is half the cases, and at most `WHOLE_PATH`: near a perfect fit every step looks strong.
    """
    return min(max(int(problem.independent_cases // 2), 1), WHOLE_PATH)


def merit_under(rule: Rule, problem: Problem) -> walks.Merit:
    """Return the function by which a search under this rule ranks terms of unequal df.

    Cp, AIC and their kin rank by the change in their criterion. Other rules rank by p-value.
    """
    if isinstance(rule, Mallows):
        return partial(rule.merit, problem.independent_cases)
    return walks.by_pvalue


def in_order(state: State, terms: list[int]) -> Iterator[Move]:
    """Enter terms into the model `state` in a given order, and yield each move with its test.

    A term that is listed while it is in the model leaves instead. One that cannot enter, because
    the model already spans it, yields a move on 0 df.
    """
    for term in terms:
        if term in state.span.terms:
            yield state.remove(term)
            continue
        df_den = float(state.tests(term, 0.0, 1, False).df_den)
        yield state.enter(term) or Move(term, True, 0, 0.0, df_den, 0.0, 0.0, state.deviance)


def steps_of(moves: list[Move], problem: Problem, variance: Variance, before: int = 0) -> Steps:
    """Gather the tests of a path's moves, listed smallest model first, into a rule's arrays.

    `before` counts the candidates that are in the model ahead of the first move.
    """
    tests = [
        (move.statistic, move.df or 1, move.df_den, move.log_p, move.likelihood_ratio)
        for move in moves
    ]
    statistic, df, df_den, log_p, likelihood_ratio = np.array(tests, dtype=float).reshape(-1, 5).T
    smaller_rss = None
    if variance.value is not None:
        after_move = np.array([move.deviance for move in moves]) / variance.value
        smaller_rss = after_move + statistic * df * np.array([move.enters for move in moves])
    return Steps(
        statistic,
        df,
        df_den,
        log_p,
        problem.m,
        before=before,
        nobs=problem.independent_cases,
        likelihood_ratio=likelihood_ratio,
        rss_in_scale=smaller_rss,
        smaller=np.array([move.smaller for move in moves]),
    )


def completed(
    selection: Selection,
    problem: Problem,
    plan: Plan,
    rule: Rule,
    state: State,
    variance: ErrorVariance,
) -> Selection:
    """Add to a forward or backward selection how its tests were made, and its warnings.

    `state` is the model at the end of the path, and `variance` the error variance of its tests.
    """
    return replace(
        selection,
        variance=variance,
        statistic=problem.statistic,
        settled={"stop": rule.stop},
        warnings=[*wald_warnings(problem, state), *_took_everything(plan, rule, selection)],
    )


def wald_warnings(problem: Problem, state: State) -> list[str]:
    """Return a warning that names any terms that separation left with no Wald test to leave by."""
    if not state.without_wald:
        return []
    labels = listing(map(problem.layout.label, sorted(state.without_wald)))
    return [
        f"Separation left {labels} with no finite estimate to test, so the likelihood ratio was "
        "used in its place."
    ]


def _took_everything(plan: Plan, rule: Rule, selection: Selection) -> list[str]:
    """Return a warning if a penalty that falls to nothing as the model fills let every term in."""
    steps = selection.steps
    if not isinstance(rule, Criterion) or isinstance(rule, Mallows):
        return []
    if steps is None or len(selection.terms) < max(steps.m, 2):
        return []
    last_p = np.exp(steps.log_p[-1])
    if last_p < _PLAINLY_NOISE:
        return []
    return [
        f"{plan.purpose} took every candidate, the last with p = {last_p:.2f}, "
        f"because its penalty falls to nothing as the model fills. Use {kw('method', 'msfdr')}."
    ]
