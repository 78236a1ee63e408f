"""Backward elimination, stopped by a rule."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

from fdrmodels.families.problem import Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.searches import paths
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import settle_variance
from fdrmodels.rules.base import Rule
from fdrmodels.search import walks

# A rule reads a path from its smallest model. The first minimum met on the way down from the
# full model is the last one met on the way up.
_READ_FORWARDS = {"first": "last", "last": "first", "global": "global"}


def select_backward(problem: Problem, plan: Plan, rule: Rule) -> Selection:
    """Select terms by removing them from the full model, weakest first, and stopping by `rule`.

    `problem` has the data and the candidate terms, and `plan` the user's options. The whole
    sequence of removals is found first. The stopping rule then judges it as it would a forward
    search, from the smallest model up. The result holds every removal with its test, and how many
    of them lead to the selected model.
    """
    variance = settle_variance(problem, plan["scale"], plan.purpose)
    state = paths.full_state(problem, plan, paths.start_state(problem, plan, variance))
    removals = walks.backward(state, problem.pool, paths.merit_under(rule, problem))
    moves = list(islice(removals, plan["max_steps"]))

    never_removed = [term for term in state.span.terms if problem.pool.movable[term]]
    as_entries = moves[::-1]
    start = never_removed + [move.term for move in as_entries]
    steps = paths.steps_of(as_entries, problem, variance, before=len(never_removed))
    forward_rule = replace(rule, stop=_READ_FORWARDS[rule.stop])
    taken = len(start) - int(forward_rule.size(steps))

    if taken == len(moves):
        ending = Ending(End.MAX_STEPS if never_removed else End.ALL_REMOVED)
    elif rule.stop == "last":
        ending = Ending(End.ALL_STAY)
    else:
        ending = Ending.by_rule(rule, taken)
    thresholds = forward_rule.p_to_enter(steps)[::-1]
    selection = Selection(
        moves, taken, thresholds, ending, start=start, rule=forward_rule, steps=steps
    )
    return paths.completed(selection, problem, plan, rule, state, variance)
