"""Estimates, warnings and measures of a model that is fitted to several imputed data sets."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import NoReturn, cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.concerns.diagnostics import Diagnostics
from fdrmodels.families.concerns.estimation import Estimator
from fdrmodels.families.concerns.performance import Performance
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.pooled.estimates import pool
from fdrmodels.families.pooled.state import PooledState
from fdrmodels.families.problem import Problem
from fdrmodels.search.states import State

_NOT_POOLED = ("aic",)  # measures that have no pooled form


class PooledEstimator(Estimator):
    """Estimates a model on each imputed data set, and combines the estimates by Rubin's rules."""

    problem: Problem

    @property
    def _of_members(self) -> list[Estimator]:
        """For each imputed data set, the object that estimates a model on that data set alone."""
        return [member.estimator for member in self.problem.members]

    def solution(self, state: State) -> Solution:
        pairs = zip(self._of_members, cast(PooledState, state).members)
        parts = [estimator.solution(member_state) for estimator, member_state in pairs]
        estimates = self.pooled([part.estimates for part in parts])
        converged = all(part.converged for part in parts)
        return Solution(estimates, parts[0].columns, converged, parts)

    def finished(self, solution: Solution) -> Solution:
        pairs = zip(self._of_members, solution.parts)
        parts = [estimator.finished(part) for estimator, part in pairs]
        if all(map(operator.is_, parts, solution.parts)):
            return solution
        estimates = self.pooled([part.estimates for part in parts])
        return Solution(estimates, solution.columns, True, parts)

    def pooled(self, by_imputation: Sequence[Estimates]) -> Estimates:
        is_slope = np.arange(len(by_imputation[0].beta)) >= self.problem.constants
        return pool(by_imputation, self.problem.members[0].estimator.complete_cases, is_slope)

    def standardised(self, columns: list[int]) -> tuple[Array, Array]:
        """Return what standardised slopes and VIFs need, averaged over the imputed data sets.

        `columns` numbers some columns of the design matrix. The first result has the mean factor by
        which each one's slope is multiplied to standardise it. The second is a matrix R, with a row
        for each column, for which RR' is the mean of their correlation matrices.
        """
        factors, blocks = zip(*(estimator.standardised(columns) for estimator in self._of_members))
        compressed = [np.transpose(np.linalg.qr(block.T, mode="r")) for block in blocks]
        return np.mean(factors, axis=0), np.hstack(compressed) / np.sqrt(len(compressed))

    def basis(self, state: State) -> NoReturn:
        raise TypeError("only the model of a single data set has a basis")


class PooledDiagnostics(Diagnostics):
    """The warnings of a model pooled over imputations. Residuals belong to each data set."""

    problem: Problem

    def panels(self, x: Array, estimates: Estimates) -> NoReturn:
        raise TypeError("only the model of a single data set has residual plots")

    def warnings(self, solution: Solution) -> list[str]:
        """Return warnings that the assumptions of a pooled model's classical tests are in doubt.

        `solution` is the pooled fit, of which only the first imputed data set's is examined.
        """
        return self.problem.members[0].diagnostics.warnings(solution.parts[0])


class PooledPerformance(Performance):
    """The measures of fit of a model that is pooled over imputations."""

    problem: Problem

    def measures(self, solution: Solution) -> dict[str, float]:
        """Return each measure of fit, by name, averaged over the imputed data sets.

        `solution` is the pooled fit, which holds each data set's own. The AIC is left out, as it
        has no pooled form.
        """
        pairs = zip(self.problem.members, solution.parts)
        by_imputation = [member.performance.measures(part) for member, part in pairs]
        return {
            name: float(np.mean([measures[name] for measures in by_imputation]))
            for name in by_imputation[0]
            if name not in _NOT_POOLED
        }
