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

    `problem` has the data and the candidates, and `plan` the criterion and the user's options. The
    search starts from the empty model, or from the full one with the option ``start="full"``, and
    ends when no step lowers the criterion. The result has the steps, and why they ended. Steps are
    judged by their likelihood ratios, so it is an error to ask for another test of removal, or
    another place to stop.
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
    """Return the most entries and removals that a search like R's ``step`` may make; None for any.

    It is the option ``max_steps`` in `plan`, if the user gave it. Otherwise there is a limit only
    if the search `starts_empty`, with no candidate in, and the data `problem` cannot estimate the
    full model. It is then half the cases and at most 200, to stay well short of a perfect fit.
    """
    if plan["max_steps"]:
        return plan["max_steps"]
    if starts_empty and not problem.has_full_model:
        return safe_steps(problem)
    return None


def _why_ended(plan: Plan, state: State, n_moves: int, limit: int | None) -> tuple[Ending, bool]:
    """Say why a search like R's ``step`` ended at the model `state`, after `n_moves` steps.

    `limit` is the most steps that it was allowed, if any. Returns the reason; and whether the
    search was cut off, as by a perfect fit, and not ended by its criterion or by a ``max_steps``
    that the user set among the options in `plan`.
    """
    exhausted = state.exhausted()
    if exhausted:
        return Ending(exhausted), True
    if n_moves == limit:
        return Ending(End.LIMIT, limit=limit), not plan["max_steps"]
    return Ending(End.NO_BETTER), False


def _walk(problem: Problem, plan: Plan, state: State, rule: Akaike) -> Iterator[Move]:
    """Return an iterator that makes and yields the entries and removals of R's ``step``.

    They change the model `state` in place. `rule` is the criterion, such as AIC, and `problem` has
    the data and the candidates. Terms must also pass a sandwich test if the options in `plan` ask
    for that. In some GLMs with an estimated dispersion, each step is then checked by the exact
    likelihood, as in R, and one that fails is the last.
    """
    tested = with_robust_test(problem, plan, state)
    moves = _best_moves(tested, problem.pool, rule, problem.independent_cases)
    minus_2ll = problem.family.profile_minus_2ll
    if minus_2ll is None:
        return moves
    return _while_better(moves, minus_2ll, state, rule, problem)


def _best_moves(state: State, pool: walks.Pool, rule: Akaike, nobs: float) -> Iterator[Move]:
    """Make and yield, step by step, the entry or removal of a term that lowers a criterion most.

    The model `state` changes in place. `pool` says which terms may enter or leave, and `rule` is
    the criterion, such as AIC, on `nobs` cases. The best entry is made on trial, and undone unless
    it beats the best removal.

    The search ends when a step leaves the model with a set of terms that it has had before. Usually
    that is because no move helped. Only a sandwich test, which can differ between entering and
    leaving, leads back to an earlier model.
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
    """Return a copy of `pool`, the terms free to move, less those whose removal cannot help.

    Judging a removal from the model `state` by a criterion such as AIC takes a refit. The function
    `merit` gives, from a term's test and df, the rise in the criterion if it left. A term is fixed
    in the model, and spared the refit, if that is positive even at a cheap lower bound on its
    likelihood ratio.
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
    """Yield a search's `moves` up to and including the first that fails to lower the exact AIC.

    The moves are entries and removals of terms. In some GLMs with an estimated dispersion, R's
    ``step`` picks one by the scaled deviance, and then checks it by the likelihood, as is done
    here. `minus_2ll` gives -2 log likelihood from a deviance and the number of cases in the data
    `problem`. `rule` gives the penalty, which may be AICc's or BIC's instead. `state` is the model
    that the moves change, as it stands before the first.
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
