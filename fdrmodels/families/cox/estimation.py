"""A Cox model's fit statistics, residuals and concordance."""

from __future__ import annotations

from typing import cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.concerns.performance import Accuracy, Performance, Recalibration
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.likelihood.estimation import LikelihoodEstimator
from fdrmodels.families.problem import Problem
from fdrmodels.inference.concordance import SurvivalPairs
from fdrmodels.inference.measures import UNKNOWN, Measure, StandardError, of_share
from fdrmodels.search.likelihoods.score_state import ScoreState


def partial_likelihood_at(problem: Problem, x: Array, estimates: Estimates) -> Cox:
    """Return the partial likelihood that the fitted Cox model `estimates` maximises.

    `problem` holds the data, and `x` is the model's design matrix. The result is the data's
    ordinary partial likelihood, unless some coefficients are infinite. Their part of the linear
    predictor then acts as further strata.
    """
    return cast(Cox, estimates.limiting(problem.likelihood, x))


def martingale_residuals(problem: Problem, x: Array, estimates: Estimates) -> Array:
    """Return each row's status less its expected events, under the fitted Cox model `estimates`.

    `problem` holds the data, and `x` is the model's design matrix.
    """
    cox = partial_likelihood_at(problem, x, estimates)
    return cox.at(x @ estimates.beta).score / cox.weights


class CoxEstimator(LikelihoodEstimator):
    """Gives a Cox model's estimates, with its number of events, log partial likelihood and AIC."""

    def own_statistics(self, state: ScoreState) -> dict[str, float]:
        minus_2ll = state.deviance + cast(Cox, state.likelihood).floor
        return {
            "events": self.problem.informative_cases,
            "llf": -minus_2ll / 2,
            "aic": minus_2ll + 2 * len(state.fit.beta),
        }

    @property
    def complete_cases(self) -> float:
        """The number of events: a Cox model's sample size for the df in Rubin's rules."""
        return self.problem.informative_cases


class CoxPerformance(Performance):
    """Measures how well a Cox model predicts: by martingale residuals, and by the concordance."""

    problem: Problem

    def residuals(self, x: Array, estimates: Estimates) -> Array:
        """Return each row's martingale residual: its status less its expected number of events.

        `estimates` is the fitted Cox model, and `x` its design matrix on this object's data.
        """
        return martingale_residuals(self.problem, x, estimates)

    def accuracy(self, predicted: Predicted) -> Accuracy:
        measures = self.discrimination(predicted)
        measures["slope"] = UNKNOWN
        if not np.isnan(measures["concordance"].value):  # or else no rows can be compared
            measures["slope"], _ = self.calibration(predicted)
        return Accuracy(measures, [])

    def discrimination(self, predicted: Predicted) -> dict[str, Measure]:
        """Return Harrell's C: the share of comparable pairs whose higher risk fails first."""
        cox = self.likelihood_within(predicted.folds)
        risk = predicted.eta + cox.offset
        if predicted.separated:  # the infinite part of the predictor ranks the rows first
            risk += (np.ptp(risk) + 1) * cox.in_limit(predicted.drift).strata
        pairs = SurvivalPairs(risk, cox.y, cox.status, cox.entry, cox.weights, cox.strata)

        def error() -> StandardError:
            """Return the standard error of the concordance."""
            return self.error_of(pairs.influence())

        return {"concordance": Measure(pairs.concordance, error, of_share)}

    def likelihood_within(self, folds: Array | None) -> Cox:
        cox = cast(Cox, self.problem.likelihood)
        if folds is None:
            return cox
        _, strata = np.unique(cox.strata * (folds.max() + 1) + folds, return_inverse=True)
        return Cox(cox.y, cox.status, strata, cox.offset, cox.efron, cox.entry, cox.weights)

    @property
    def variance_is_known(self) -> bool:
        return True

    def _row_scores(self, regression: Recalibration) -> Array:
        fit, regressors, _ = regression
        return cast(Cox, fit.likelihood).score_residuals(fit.beta @ regressors, regressors)
