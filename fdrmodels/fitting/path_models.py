"""Another model on the path of a fit, picked by its step, its q or its lasso penalty.

This is the work behind the results' ``at()``.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels.fitting import qvalues, tables
from fdrmodels.fitting.fit import Fit
from fdrmodels.inference.pseudo import least_penalty
from fdrmodels.methods.selection import End, Ending, LassoPath, Selection
from fdrmodels.rules.base import Level


def picked(fit: Fit, step: int | None, q: float | None, penalty: float | None) -> Fit:
    """Return the fit of another model along the search of `fit`, marked as picked by the user.

    Exactly one of three must be given: `step`, the number of entries and removals to make; `q`, the
    FDR level at which the stopping rule is to stop; or the lasso's `penalty`. Raises FDRModelsError
    if that is not so, if the method has no such setting, or if the search does not reach that far.
    """
    whole = fit.whole
    lasso = fit.selection.lasso
    given = [value for value in (step, q, penalty) if value is not None]
    if len(given) != 1:
        raise FDRModelsError("Give at() one of step, q and penalty.")
    if lasso is None and penalty is not None:
        raise FDRModelsError("Only method='pseudo_fsr' has penalties. Give at() a step.")
    if q is not None and qvalues.order_depends_on_q(fit.searched, fit.plan, whole):
        fit = _in_order_for(fit, _checks.share("q", q))

    ending = Ending(End.BY_HAND)
    if lasso is not None:
        lasso = replace(lasso, chosen=_position_on_lasso(lasso, step, q, penalty))
        ending = Ending(End.BY_HAND_ON_LASSO, where=lasso.ending)
        if step is None:
            step = int(lasso.steps[lasso.chosen]) if lasso.chosen >= 0 else 0
    elif q is not None:
        step = _step_at(fit, _checks.share("q", q))
    taken = _checks.count("step", step, 0)
    _check_on_path(fit, taken)

    selection = replace(fit.whole, taken=taken, ending=ending, lasso=lasso)
    plan = fit.plan
    if q is not None:
        plan = qvalues.with_q(plan, float(q))
        selection = _with_thresholds_at(selection, q)
    return Fit(fit.problem, fit.searched, fit.fitted, plan, selection, by_hand=True)


def _in_order_for(fit: Fit, q: float) -> Fit:
    """Return a fit whose terms enter in the order that a search at the FDR level `q` gives.

    That is `fit` itself if the new level cannot change the order, and otherwise a new search of the
    same data. The order depends on q only if the tests are robust, or pooled over imputations.
    """
    selection = qvalues.search_at(fit.searched, fit.plan, fit.selection, q)
    if selection is fit.selection:
        return fit
    return Fit(fit.problem, fit.searched, fit.fitted, qvalues.with_q(fit.plan, q), selection)


def _position_on_lasso(
    lasso: LassoPath, step: int | None, q: float | None, penalty: float | None
) -> int:
    """Return the position among a lasso path's penalties that `step`, `q` or `penalty` asks for.

    Only one of them is given. For `step` it is the largest penalty by which that many entries and
    removals have happened, or all that ever do. For `q` it is the least penalty whose estimated
    false selection rate is at most q, or -1 if none is. For `penalty` it is the nearest in logs.
    """
    if step is not None:
        reached = lasso.steps >= min(_checks.count("step", step, 0), lasso.steps[-1])
        return int(np.argmax(reached))
    if q is not None:
        return least_penalty(lasso.rates, _checks.share("q", q))
    log_ratios = np.log(lasso.penalties / _checks.positive("penalty", penalty))
    return int(np.abs(log_ratios).argmin())


def _step_at(fit: Fit, q: float) -> int:
    """Return the number of its search's steps that a fit's stopping rule accepts at FDR level `q`.

    A step is a term's entry, or in a backward search its removal. Raises FDRModelsError if the
    method has no such level, or if the search was not followed far enough to tell.
    """
    least_q = tables.least_levels(fit.whole)
    if fit.plan["q"] is None or fit.selection.subsets is not None:
        raise FDRModelsError(f"{fit.plan.purpose} has no q. Give at() a step.")
    if fit.whole.start:  # a backward search, whose steps remove the terms that q does not select
        return int((least_q > q).sum())
    step = int(np.flatnonzero(least_q <= q).max(initial=-1)) + 1
    if fit.whole.abandoned and step == len(least_q):
        raise FDRModelsError(f"The path was not followed as far as q={q}. Fit again with it.")
    return step


def _check_on_path(fit: Fit, step: int) -> None:
    """Raise an FDRModelsError, with a remedy, if a fit's search has fewer steps than `step`.

    A step is an entry or a removal of a term. Those past where the stopping rule stopped count too.
    """
    length = len(fit.whole.moves)
    if step <= length:
        return
    could_be_longer = fit.whole.steps is not None and step <= fit.problem.m
    remedy = "Give an earlier step."
    if could_be_longer and "max_steps" in fit.plan.options:
        remedy = f"For a longer path, fit with max_steps={step}."
    raise FDRModelsError(f"The path has {length} steps, so there is no step {step}. {remedy}")


def _with_thresholds_at(selection: Selection, q: float) -> Selection:
    """Return the record of a search with its stopping rule moved to the FDR level `q`.

    Each step's p-to-enter is recomputed, but which steps `selection` accepts is not changed. If its
    rule has no such level, it is returned as it is.
    """
    if not (isinstance(selection.rule, Level) and selection.steps):
        return selection
    rule = selection.rule.at_level(q)
    p_to_enter = selection.by_move(rule.p_to_enter(selection.steps))
    return replace(selection, rule=rule, p_to_enter=p_to_enter)
