"""The selection problem of an ordinal model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import either
from fdrmodels._types import Array
from fdrmodels.design.origin import Origin
from fdrmodels.families.levels.estimation import LevelsEstimator, LevelsPerformance
from fdrmodels.families.levels.problem import LevelsProblem
from fdrmodels.families.levels.response import coded_levels
from fdrmodels.families.levels.search import Lifted
from fdrmodels.families.levels.simulation import LevelsSimulator
from fdrmodels.families.ordinal.diagnostics import OrdinalDiagnostics
from fdrmodels.families.ordinal.family import OrdinalFamily
from fdrmodels.families.ordinal.imputation import OrdinalImputationGuide
from fdrmodels.families.ordinal.likelihood import LINKS, CumulativeLink
from fdrmodels.families.problem import Problem
from fdrmodels.search.sources import Source


class OrdinalProblem(LevelsProblem):
    """The problem of selecting the terms of an ordinal model, whose constants are thresholds."""

    family: OrdinalFamily

    def prepared(self) -> Problem:
        """Return a copy of this ordinal model's data with the response coded 0, 1, and so on.

        The copy is ready for a stepwise search, and has no intercept, as the thresholds take its
        place. Raises an FDRModelsError if the response's levels have no order.
        """
        _require_order(self.origin)
        design, family = coded_levels(self.rows, self.family)
        layout = replace(design.layout, intercept=None)
        return OrdinalProblem(replace(design, layout=layout), family)

    @cached_property
    def likelihood(self) -> CumulativeLink:
        levels = np.searchsorted(self.present, self.rows.y)
        return CumulativeLink.of(levels, self.rows.weights_or_ones, LINKS[self.family.link_name])

    def lifted(self, x: Array) -> Array:
        """Return the matrix that takes an ordinal model's coefficients to x'β and the thresholds.

        `x` (rows, slopes) is the design matrix, and the coefficients are the thresholds and then
        the slopes β. The product has each row's x'β, followed by the thresholds.
        """
        thresholds = self.constants
        of_rows = [np.zeros((len(x), thresholds)), x]
        of_thresholds = [np.eye(thresholds, thresholds + x.shape[1])]
        return np.block([of_rows, of_thresholds])

    def lifted_source(self, source: Source) -> Lifted:
        return Lifted.of(source, tail=self.constants)

    @property
    def estimator(self) -> LevelsEstimator:
        return _OrdinalEstimator(self)

    @property
    def diagnostics(self) -> OrdinalDiagnostics:
        return OrdinalDiagnostics(self, self.family)

    @property
    def performance(self) -> LevelsPerformance:
        return LevelsPerformance(self)

    @property
    def simulator(self) -> LevelsSimulator:
        return LevelsSimulator(self)

    @property
    def imputation_guide(self) -> OrdinalImputationGuide:
        return OrdinalImputationGuide(self)


class _OrdinalEstimator(LevelsEstimator):
    """Gives an ordinal model's estimates, in which x'β is subtracted from each threshold."""

    def constant_shares(self, columns: list[int]) -> Array:
        return -np.ones((self.problem.constants, len(columns)))


def _require_order(origin: Origin) -> None:
    """Raise an error if an ordinal model's categorical response has no order to its levels.

    It is an error too if the formula makes any level but the first a reference. `origin` records
    what the data and the formula said of the response.
    """
    if not origin.outcomes:
        return
    name = origin.response.label
    multinomial = either("fdr_mnlogit", "--family multinomial")
    if origin.reference not in (None, origin.outcomes[0]):
        raise FDRModelsError(
            f"An ordinal model has no reference level, so take Treatment() out of {name}. To "
            f"compare the other levels with {origin.reference}, use {multinomial}."
        )
    if not origin.ordered:
        remedy = either("Make it pd.Categorical(..., levels, ordered=True), or write", "Write")
        raise FDRModelsError(
            f"The levels of {name} have no order: {listing(origin.outcomes)}. {remedy} "
            f"C({name}, levels=[lowest, ..., highest]) in the formula. If there is no order, "
            f"use {multinomial}."
        )
