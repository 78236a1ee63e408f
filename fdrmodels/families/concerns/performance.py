"""How well a model's estimates predict some rows, which need not be those it was fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.concerns.prediction import ByRow
from fdrmodels.families.estimates import Estimates, Solution, linear_predictor
from fdrmodels.families.family import Family
from fdrmodels.inference.measures import (
    UNKNOWN,
    Measure,
    StandardError,
    influence_on_mean,
    on_log_of_rest,
    on_log_scale,
)
from fdrmodels.search.likelihoods import separation
from fdrmodels.search.likelihoods.base import SAME_DRIFT, Likelihood, Rowwise
from fdrmodels.search.likelihoods.newton import MLE, maximise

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
    def intercept(self) -> bool:
        """Whether the design matrix starts with a column of ones."""

    @property
    def constants(self) -> int:
        """The number of intercepts or thresholds, which come before the slopes."""

    def lifted(self, x: Array) -> Array:
        """Return the matrix that, times a model's coefficients, gives its linear predictors.

        That is the design matrix `x` itself, expanded if each row of data has several linear
        predictors, as in a multinomial or ordinal model.
        """


class Accuracy(NamedTuple):
    """How well some predictions fit: `measures` by name, and the calibration `intercepts`."""

    measures: dict[str, Measure]
    intercepts: list[Measure]


class Recalibration(NamedTuple):
    """A regression of the response on parts of its own linear predictor.

    Attributes
    ----------
    fit : the maximum likelihood fit, on `regressors`.
    regressors : (k, predictors) the constants' columns and then the parts, each of length 1.
    lengths : (k,) what each of those columns was divided by.
    """

    fit: MLE
    regressors: Array
    lengths: Array

    @property
    def coefficients(self) -> Array:
        """The constants, and then a slope for each part, in the parts' own units."""
        return self.fit.beta / self.lengths


@dataclass(frozen=True)
class Performance:
    """Residuals and measures of predictive accuracy, for any estimates on the rows of `problem`.

    The methods suit a numeric response.
    """

    problem: _Posed

    def residuals(self, x: Array, estimates: Estimates) -> ByRow:
        """Return each row's residual: by default, its response less its predicted mean.

        `x` (rows, coefficients) is the model's design matrix on this object's data, and `estimates`
        its fit. Where the response is categorical, the result is a dict of arrays, one per level.
        """
        rows = self.problem.rows
        return rows.y - self.predicted(x, rows.offset, estimates).mean

    def predicted(self, x: Array, offset: Array, estimates: Estimates) -> Predicted:
        """Return the predictions of the fitted `estimates` for any rows, ready to be judged.

        `x` (rows, coefficients) is the rows' design matrix, and `offset` is added to their linear
        predictor. They need not be this object's rows.
        """
        constants = int(self.problem.intercept)
        by_slopes = linear_predictor(x[:, constants:], estimates.beta[constants:])
        to_mean = next(iter(self.problem.family.prediction.scales.values()))
        with np.errstate(all="ignore"):
            mean = to_mean(estimates.predictor(x) + offset)
        return Predicted(
            mean=mean,
            eta=by_slopes + estimates.beta[:constants].sum(),
            drift=estimates.drift(x),
            by_slopes=by_slopes[:, None],
            constants=estimates.beta[:constants],
            separated=estimates.limit is not None,
        )

    def measures(self, solution: Solution) -> dict[str, float]:
        """Return, by name, statistics of the fit `solution` that are computed only on request.

        They cost too much to compute at every fit, as does the AIC of most GLMs. By default there
        are none.
        """
        return {}

    # The measures. In each method, `predicted` has the predictions for this object's rows.

    def accuracy(self, predicted: Predicted) -> Accuracy:
        """Return all the measures of how well the predictions fit this object's rows.

        By default they are "rsquared", the share of the null deviance that is explained; "rmse",
        the root mean squared error; and the calibration "slope".
        """
        squared_error = self.mean_loss((self.problem.rows.y - predicted.mean) ** 2)
        slope, intercepts = self.calibration(predicted)
        measures = {
            "rsquared": self.deviance_explained(predicted),
            "rmse": _square_root(squared_error),
            "slope": slope,
        }
        return Accuracy(measures, intercepts)

    def discrimination(self, predicted: Predicted) -> dict[str, Measure]:
        """Return, by name, any measure such as the AUC of how well the predictions rank cases."""
        return {}

    def by_trial(self, predicted: Predicted) -> tuple[Performance, Predicted]:
        """Return this object and the predictions, with any row of binomial trials spelt out.

        Such a row stands for several independent cases, which an interval must count. By default
        there is none, and nothing changes.
        """
        return self, predicted

    def deviance(self, predicted: Predicted) -> float:
        """Return the predictions' deviance, which is infinite if they rule out a row's response."""
        likelihood = self.problem.likelihood
        if not predicted.separated:
            return likelihood.at(predicted.eta).deviance
        if separation.rules_out(likelihood, predicted.drift):
            return np.inf
        return likelihood.in_limit(predicted.drift).at(predicted.eta).deviance

    def deviance_explained(self, predicted: Predicted) -> Measure:
        """Return 1 less the ratio of the predictions' deviance to that of a model with no terms.

        That model is fitted afresh to this object's rows.
        """
        ratio = self.deviance(predicted) / self.problem.null_deviance

        def error() -> StandardError:
            """Return the standard error of the ratio of the two deviances, by the delta method."""
            of_model, of_null = self._row_deviances(predicted)
            weights = self.problem.rows.weights_or_ones
            influence = weights * (ratio * of_null - of_model) / self.problem.null_deviance
            return self.error_of(influence, 1)

        return Measure(1 - ratio, error, on_log_of_rest)

    def _row_deviances(self, predicted: Predicted) -> tuple[Array, Array]:
        """Return each row's unweighted deviance under the predictions, and with no terms."""
        likelihood = cast(Rowwise, self.problem.likelihood)
        constant = np.zeros(len(predicted.eta))
        if self.problem.intercept:
            ones = np.ones((1, len(constant)))
            constant += maximise(likelihood, ones, np.atleast_1d(likelihood.start())).beta[0]
        fitted_exactly = np.abs(predicted.drift) > SAME_DRIFT
        of_model = np.where(fitted_exactly, 0, likelihood.row_deviances(predicted.eta))
        return of_model, likelihood.row_deviances(constant)

    def mean_loss(self, losses: Array) -> Measure:
        """Return the weighted mean of some positive `losses` (rows,), such as squared errors."""
        weights = self.problem.rows.weights_or_ones

        def error() -> StandardError:
            """Return the standard error of the mean loss."""
            return self.error_of(influence_on_mean(losses, weights), 1)

        return Measure(float(np.average(losses, weights=weights)), error, on_log_scale)

    def error_of(self, influence: Array, parameters: int = 0) -> StandardError:
        """Return a measure's standard error, from each row's `influence` on it and their sampling.

        `parameters` is the number of df that the measure uses up among independent cases.
        """
        return StandardError(*self.problem.rows.sampling.error_of(influence, parameters))

    # Calibration: the regression of the response on its prediction.

    def calibration(self, predicted: Predicted) -> tuple[Measure, list[Measure]]:
        """Return the calibration slope, and the calibration intercept for each of the constants.

        They come from one regression of the response on the linear predictor, as in R's
        ``rms::val.prob``, with any offset held fixed. Perfect predictions have a slope of 1 and
        intercepts of 0. All are NaN if the predictions do not vary, if either fit is separated, or
        if this one does not converge.
        """
        first_slope = len(predicted.constants)
        unknown = UNKNOWN, [UNKNOWN] * first_slope
        if predicted.separated or first_slope != self.problem.constants:
            return unknown
        if not np.ptp(predicted.by_slopes, axis=0).max() > 0:
            return unknown
        start = None
        if predicted.folds is None and self.deviance(predicted) < self.problem.null_deviance:
            start = np.append(predicted.constants, 1)  # the predictions as they are
        regression = self.regression_on([predicted.by_slopes], predicted.folds, start)
        if not regression.fit.converged or regression.fit.separation:
            return unknown

        def of_contrast(contrast: Array) -> Measure:
            """Return one linear combination of the calibration regression's coefficients."""
            error = partial(self._error_of_contrast, regression, contrast)
            return Measure(float(contrast @ regression.coefficients), error)

        # The regression is on the slopes' part alone, so its constants include the model's own.
        picks = np.eye(first_slope + 1)
        contrasts = picks[:-1] - np.outer(predicted.constants, picks[-1])
        return of_contrast(picks[-1]), list(map(of_contrast, contrasts))

    def regression_on(
        self, parts: Sequence[Array], folds: Array | None = None, start: Array | None = None
    ) -> Recalibration:
        """Regress this object's response on some `parts` of a linear predictor, and constants.

        Each part is (rows, equations), and gets one slope. `folds` numbers the model that predicted
        each row, in cross-validation. `start` is a first guess at the constants and then the
        slopes. By default it is the model with no terms.
        """
        likelihood = self.likelihood_within(folds)
        regressors = self._regressors(parts)
        constants = len(regressors) - len(parts)
        if start is None and constants:
            start = np.zeros(len(regressors))
            start[:constants] = likelihood.start()
        elif start is None:
            start = np.zeros(len(regressors))
            start[0] = 1  # some links do not allow a linear predictor of 0
        lengths = np.linalg.norm(regressors, axis=1)
        regressors /= lengths[:, None]
        return Recalibration(maximise(likelihood, regressors, start * lengths), regressors, lengths)

    def _regressors(self, parts: Sequence[Array]) -> Array:
        """Return the constants' columns, and then one for each of `parts` (rows, equations)."""
        problem = self.problem
        constants = problem.lifted(np.ones((len(problem.rows), int(problem.intercept)))).T
        slopes = np.zeros((len(parts), constants.shape[1]))
        for column, part in zip(slopes, parts):
            column[: part.size] = part.T.ravel()
        return np.vstack([constants, slopes])

    def likelihood_within(self, folds: Array | None) -> Likelihood:
        """Return the rows' likelihood, in which any comparison of rows stays within these `folds`.

        By default no row is compared with another, so the folds make no difference.
        """
        return self.problem.likelihood

    @property
    def variance_is_known(self) -> bool:
        """Whether a case's mean fixes its variance, as it does for an event; by default, not."""
        return False

    def _error_of_contrast(self, regression: Recalibration, contrast: Array) -> StandardError:
        """Return the standard error of a combination of a calibration `regression`'s coefficients.

        It is the classical one for a simple random sample of cases whose variance is known, and
        otherwise the sandwich: new rows need not vary as the model assumes.
        """
        rows = self.problem.rows
        contrast = contrast / regression.lengths
        direction = regression.fit.covariance @ contrast
        if (
            self.variance_is_known
            and rows.sampling.scheme.is_simple
            and "weights" not in rows.roles
        ):
            return StandardError(float(np.sqrt(contrast @ direction)))
        return self.error_of(direction @ self._row_scores(regression), len(contrast))

    def _row_scores(self, regression: Recalibration) -> Array:
        """Return each row's weighted score for a `regression`'s coefficients, (k, rows)."""
        return regression.regressors * regression.fit.point.score


def _square_root(measure: Measure) -> Measure:
    """Return the square root of a positive `measure`, with its error by the delta method."""
    root = measure.value**0.5

    def error() -> StandardError:
        """Return the standard error of the root."""
        size, df = measure.error()
        return StandardError(float(np.divide(size, 2 * root)), df)

    return Measure(root, error, measure.limits)
