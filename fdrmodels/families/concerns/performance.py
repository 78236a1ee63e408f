"""How well a model's estimates predict some rows, which need not be those it was fitted to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.concerns.prediction import ByRow
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.family import Family
from fdrmodels.search.likelihoods import separation
from fdrmodels.search.likelihoods.base import Likelihood
from fdrmodels.search.likelihoods.newton import maximise

if TYPE_CHECKING:  # the command line's help imports this file, and need not wait for pandas
    from fdrmodels.design.design import Design


class _Posed(Protocol):
    """The members of a `Problem` that measures of predictive performance need."""

    @property
    def family(self) -> Family:
        """The kind of model."""

    @property
    def rows(self) -> Design:
        """The rows that are to be predicted."""

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood of the rows, as a function of the linear predictor."""

    @property
    def null_deviance(self) -> float:
        """The deviance, on the rows, of the model with no terms."""

    @property
    def constants(self) -> int:
        """The number of intercepts or thresholds, which come before the slopes."""

    def lifted(self, x: Array) -> Array:
        """Return the matrix that takes the coefficients of columns `x` to the linear predictor."""


@dataclass(frozen=True)
class Performance:
    """Residuals and measures of predictive accuracy, for any estimates on the rows of `problem`.

    The methods suit a numeric response. In each, `x` (rows, coefficients) holds the model's
    columns on those rows.
    """

    problem: _Posed

    def residuals(self, x: Array, estimates: Estimates) -> ByRow:
        """Return each row's default residual: its response less its predicted mean.

        Where the response has levels, the result is a dict with the residuals of each level.
        """
        return self._response_less_mean(x, estimates)

    def _response_less_mean(self, x: Array, estimates: Estimates) -> Array:
        """Return each row's response less its prediction on the model's default scale."""
        rows = self.problem.rows
        to_mean = next(iter(self.problem.family.prediction.scales.values()))
        with np.errstate(over="ignore"):
            mean = to_mean(estimates.predictor(x) + rows.offset)
        return rows.y - mean

    def accuracy(self, x: Array, estimates: Estimates) -> dict[str, float]:
        """Return the measures of predictive accuracy that ``validate()`` reports, by name."""
        return {
            "rsquared": self.deviance_explained(x, estimates),
            "rmse": self.mean_square(self._response_less_mean(x, estimates)) ** 0.5,
            "slope": self.calibration_slope(x, estimates),
        }

    def measures(self, solution: Solution) -> dict[str, float]:
        """Return the statistics of a fitted model that cost too much to compute at every fit.

        The concordance of a Cox model is one. By default there are none.
        """
        return {}

    def deviance_explained(self, x: Array, estimates: Estimates) -> float:
        """Return the share of the rows' own null deviance that the predictions explain."""
        problem = self.problem
        left = deviance(problem.likelihood, problem.lifted(x), estimates)
        return 1 - left / problem.null_deviance

    def mean_square(self, residuals: Array) -> float:
        """Return the mean of the squared residuals, weighted by the rows' weights."""
        return float(np.average(residuals**2, weights=self.problem.rows.weights_or_ones))

    def calibration_slope(self, x: Array, estimates: Estimates) -> float:
        """Return the factor on all the slopes that best fits the rows; 1 is perfect calibration.

        The intercepts or thresholds are estimated anew beside it. It is NaN for a model with no
        slopes, or with an infinite one.
        """
        columns = self.problem.lifted(x)
        first_slope = self.problem.constants
        predictor = columns[:, first_slope:] @ estimates.beta[first_slope:]
        if estimates.limit or not np.ptp(predictor) > 0:
            return np.nan
        regressors = np.vstack([columns[:, :first_slope].T, predictor])
        lengths = np.linalg.norm(regressors, axis=1)
        start = np.append(estimates.beta[:first_slope], 1) * lengths
        fit = maximise(self.problem.likelihood, regressors / lengths[:, None], start)
        if not fit.converged or fit.separation:
            return np.nan
        return float(fit.beta[-1] / lengths[-1])


def deviance(likelihood: Likelihood, x: Array, estimates: Estimates) -> float:
    """Return the deviance of some estimates on the rows of a likelihood, whose columns are `x`.

    It is infinite if the estimates are those of a separated model that gives a row probability 0.
    """
    if estimates.limit and separation.rules_out(likelihood, estimates.drift(x)):
        return np.inf
    return estimates.limiting(likelihood, x).at(x @ estimates.beta).deviance
