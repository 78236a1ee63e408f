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
        """Return the estimates of `state`, a stepwise search's current model, in the data's units.

        The result has the coefficients with their ordinary (not robust) covariance and the fit
        statistics, the numbers of the design's columns in the model, and whether the fit converged.
        """

    @abstractmethod
    def basis(self, state: State) -> Array:
        """Return a matrix B for which BB' times the dispersion is the coefficients' covariance.

        The coefficients are those of `state`, a stepwise search's current model, in the data's
        units. B has a row for each of them, and a column for each vector of the search's
        orthonormal basis of the model's columns.
        """

    @abstractmethod
    def standardised(self, columns: list[int]) -> tuple[Array, Array]:
        """Return what standardised coefficients and VIFs need, for the design `columns` numbered.

        Returns
        -------
        factors : array (columns,)
            What each column's slope is multiplied by to standardise it.
        unit_columns : array (columns, k)
            The columns scaled to length 1, in any k coordinates that keep their correlations.
        """

    def finished(self, solution: Solution) -> Solution:
        """Return the fit to report for the selected model, given `solution`, its ML fit.

        It is `solution` itself, except where the user asks for another estimator, such as Firth's.
        """
        return solution

    def with_profiles(self, solution: Solution) -> Solution:
        """Return the final fit, `solution`, with any profile likelihoods that its tests need.

        Only Firth's estimates have them. Work that needs only the coefficients, such as a resample,
        does without this call.
        """
        return solution

    def profile_likelihood(self, solution: Solution) -> ProfileLikelihood | None:
        """Return an object that makes likelihood ratio tests on the final fit, `solution`.

        It refits the model under any linear hypothesis, and gives profile likelihood intervals, as
        Firth's estimates need. By default it is None, which means that Wald's tests are used.
        """
        return None

    def pooled(self, by_imputation: Sequence[Estimates]) -> Estimates:
        """Combine `by_imputation`, one model's estimates in each imputed data set, into one.

        By default nothing was imputed, so the list has one entry, which is returned.
        """
        return by_imputation[0]

    @property
    def complete_cases(self) -> float:
        """The sample size from which Rubin's rules count the df had no value been missing."""
        return self.problem.nobs

    def tested_together(self, solution: Solution) -> list[tuple[int, ...]]:
        """List the sets of coefficients of the fitted model `solution` that get a joint test.

        There is a set for each term that has several coefficients, and one for all the slopes if
        they are several. A set is a tuple of positions in the whole vector of coefficients.
        """
        problem = self.problem
        columns = np.repeat(solution.columns, problem.equations).astype(int)
        owners = problem.layout.term_of(columns)
        slopes = problem.constants + np.arange(len(columns))
        sets = [slopes[owners == term] for term in np.unique(owners)] + [slopes]
        joint = [tuple(positions.tolist()) for positions in sets if len(positions) > 1]
        return list(dict.fromkeys(joint))
