"""The fit statistics and residuals of a model of a response with several levels."""

from __future__ import annotations

from typing import cast

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._types import Array
from fdrmodels.families.concerns.performance import Accuracy, Performance, Recalibration
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.concerns.prediction import Level
from fdrmodels.families.estimates import Estimates, Solution, linear_predictor
from fdrmodels.families.levels.cases import ByCase
from fdrmodels.families.levels.problem import LevelsProblem
from fdrmodels.families.likelihood.estimation import LikelihoodEstimator
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.states import State


class LevelsEstimator(LikelihoodEstimator):
    """Gives an ordinal or multinomial model's estimates. Every level must have some case."""

    problem: LevelsProblem

    def solution(self, state: State) -> Solution:
        levels, present = self.problem.family.levels, self.problem.present
        absent = [level for code, level in enumerate(levels) if code not in present]
        if absent:
            raise FDRModelsError(
                f"Some of the rows have no case of the level {listing(absent)}, and so no "
                "estimates. Merge it with a like level, or use fewer folds and no split."
            )
        return super().solution(state)

    def design_columns(self, state: State) -> list[int]:
        equations = self.problem.equations  # the search has a column for each, side by side
        columns = np.array(state.span.columns, dtype=int)
        return (columns[::equations] // equations).tolist()

    def own_statistics(self, state: ScoreState) -> dict[str, float]:
        llf = -state.deviance / 2
        parameters = len(state.fit.beta)
        return {
            "llf": llf,
            "llnull": -state.null_deviance / 2,
            "prsquared": 1 - state.deviance / state.null_deviance,
            "aic": 2 * parameters - 2 * llf,
            "bic": float(np.log(self.problem.nobs)) * parameters - 2 * llf,
        }


class LevelsPerformance(Performance):
    """Measures how well a model predicts the probability of each level of its response."""

    problem: LevelsProblem

    def residuals(self, x: Array, estimates: Estimates) -> dict[Level, Array]:
        """Return, for each level of the response, each row's indicator less its probability.

        `estimates` is a fitted ordinal or multinomial model, and `x` its design matrix on this
        object's data.
        """
        family = self.problem.family
        observed = self.problem.rows.y[:, None] == np.arange(len(family.levels))
        probabilities = family.prediction.probabilities(estimates, x)
        return dict(zip(family.levels, (observed - probabilities).T))

    def predicted(self, x: Array, offset: Array, estimates: Estimates) -> Predicted:
        family = self.problem.family
        constants = len(family.levels) - 1
        columns = x[:, int(self.problem.intercept) :]
        slopes = estimates.beta[constants:].reshape(-1, family.slopes_per_column)
        return Predicted(
            mean=family.prediction.probabilities(estimates, x),
            eta=np.zeros(len(x)),
            drift=np.zeros(len(x)),
            by_slopes=np.column_stack([linear_predictor(columns, each) for each in slopes.T]),
            constants=estimates.beta[:constants],
            separated=estimates.limit is not None,
        )

    def accuracy(self, predicted: Predicted) -> Accuracy:
        """Return measures of how well predicted probabilities of levels fit this object's rows.

        "rsquared" is the share of the deviance explained, and "slope" the calibration slope.
        "brier" is half the sum of the levels' Brier scores, which for two levels is the usual one.
        """
        observed = self.problem.rows.y[:, None] == np.arange(predicted.mean.shape[1])
        slope, intercepts = self.calibration(predicted)
        measures = {
            "rsquared": self.deviance_explained(predicted),
            "brier": self.mean_loss(((observed - predicted.mean) ** 2).sum(axis=1) / 2),
            "slope": slope,
        }
        return Accuracy(measures, intercepts)

    def deviance(self, predicted: Predicted) -> float:
        of_model, _ = self._row_deviances(predicted)
        return float(self.problem.rows.weights_or_ones @ of_model)

    def _row_deviances(self, predicted: Predicted) -> tuple[Array, Array]:
        levels = self.problem.rows.y.astype(int)
        cases = self.problem.cases_by_level
        with np.errstate(divide="ignore"):
            of_model = -2 * np.log(predicted.mean[np.arange(len(levels)), levels])
        return of_model, -2 * np.log(cases[levels] / cases.sum())

    @property
    def variance_is_known(self) -> bool:
        return True

    def _row_scores(self, regression: Recalibration) -> Array:
        fit, regressors, _ = regression
        likelihood = cast(ByCase, fit.likelihood)
        scores = likelihood.case_scores(fit.beta @ regressors, regressors)
        return scores * self.problem.rows.weights_or_ones
