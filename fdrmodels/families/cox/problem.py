"""The selection problem of a Cox model, which is searched with its rows in order of time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.design import Design, is_whole
from fdrmodels.design.layout import Layout
from fdrmodels.families.cox.diagnostics import CoxDiagnostics
from fdrmodels.families.cox.episodes import episodes, with_near_ties_joined
from fdrmodels.families.cox.estimation import CoxEstimator, CoxPerformance
from fdrmodels.families.cox.family import CoxFamily
from fdrmodels.families.cox.imputation import CoxImputationGuide
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.cox.robust import CoxScoreResiduals
from fdrmodels.families.cox.simulation import CoxSimulator
from fdrmodels.families.cox.status import with_events
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.input_checks import check_values, require_numbers
from fdrmodels.families.likelihood.problem import LikelihoodProblem
from fdrmodels.families.likelihood.robust import WorkingResiduals
from fdrmodels.families.problem import Problem
from fdrmodels.search import sources
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.states import SandwichSums

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.base.wrapper import ResultsWrapper


class CoxProblem(LikelihoodProblem):
    """The problem of selecting the terms of a Cox proportional hazards model.

    A subject's follow-up may be split over several rows with the same covariates. The search
    joins such rows again, so that splitting changes neither the selection nor n.
    """

    family: CoxFamily

    def prepared(self) -> Problem:
        """Check a Cox model's times and status, and return a copy of this object ready to search.

        In the copy, rows are repeated by their frequency weights, times that differ only by
        rounding are tied, the status is 0 or 1, and there is no intercept. Times or a status that
        cannot be used raise an FDRModelsError.
        """
        design = self.rows.one_row_a_case(self.family.title)
        require_numbers(design, "a Cox model")
        time = design.origin.response.label
        check_values(design, time, design.y, design.y >= 0, "0 or more")
        design = with_near_ties_joined(design)
        entry = design.roles.get("entry")
        if entry is not None:
            check_values(design, "entry", entry, entry < design.y, f"before {time}")
        design = with_events(design)
        layout = _layout_without_intercept(design)
        if "weights" in design.origin.roles and self.scheme.has_likelihood:
            design = _with_weights_judged(design)
        return self.on(replace(design, layout=layout))

    # The cases.

    @cached_property
    def _joined(self) -> CoxProblem | None:
        """A copy of this object in which follow-up that was split over rows is joined again.

        Consecutive intervals of one subject with the same covariates become one row. It is None if
        there are none to join.
        """
        joined = episodes(self.rows)
        return None if joined is self.rows else CoxProblem(joined, self.family)

    def by_case(self, purpose: str) -> CoxProblem:
        """Return this Cox model's data with a row for each case, as an object like this one.

        Consecutive intervals of one subject with the same covariates are joined into one row.
        `purpose`, which elsewhere names the work in an error message, is not used.
        """
        return self._joined or self

    @property
    def independent_cases(self) -> float:
        return (self._joined or self).nobs

    @property
    def informative_cases(self) -> float:
        """The number of events, which is what limits the size of a Cox model."""
        return float(cast(Cox, self.context.likelihood).status.sum())

    @property
    def shown_rows(self) -> Array | slice:
        if "freq_weights" not in self.origin.roles or self.rows.positions is None:
            return slice(None)
        return np.flatnonzero(np.diff(self.rows.positions, prepend=-1))

    @property
    def _strata(self) -> Array:
        """Each row's stratum, as a number from 0."""
        return pd.factorize(self.rows.roles.get("strata", np.zeros(len(self.design))))[0]

    @cached_property
    def _time_order(self) -> Array:
        """The positions of the rows, sorted by stratum and then from the latest time down."""
        return np.lexsort((-self.rows.y, self._strata))

    @cached_property
    def _in_time_order(self) -> Design:
        """The data (times, predictors, weights), sorted by stratum and then latest time first."""
        return self.rows.reordered(self._time_order)

    # What a search works on.

    def block(self, purpose: str) -> Array:
        """Return a Cox model's design matrix, transposed, less its first row in each stratum.

        The subtraction, made only if there are strata, leaves the fit unchanged, and makes a column
        that is constant within strata exactly 0. The shape is (columns, rows). If that cannot be
        held in memory, the error names `purpose`, the work that it was wanted for.
        """
        block = super().block(purpose)
        if "strata" in self.rows.roles:
            _, first_of_stratum = np.unique(self._strata, return_index=True)
            block -= block[:, first_of_stratum[self._strata]]
        return block

    @cached_property
    def source(self) -> sources.Dense:
        """The candidate terms' centred and scaled columns, for a Cox model's stepwise search.

        The rows are sorted by stratum and then latest first, so that a risk set's rows are
        adjacent.
        """
        if self._joined:
            return self._joined.source
        block = self.block(self.family.title)
        for column in block:
            column[:] = column.take(self._time_order)
        return sources.dense(block, self.rows.y[self._time_order], self.weighting)

    @cached_property
    def context(self) -> LikelihoodContext:
        if self._joined:
            return self._joined.context
        cox = self._likelihood_of(self._time_order)
        no_intercept = np.ones((0, len(self.design)))
        return LikelihoodContext(self.source, cox, no_intercept)

    @cached_property
    def likelihood(self) -> Cox:
        return self._likelihood_of(slice(None))

    def _likelihood_of(self, order: Array | slice) -> Cox:
        """Return Cox's partial likelihood of the data, with the rows arranged by the index `order`.

        It is an error if there is no event, or no event has another case to be compared with.
        """
        design = self.rows
        status = design.roles.get("status", np.ones(len(design)))
        if not status.any():
            raise FDRModelsError(
                f"No row has an event. Check that status is 1 for an event.{design.origin.loss}"
            )
        entry = design.roles["entry"][order] if "entry" in design.roles else None
        weights = design.roles["weights"][order] if "weights" in design.roles else None
        offset = design.offset[order]
        efron = self.family.ties == "efron"
        cox = Cox(
            design.y[order], status[order], self._strata[order], offset, efron, entry, weights
        )
        if cox.at(-offset).deviance <= 1e-12 * cox.weights.mean():
            raise FDRModelsError(
                "No event has another case still at risk in its stratum, so there is nothing to "
                "compare. Check the times, the status and the strata."
            )
        return cox

    def over_rows(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums]
    ) -> SandwichSums:
        if self._joined:
            return self._joined.over_rows(x, fit, ask)
        return ask(CoxScoreResiduals(self._in_time_order, x, fit))

    # The other concerns.

    @property
    def estimator(self) -> CoxEstimator:
        return CoxEstimator(self)

    @property
    def diagnostics(self) -> CoxDiagnostics:
        return CoxDiagnostics(self)

    @property
    def performance(self) -> CoxPerformance:
        return CoxPerformance(self)

    @property
    def simulator(self) -> CoxSimulator:
        return CoxSimulator(self)

    @property
    def imputation_guide(self) -> CoxImputationGuide:
        return CoxImputationGuide(self)

    def statsmodels_fit(
        self, x: Array | pd.DataFrame, estimates: Estimates, options: Mapping[str, object]
    ) -> ResultsWrapper:
        from fdrmodels.families.for_statsmodels.fits import cox

        return cox(self.rows, x, estimates, self.likelihood)


def _layout_without_intercept(design: Design) -> Layout:
    """Return the description of the terms in the survival data `design`, without the intercept.

    If some subjects' follow-up is split over several rows, the means at which variables are centred
    in interactions are computed with those rows joined, so that splitting changes nothing.
    """
    layout = replace(design.layout, intercept=None)
    joined = episodes(design)
    if len(joined) == len(design):
        return layout
    return layout.with_centers(joined.recentred().layout.centers)


def _with_weights_judged(design: Design) -> Design:
    """Return the survival data `design`, noting what its ``weights=`` are taken to mean.

    As in R's coxph, they act as sampling weights if any is fractional. The copy has a warning if
    they may not be what the user meant.
    """
    origin = design.origin
    weights = design.roles["weights"]
    scheme = replace(origin.scheme, like_weighted=not is_whole(weights))
    warnings = (*origin.warnings, *_weight_warnings(weights))
    return replace(design, origin=replace(origin, scheme=scheme, warnings=warnings))


def _weight_warnings(weights: Array) -> list[str]:
    """Return a warning if a Cox model's `weights` look like frequencies, or average under 0.5.

    They look like frequencies if all are whole and some are above 1. Otherwise the list is empty.
    """
    if is_whole(weights) and weights.max() > 1:
        return [
            "The weights are whole numbers, so as in R the classical tests count them as cases. "
            f"To confirm, pass them as {kw('freq_weights')}. If they are survey weights, pass "
            f"them as {kw('sampling_weights')}."
        ]
    if weights.mean() < 0.5:
        return [
            f"The weights average {weights.mean():.2g}, so the likelihood counts too few cases "
            "and the tests lose power. Divide them by their mean, or pass them as "
            f"{kw('sampling_weights')}."
        ]
    return []
