"""What a search asks of a kind of model on one set of data."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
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
        """Check that the data suit this kind of model, and return the problem ready to search.

        A problem is a kind of model with its response and candidate terms. The one returned may
        have its response recoded. By default the only check is that the rows are in memory, and not
        on Dask; an FDRModelsError is raised otherwise.
        """
        return self.on(self.rows)

    def prepared_for_judging(self) -> Problem:
        """Check that new rows suit a fitted model of this kind, and return them ready to judge it.

        Their response is coded already, as it was in fitting. By default they are prepared as the
        rows of a search are.
        """
        return self.prepared()

    def for_model(self, terms: Sequence[int], tolerance: float) -> Problem:
        """Return the problem (data and kind of model) on which to estimate the selected model.

        It is this problem, unless missing values are imputed afresh to suit that model. `terms` are
        the numbers of the selected terms. A column counts as aliased if the model's other columns
        leave less than the share `tolerance` of its variance.
        """
        return self

    # The candidates, and how much the data can say about them.

    @property
    def m(self) -> int:
        """The number of candidate terms for selection, apart from those forced into every model."""
        return len(self.layout.terms) - self.layout.n_keep

    @cached_property
    def pool(self) -> Pool:
        """The terms that a search may select, and which of them may enter only after which others.

        An interaction, for example, may have to wait for its main effects.
        """
        layout = self.layout
        is_candidate = np.arange(len(layout.terms)) >= layout.n_keep
        return Pool(is_candidate, layout.requires, layout.lines)

    @property
    def statistic(self) -> str:
        """The statistic by which terms are tested, "F" or "chi2"; with multiple imputation, "F"."""
        return "F" if self.origin.imputation else self.family.statistic

    @property
    def independent_cases(self) -> float:
        """The sample size n that a criterion such as BIC uses."""
        return self.nobs

    @property
    def informative_cases(self) -> float:
        """The sample size that limits how many coefficients the data can support.

        By default it is the number of cases. A Cox model counts its events instead, and a binary
        model the cases with the rarer outcome.
        """
        return self.nobs

    @property
    @abstractmethod
    def has_full_model(self) -> bool:
        """Whether the data suffice to estimate the model that has every candidate term."""

    def full_variance(self, least_df: int = FULL_DF) -> Variance | None:
        """Return the error variance, with its df, from the model that has every candidate term.

        It is None unless this is least squares, and that model leaves some residual variation on at
        least `least_df` degrees of freedom.
        """
        return None

    # What a search works on.

    @property
    @abstractmethod
    def source(self) -> Source:
        """The object that gives a stepwise search the candidate terms' columns and the response.

        The columns are scaled to length 1, after centring if the model has a constant term.
        """

    @property
    @abstractmethod
    def weighting(self) -> Weighting:
        """The row weights for a stepwise search's columns, and whether the columns are centred."""

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood:
        """The likelihood of the rows, as a function of the linear predictor."""

    @abstractmethod
    def empty_state(
        self, tolerance: float, variance: Variance, protect: bool, removal: str
    ) -> State:
        """Return the model with no terms, as an object that a stepwise search adds terms to.

        It lacks even the terms that are forced into every model. A column cannot enter if the model
        leaves less than the share `tolerance` of its variance, nor, with `protect`, if it would
        leave a column already in with less. `variance` is the error variance of a linear model's F
        tests. `removal` is the test for leaving any other model: "lr", "wald" or "conditional".
        """

    def state(
        self,
        tolerance: float = TOLERANCE,
        variance: Variance = OWN_VARIANCE,
        protect: bool = False,
        removal: str = "lr",
        terms: Sequence[int] = (),
    ) -> State:
        """Return a fitted model, as an object that a stepwise search adds and removes terms in.

        It holds the terms that the user forces into every model, and then `terms`.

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
            The numbers of the candidate terms to put in, untested.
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

    def shared_state(
        self, terms: Sequence[int], tolerance: float = TOLERANCE, variance: Variance = OWN_VARIANCE
    ) -> State:
        """Return the fitted model of `terms` as `state` does, for a caller that will not change it.

        The latest one is kept, since the estimates, their covariance and every check of a summary
        all want the selected model. It is not kept for imputed data sets, where it would take too
        much memory, and threads do not share it, since it caches what it computes.
        """
        key = (threading.get_ident(), tuple(terms), tolerance, variance.value, variance.df)
        state = self._latest_state.get(key)
        if state is None:
            self._latest_state.clear()
            state = self.state(tolerance, variance, terms=terms)
            if not self.origin.imputation:
                self._latest_state[key] = state
        return state

    @cached_property
    def _latest_state(self) -> dict[Hashable, State]:
        """The one model that `shared_state` keeps, under the arguments that gave it."""
        return {}

    def null_state(self, tolerance: float = TOLERANCE) -> State:
        """Return the model with no terms, as an object that a stepwise search adds terms to.

        A column cannot enter if the model leaves less than the share `tolerance` of its variance.
        Each F test estimates its own error variance, and other models remove by likelihood ratio.
        """
        return self.empty_state(tolerance, OWN_VARIANCE, False, "lr")

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the model with no terms: in least squares, the total sum of squares."""
        return self.null_state().deviance

    @abstractmethod
    def state_among(self, source: Source, starts: Array, tolerance: float) -> State:
        """Return the model with no terms, for a stepwise search among other candidate columns.

        The rows and the response are this problem's. `source` holds the other columns, and `starts`
        the position of each term's first column, followed by the number of columns. A column cannot
        enter if the model leaves less than the share `tolerance` of its variance.
        """

    @abstractmethod
    def robust_tester(self, state: State) -> RobustTester:
        """Return an object that tests terms for entry or removal with a sandwich variance.

        `state` is a stepwise search's current model. Each test is made against that model as it
        stands when the test is asked for.
        """

    @property
    def corrects_for_leverage(self) -> bool:
        """Whether the robust test enlarges residuals for leverage, even in a simple random sample.

        By default it does if the kind of model has a hat matrix.
        """
        return self.family.capabilities.has_hat_matrix

    def rehearse(self, search: Callable[[Problem], object]) -> None:
        """Run a stepwise search on approximate data first, if that speeds up the real search.

        `search` runs the selection on the problem (data and kind of model) that it is given. Only a
        GLM on Dask does so, to foresee which models it must fit. By default nothing happens.
        """

    def solve(self, terms: Sequence[int], tolerance: float) -> Solution:
        """Fit the model of the candidate terms numbered `terms`, plus any that are forced in.

        A column is left out if the earlier ones leave less than the share `tolerance` of its
        variance. The result has the estimates, the numbers of the columns used, and whether the fit
        converged.
        """
        return self.estimator.solution(self.shared_state(terms, tolerance))

    # Each other concern is an object of its own, with a file in `concerns/`. A kind of model
    # must supply the first two. It may lack the last three, and what needs them is refused.

    @property
    @abstractmethod
    def estimator(self) -> Estimator:
        """The object that gives the coefficients and fit statistics of a search's current model."""

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics:
        """The object that gives a fitted model's residual plots, checks and warnings."""

    @property
    def performance(self) -> Performance:
        """The object that gives a model's residuals and predictive accuracy on this data set."""
        return Performance(self)

    @property
    def simulator(self) -> Simulator:
        """The object that draws new responses from a fitted model.

        By default this raises an FDRModelsError, for the kinds of model that cannot simulate.
        """
        raise FDRModelsError(
            f"{self.family.title} cannot simulate responses, as calibrate() must. Use stability() "
            "instead."
        )

    @property
    def imputation_guide(self) -> ImputationGuide:
        """The object that gives the response's density while missing predictors are imputed.

        By default this raises an FDRModelsError, for the kinds of model that cannot impute.
        """
        raise FDRModelsError(
            f"{self.family.title} cannot impute. Drop the incomplete rows, or pass imputations of "
            "your own."
        )

    def statsmodels_fit(
        self, x: Array | pd.DataFrame, estimates: Estimates, options: Mapping[str, object]
    ) -> ResultsWrapper:
        """Return a statsmodels results object for a model that this package has already fitted.

        `x` (rows, coefficients) is the model's matrix, and `estimates` its fit, whose coefficients
        the results take. `options` are statsmodels' own for the covariance, such as ``cov_type``.
        By default it raises an FDRModelsError, for the kinds of model that statsmodels cannot hold.
        """
        raise FDRModelsError(
            f"{self.family.title} has no statsmodels results behind it. Use this result's own "
            "attributes, or pass its formula to statsmodels."
        )
