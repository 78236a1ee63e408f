"""From the model that a search holds to coefficients in the data's own units."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.hypotheses import ProfileLikelihood
from fdrmodels.families.model_data import ModelData
from fdrmodels.search.states import State


@dataclass(frozen=True)
class Estimator(ABC):
    """Turns the model that a search holds into coefficients, their covariance and fit statistics.

    A search works on centred and scaled columns, and keeps only what its tests need. The
    estimator gives the figures that a user sees, for the rows of `problem`.
    """

    problem: ModelData

    @abstractmethod
    def solution(self, state: State) -> Solution:
        """Return the estimates, with their ordinary covariance, of the model that `state` holds."""

    @abstractmethod
    def basis(self, state: State) -> Array:
        """Return a square root B of the unscaled covariance BB' of the model that `state` holds.

        B has a row for each coefficient, and a column for each of the orthonormal directions
        that the search's columns span.
        """

    @abstractmethod
    def standardised(self, columns: list[int]) -> tuple[Array, Array]:
        """Return what standardised coefficients and VIFs need, for some of the design's columns.

        Returns
        -------
        factors : array (columns,)
            What each column's slope is multiplied by to standardise it.
        unit_columns : array (columns, k)
            The columns scaled to length 1, in any coordinates that keep their correlations.
        """

    def finished(self, solution: Solution) -> Solution:
        """Return the selected model's final estimates, given its maximum likelihood ones.

        They are the same, except where another estimator is asked for, such as Firth's.
        """
        return solution

    def profile_likelihood(self, solution: Solution) -> ProfileLikelihood | None:
        """Return the likelihood whose profile tests a `finished` solution; None for Wald tests."""
        return None

    def pooled(self, by_imputation: Sequence[Estimates]) -> Estimates:
        """Combine one model's estimates from each imputation. A single data set has only one."""
        return by_imputation[0]

    @property
    def complete_cases(self) -> float:
        """The number of cases from which Rubin's rules count the complete-data df."""
        return self.problem.nobs

    def tested_together(self, solution: Solution) -> list[tuple[int, ...]]:
        """List the sets of coefficients that are tested jointly, as positions among them all.

        There is a set for each term that has several coefficients, and one for all the slopes.
        """
        problem = self.problem
        columns = np.repeat(solution.columns, problem.equations).astype(int)
        owners = problem.layout.term_of(columns)
        slopes = problem.constants + np.arange(len(columns))
        sets = [slopes[owners == term] for term in np.unique(owners)] + [slopes]
        joint = [tuple(positions.tolist()) for positions in sets if len(positions) > 1]
        return list(dict.fromkeys(joint))
