"""What the imputer must know of the response, so that its values agree with the analysis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from fdrmodels._types import Array
from fdrmodels.families.model_data import ModelData

# Takes the positions of some rows, and for each of them several proposed values of its columns
# times the slopes (rows, proposals, equations). Returns the log density of each row's response
# under each proposal (rows, proposals). It may leave out a constant for each row.
LogDensity = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class ImputationGuide(ABC):
    """Tells the imputer of missing predictors how the response of `problem` depends on them.

    The imputer proposes values for a row's gaps, and favours those under which the row's
    observed response is likely.
    """

    problem: ModelData

    @abstractmethod
    def log_density(self, constants: Array, eta: Array, rng: Generator) -> LogDensity:
        """Return the response's log density, to weigh proposed values for missing predictors.

        The function returned takes the positions of some rows, and their linear predictors under
        each proposed value, without intercepts (rows, proposals, equations). It gives the log
        density of each row's observed response, up to a constant for the row, (rows, proposals).
        Only a multinomial model has more than one equation.

        Parameters
        ----------
        constants : array
            The model's intercepts or thresholds.
        eta : array (rows, equations)
            Each row's predictors, as imputed so far, times the model's slopes.
        rng : Generator
            Draws any other parameter, such as an error variance or a baseline hazard.
        """

    def outcome_columns(self) -> Array:
        """Return the columns that represent the response in a regression that imputes a predictor.

        That regression gives first values for the predictor's missing entries. The shape is
        (columns, rows). By default the response itself is the only column.
        """
        return self.problem.rows.y[None]

    @property
    def case_weights(self) -> Array:
        """Each row's weight in the models that impute missing predictors, (rows,).

        It is the sampling weight, or 1 without any. Precision weights are left out, since they
        describe the response's variance and do not count cases.
        """
        return self.problem.rows.sampling.case_weights
