"""Pointwise limits for a Cox model's survival curves, on the log scale as in R's survfit."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.cox.hazards import hazard_errors
from fdrmodels.fitting.record import FitRecord


class SurvivalLimits:
    """They use the coefficients' final covariance, which may be a sandwich."""

    def __init__(self, record: FitRecord, alpha: float) -> None:
        fit, estimates = record.fit, record.estimates
        fit.fitted.in_memory("The limits of a survival curve")
        if estimates.penalised or not np.isfinite(estimates.bse).all():
            raise FDRModelsError(
                "Survival curves have limits only if every coefficient has a standard error. "
                "Merge sparse levels, or ask for the curves alone."
            )
        self.baselines, self.root = record.baselines or {}, estimates.root
        self.errors, self.z = (
            hazard_errors(fit.fitted, fit.solution),
            ndtri(1 - alpha / 2),
        )

    def of(self, stratum: str, chances: Array, x: Array, times: Array) -> Array:
        """The lower and upper limits, (2, rows, times), of the chances of rows with columns x."""
        errors = self.baselines[stratum].log_errors(
            chances, x, self.root, self.errors[stratum], times
        )
        with np.errstate(over="ignore", invalid="ignore"):
            limits = chances * np.exp(np.multiply.outer([-self.z, self.z], errors))
        return np.where(chances == 0, 0, np.minimum(limits, 1))
