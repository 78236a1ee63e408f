"""Coefficients and fit statistics of the models that are fitted by maximum likelihood."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import cast

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.concerns.estimation import Estimator
from fdrmodels.families.estimates import Estimates, Limit, Solution
from fdrmodels.families.likelihood.problem import LikelihoodProblem
from fdrmodels.search import moments
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.states import State


class LikelihoodEstimator(Estimator):
    """Gives maximum likelihood estimates in the data's units, from the fit that a search holds.

    A kind of model must add `own_statistics`, and may add `ancillary` parameters.
    """

    problem: LikelihoodProblem

    @abstractmethod
    def own_statistics(self, state: ScoreState) -> dict[str, float]:
        """Return the fit statistics particular to this kind of model, by statsmodels' names."""

    def ancillary(self, state: ScoreState) -> dict[str, tuple[float, float]]:
        """Return the model's parameters other than coefficients, as (estimate, error) by name."""
        return {}

    @property
    def tests_by_t(self) -> bool:
        """Whether the coefficients have t tests, and not z tests."""
        return False

    def design_columns(self, state: State) -> list[int]:
        """Return the numbers of the design's columns that are in the model that `state` holds."""
        return state.span.columns

    def constant_shares(self, columns: list[int]) -> Array:
        """Return how the intercepts or thresholds absorb a shift of the search's columns.

        Element (i, j) of the result, whose shape is (constants, columns), is what adding 1 to
        column j adds to constant i for each unit of that column's slope.
        """
        return np.ones((self.problem.constants, len(columns)))

    def solution(self, state: State) -> Solution:
        state = cast(ScoreState, state)
        to_units = self._to_units(state)
        estimates = Estimates(
            beta=to_units @ state.fit.beta,
            root=self.basis(state) * np.sqrt(state.dispersion),
            df=state.df_resid if self.tests_by_t else np.inf,
            stats=self._common_statistics(state) | self.own_statistics(state),
            limit=_limit(state, to_units),
            ancillary=self.ancillary(state),
        )
        return Solution(estimates, self.design_columns(state), state.fit.converged)

    def basis(self, state: State) -> Array:
        return self._to_units(state) @ cast(ScoreState, state).fit.root

    def standardised(self, columns: list[int]) -> tuple[Array, Array]:
        """Return these design columns' standard deviations, and the columns scaled to length 1.

        The scaled columns are in the coordinates of a QR factorisation, so they are short and
        keep the correlations that they would have in a linear model.
        """
        design = self.problem.design
        first_row = design.sample.block(slice(1), columns)
        r = design.map(partial(_triangle, columns, first_row), moments.merge_triangles)
        cases = r[0, 0] ** 2
        deviations = np.linalg.norm(r[1:, 1:], axis=0) / np.sqrt(max(cases - 1, 1e-300))
        if self.problem.weighting.intercept:  # noqa: SIM108
            x = r[1:, 1:].T
        else:
            x = r[:, 1:].T + first_row * r[:, 0]
        return deviations, x / np.linalg.norm(x, axis=1, keepdims=True)

    def _to_units(self, state: State) -> Array:
        """Return the matrix that takes the search's scaled coefficients to the data's units."""
        columns, source = state.span.columns, state.span.source
        constants = self.problem.constants
        to_units = np.diag(np.append(np.ones(constants), 1 / source.norms[columns]))
        shifts = source.means[columns] / source.norms[columns]
        to_units[:constants, constants:] = -shifts * self.constant_shares(columns)
        return to_units

    def _common_statistics(self, state: ScoreState) -> dict[str, float]:
        """Return the df, deviances and overall test that every likelihood model has, by name."""
        nobs, slopes = self.problem.nobs, len(state.span.columns)
        stats = {
            "nobs": nobs,
            "df_model": float(slopes),
            "df_resid": nobs - len(state.fit.beta),
            "scale": state.dispersion,
            "deviance": state.deviance,
            "null_deviance": state.null_deviance,
            "rsquared": 1 - state.deviance / state.null_deviance,
        }
        if not self.problem.dispersed:
            ratio = max(state.null_deviance - state.deviance, 0.0)
            log_p = log_sf(ratio / slopes, slopes, np.inf) if slopes else np.nan
            stats |= {"llr": ratio, "llr_pvalue": float(np.exp(log_p))}
        return stats


def _limit(state: ScoreState, to_units: Array) -> Limit | None:
    """Describe which coefficients of a separated model are infinite; None if it is not separated.

    `to_units` takes the coefficients of the search's scaled columns to those of the data's.
    """
    separation = state.fit.separation
    if not separation:
        return None
    finite = ~separation.touches(to_units)[:, None]
    null = np.where(finite, 0, to_units @ separation.null)
    direction = np.where(finite, 0, to_units @ separation.direction[:, None])
    return Limit(null, direction[:, 0], separation.signs(to_units))


def _triangle(columns: list[int], shift: Array, design: Design) -> Array:
    """Return the square R of the QR factorisation of a column of ones and some design columns.

    Each row counts as often as its frequency weight says. `shift` is first taken from the columns,
    which keeps the digits of a variable that lies far from zero.
    """
    block = np.vstack([np.ones(len(design)), design.block(columns=columns) - shift])
    r = np.linalg.qr((block * np.sqrt(design.counts)).T, mode="r")
    return np.pad(r, ((0, len(block) - len(r)), (0, 0)))
