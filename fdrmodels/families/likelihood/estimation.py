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

_CHEAP_QR = 100_000  # the cells of a matrix, past which Cholesky's method saves time


class LikelihoodEstimator(Estimator):
    """Gives maximum likelihood estimates in the data's units, from the fit that a search holds.

    A kind of model must add `own_statistics`, and may add `ancillary` parameters.
    """

    problem: LikelihoodProblem

    @abstractmethod
    def own_statistics(self, state: ScoreState) -> dict[str, float]:
        """Return the fit statistics particular to this kind of model, by statsmodels' names.

        They describe `state`, a stepwise search's current maximum likelihood fit.
        """

    def ancillary(self, state: ScoreState) -> dict[str, tuple[float, float]]:
        """Return the parameters that are not coefficients, as (estimate, standard error) by name.

        A negative binomial's alpha is one. They belong to `state`, a stepwise search's current fit.
        By default there are none.
        """
        return {}

    @property
    def tests_by_t(self) -> bool:
        """Whether the coefficients have t tests, and not z tests."""
        return False

    def design_columns(self, state: State) -> list[int]:
        """Return the numbers of the design columns in `state`, a stepwise search's model."""
        return state.span.columns

    def constant_shares(self, columns: list[int]) -> Array:
        """Return how the intercepts or thresholds enter when the centring of columns is undone.

        A stepwise search fits centred columns, and `columns` numbers those in its model. Element
        (i, j) of the result is the multiple of column j's mean times its slope that is subtracted
        from intercept or threshold i. By default every element is 1.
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
        """Return the standard deviations of the numbered design `columns`, and those at length 1.

        The second array has a row for each column, centred if the model has a constant term. It is
        in the coordinates of a QR factorisation, so it is small, and keeps the correlations that
        the columns would have in a linear model, as VIFs need.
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
        """Return the matrix that converts a search's coefficients to the data's own units.

        `state` is the stepwise search's current model, fitted to centred and scaled columns.
        """
        columns, source = state.span.columns, state.span.source
        constants = self.problem.constants
        to_units = np.diag(np.append(np.ones(constants), 1 / source.norms[columns]))
        shifts = source.means[columns] / source.norms[columns]
        to_units[:constants, constants:] = -shifts * self.constant_shares(columns)
        return to_units

    def _common_statistics(self, state: ScoreState) -> dict[str, float]:
        """Return the fit statistics that every maximum likelihood model has, by name.

        They are the sample size, df, dispersion, deviances and pseudo-R² of `state`, a stepwise
        search's current fit. Unless the dispersion is estimated, the likelihood ratio test of all
        the slopes is added.
        """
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

    `state` is a stepwise search's current fit, and `to_units` takes the coefficients of its scaled
    columns to the data's units. In those units, the result has a basis of the directions with no
    finite estimate, the direction in which the coefficients diverge, and each one's sign: 0 if
    finite, ±1 if infinite, NaN if undetermined.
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

    `columns` numbers them in the data `design`. Each row counts by its frequency and sampling
    weights. `shift`, a value for each column, is first subtracted, which keeps the digits of a
    variable that lies far from zero.
    """
    block = np.vstack([np.ones(len(design)), design.block(columns=columns) - shift])
    block *= np.sqrt(design.sampling.weights)
    r = None
    if block.size > _CHEAP_QR:
        r = moments.cholesky(moments.cross_products([block]))
    if r is None:
        r = moments.triangle([block])
    return np.pad(r, ((0, len(block) - len(r)), (0, 0)))
