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

_JUST_BELOW = 1 - 1e-9


def order_depends_on_q(problem: Problem, plan: Plan, selection: Selection) -> bool:
    """Test whether a search at another FDR level q could enter the terms in another order.

    `selection` is the outcome of a search of the data `problem`, by the method and options in
    `plan`. The answer is yes for a forward search stopped by a rule with such a level, if its terms
    also had sandwich tests, or had tests pooled over imputations.
    """
    is_forward = plan["direction"] == "forward"
    has_two_tests = plan.robust or problem.origin.imputation is not None
    has_qvalues = isinstance(selection.rule, Level) and selection.steps is not None
    return has_two_tests and is_forward and has_qvalues


def search_at(problem: Problem, plan: Plan, selection: Selection, q: float) -> Selection:
    """Return the record of a search whose terms enter in the order that FDR level `q` gives them.

    `selection` came from searching the data `problem` by the method and options in `plan`, at their
    own level. It is returned as it is if the two levels are equal once clipped to [0.0001, 0.05],
    outside which the order does not change. Otherwise the search is run again at `q`.
    """
    if ordering_level(q) == ordering_level(plan["q"]):
        return selection
    with problem.threads():
        return plan.method.search(problem, with_q(plan, q))


def least_by_term(problem: Problem, plan: Plan, selection: Selection) -> dict[int, float]:
    """Return the least FDR level q that would select each term, by the term's number.

    `selection` is a forward search of the data `problem`, by the method and options in `plan`,
    whose order of entry depends on q, as it does with sandwich or pooled tests. The search is
    therefore repeated at every q where that order may change. The result has the terms that enter
    in any of these searches.
    """
    lowest, highest = ORDERING_LEVELS
    q = highest
    path = search_at(problem, plan, selection, q)
    if not {move.term for move in selection.moves} <= {move.term for move in path.moves}:
        path = extend_path(problem, with_q(plan, q), path, problem.m)

    least_q: dict[int, float] = {}
    while True:
        # The path holds from q down to the floor, where a choice that it relied on turns unsafe.
        unsafe_below = _levels_that_unsettle(problem, path)
        floor = max((level for level in unsafe_below.values() if lowest < level <= q), default=0.0)

        assert path.rule and path.steps and isinstance(path.rule, Level)
        for move, level in zip(path.moves, qvalues(path.rule, path.steps)):
            if level <= q or q == highest:
                least_q[move.term] = max(level, floor)
        if not floor:
            return least_q

        next_q = floor * _JUST_BELOW
        first_changed = min(step for step, level in unsafe_below.items() if next_q < level <= q)
        unchanged = path.moves[: first_changed - 1]
        q = next_q
        with problem.threads():
            path = select_forward(problem, with_q(plan, q), replace(path.rule, q=q), unchanged)


def _levels_that_unsettle(problem: Problem, path: Selection) -> dict[int, float]:
    """Return, by step from 1, the FDR level q under which another term might enter at that step.

    `path` is a forward search of the data `problem`. Such a search enters the best-fitting term
    among those whose sandwich or pooled p-value is safely under the threshold, so a lower q can
    disqualify that term. All steps are listed with imputed data, and otherwise only those whose
    sandwich p-value is above their classical one.
    """
    levels = {}
    for step, move in enumerate(path.moves, 1):
        test = move.robust_test
        if problem.origin.imputation or (test and test.log_p > test.classical[1]):
            levels[step] = safe_below(np.exp(move.log_p), step, problem.m)
    return levels


def with_q(plan: Plan, q: float) -> Plan:
    """Return a copy of `plan`, a selection method with its options, at the FDR level `q`."""
    return replace(plan, options={**plan.options, "q": q})
