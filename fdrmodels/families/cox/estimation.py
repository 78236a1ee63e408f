"""A Cox model's fit statistics, residuals and concordance."""

from __future__ import annotations

from typing import cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.concerns.performance import Performance
from fdrmodels.families.cox.checks import concordance
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.estimates import Estimates, Solution, linear_predictor
from fdrmodels.families.likelihood.estimation import LikelihoodEstimator
from fdrmodels.families.problem import Problem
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

    def accuracy(self, x: Array, estimates: Estimates) -> dict[str, float]:
        return {
            "concordance": self._concordance(x, estimates),
            "slope": self.calibration_slope(x, estimates),
        }

    def measures(self, solution: Solution) -> dict[str, float]:
        x = self.problem.rows.matrix(solution.columns)
        return {"concordance": self._concordance(x, solution.estimates)}

    def _concordance(self, x: Array, estimates: Estimates) -> float:
        """Return Harrell's C: the share of comparable pairs whose higher risk fails first.

        `estimates` is the fitted Cox model, and `x` its design matrix on this object's data.
        """
        risk = linear_predictor(x, estimates.beta) + self.problem.rows.offset
        if estimates.limit:  # whose infinite part ranks the rows first
            risk += (np.ptp(risk) + 1) * partial_likelihood_at(self.problem, x, estimates).strata
        return concordance(cast(Cox, self.problem.likelihood), risk)
