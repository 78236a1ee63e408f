"""What the models that are searched by score tests share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families import column_sources
from fdrmodels.families.base import Problem
from fdrmodels.families.estimates import Estimates, Limit, Solution
from fdrmodels.families.likelihood_robust import LikelihoodRobustTester, WorkingResiduals
from fdrmodels.search import moments, sources
from fdrmodels.search.least_squares import Variance
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.states import SandwichSums, State

_CASES_PER_COLUMN = 5
_FULL_COLUMNS = 200


class LikelihoodProblem(Problem):
    """A problem whose every model is fitted by Newton's method."""

    @property
    def weighting(self) -> sources.Weighting:
        return sources.Weighting(None, self.family.has_constant(self.intercept))

    @cached_property
    def source(self) -> sources.Source:
        if column_sources.suits_pairs(self.layout):  # never in a Cox model: it needs an intercept
            return column_sources.as_pairs(self.rows, self.weighting)
        return sources.dense(self.block(self.family.title), self.rows.y, self.weighting)

    @cached_property
    def context(self) -> LikelihoodContext:
        return self._context_of(self.source)

    def _context_of(self, source: sources.Source) -> LikelihoodContext:
        ones = np.ones((int(self.intercept), len(self.design)))
        return LikelihoodContext(source, self.likelihood, ones)

    def over_rows(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums]
    ) -> SandwichSums:
        """What `ask` computes from the residuals of a fit of the columns x, over all rows."""
        return ask(WorkingResiduals(self.rows, x, fit))

    @property
    def dispersed(self) -> bool:
        """Whether tests are scaled by an estimate of the dispersion."""
        return False

    @property
    def tests_by_t(self) -> bool:
        """Whether the coefficients have t tests, and not z tests."""
        return False

    @abstractmethod
    def own_statistics(self, state: ScoreState) -> dict[str, float]:
        """The fit statistics particular to this kind of model, to add to `Estimates.stats`."""

    def ancillary(self, state: ScoreState) -> dict[str, tuple[float, float]]:
        """The parameters other than coefficients, each with its standard error."""
        return {}

    @property
    def has_full_model(self) -> bool:
        most = min(self.informative_cases / _CASES_PER_COLUMN, _FULL_COLUMNS)
        return len(self.layout.parts) <= most

    def empty_state(
        self, tolerance: float, variance: Variance, protect: bool, removal: str
    ) -> ScoreState:
        starts, cases = self.layout.starts * self.equations, self.independent_cases
        return self.state_class(self.context, starts, cases, tolerance, self.dispersed, removal)

    def state_among(self, source: sources.Source, starts: Array, tolerance: float) -> State:
        context, starts = self._context_of(source), starts * self.equations
        return self.state_class(context, starts, self.nobs, tolerance, self.dispersed)

    @property
    def state_class(self) -> type[ScoreState]:
        return ScoreState

    def design_columns(self, state: State) -> list[int]:
        """The design's columns that a state holds."""
        return state.span.columns

    def constant_shares(self, columns: list[int]) -> Array:
        """What adding 1 to each of a state's columns would add to each constant, per unit slope."""
        return np.ones((self.constants, len(columns)))

    def robust_tester(self, state: State) -> LikelihoodRobustTester:
        return LikelihoodRobustTester(self, cast(ScoreState, state), self.over_rows)

    def standardised(self, columns: list[int]) -> tuple[Array, Array]:
        """Each column's standard deviation over the cases, and the columns as in a linear model."""
        shift = self.design.sample.block(slice(1), columns)
        r = self.design.map(partial(_triangle, columns, shift), moments.merge_triangles)
        deviations = np.linalg.norm(r[1:, 1:], axis=0) / np.sqrt(max(r[0, 0] ** 2 - 1, 1e-300))
        x = r[1:, 1:].T if self.weighting.intercept else r[:, 1:].T + shift * r[:, 0]
        return deviations, x / np.linalg.norm(x, axis=1, keepdims=True)

    def _to_units(self, state: State) -> Array:
        """From the coefficients of the search's scaled columns to those of the data's."""
        columns, first, source = state.span.columns, self.constants, state.span.source
        to_units = np.diag(np.append(np.ones(first), 1 / source.norms[columns]))
        shifts = source.means[columns] / source.norms[columns]
        to_units[:first, first:] = -shifts * self.constant_shares(columns)
        return to_units

    def basis(self, state: State) -> Array:
        return self._to_units(state) @ cast(ScoreState, state).fit.root

    def solution(self, state: State) -> Solution:
        state, to_units, limit = cast(ScoreState, state), self._to_units(state), None
        columns, root = state.span.columns, self.basis(state) * np.sqrt(state.dispersion)
        if found := state.fit.separation:
            finite = ~found.touches(to_units)[:, None]
            null, direction = (
                np.where(finite, 0, to_units @ each)
                for each in (found.null, found.direction[:, None])
            )
            limit = Limit(null, direction[:, 0], found.signs(to_units))
        stats = {
            "nobs": self.nobs,
            "df_model": float(len(columns)),
            "df_resid": self.nobs - len(state.fit.beta),
            "scale": state.dispersion,
            "deviance": state.deviance,
            "null_deviance": state.null_deviance,
            "rsquared": 1 - state.deviance / state.null_deviance,
        }
        if not self.dispersed:
            ratio = max(state.null_deviance - state.deviance, 0.0)
            log_p = log_sf(ratio / len(columns), len(columns), np.inf) if columns else np.nan
            stats |= {"llr": ratio, "llr_pvalue": float(np.exp(log_p))}
        stats |= self.own_statistics(state)
        df = state.df_resid if self.tests_by_t else np.inf
        beta, ancillary = to_units @ state.fit.beta, self.ancillary(state)
        estimates = Estimates(beta, root, df, stats, limit=limit, ancillary=ancillary)
        return Solution(estimates, self.design_columns(state), state.fit.converged)


def _triangle(columns: list[int], shift: Array, design: Design) -> Array:
    """R of the QR factorisation of a column of ones and these columns, a row for each case."""
    block = np.vstack([np.ones(len(design)), design.block(columns=columns) - shift])
    r = np.linalg.qr((block * np.sqrt(design.counts)).T, mode="r")
    return np.pad(r, ((0, len(block) - len(r)), (0, 0)))
