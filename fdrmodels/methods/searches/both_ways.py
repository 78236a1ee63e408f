"""R's ``step``: make whichever entry or removal lowers a criterion the most, until none does."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import cast

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.families.problem import Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.searches.paths import full_state, safe_steps, steps_of, with_robust_test
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import settle_variance
from fdrmodels.rules.criteria import Akaike
from fdrmodels.search import walks
from fdrmodels.search.states import Move, State


def both_ways(problem: Problem, plan: Plan) -> Selection:
    """Search from the empty model or the full one, judging every move that is open by its refit."""
    if plan["stop"] not in (None, "first") or plan["removal"] not in (None, "lr"):
        raise FDRModelsError(
            f"{kw('direction', 'both')} judges every move by the likelihood, and stops when none "
            f"helps. Leave out {kw('stop')} and {kw('removal')}."
        )
    rule, pool = cast(Akaike, plan.rule()), problem.pool
    variance = settle_variance(problem, plan["scale"], plan.purpose)
    state = problem.state(plan["tolerance"], variance)
    state.for_criterion(pool.can_enter, problem.family.profile_minus_2ll is not None)
    if plan["start"] == "full":
        full_state(problem, plan, state)
    start = sorted(term for term in state.span.terms if pool.movable[term])
    limit = plan["max_steps"] or (None if start or problem.has_full_model else safe_steps(problem))
    walk = _moves(with_robust_test(problem, plan, state), pool, rule, problem.independent_cases)
    if minus_2ll := problem.family.profile_minus_2ll:
        walk = _while_better(walk, minus_2ll, state, rule, problem)
    moves = list(islice(walk, limit))
    cut_short, exhausted = len(moves) == limit, state.exhausted()
    ending = Ending(End.LIMIT, limit=limit) if cut_short else Ending(End.NO_BETTER)
    return Selection(
        moves,
        len(moves),
        rule.p_to_enter(steps_of(moves, problem, variance)),
        Ending(exhausted) if exhausted else ending,
        variance,
        start,
        problem.statistic,
        unrefused=bool(exhausted) or (cut_short and not plan["max_steps"]),
    )


def _moves(state: State, pool: walks.Pool, rule: Akaike, nobs: float) -> Iterator[Move]:
    """Yield, step by step, the entry or removal that lowers the criterion most."""
    merit, seen = partial(rule.merit, nobs), set[frozenset[int]]()
    # Only a robust test, which can differ between entering and leaving, leads back to a model.
    while (model := frozenset(state.span.terms)) not in seen:
        seen.add(model)
        saving = 0.0
        if weakest := walks.weakest(state, _worth_refitting(state, pool, merit), merit):
            gain, df = state.removals([weakest[0]])
            if not df[0]:
                yield state.remove(weakest[0])
                continue
            saving = max(-float(merit(state.tests(weakest[:1], gain, df, False), df)[0]), 0.0)
        entry = walks.enter_best(state, pool, merit)
        if entry and entry.likelihood_ratio - rule.cost(entry.smaller, entry.df, nobs) > saving:
            yield entry
            continue
        if entry:
            state.remove(entry.term)
        if weakest and saving:
            yield state.remove(weakest[0])


def _worth_refitting(state: State, pool: walks.Pool, merit: walks.Merit) -> walks.Pool:
    """The pool less the terms whose removal is sure to raise the criterion."""
    terms = np.array(pool.can_leave(state.span.terms), dtype=int)
    least, df = state.least_losses(terms.tolist())
    movable = pool.movable.copy()
    if df.any():
        movable[terms[(df > 0) & (merit(state.tests(terms, least, df, False), df) > 0)]] = False
    return replace(pool, movable=movable)


def _while_better(
    moves: Iterator[Move],
    minus_2ll: Callable[[float, float], float],
    state: State,
    rule: Akaike,
    problem: Problem,
) -> Iterator[Move]:
    """The moves up to and including the first that fails to lower the exact criterion, as in R."""
    cases = float(problem.totals.weights)
    before = minus_2ll(state.deviance, cases)
    for move in moves:
        yield move
        after = minus_2ll(move.deviance, cases)
        cost = rule.cost(move.smaller, move.df, problem.independent_cases)
        if after + cost * (1 if move.enters else -1) >= before + 1e-7:
            return
        before = after
