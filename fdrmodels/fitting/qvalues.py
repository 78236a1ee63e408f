"""The least q that selects each term, where the path itself depends on q.

With the robust test, the classical test chooses among the candidates whose robust p-value is safely
under the threshold. With imputations, the fit chooses among those whose pooled p-value is. A lower
q can disqualify the one chosen, and so change the order from that step on. Between such values of
q the path is fixed, and has the usual q-values. So `least_by_term` goes to just below each of them,
from the highest down, and searches again from the step that changes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdrmodels.families.problem import Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.searches.forward import extend_path, select_forward
from fdrmodels.methods.searches.paths import ORDERING_LEVELS, ordering_level, safe_below
from fdrmodels.methods.selection import Selection
from fdrmodels.rules.base import Level, qvalues


def order_depends_on_q(problem: Problem, plan: Plan, found: Selection) -> bool:
    """Whether a search at another q could enter the terms in another order."""
    forward = plan["direction"] == "forward"
    two_tests = plan.robust or problem.origin.imputation is not None
    return two_tests and forward and isinstance(found.rule, Level) and found.steps is not None


def search_at(problem: Problem, plan: Plan, found: Selection, q: float) -> Selection:
    """A selection on the path that this q takes: `found`, if that is the same path."""
    if ordering_level(q) == ordering_level(plan["q"]):
        return found
    with problem.threads():
        return plan.method.search(problem, _at(plan, q))


def least_by_term(problem: Problem, plan: Plan, found: Selection) -> dict[int, float]:
    """The q-value of each term on the path of `found`."""
    lowest, q = ORDERING_LEVELS
    path = search_at(problem, plan, found, q)
    if not {move.term for move in found.moves} <= {move.term for move in path.moves}:
        path = extend_path(problem, _at(plan, q), path, problem.m)
    least: dict[int, float] = {}
    while True:
        assert path.rule and path.steps and isinstance(path.rule, Level)
        levels = qvalues(path.rule, path.steps)
        # The path holds from q down to the floor, where a choice that it relied on turns unsafe.
        unsafe = {
            step: safe_below(np.exp(move.log_p), step, problem.m)
            for step, move in enumerate(path.moves, 1)
            if problem.origin.imputation
            or (move.robust_test and move.robust_test.log_p > move.robust_test.classical[1])
        }
        floor = max((level for level in unsafe.values() if lowest < level <= q), default=0.0)
        for move, level in zip(path.moves, levels):
            if level <= q or q == ORDERING_LEVELS[1]:
                least[move.term] = max(level, floor)
        if not floor:
            return least
        below = floor * (1 - 1e-9)
        changed = min(step for step, level in unsafe.items() if below < level <= q)
        q, known = below, path.moves[: changed - 1]
        with problem.threads():
            path = select_forward(problem, _at(plan, q), replace(path.rule, q=q), known)


def _at(plan: Plan, q: float) -> Plan:
    return replace(plan, options={**plan.options, "q": q})
