"""What the imputer must know of the response, so that its values agree with the analysis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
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
        """Return a function that gives the log density of rows' responses under proposed values.

        Parameters
        ----------
        constants : array
            The model's intercepts or thresholds.
        eta : array (rows, equations)
            Each row's present columns times the model's slopes.
        rng : Generator
            Draws any other parameter, such as an error variance or a baseline hazard.
        """

    def outcome_columns(self) -> Array:
        """Return the columns that stand for the response when a first value for a gap is predicted.

        Their shape is (columns, rows). By default the response itself is the only one.
        """
        return self.problem.rows.y[None]

    @property
    def case_weights(self) -> Array:
        """The part of each row's weight that counts cases, and says nothing of their variance."""
        rows = self.problem.rows
        return rows.roles.get("sampling_weights", np.ones(len(rows)))
