"""The p-to-enter values that repeat a selection in other software."""

from __future__ import annotations

import numpy as np

from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._types import Array
from fdrmodels.fitting.fit import Fit
from fdrmodels.methods.searches.paths import in_order


def schedule(fit: Fit) -> list[float]:
    """The successive p-to-enter values of Benjamini and Gavrilov (2009), section 3."""
    selection = fit.selection
    forward = fit.plan.method.schedule and fit.plan["direction"] != "backward"
    if not forward or fit.by_hand or selection.steps is None:
        raise FDRModelsError(
            "Only a forward search stopped by a threshold or a penalty has a p-to-enter "
            "schedule. Fit with such a method, for example 'msfdr'."
        )
    if fit.plan.robust:
        raise FDRModelsError(
            "Other software's forward selection has no robust test, so no p-to-enter schedule "
            "repeats this model. Enter its terms there, from .formula."
        )
    log_p, levels, size = selection.steps.log_p, [], 0
    while size < len(log_p):
        levels.append(float(selection.p_to_enter[size]))
        before, size = size, _entered(log_p, levels[-1])
        if size <= before:
            break
    if size != selection.taken:
        raise FDRModelsError(
            "No fixed p-to-enter stops a forward search at this model, because an earlier step "
            "has a larger p-value than a later one. Fit with stop='first' and an FDR rule."
        )
    if selection.variance.value is not None and levels:
        terms = [move.term for move in selection.moves]
        own = [move.log_p for move in in_order(fit.searched.state(fit.plan["tolerance"]), terms)]
        if _entered(np.array(own), levels[-1]) != size:
            warn(
                "Software that tests against each step's own variance, as SPSS does, will stop "
                "elsewhere with these values. Fit with scale='step' for a schedule that suits it."
            )
    return levels


def _entered(log_p: Array, level: float) -> int:
    """The number of steps that a forward search makes with this fixed p-to-enter."""
    with np.errstate(divide="ignore"):
        return int(np.cumprod(log_p <= np.log(level)).sum())
