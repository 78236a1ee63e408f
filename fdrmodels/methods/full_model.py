"""The full model: taken whole, or cut by thresholds on its p-values (Bunea et al. 2006)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._numerics.tails import log_sf
from fdrmodels._spelling import kw
from fdrmodels.families.problem import FULL_COLUMNS, Problem
from fdrmodels.methods import options as o
from fdrmodels.methods.method import Method, Plan, Reference, Settings, words
from fdrmodels.methods.options import Option
from fdrmodels.methods.preconditions import free_order, no_curves, why_no_rank
from fdrmodels.methods.searches.paths import (
    full_state,
    in_order,
    steps_of,
    wald_warnings,
    with_robust_test,
)
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import settle_variance
from fdrmodels.rules import criteria, fdr
from fdrmodels.rules.base import Criterion, Rule

_BWA = Reference(
    "Bunea, Wegkamp and Auguste (2006)",
    "Bunea, F., Wegkamp, M. H. and Auguste, A. (2006). Consistent variable selection in high "
    "dimensional regression via multiple testing. Journal of Statistical Planning and "
    "Inference 136, 4349–4364.",
)
_ZHENG_LOH = Reference(
    "Zheng and Loh (1995)",
    "Zheng, X. and Loh, W.-Y. (1995). Consistent variable selection in linear models. Journal of "
    "the American Statistical Association 90, 151–156.",
)


def full_model_order(problem: Problem, plan: Plan) -> Selection:
    """Order the candidates by their p-values in the full model, and cut the list by a rule."""
    free_order(problem, plan.purpose)
    no_curves(problem, plan.purpose, "tests every term in the full model")
    variance = settle_variance(problem, plan["scale"], plan.purpose, fixed=True)
    state = problem.state(plan["tolerance"], variance, removal="wald")
    full = with_robust_test(problem, plan, full_state(problem, plan, state))
    terms = problem.pool.can_leave(full.span.terms)
    gain, df = full.removals(terms)
    tests = full.tests(terms, gain, df, False)
    log_p = np.where(df > 0, log_sf(tests.statistic, np.maximum(df, 1), tests.df_den), 0)
    order = np.argsort(log_p, kind="stable")
    rule, empty = plan.rule(), problem.state(plan["tolerance"], variance)
    if isinstance(rule, Criterion):  # which judges the drop in RSS at each step instead
        moves = list(in_order(with_robust_test(problem, plan, empty), [terms[at] for at in order]))
    else:
        moves = [
            replace(
                move,
                statistic=tests.statistic[at],
                log_p=log_p[at],
                df=int(df[at]),
                robust_test=full.robust_tests.get(move.term),
            )
            for move, at in zip(in_order(empty, [terms[at] for at in order]), order)
        ]
    steps = steps_of(moves, problem, variance)
    taken = int(rule.size(steps))
    ending = Ending.by_rule(rule, taken) if taken < len(moves) else Ending(End.NONE_LEFT)
    warnings = wald_warnings(problem, full)
    absent = np.flatnonzero(problem.pool.can_enter(full.span.terms))
    reasons = {problem.layout.label(t): why_no_rank(problem, full.span, t) for t in absent[:50]}
    if aliased := [f"{label} is {why}" for label, why in reasons.items() if why.aliased]:
        warnings.append(
            f"The full model has no room for every candidate: {'; '.join(aliased[:4])}. Those "
            "terms' p-values depend on which is left out, so remove it from the formula yourself."
        )
    found = Selection(moves, taken, rule.p_to_enter(steps), ending, variance)
    return replace(found, statistic=problem.statistic, rule=rule, steps=steps, warnings=warnings)


def _sentence(method: Method, settings: Settings) -> str:
    rule = method.stated(settings)
    return f"The candidates were ranked by their p-values in the full model, and cut by {rule}."


def _method(name: str, title: str, rule: type[Rule], option: Option, **more: Any) -> Method:
    return Method(
        name=name,
        title=title,
        group="the full model",
        search=full_model_order,
        rule=rule,
        options=(o.SCALE, o.LEAST_TOLERANCE, option),
        route=words("by p-value in the full model"),
        sentence=_sentence,
        robust=True,
        streaming=True,
        at_once=True,
        **more,
    )


def every_term(problem: Problem, plan: Plan) -> Selection:
    """Start from the full model, and make no move."""
    terms = np.flatnonzero(problem.pool.movable).tolist()
    wide = len(problem.layout.parts) > FULL_COLUMNS
    if terms and (wide or problem.state(plan["tolerance"], terms=terms).df_resid < 1):
        raise FDRModelsError(
            f"{problem.nobs:,.0f} cases cannot estimate all {problem.m:,} terms, or these have "
            f"over {FULL_COLUMNS:,} columns. Enter fewer, or select among them with "
            f"{kw('method', 'msfdr')}.{problem.origin.loss}"
        )
    return Selection([], 0, [], Ending(End.NO_SEARCH), start=terms)


def _entered(method: Method, settings: Settings) -> str:
    return "Every term was entered."


ENTER = Method(
    name="enter",
    title="Forced entry",
    group="no selection",
    reference=Reference(""),
    search=every_term,
    options=(o.LEAST_TOLERANCE,),
    route=words("none"),
    sentence=_entered,
    likelihood=True,
    robust=True,
    pooled=True,
    streaming=True,
    selects=False,
)

METHODS = [
    _method(
        "by", "Benjamini-Yekutieli FDR", fdr.Yekutieli, o.Q, reference=_BWA,
        prose="the Benjamini-Yekutieli false discovery rate (FDR) procedure", likelihood=True,
        pooled=True,
    ),
    _method(
        "bonferroni", "Bonferroni", fdr.Bonferroni, o.Q, reference=_BWA,
        prose="the Bonferroni threshold", likelihood=True, pooled=True,
    ),
    _method(
        "zheng_loh", "Zheng-Loh", criteria.ZhengLoh, o.ZL_CONSTANT, reference=_ZHENG_LOH,
        prose="the Zheng-Loh criterion", criterion="Penalised criterion",
    ),
    ENTER,
]  # fmt: skip
