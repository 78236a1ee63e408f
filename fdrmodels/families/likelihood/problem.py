"""What the models that are searched by score tests share: every kind but the linear model."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families import column_sources
from fdrmodels.families.likelihood.robust import LikelihoodRobustTester, WorkingResiduals
from fdrmodels.families.problem import Problem
from fdrmodels.search import sources
from fdrmodels.search.least_squares import Variance
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.states import SandwichSums, State

# The model with every candidate is trusted with this many informative cases for each column, and
# at most this many columns.
_CASES_PER_COLUMN = 5
_FULL_COLUMNS = 200


class LikelihoodProblem(Problem):
    """A selection problem whose models are fitted by Newton's method and grown by score tests.

    A kind of model must add its `likelihood`, its `estimator` and its `diagnostics`.
    """

    @property
    def dispersed(self) -> bool:
        """Whether the tests are divided by an estimate of the dispersion, as in a gamma model."""
        return False

    @property
    def has_full_model(self) -> bool:
        most_columns = min(self.informative_cases / _CASES_PER_COLUMN, _FULL_COLUMNS)
        return len(self.layout.parts) <= most_columns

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
        """What all stepwise searches on these data share, bundled in one object.

        It has the candidate columns, the likelihood, and a cache of the models already fitted.
        """
        return self._context_of(self.source)

    def _context_of(self, source: sources.Source) -> LikelihoodContext:
        """Bundle what a stepwise search needs to fit models by maximum likelihood.

        That is `source`, which gives the candidate terms' centred and scaled columns, with this
        data set's likelihood and any intercept column.
        """
        intercept_column = np.ones((int(self.intercept), len(self.design)))
        return LikelihoodContext(source, self.likelihood, intercept_column)

    @property
    def state_class(self) -> type[ScoreState]:
        """The class that holds a stepwise search's current fit, and score-tests candidate terms."""
        return ScoreState

    def empty_state(
        self, tolerance: float, variance: Variance, protect: bool, removal: str
    ) -> ScoreState:
        starts = self.layout.starts * self.equations
        cases = self.independent_cases
        return self.state_class(self.context, starts, cases, tolerance, self.dispersed, removal)

    def state_among(self, source: sources.Source, starts: Array, tolerance: float) -> State:
        context = self._context_of(source)
        starts = starts * self.equations
        return self.state_class(context, starts, self.nobs, tolerance, self.dispersed)

    def robust_tester(self, state: State) -> LikelihoodRobustTester:
        return LikelihoodRobustTester(self, cast(ScoreState, state), self.over_rows)

    def over_rows(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums]
    ) -> SandwichSums:
        """Return the sums for a sandwich variance over all the data, in memory or on Dask.

        `fit` is a maximum likelihood fit. `x` (columns, rows) has its columns, and then any that a
        score test would add. `ask` computes the sums from the fit's working residuals and
        leverages. On Dask it is called for each partition, and its results are added.
        """
        return ask(WorkingResiduals(self.rows, x, fit))
