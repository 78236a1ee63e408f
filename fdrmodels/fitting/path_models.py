"""Another model on the path of a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels.fitting import qvalues, tables
from fdrmodels.fitting.fit import Fit
from fdrmodels.inference.pseudo import least_penalty
from fdrmodels.methods.selection import End, Ending
from fdrmodels.rules.base import Level


def picked(fit: Fit, step: Any, q: Any, penalty: Any) -> Fit:
    """The fit of another model on the same path."""
    whole, lasso = fit.whole, fit.selection.lasso
    if sum(value is not None for value in (step, q, penalty)) != 1:
        raise FDRModelsError("Give at() one of step, q and penalty.")
    if lasso is None and penalty is not None:
        raise FDRModelsError("Only method='pseudo_fsr' has penalties. Give at() a step.")
    if q is not None and qvalues.order_depends_on_q(fit.searched, fit.plan, whole):
        plan = replace(fit.plan, options={**fit.plan.options, "q": _checks.share("q", q)})
        found = qvalues.search_at(fit.searched, fit.plan, fit.selection, plan["q"])
        if found is not fit.selection:
            fit = Fit(fit.problem, fit.searched, fit.fitted, plan, found)
            whole = fit.whole
    ending = Ending(End.BY_HAND)
    if lasso is not None:
        if step is not None:
            reached = lasso.steps >= min(_checks.count("step", step, 0), lasso.steps[-1])
            chosen = int(np.argmax(reached))
        elif q is not None:
            chosen = least_penalty(lasso.rates, _checks.share("q", q))
        else:
            gaps = np.log(lasso.penalties / _checks.positive("penalty", penalty))
            chosen = int(np.abs(gaps).argmin())
        lasso = replace(lasso, chosen=chosen)
        ending = Ending(End.BY_HAND_ON_LASSO, where=lasso.ending)
        if step is None:
            step = int(lasso.steps[chosen]) if chosen >= 0 else 0
    elif q is not None:
        step = _step_at(fit, _checks.share("q", q))
    if _checks.count("step", step, 0) > len(whole.moves):
        cut_short = whole.steps is not None and len(whole.moves) < step <= fit.problem.m
        remedy = "Give an earlier step."
        if cut_short and "max_steps" in fit.plan.options:
            remedy = f"For a longer path, fit with max_steps={step}."
        raise FDRModelsError(
            f"The path has {len(whole.moves)} steps, so there is no step {step}. {remedy}"
        )
    selection = replace(whole, taken=step, ending=ending, lasso=lasso)
    options = fit.plan.options if q is None else {**fit.plan.options, "q": float(q)}
    plan = replace(fit.plan, options=options)
    if (
        q is not None and isinstance(whole.rule, Level) and whole.steps
    ):  # the thresholds move with q
        rule = whole.rule.at_level(q)
        levels = whole.by_move(rule.p_to_enter(whole.steps))
        selection = replace(selection, rule=rule, p_to_enter=levels)
    return Fit(fit.problem, fit.searched, fit.fitted, plan, selection, True)


def _step_at(fit: Fit, q: float) -> int:
    """The number of steps that the rule would take on this path at level q."""
    least = tables.least_levels(fit.whole)
    if fit.plan["q"] is None or fit.selection.subsets is not None:
        raise FDRModelsError(f"{fit.plan.purpose} has no q. Give at() a step.")
    if fit.whole.start:
        return int((least > q).sum())
    step = int(np.flatnonzero(least <= q).max(initial=-1)) + 1
    if fit.whole.abandoned and step == len(least):
        raise FDRModelsError(f"The path was not followed as far as q={q}. Fit again with it.")
    return step
