"""The p-to-enter values that repeat a selection in other software.

Such software has forward selection with one fixed p-to-enter. The user runs it at the first value,
then at the threshold of the step after those that entered, and so on until no more terms enter.
"""

from __future__ import annotations

import numpy as np

from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._types import Array
from fdrmodels.fitting.fit import Fit
from fdrmodels.methods.searches.paths import in_order


def schedule(fit: Fit) -> list[float]:
    """Return the p-to-enter values by which ordinary forward selection reaches a fit's model.

    In software with one fixed p-to-enter, the user runs forward selection at each value in turn,
    and the last run gives the model (Benjamini and Gavrilov 2009, section 3). Raises FDRModelsError
    unless `fit` is a forward search, without sandwich tests, that some fixed p-to-enter would stop
    at the same model.
    """
    selection = fit.selection
    is_forward = fit.plan.method.schedule and fit.plan["direction"] != "backward"
    if not is_forward or fit.by_hand or selection.steps is None:
        raise FDRModelsError(
            "Only a forward search stopped by a threshold or a penalty has a p-to-enter "
            "schedule. Fit with such a method, for example 'msfdr'."
        )
    if fit.plan.robust:
        raise FDRModelsError(
            "Other software's forward selection has no robust test, so no p-to-enter schedule "
            "repeats this model. Enter its terms there, from .formula."
        )
    levels, size = _successive_runs(selection.steps.log_p, selection.p_to_enter)
    if size != selection.taken:
        raise FDRModelsError(
            "No fixed p-to-enter stops a forward search at this model, because an earlier step "
            "has a larger p-value than a later one. Fit with stop='first' and an FDR rule."
        )
    if selection.variance.value is not None and levels:
        _warn_if_variance_matters(fit, levels[-1])
    return levels


def _successive_runs(log_p: Array, p_to_enter: Array | list[float]) -> tuple[list[float], int]:
    """Mimic a rule with changing thresholds by repeated forward selection at a fixed p-to-enter.

    `log_p` and `p_to_enter` hold each forward step's log p-value and the rule's threshold for it. A
    run uses the threshold of the first step that the run before did not make, and the runs end when
    no more terms enter. Returns each run's p-to-enter, and the last run's number of terms.
    """
    levels = []
    size = 0
    while size < len(log_p):
        levels.append(float(p_to_enter[size]))
        previous_size = size
        size = _steps_made(log_p, levels[-1])
        if size <= previous_size:
            break
    return levels, size


def _warn_if_variance_matters(fit: Fit, level: float) -> None:
    """Warn if SPSS's forward selection at the p-to-enter `level` would not stop where `fit` did.

    This is for a linear fit whose F tests all used one error variance, such as the full model's.
    Its steps are tested again as SPSS tests them, each with the variance of its own model.
    """
    terms = [move.term for move in fit.selection.moves]
    retested = in_order(fit.searched.state(fit.plan["tolerance"]), terms)
    log_p = np.array([move.log_p for move in retested])
    if _steps_made(log_p, level) != fit.selection.taken:
        warn(
            "Software that tests against each step's own variance, as SPSS does, will stop "
            "elsewhere with these values. Fit with scale='step' for a schedule that suits it."
        )


def _steps_made(log_p: Array, level: float) -> int:
    """Return how many steps forward selection makes at the fixed p-to-enter `level`.

    `log_p` has each step's log p-value, in order. The count stops at the first p above `level`.
    """
    with np.errstate(divide="ignore"):
        passes = log_p <= np.log(level)
    return int(np.logical_and.accumulate(passes).sum())
