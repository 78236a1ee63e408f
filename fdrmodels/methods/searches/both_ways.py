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

_LEAST_RISE = 1e-7  # as in R, a move ends the search if it raises the exact criterion by this much


def both_ways(problem: Problem, plan: Plan) -> Selection:
    """Select terms as R's ``step`` does: by the entry or removal that most lowers AIC, AICc or BIC.

    The search starts from the empty model, or from the full one with ``start="full"``, and ends
    when no move lowers the criterion. Moves are judged by their likelihood ratios, and not by
    score or Wald tests, so it is an error to ask for another ``removal`` or ``stop``.
    """
    if plan["stop"] not in (None, "first") or plan["removal"] not in (None, "lr"):
        raise FDRModelsError(
            f"{kw('direction', 'both')} judges every move by the likelihood, and stops when none "
            f"helps. Leave out {kw('stop')} and {kw('removal')}."
        )
    rule = cast(Akaike, plan.rule())
    variance = settle_variance(problem, plan["scale"], plan.purpose)
    state = problem.state(plan["tolerance"], variance)
    state.for_criterion(problem.pool.can_enter, problem.family.profile_minus_2ll is not None)
    if plan["start"] == "full":
        full_state(problem, plan, state)
    start = sorted(term for term in state.span.terms if problem.pool.movable[term])

    limit = _most_moves(problem, plan, starts_empty=not start)
    moves = list(islice(_walk(problem, plan, state, rule), limit))
    ending, unrefused = _why_ended(plan, state, len(moves), limit)
    return Selection(
        moves=moves,
        taken=len(moves),
        p_to_enter=rule.p_to_enter(steps_of(moves, problem, variance)),
        ending=ending,
        variance=variance,
        start=start,
        statistic=problem.statistic,
        unrefused=unrefused,
    )


def _most_moves(problem: Problem, plan: Plan, starts_empty: bool) -> int | None:
    """Return the limit on a two-way search's moves: ``max_steps``, or else usually None.

    A search from the empty model is kept well short of a perfect fit, if the full model cannot be
    estimated.
    """
    if plan["max_steps"]:
        return plan["max_steps"]
    if starts_empty and not problem.has_full_model:
        return safe_steps(problem)
    return None


def _why_ended(plan: Plan, state: State, n_moves: int, limit: int | None) -> tuple[Ending, bool]:
    """Say why a two-way search ended at the model `state`, after `n_moves` of at most `limit`.

    Returns the reason, and whether the search was cut off by something other than the criterion
    or the user's ``max_steps``.
    """
    exhausted = state.exhausted()
    if exhausted:
        return Ending(exhausted), True
    if n_moves == limit:
        return Ending(End.LIMIT, limit=limit), not plan["max_steps"]
    return Ending(End.NO_BETTER), False


def _walk(problem: Problem, plan: Plan, state: State, rule: Akaike) -> Iterator[Move]:
    """Return an iterator that makes the moves of R's ``step`` in the model `state`, one at a time.

    It adds any robust test, and R's second check of each move for the families that need it.
    """
    tested = with_robust_test(problem, plan, state)
    moves = _best_moves(tested, problem.pool, rule, problem.independent_cases)
    minus_2ll = problem.family.profile_minus_2ll
    if minus_2ll is None:
        return moves
    return _while_better(moves, minus_2ll, state, rule, problem)


def _best_moves(state: State, pool: walks.Pool, rule: Akaike, nobs: float) -> Iterator[Move]:
    """Make and yield, step by step, the entry or removal that lowers the criterion most.

    The best entry is made on trial, and undone unless it beats the best removal. The walk ends when
    a step leaves the model `state` with a set of terms that it has had before. Usually that is
    because no move helped. Only a robust test, which can differ between entering and leaving, leads
    back to an earlier model.
    """
    merit = partial(rule.merit, nobs)
    models_seen: set[frozenset[int]] = set()
    while frozenset(state.span.terms) not in models_seen:
        models_seen.add(frozenset(state.span.terms))

        removal_saves = 0.0
        weakest = walks.weakest(state, _worth_refitting(state, pool, merit), merit)
        if weakest is not None:
            loss, df = state.removals([weakest.term])
            if not df[0]:  # the other terms span it, so it leaves at no cost
                yield state.remove(weakest.term)
                continue
            tests = state.tests(np.array([weakest.term]), loss, df, entering=False)
            removal_saves = max(-float(merit(tests, df)[0]), 0.0)

        entry = walks.enter_best(state, pool, merit)
        if entry is not None:
            entry_saves = entry.likelihood_ratio - rule.cost(entry.smaller, entry.df, nobs)
            if entry_saves > removal_saves:
                yield entry
                continue
            state.remove(entry.term)
        if weakest is not None and removal_saves:
            yield state.remove(weakest.term)


def _worth_refitting(state: State, pool: walks.Pool, merit: walks.Merit) -> walks.Pool:
    """Return a copy of `pool` that fixes in the model the terms whose removal is sure not to help.

    Judging a removal takes a refit. That is spared for a term whose `merit`, the rise in the
    criterion if it left, is positive even at a cheap lower bound on its likelihood ratio.
    """
    terms = np.array(pool.can_leave(state.span.terms), dtype=int)
    least_loss, df = state.least_losses(terms.tolist())
    movable = pool.movable.copy()
    if df.any():
        least_merit = merit(state.tests(terms, least_loss, df, entering=False), df)
        sure_to_stay = (df > 0) & (least_merit > 0)
        movable[terms[sure_to_stay]] = False
    return replace(pool, movable=movable)


def _while_better(
    moves: Iterator[Move],
    minus_2ll: Callable[[float, float], float],
    state: State,
    rule: Akaike,
    problem: Problem,
) -> Iterator[Move]:
    """Yield `moves` up to and including the first that fails to lower the exact criterion, as in R.

    In some GLMs with an estimated dispersion, R picks a move by the scaled deviance, and then
    checks it by the likelihood. `minus_2ll` gives -2 log likelihood from a deviance and the number
    of cases. `state` is the model that the moves change, as it stands before the first.
    """
    cases = float(problem.totals.weights)
    before = minus_2ll(state.deviance, cases)
    for move in moves:
        yield move
        after = minus_2ll(move.deviance, cases)
        cost = rule.cost(move.smaller, move.df, problem.independent_cases)
        change_in_penalty = cost if move.enters else -cost
        if after + change_in_penalty >= before + _LEAST_RISE:
            return
        before = after
