"""How a response with several levels is shown to the imputer."""

from __future__ import annotations

from fdrmodels._types import Array
from fdrmodels.families.concerns.imputation import ImputationGuide
from fdrmodels.families.levels.problem import LevelsProblem


class LevelsImputationGuide(ImputationGuide):
    """What ordinal and multinomial models tell the imputer alike. Each adds its own density."""

    problem: LevelsProblem

    def outcome_columns(self) -> Array:
        """Return an indicator of each level of the response but the first, (levels - 1, rows).

        They stand for the response in a regression that imputes a missing predictor.
        """
        return 1.0 * (self.problem.rows.y == self.problem.present[1:, None])

    @property
    def case_weights(self) -> Array:
        return self.problem.rows.weights_or_ones
