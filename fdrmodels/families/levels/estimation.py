"""The fit statistics and residuals of a model of a response with several levels."""

from __future__ import annotations

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._types import Array
from fdrmodels.families.concerns.performance import Performance
from fdrmodels.families.concerns.prediction import Level
from fdrmodels.families.estimates import Estimates, Solution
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

    def accuracy(self, x: Array, estimates: Estimates) -> dict[str, float]:
        """Return measures of how well an ordinal or multinomial fit predicts this object's data.

        `estimates` is the fit, and `x` its design matrix on those data. "rsquared" is the share of
        the deviance explained, and "slope" the calibration slope. "brier" is half the sum of the
        levels' Brier scores, which for two levels is the usual one.
        """
        residuals = self.residuals(x, estimates).values()
        return {
            "rsquared": self.deviance_explained(x, estimates),
            "brier": sum(map(self.mean_square, residuals)) / 2,
            "slope": self.calibration_slope(x, estimates),
        }
