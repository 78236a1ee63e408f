"""The selection problem of a generalised linear model, on rows in memory or on Dask."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.partitions import PartitionedDesign
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.glm import partitioned, rehearsal
from fdrmodels.families.glm.diagnostics import GLMDiagnostics
from fdrmodels.families.glm.estimation import GLMEstimator, GLMPerformance
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.glm.imputation import GLMImputationGuide
from fdrmodels.families.glm.response import ResponseTally, as_events, checked_tally
from fdrmodels.families.glm.simulation import GLMSimulator
from fdrmodels.families.input_checks import constant_response
from fdrmodels.families.likelihood.problem import LikelihoodProblem
from fdrmodels.families.likelihood.robust import WorkingResiduals
from fdrmodels.families.problem import Problem
from fdrmodels.search.likelihoods.base import Likelihood
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.exponential_family import GLMLikelihood, Logistic
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.sources import Source
from fdrmodels.search.states import SandwichSums

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.base.wrapper import ResultsWrapper

_STREAMED_COLUMNS = 1_000  # the most columns that a GLM on Dask may have


def glm_likelihood(family: GLMFamily, design: Design) -> Likelihood:
    """Return the likelihood of the data `design` under the distribution and link in `family`.

    It is an object that gives the deviance and its derivatives at any linear predictor. A logistic
    model of 0s and 1s gets a faster one than statsmodels' general formulas give.
    """
    y = design.y
    if family.log_odds and ((y == 0) | (y == 1)).all():
        return Logistic(y, design.weights_or_ones, design.offset)
    return GLMLikelihood(y, design.weights_or_ones, design.offset, family.statsmodels)


class GLMProblem(LikelihoodProblem):
    """The problem of selecting the terms of a generalised linear model."""

    family: GLMFamily

    def prepared(self) -> Problem:
        """Check that the response suits the GLM's distribution, and return a copy ready to search.

        In the copy, a binary response with two other codes than 0 and 1 is recoded, the higher as
        the event. A response that does not suit raises an FDRModelsError.
        """
        design = self.design
        if self.family.binary:
            design = design.changed(partial(as_events, design.map(ResponseTally.of, operator.add)))
        if isinstance(design, Design):
            problem = self.on(design)
        else:
            problem = _PartitionedGLM(design, self.family)
        # One pass over the rows both checks the response and tallies it.
        problem.unchecked_tally = design.map(partial(checked_tally, self.family), operator.add)
        return problem

    def prepared_for_judging(self) -> Problem:
        """Check that the response suits the GLM, and never recode it by the values that it has."""
        self.unchecked_tally = checked_tally(self.family, self.rows)
        return self

    @cached_property
    def unchecked_tally(self) -> ResponseTally:
        """The range of the response y, and the weighted sums of y, 1 - y and the offset.

        No check is made that the response varies.
        """
        return self.design.map(ResponseTally.of, operator.add)

    @property
    def tally(self) -> ResponseTally:
        """The range of the response y, and the weighted sums of y, 1 - y and the offset.

        A constant response raises an FDRModelsError.
        """
        self._refuse_constant_response()
        return self.unchecked_tally

    def _refuse_constant_response(self) -> None:
        """Raise an error if the response has only one value on these rows."""
        if len(self.unchecked_tally.values) == 1:
            raise constant_response(self.design)

    @cached_property
    def likelihood(self) -> Likelihood:
        self._refuse_constant_response()
        return glm_likelihood(self.family, self.rows)

    @property
    def dispersed(self) -> bool:
        return self.family.dispersed

    @property
    def informative_cases(self) -> float:
        if self.family.binary:
            return min(self.tally.events, self.tally.non_events)
        return self.nobs

    @property
    def estimator(self) -> GLMEstimator:
        return GLMEstimator(self, self.family, self.tally)

    @property
    def diagnostics(self) -> GLMDiagnostics:
        return GLMDiagnostics(self, self.family, self.tally)

    @property
    def performance(self) -> GLMPerformance:
        return GLMPerformance(self, self.family)

    @property
    def simulator(self) -> GLMSimulator:
        return GLMSimulator(self, self.family)

    @property
    def imputation_guide(self) -> GLMImputationGuide:
        return GLMImputationGuide(self, self.family)

    def statsmodels_fit(
        self, x: Array | pd.DataFrame, estimates: Estimates, options: Mapping[str, object]
    ) -> ResultsWrapper:
        from fdrmodels.families.for_statsmodels.fits import glm

        design, family = self.rows, self.family
        # A discrete response's weights are trials, or cases. Any other's are precisions.
        cases = design.weights_or_ones if family.discrete else design.sampling.weights
        return glm(design, x, estimates, options, family.as_fitted(estimates), family.quasi, cases)


class _PartitionedGLM(GLMProblem):
    """A GLM's selection problem on a Dask frame, where each Newton step is a pass over the rows."""

    design: PartitionedDesign
    is_stand_in = False  # whether its likelihood is the approximation of a rehearsal

    @cached_property
    def context(self) -> LikelihoodContext:
        columns = len(self.layout.parts)
        if columns > _STREAMED_COLUMNS:
            raise FDRModelsError(
                f"A GLM on Dask data takes at most {_STREAMED_COLUMNS:,} columns, and the formula "
                f"has {columns:,}. Offer fewer, or fit rows held in memory."
            )
        mean_response, mean_offset = self.tally.means
        intercept_guess = float(self.family.link(np.array([mean_response]))[0] - mean_offset)
        unit = min(float(np.abs(self.tally.values).max()), 1.0)
        likelihood = partial(glm_likelihood, self.family)
        return partitioned.context(self.design, likelihood, intercept_guess, unit)

    @cached_property
    def source(self) -> Source:
        return self.context.source

    def rehearse(self, search: Callable[[Problem], object]) -> None:
        """Speed up a GLM's stepwise search on Dask, by fitting in advance the models it will need.

        `search` runs the selection on the object like this one that it is given. It is run on
        quadratic approximations to the likelihood, which read no data. The models that it reaches
        are then fitted together in a few passes over the data, and cached for the real search.
        """
        if self.is_stand_in:
            return

        def search_with(context: LikelihoodContext) -> None:
            stand_in = replace(self)  # which then takes all that is cached
            vars(stand_in).update(vars(self), context=context, is_stand_in=True)
            search(stand_in)

        rehearsal.rehearse(self.context, search_with)

    def over_rows(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums]
    ) -> SandwichSums:
        return cast(partitioned.PartitionedLikelihood, fit.likelihood).over_rows(x, fit, ask)
