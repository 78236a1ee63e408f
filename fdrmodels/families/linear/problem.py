"""The selection problem of a linear model. The design's shape decides how its columns are held."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families import column_sources
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.input_checks import constant_response, require_numbers
from fdrmodels.families.linear.diagnostics import LinearDiagnostics
from fdrmodels.families.linear.estimation import LinearEstimator
from fdrmodels.families.linear.imputation import LinearImputationGuide
from fdrmodels.families.linear.robust import LinearRobustTester, RobustMemory
from fdrmodels.families.linear.simulation import LinearSimulator
from fdrmodels.families.problem import FULL_COLUMNS, FULL_DF, OWN_VARIANCE, TOLERANCE, Problem
from fdrmodels.search import moments, sources
from fdrmodels.search.least_squares import LeastSquares, Variance
from fdrmodels.search.likelihoods.exponential_family import Gaussian
from fdrmodels.search.states import State

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.base.wrapper import ResultsWrapper

_DENSE_CELLS = 100_000_000  # the most cells of a design matrix that is held whole

Engine = Literal["pairwise", "tall", "pairs", "wide", "streamed"]


class LinearProblem(Problem):
    """The problem of selecting a linear model's terms, whose states are least-squares fits."""

    def prepared(self) -> Problem:
        """Check that a linear model's response is numeric, and return this object unchanged."""
        require_numbers(self.design, "a linear model")
        return self

    @cached_property
    def engine(self) -> Engine:
        """The name of the way in which a least-squares search holds the candidate columns.

        It is chosen from the numbers of rows and columns, and from where the data are.

        - "tall": with more rows than columns, they are compressed to the R of a QR factorisation.
        - "wide": the design matrix is held whole.
        - "pairs": only the variables are held, and their products are formed as needed.
        - "streamed": the columns are too many to hold, and are built again for each pass.
        - "pairwise": they come from correlations, each over the rows that have both variables.
        """
        rows, columns = len(self.design), len(self.layout.parts)
        in_memory = isinstance(self.design, Design)
        if self.origin.missing == "pairwise" or not in_memory:
            if columns > FULL_COLUMNS:
                raise FDRModelsError(
                    f"Dask data and {kw('missing', 'pairwise')} take at most {FULL_COLUMNS:,} "
                    f"columns, and the formula has {columns:,}. Offer fewer, or fit complete rows "
                    "held in memory."
                )
            return "pairwise" if in_memory else "tall"
        if columns <= FULL_COLUMNS:
            return "tall" if rows > columns + 2 else "wide"
        if column_sources.suits_pairs(self.layout):
            return "pairs"
        return "wide" if rows * columns <= _DENSE_CELLS else "streamed"

    @cached_property
    def source(self) -> sources.Source:
        """The object that gives a least-squares search the candidate columns and the response.

        The columns are weighted, centred if there is an intercept, and scaled to length 1. A
        constant response raises an FDRModelsError.
        """
        source = self._source_of_engine()
        if source.tss <= source.floor:
            raise constant_response(self.design)
        return source

    def _source_of_engine(self) -> sources.Source:
        """Build the object that gives a least-squares search its centred and scaled columns.

        To suit the data's size, it holds the whole design matrix, a triangle with the same inner
        products, or only the variables, or it builds the columns afresh for each pass. Under
        pairwise deletion it holds artificial columns with the pairwise correlations.
        """
        if self.engine == "pairwise":
            return self._pairwise[0]
        if self.engine == "tall":
            return column_sources.compressed(self.design, weighted=True)
        design = self.rows
        if self.engine == "wide":
            return sources.dense(design.block(), design.y, self.weighting)
        if self.engine == "streamed":
            build_columns = partial(design.block, slice(None))
            count = len(self.layout.parts)
            return sources.Streamed.of(build_columns, count, design.y, self.weighting)
        return column_sources.as_pairs(design, self.weighting)

    @cached_property
    def _pairwise(self) -> tuple[sources.Dense, float]:
        """Artificial data for a least-squares search under pairwise deletion, and its sample size.

        The columns and response have the correlations that each pair has on the rows where both are
        observed. The sample size, for the tests, is the fewest cases that any pair has. A formula
        with no intercept raises an FDRModelsError.
        """
        if not self.intercept:
            raise FDRModelsError(
                f"{kw('missing', 'pairwise')} needs an intercept. Keep it, or drop rows."
            )
        block = np.vstack([self.rows.block(), self.rows.y])
        return moments.pairwise(block, self.rows.cases, self.rows.weights)

    @cached_property
    def nobs(self) -> float:
        """The number of cases; under pairwise deletion, the fewest that any pair of columns has."""
        if self.engine == "pairwise":
            return self._pairwise[1]
        return float(self.totals.cases)

    @property
    def has_full_model(self) -> bool:
        return self.full_variance() is not None

    def full_variance(self, least_df: int = FULL_DF) -> Variance | None:
        full = self._usual_full_model if least_df == FULL_DF else self._full_model(least_df)
        if full is None:
            return None
        rss, rank = full
        if rss <= self.source.floor:
            return None
        df = self.nobs - self.intercept - rank
        return Variance(rss / df, df)

    @cached_property
    def _usual_full_model(self) -> tuple[float, int] | None:
        """The residual sum of squares and the rank of the model with every candidate term.

        It is None if that model is too large to fit, or leaves under 10 residual df.
        """
        return self._full_model(FULL_DF)

    def _full_model(self, least_df: int) -> tuple[float, int] | None:
        """Return the residual sum of squares and the rank of the model with every candidate.

        The result is None if that model is too large to fit, or leaves under `least_df` df.
        """
        if len(self.layout.parts) > FULL_COLUMNS or not isinstance(self.source, sources.Dense):
            return None
        return moments.full_model(self.source, TOLERANCE, self.nobs - self.intercept - least_df)

    @property
    def weighting(self) -> sources.Weighting:
        return sources.Weighting(self.rows.weights, self.intercept)

    @property
    def likelihood(self) -> Gaussian:
        return Gaussian(self.rows.y, self.rows.weights_or_ones, np.zeros(len(self.rows)))

    def empty_state(
        self, tolerance: float, variance: Variance, protect: bool, removal: str
    ) -> LeastSquares:
        starts = self.layout.starts
        return LeastSquares(
            self.source, starts, self.nobs, self.intercept, tolerance, variance, protect
        )

    def state_among(self, source: sources.Source, starts: Array, tolerance: float) -> State:
        return LeastSquares(source, starts, self.nobs, self.intercept, tolerance, OWN_VARIANCE)

    def robust_tester(self, state: State) -> LinearRobustTester:
        memory = RobustMemory() if self.origin.imputation else self._robust_memory
        return LinearRobustTester(self, cast(LeastSquares, state), memory)

    @cached_property
    def _robust_memory(self) -> RobustMemory:
        """What a robust search leaves for the selected model's covariance, checks and q-values.

        Imputed data sets do without it, as each would hold a basis.
        """
        return RobustMemory()

    @property
    def estimator(self) -> LinearEstimator:
        return LinearEstimator(self)

    @property
    def diagnostics(self) -> LinearDiagnostics:
        return LinearDiagnostics(self)

    @property
    def simulator(self) -> LinearSimulator:
        return LinearSimulator(self)

    @property
    def imputation_guide(self) -> LinearImputationGuide:
        return LinearImputationGuide(self)

    def statsmodels_fit(
        self, x: Array | pd.DataFrame, estimates: Estimates, options: Mapping[str, object]
    ) -> ResultsWrapper:
        from fdrmodels.families.for_statsmodels.fits import linear

        return linear(self.rows, x, estimates, options)
