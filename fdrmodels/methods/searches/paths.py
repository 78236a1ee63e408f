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
    """Return the model that a stepwise search starts from, ready to test entries and removals.

    It holds only the terms that the user forced in. `problem` has the data and the candidates, and
    `plan` the method and options, which say what tests to use. `variance` is the error variance of
    a linear model's F tests.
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
    """Put every candidate term into the model `state`, in place, and return that model.

    `problem` has the data and the candidates. The function `fill` does the entering, given the
    model and those candidates. If the full model has over 5,000 columns or leaves no residual df,
    raises an FDRModelsError that names the selection method in `plan`.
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
    """Return a search's model, `state`, wrapped so that terms must pass a sandwich test too.

    That is done only if the user's options, `plan`, ask for the robust test. Otherwise `state` is
    returned as it is. `problem` holds the data for the tests.
    """
    if not plan.robust:
        return state
    return RobustState(state, problem.robust_tester(state), partial(_safe_pvalue, problem, plan))


def without_robust_test(plan: Plan) -> Plan:
    """Return a copy of `plan`, a selection method with its options, with no sandwich tests.

    Terms are then judged by the classical test alone.
    """
    return replace(plan, options={**plan.options, "test": "classical"})


def _safe_pvalue(problem: Problem, plan: Plan, size: int) -> float:
    """Return a p-value low enough for the next term to enter under any of the FDR stopping rules.

    It is q / (1 + q) * k / (m + 1), or any fixed p-to-enter if that is less. Here m counts the
    candidates in `problem`, and k is the next step's number when the model has `size` terms,
    counting forced ones. q is the FDR level among the options in `plan`, clipped to [0.0001, 0.05].

    A search whose p-values are robust, or pooled over imputations, chooses among the terms that are
    under this value by their fit, and not by the least p-value.
    """
    q = ordering_level(plan["q"])
    step = size - problem.layout.n_keep + 1
    return min(q / (1 + q) * step / (problem.m + 1), plan["p_enter"] or 1)


def ordering_level(q: float | None) -> float:
    """Return the FDR level `q` clipped to [0.0001, 0.05], or 0.05 for None.

    A search with sandwich tests, or tests pooled over imputations, uses this level to decide which
    candidates are clearly significant, and enters the best-fitting of those. So two values of `q`
    with the same result give the same order of entry.
    """
    return float(np.clip(q or 1, *ORDERING_LEVELS))


def safe_below(p: float, step: int, m: int) -> float:
    """Return the least FDR level q at which the p-value `p` passes under every FDR stopping rule.

    That is the q which solves p = q / (1 + q) * step / (m + 1), or infinity if none does. `step`
    counts from 1, in a forward search among `m` candidates.
    """
    share = p * (m + 1) / step
    return share / (1 - share) if share < 1 else np.inf


def safe_steps(problem: Problem) -> int:
    """Return the limit on a search's steps for data on which the full model cannot be estimated.

    It is half the cases in `problem`, but from 1 to 200: near a perfect fit every step looks
    strong.
    """
    return min(max(int(problem.independent_cases // 2), 1), WHOLE_PATH)


def merit_under(rule: Rule, problem: Problem) -> walks.Merit:
    """Return the function by which a search under the stopping `rule` ranks terms of unequal df.

    It takes the terms' tests and df, and returns a score for each, higher for a stronger term. For
    Cp, AIC and their kin that is the fall in the criterion from having the term, at the sample size
    of the data `problem`. For other rules it is -log p.
    """
    if isinstance(rule, Mallows):
        return partial(rule.merit, problem.independent_cases)
    return walks.by_pvalue


def in_order(state: State, terms: list[int]) -> Iterator[Move]:
    """Enter the terms numbered `terms` into the model `state` in order, yielding each step's test.

    The model changes in place. A term that is listed while it is in the model leaves instead. One
    that cannot enter, because it is aliased with the model's terms, yields a step on 0 df.
    """
    for term in terms:
        if term in state.span.terms:
            yield state.remove(term)
            continue
        df_den = float(state.tests(term, 0.0, 1, False).df_den)
        yield state.enter(term) or Move(term, True, 0, 0.0, df_den, 0.0, 0.0, state.deviance)


def steps_of(moves: list[Move], problem: Problem, variance: Variance, before: int = 0) -> Steps:
    """Gather the tests of a search's steps into the arrays that a stopping rule reads.

    `moves` are the entries or removals of terms, listed smallest model first. The result has their
    statistics, df, log p-values and likelihood ratios, and the numbers of candidates and cases in
    the data `problem`. If `variance`, a linear model's error variance, is fixed for the whole
    search, it also has the residual sums of squares divided by that. `before` counts the candidates
    that are in the model ahead of the first step.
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
    """Return a copy of a forward or backward search's record with its last details filled in.

    Added to `selection` are the error `variance` of its tests; the name of the test statistic for
    the kind of model in `problem`; whether the stopping `rule` took the first, last or global
    minimum; and any warnings. Those concern separation met in `state`, the model at the end of the
    search, and a penalty that let in every term, for which `plan` gives the method's name.
    """
    return replace(
        selection,
        variance=variance,
        statistic=problem.statistic,
        settled={"stop": rule.stop},
        warnings=[*wald_warnings(problem, state), *_took_everything(plan, rule, selection)],
    )


def wald_warnings(problem: Problem, state: State) -> list[str]:
    """Return a warning that names any terms whose Wald test of removal failed through separation.

    The likelihood ratio test was used for them instead. `state` is the search's model, which has
    noted those terms, and `problem` supplies their labels. The list has one message or none.
    """
    if not state.without_wald:
        return []
    labels = listing(map(problem.layout.label, sorted(state.without_wald)))
    return [
        f"Separation left {labels} with no finite estimate to test, so the likelihood ratio was "
        "used in its place."
    ]


def _took_everything(plan: Plan, rule: Rule, selection: Selection) -> list[str]:
    """Return a warning if a penalty that falls to nothing as the model fills let every term in.

    `selection` is the outcome of a search stopped by `rule`, and `plan` gives the method's name.
    The list has one message if the rule is a penalty other than Cp, AIC and their kin, all of two
    or more candidates were selected, and the last had a p-value of 0.2 or more. Otherwise it is
    empty.
    """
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
