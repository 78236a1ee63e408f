"""Forward and backward paths of nested models, and where a rule stops on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels.families.problem import FULL_COLUMNS, Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import settle_variance
from fdrmodels.rules.base import Criterion, Rule, Steps
from fdrmodels.rules.criteria import Akaike, Mallows
from fdrmodels.search import walks
from fdrmodels.search.least_squares import Variance
from fdrmodels.search.robust.robust_state import RobustState
from fdrmodels.search.states import Move, State

WHOLE_PATH = 200  # with up to this many candidates, the path is shown past the stop to its end
ORDERING_LEVELS = (1e-4, 0.05)  # outside these, the order of entry no longer depends on q
_TURNED = {"first": "last", "last": "first", "global": "global"}  # a backward path read forwards


def steps_of(moves: list[Move], problem: Problem, variance: Variance, before: int = 0) -> Steps:
    """The statistics of moves that are listed smallest model first."""
    table = [(m.statistic, m.df or 1, m.df_den, m.log_p, m.likelihood_ratio) for m in moves]
    statistic, df, df_den, log_p, ratio = np.array(table, dtype=float).reshape(-1, 5).T
    rss = None
    if variance.value is not None:
        after = np.array([move.deviance for move in moves]) / variance.value
        rss = after + statistic * df * np.array([move.enters for move in moves])
    cases, smaller = problem.independent_cases, np.array([move.smaller for move in moves])
    return Steps(statistic, df, df_den, log_p, problem.m, before, cases, ratio, rss, smaller)


def start_state(problem: Problem, plan: Plan, variance: Variance) -> State:
    """The state that a search starts from, with the kept terms in and the plan's tests."""
    removal = plan["removal"] or "lr"
    state = problem.state(plan["tolerance"], variance, plan.method.as_in_spss, removal)
    if plan.method.by_likelihood:
        state.for_criterion()
    if plan.options.get("entry") == "lr":  # which only NOMREG asks for
        state.entering_by_ratio(problem.pool.can_enter)
    state.ranking_by_fit(partial(_safe, problem, plan))
    return with_robust_test(problem, plan, state)


def with_robust_test(problem: Problem, plan: Plan, state: State) -> State:
    """The state, with the robust test added if the plan asks for it."""
    if not plan.robust:
        return state
    return RobustState(state, problem.robust_tester(state), partial(_safe, problem, plan))


def _safe(problem: Problem, plan: Plan, size: int) -> float:
    """A p-value under every FDR rule's threshold for the next step, in a model of this size."""
    q, step = ordering_level(plan["q"]), size - problem.layout.n_keep + 1
    return min(q / (1 + q) * step / (problem.m + 1), plan["p_enter"] or 1)


def ordering_level(q: float | None) -> float:
    """The q from which a robust or a pooled search computes its `_safe` p-values."""
    return float(np.clip(q or 1, *ORDERING_LEVELS))


def safe_below(p: float, step: int, m: int) -> float:
    """The least q at which p counts as `safe`, at this step (from 1) among m candidates."""
    share = p * (m + 1) / step
    return share / (1 - share) if share < 1 else np.inf


def full_state(
    problem: Problem,
    plan: Plan,
    state: State,
    fill: Callable[[State, walks.Pool], None] = walks.fill,
) -> State:
    """Put every candidate into the state, or say why that cannot be done."""
    fits = len(problem.layout.parts) <= FULL_COLUMNS
    if fits:
        fill(state, problem.pool)
    if not fits or state.df_resid < 1:
        raise FDRModelsError(
            f"{plan.purpose} here starts from the model with all {problem.m:,} candidates, which "
            f"{problem.nobs:,.0f} cases cannot estimate, or which has over {FULL_COLUMNS:,} "
            "columns. Use a forward search, such as "
            f"{kw('method', 'msfdr')}.{problem.origin.loss}"
        )
    return state


def follow(problem: Problem, plan: Plan, rule: Rule, known: Sequence[Move] = ()) -> Selection:
    """Walk in the plan's direction, and stop by this rule.

    `known` are the first entries of a forward walk, if an earlier search has already found them.
    """
    if plan["direction"] != "backward":
        problem.rehearse(lambda stand_in: _follow(stand_in, _classical(plan), rule, known))
    return _follow(problem, plan, rule, known)


def _classical(plan: Plan) -> Plan:
    return replace(plan, options={**plan.options, "test": "classical"})


def _follow(problem: Problem, plan: Plan, rule: Rule, known: Sequence[Move]) -> Selection:
    variance = settle_variance(problem, plan["scale"], plan.purpose)
    state = start_state(problem, plan, variance)
    if plan["direction"] == "backward":
        found = _backward(problem, plan, rule, state, variance)
    else:
        found = _forward(problem, plan, rule, state, variance, known)
    return replace(
        found,
        variance=variance,
        statistic=problem.statistic,
        settled={"stop": rule.stop},
        warnings=[*wald_warnings(problem, state), *_free_terms(plan, rule, found)],
    )


def _merit(problem: Problem, rule: Rule) -> walks.Merit:
    cases = problem.independent_cases
    return partial(rule.merit, cases) if isinstance(rule, Mallows) else walks.by_pvalue


def extend_path(problem: Problem, plan: Plan, found: Selection, length: int) -> Selection:
    """A selection with its path followed past the refused step, up to this length.

    With very many candidates the path ends at the refusal, unless max_steps asks for more.
    """
    limit, rule = plan["max_steps"] or problem.m, found.rule
    shown = plan["max_steps"] or problem.m <= WHOLE_PATH
    if not (rule and found.abandoned and shown) or length <= len(found.moves):
        return found
    length = limit if rule.looks_ahead else min(length, limit)

    def walk(problem: Problem, plan: Plan) -> list[Move]:
        state = start_state(problem, plan, found.variance)
        return list(islice(_entries(problem, rule, state, found.moves), length))

    with problem.threads():
        problem.rehearse(partial(walk, plan=_classical(plan)))
        moves = walk(problem, plan)
    steps, abandoned = steps_of(moves, problem, found.variance), len(moves) == length < limit
    return replace(
        found, moves=moves, steps=steps, p_to_enter=rule.p_to_enter(steps), abandoned=abandoned
    )


def _free_terms(plan: Plan, rule: Rule, found: Selection) -> list[str]:
    """A warning if a penalty that falls to nothing as the model fills let every term in."""
    steps = found.steps
    if not isinstance(rule, Criterion) or steps is None or len(found.terms) < max(steps.m, 2):
        return []
    if isinstance(rule, Mallows) or np.exp(steps.log_p[-1]) < 0.2:
        return []
    return [
        f"{plan.purpose} took every candidate, the last with p = {np.exp(steps.log_p[-1]):.2f}, "
        f"because its penalty falls to nothing as the model fills. Use {kw('method', 'msfdr')}."
    ]


def wald_warnings(problem: Problem, state: State) -> list[str]:
    """A warning that names the terms whose removal test fell back on the likelihood ratio."""
    if not (terms := sorted(state.without_wald)):
        return []
    return [
        f"Separation left {listing(map(problem.layout.label, terms))} with no finite estimate to "
        "test, so the likelihood ratio was used in its place."
    ]


def safe_steps(problem: Problem) -> int:
    """The limit on steps with no full model, since near a perfect fit every step looks strong."""
    return min(max(int(problem.independent_cases // 2), 1), WHOLE_PATH)


def _entries(problem: Problem, rule: Rule, state: State, known: Sequence[Move]) -> Iterator[Move]:
    """The known entries, and then those that follow them."""
    yield from known
    if known:
        state.include([move.term for move in known])
    yield from walks.forward(state, problem.pool, _merit(problem, rule))


def _forward(
    problem: Problem,
    plan: Plan,
    rule: Rule,
    state: State,
    variance: Variance,
    known: Sequence[Move],
) -> Selection:
    limit = plan["max_steps"] or problem.m
    if not plan["max_steps"] and rule.stop != "first" and not problem.has_full_model:
        limit = min(limit, safe_steps(problem))
    moves: list[Move] = []
    abandoned = False
    doubting = rule.stop == "first"
    for move in islice(_entries(problem, rule, state, known), limit):
        if doubting and isinstance(rule, Akaike) and state.by_score:
            cost = partial(rule.cost, move.smaller, nobs=problem.independent_cases)
            move = walks.reconsider(state, problem.pool, move, cost)
            doubting = move.likelihood_ratio >= cost(move.df)
        moves.append(move)
        if rule.stop == "first" and rule.size(steps_of(moves, problem, variance)) < len(moves):
            abandoned = len(moves) < limit
            break
    steps = steps_of(moves, problem, variance)
    taken = int(rule.size(steps))
    ending, unrefused = Ending.by_rule(rule, taken), False
    if taken == len(moves) and not problem.m:
        ending = Ending(End.NO_CANDIDATES)
    elif taken == len(moves):
        ending = Ending(state.exhausted() or End.NONE_CAN_ENTER)
        if taken == limit < problem.m:
            ending = Ending(End.LIMIT, limit=limit)
        unrefused = bool(state.exhausted()) or (
            taken == limit < problem.m and not plan["max_steps"]
        )
    found = Selection(moves, taken, rule.p_to_enter(steps), ending, rule=rule, steps=steps)
    return replace(found, unrefused=unrefused, abandoned=abandoned)


def _backward(
    problem: Problem, plan: Plan, rule: Rule, state: State, variance: Variance
) -> Selection:
    full_state(problem, plan, state)
    merit = _merit(problem, rule)
    moves = list(islice(walks.backward(state, problem.pool, merit), plan["max_steps"]))
    left = [term for term in state.span.terms if problem.pool.movable[term]]
    steps = steps_of(moves[::-1], problem, variance, len(left))
    turned = replace(rule, stop=_TURNED[rule.stop])
    start = left + [move.term for move in moves[::-1]]
    taken = len(start) - int(turned.size(steps))
    ending = Ending(End.ALL_STAY) if rule.stop == "last" else Ending.by_rule(rule, taken)
    if taken == len(moves):
        ending = Ending(End.MAX_STEPS if left else End.ALL_REMOVED)
    thresholds = turned.p_to_enter(steps)[::-1]
    return Selection(moves, taken, thresholds, ending, start=start, rule=turned, steps=steps)


def in_order(state: State, terms: list[int]) -> Iterator[Move]:
    """Enter terms in a given order. A term that is listed while it is in leaves instead."""
    for term in terms:
        if term in state.span.terms:
            yield state.remove(term)
        else:
            df_den = state.tests(term, 0.0, 1, False).df_den
            yield state.enter(term) or Move(term, True, 0, 0.0, df_den, 0.0, 0.0, state.deviance)
