"""What a search asks of a kind of model on one set of data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.concerns.diagnostics import Diagnostics
from fdrmodels.families.concerns.estimation import Estimator
from fdrmodels.families.concerns.imputation import ImputationGuide
from fdrmodels.families.concerns.performance import Performance
from fdrmodels.families.concerns.simulation import Simulator
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.model_data import ModelData
from fdrmodels.search.least_squares import Variance
from fdrmodels.search.likelihoods.base import Likelihood
from fdrmodels.search.robust.robust_state import RobustTester
from fdrmodels.search.sources import Source, Weighting
from fdrmodels.search.states import State
from fdrmodels.search.walks import Pool

if TYPE_CHECKING:  # the command line's help imports this file, and need not wait for these
    import pandas as pd
    from statsmodels.base.wrapper import ResultsWrapper

TOLERANCE = 1e-10  # a column adds nothing if under this share of its variance is its own
OWN_VARIANCE = Variance()  # each test estimates the error variance from its larger model
FULL_COLUMNS = 5_000  # the most columns that a full model may have
FULL_DF = 10  # the residual df that a full model must leave for its variance to be the default


@dataclass
class Problem(ModelData, ABC):
    """A selection problem: one kind of model, a response, and candidate terms, ready to search.

    Its main job is to give a search its `state`: a model that terms can enter and leave. Costly
    pieces are computed once, when they are first needed. The rows are reached through the
    members of `ModelData`, and every other concern through the objects at the end of this class.
    """

    def prepared(self) -> Problem:
        """Check that the design suits this kind of model, and return the problem to search.

        That may have its response recoded. By default the rows need only be in memory.
        """
        return self.on(self.rows)

    def for_model(self, terms: Sequence[int], tolerance: float) -> Problem:
        """Return the problem on which to estimate the model of these selected terms.

        It is this problem, unless missing values are imputed afresh to suit the selected model.
        """
        return self

    # The candidates, and how much the data can say about them.

    @property
    def m(self) -> int:
        """The number of candidate terms, which does not count those that are always kept."""
        return len(self.layout.terms) - self.layout.n_keep

    @cached_property
    def pool(self) -> Pool:
        """The candidate terms, with the rules on which terms must wait for which others."""
        layout = self.layout
        is_candidate = np.arange(len(layout.terms)) >= layout.n_keep
        return Pool(is_candidate, layout.requires, layout.lines)

    @property
    def statistic(self) -> str:
        """The statistic by which terms are tested, "F" or "chi2". Over imputations it is "F"."""
        return "F" if self.origin.imputation else self.family.statistic

    @property
    def independent_cases(self) -> float:
        """The sample size n that a criterion such as BIC uses."""
        return self.nobs

    @property
    def informative_cases(self) -> float:
        """The count that limits a model's size: the events, the rarer outcome, or all cases."""
        return self.nobs

    @property
    @abstractmethod
    def has_full_model(self) -> bool:
        """Whether the data suffice to estimate the model with every candidate in it."""

    def full_variance(self, least_df: int = FULL_DF) -> Variance | None:
        """Return the error variance as the model with every candidate estimates it.

        It is None unless this is least squares, and that model leaves some residual variation
        on at least `least_df` degrees of freedom.
        """
        return None

    # What a search works on.

    @property
    @abstractmethod
    def source(self) -> Source:
        """The candidates' columns, centred and scaled for a search."""

    @property
    @abstractmethod
    def weighting(self) -> Weighting:
        """The weights by which a search scales its columns, and whether it centres them."""

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood:
        """The likelihood of the rows, as a function of the linear predictor."""

    @abstractmethod
    def empty_state(
        self, tolerance: float, variance: Variance, protect: bool, removal: str
    ) -> State:
        """Return the search state of the model with no terms, not even the kept ones.

        The arguments are those of `state`.
        """

    def state(
        self,
        tolerance: float = TOLERANCE,
        variance: Variance = OWN_VARIANCE,
        protect: bool = False,
        removal: str = "lr",
        terms: Sequence[int] = (),
    ) -> State:
        """Return a model from which a search can go on, holding the kept terms and `terms`.

        Parameters
        ----------
        tolerance : float
            A column cannot enter if the model leaves less than this share of its variance.
        variance : Variance
            The error variance of a linear model's F tests. By default each test has its own.
        protect : bool
            Whether a column must also leave that tolerance to those already in, as in SPSS.
        removal : str
            The test by which a term leaves a likelihood model: "lr" for the likelihood ratio,
            "wald", or "conditional".
        terms : sequence of int
            The numbers of the candidates to put in, untested, after the kept terms.
        """
        state = self.empty_state(min(tolerance, TOLERANCE), variance, protect, removal)
        state.include(list(range(self.layout.n_keep)))
        # What a search has let in stays in, though another order might fail its tolerance. The
        # tolerance applies here only where a term of several columns may have entered in part.
        if len(self.layout.parts) != len(self.layout.terms):
            state.span.tolerance = tolerance
        state.include(list(terms))
        state.span.tolerance = tolerance
        return state

    def null_state(self, tolerance: float = TOLERANCE) -> State:
        """Return the search state of the model with no terms, with the default tests."""
        return self.empty_state(tolerance, OWN_VARIANCE, False, "lr")

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the model with no terms: in least squares, the total sum of squares."""
        return self.null_state().deviance

    @abstractmethod
    def state_among(self, source: Source, starts: Array, tolerance: float) -> State:
        """Return the empty model of a search among other columns, on this problem's rows.

        `source` holds those columns, and `starts` the position of each term's first column.
        """

    @abstractmethod
    def robust_tester(self, state: State) -> RobustTester:
        """Return the object that makes sandwich tests of terms against the model in `state`."""

    def rehearse(self, search: Callable[[Problem], object]) -> None:
        """Run a search on a cheap approximation first, if that makes the real search faster.

        Only a GLM on Dask does so. By default nothing happens.
        """

    def solve(self, terms: Sequence[int], tolerance: float) -> Solution:
        """Estimate the model that holds the kept terms and the candidates with these numbers."""
        return self.estimator.solution(self.state(tolerance, terms=terms))

    # Each other concern is an object of its own, with a file in `concerns/`. A kind of model
    # must supply the first two. It may lack the last three, and what needs them is refused.

    @property
    @abstractmethod
    def estimator(self) -> Estimator:
        """The object that turns a search's model into coefficients and fit statistics."""

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics:
        """The object that gives a fitted model's residual plots, checks and warnings."""

    @property
    def performance(self) -> Performance:
        """The object that gives residuals and measures of predictive accuracy on these rows."""
        return Performance(self)

    @property
    def simulator(self) -> Simulator:
        """The object that draws new responses from a fitted model; an error if there is none."""
        raise FDRModelsError(
            f"{self.family.title} cannot simulate responses, as calibrate() must. Use stability() "
            "instead."
        )

    @property
    def imputation_guide(self) -> ImputationGuide:
        """The object that tells the imputer about the response; an error if there is none."""
        raise FDRModelsError(
            f"{self.family.title} cannot impute. Drop the incomplete rows, or pass imputations of "
            "your own."
        )

    def statsmodels_fit(
        self, x: Array | pd.DataFrame, estimates: Estimates, options: Mapping[str, object]
    ) -> ResultsWrapper:
        """Return statsmodels' results for the model with columns `x`, set at our estimates.

        `options` are statsmodels' own for the covariance, such as ``cov_type``. It is an error
        for a kind of model that statsmodels cannot hold.
        """
        raise FDRModelsError(
            f"{self.family.title} has no statsmodels results behind it. Use this result's own "
            "attributes, or pass its formula to statsmodels."
        )
