"""Pointwise limits for a Cox model's survival curves, on the log scale as in R's survfit."""

from __future__ import annotations

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._numerics.tails import isf
from fdrmodels._types import Array
from fdrmodels.families.cox.hazards import hazard_errors
from fdrmodels.fitting.record import FitRecord


class SurvivalLimits:
    """Gives pointwise confidence limits for the survival curves of a fitted Cox model.

    They allow for error in both the baseline hazard and the coefficients. For the coefficients they
    use the reported covariance, which may be a sandwich. In a survey they are design-based
    throughout, and use the t distribution.
    """

    def __init__(self, record: FitRecord, alpha: float) -> None:
        """Prepare pointwise limits, at confidence 1 - `alpha`, for a Cox model's survival curves.

        `record` is the model with its data, from which the baseline hazards' standard errors are
        found now. Raises FDRModelsError if the rows are not in memory, or a coefficient has no
        standard error.
        """
        fit = record.fit
        estimates = record.estimates
        fit.fitted.in_memory("The limits of a survival curve")
        if estimates.penalised or not np.isfinite(estimates.bse).all():
            raise FDRModelsError(
                "Survival curves have limits only if every coefficient has a standard error. "
                "Merge sparse levels, or ask for the curves alone."
            )
        self._baselines = record.baselines or {}
        self._covariance_root = estimates.root
        self._hazard_errors = hazard_errors(fit.fitted, fit.solution)
        df = np.inf if fit.fitted.scheme.has_likelihood else estimates.df
        self._critical = np.sqrt(isf(alpha, 1, df))

    def of(self, stratum: str, chances: Array, x: Array, times: Array) -> Array:
        """Return lower and upper confidence limits of a Cox model's survival probabilities.

        `chances`, (rows, times), are the probabilities of surviving to `times`, for cases in the
        named `stratum` whose design matrix is `x`. The limits, (2, rows, times), are formed on the
        log scale. None is above 1, and a probability of 0 has limits of 0.
        """
        log_errors = self._baselines[stratum].log_errors(
            chances, x, self._covariance_root, self._hazard_errors[stratum], times
        )
        both_sides = [-self._critical, self._critical]
        with np.errstate(over="ignore", invalid="ignore"):
            limits = chances * np.exp(np.multiply.outer(both_sides, log_errors))
        return np.where(chances == 0, 0, np.minimum(limits, 1))
