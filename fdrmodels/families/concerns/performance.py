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
        """The kind of regression model, such as logistic or Cox, with its settings."""

    @property
    def rows(self) -> Design:
        """The data (response, predictors and weights) on which predictions are being judged."""

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood of the observed responses, as a function of the linear predictor.

        The responses are those of the rows on which predictions are judged, which may be the rows
        that the model was fitted to, or others.
        """

    @property
    def null_deviance(self) -> float:
        """The deviance of the model with no terms, fitted to the rows being judged."""

    @property
    def constants(self) -> int:
        """The number of intercepts or thresholds, which come before the slopes."""

    def lifted(self, x: Array) -> Array:
        """Return the matrix that, times a model's coefficients, gives its linear predictors.

        That is the design matrix `x` itself, expanded if each row of data has several linear
        predictors, as in a multinomial or ordinal model.
        """


@dataclass(frozen=True)
class Performance:
    """Residuals and measures of predictive accuracy, for any estimates on the rows of `problem`.

    The methods suit a numeric response. In each, `x` (rows, coefficients) holds the model's
    columns on those rows.
    """

    problem: _Posed

    def residuals(self, x: Array, estimates: Estimates) -> ByRow:
        """Return each row's residual: by default, its response less its predicted mean.

        `x` (rows, coefficients) is the model's design matrix on this object's data, and `estimates`
        its fit. Where the response is categorical, the result is a dict of arrays, one per level.
        """
        return self._response_less_mean(x, estimates)

    def _response_less_mean(self, x: Array, estimates: Estimates) -> Array:
        """Return each row's response less its predicted mean, with any offset included.

        `x` (rows, coefficients) is the model's design matrix on this object's data, and `estimates`
        its fit.
        """
        rows = self.problem.rows
        to_mean = next(iter(self.problem.family.prediction.scales.values()))
        with np.errstate(over="ignore"):
            mean = to_mean(estimates.predictor(x) + rows.offset)
        return rows.y - mean

    def accuracy(self, x: Array, estimates: Estimates) -> dict[str, float]:
        """Return measures of how well the fitted `estimates` predict this object's data, by name.

        `x` (rows, coefficients) is the model's design matrix on those data. "rsquared" is the share
        of the null deviance explained, "rmse" the root mean squared error, and "slope" the
        calibration slope.
        """
        return {
            "rsquared": self.deviance_explained(x, estimates),
            "rmse": self.mean_square(self._response_less_mean(x, estimates)) ** 0.5,
            "slope": self.calibration_slope(x, estimates),
        }

    def measures(self, solution: Solution) -> dict[str, float]:
        """Return, by name, statistics of the fit `solution` that are computed only on request.

        They cost too much to compute at every fit, as does the concordance of a Cox model. By
        default there are none.
        """
        return {}

    def deviance_explained(self, x: Array, estimates: Estimates) -> float:
        """Return 1 less the ratio of a model's deviance to the null deviance, on some data.

        The data are this object's, and need not be those that `estimates` were fitted to. `x`
        (rows, coefficients) is the design matrix on them. The null model is fitted to them afresh.
        """
        problem = self.problem
        left = deviance(problem.likelihood, problem.lifted(x), estimates)
        return 1 - left / problem.null_deviance

    def mean_square(self, residuals: Array) -> float:
        """Return the mean of the squared residuals, weighted by the rows' weights."""
        return float(np.average(residuals**2, weights=self.problem.rows.weights_or_ones))

    def calibration_slope(self, x: Array, estimates: Estimates) -> float:
        """Return the factor on a model's slopes that best fits this object's data; 1 is perfect.

        `x` (rows, coefficients) is the design matrix on those data, and `estimates` the model,
        which may have been fitted to others. The intercepts or thresholds are estimated anew beside
        the factor. It is NaN if the predictions do not vary, if either fit is separated, or if this
        one does not converge.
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
    """Return the deviance of the fitted `estimates` on the data that `likelihood` holds.

    `x` times the coefficients gives the linear predictor on those data. The deviance is infinite if
    the estimates are those of a separated model that gives an observed response probability 0.
    """
    if estimates.limit and separation.rules_out(likelihood, estimates.drift(x)):
        return np.inf
    return estimates.limiting(likelihood, x).at(x @ estimates.beta).deviance
