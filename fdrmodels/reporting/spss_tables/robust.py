"""Estimates and tests SPSS's numbered models for a fit whose covariance is not the ordinary one.

With clusters, the robust test, sampling weights or a `cov_type`, the likelihood ratios, score tests
and sums of squares of SPSS's tables give no valid test. Each numbered model is then estimated as
the result itself was, and every test in the tables is a Wald test on that model's covariance.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.hypotheses import JointTest
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.post_estimation.coefficients import overall
from fdrmodels.fitting.record import FitRecord
from fdrmodels.reporting.spss_tables.history import History
from fdrmodels.search.states import State

TITLE = "Standard Errors and Tests"
WALD = ["Wald", "df", "df2", "Sig."]  # the headings of a Wald test's cells
MOST_REFITS = 100  # the terms outside one model that are tested, since each takes a fit
_NO_TEST = JointTest(np.nan, np.nan, np.nan, "")
_LEFT_OUT = {
    "REGRESSION": "the significance of correlations",
    "LOGISTIC REGRESSION": "score tests, Model if Term Removed, and the Hosmer and Lemeshow test",
    "COXREG": "score tests, and Model if Term Removed",
    "NOMREG": "Goodness-of-Fit, and Likelihood Ratio Tests, whose place Wald Tests takes",
}


def is_ordinary(fit: Fit) -> bool:
    """Say whether a fit's standard errors and their df are the classical ones that SPSS prints."""
    return fit.estimates.label == "nonrobust" and fit.estimates.df == fit.solution.estimates.df


class RobustModels:
    """Estimates and tests any model of a regression's terms, with a robust covariance.

    The terms are those of `history`, and the kind of covariance is the one that `fit` has. Each
    method takes a model as the search state that holds its terms.
    """

    def __init__(self, history: History, fit: Fit) -> None:
        self.problem = history.problem
        self._fit = fit
        self._records: dict[tuple[int, ...], FitRecord] = {}

    @classmethod
    def of(cls, history: History, fit: Fit) -> RobustModels | None:
        """Return an object that refits and tests models with the robust covariance type of `fit`.

        `history` holds the regression's data and the model at each step, and `fit` is the final
        model. Returns None if its standard errors are the classical ones, and not robust or
        clustered.
        """
        if is_ordinary(fit):
            return None
        return cls(history, fit)

    def record(self, model: State) -> FitRecord:
        """Return a refit of `model`, from one step of a selection, with the robust covariance.

        Its terms are treated as fixed in advance, with no search. The result is cached, so each
        model is refitted only once.
        """
        terms = tuple(model.span.terms)
        if terms not in self._records:
            self._records[terms] = self._fit_terms(terms)
        return self._records[terms]

    def with_term(self, model: State, term: int) -> FitRecord:
        """Return a refit of `model` with the robust covariance, adding the term numbered `term`."""
        return self._fit_terms([*model.span.terms, term])

    def change(self, before: State, after: State) -> JointTest:
        """Return the robust Wald test between the nested regression models `before` and `after`.

        Either may be the larger. The test's statistic and df are NaN if the models are not nested,
        or if those terms' df are not the whole difference in their numbers of parameters.
        """
        smaller, larger = sorted([before, after], key=lambda model: model.parameters)
        if not set(smaller.span.terms) < set(larger.span.terms):
            return _NO_TEST
        extra = set(larger.span.terms) - set(smaller.span.terms)
        test = self.record(larger).fit.test_of_terms(extra)
        # A term that leaves may hand some of its df to another, which it had been hiding.
        if test.df != larger.parameters - smaller.parameters:
            return _NO_TEST
        return test

    def overall(self, model: State) -> JointTest:
        """Return the robust test that all the slopes of `model` are zero; NaNs if it has none."""
        return overall(self.record(model)) or _NO_TEST

    def _fit_terms(self, terms: Sequence[int]) -> FitRecord:
        """Return a new fit, with the robust covariance, of the `terms` with these numbers.

        Any terms that the user forced into every model are included too.
        """
        beyond_kept = [term for term in terms if term >= self.problem.layout.n_keep]
        return FitRecord(self._fit.with_terms(self.problem, beyond_kept))


def cells(test: JointTest) -> list[float]:
    """Return a Wald `test` as four cells of a table: statistic, df, denominator df and p-value.

    The denominator df is NaN if the statistic is a chi-square and not an F.
    """
    df_den = test.df_den if np.isfinite(test.df_den) else np.nan
    return [test.statistic, test.df, df_den, test.pvalue]


def coefficient_dfs(estimates: Estimates) -> Array:
    """Return the df of the t test of each coefficient in a fitted model's `estimates`.

    It is NaN for a z test, and for a coefficient with no finite standard error.
    """
    n_coefficients = len(estimates.beta)
    dfs = np.broadcast_to(estimates.df_of(np.eye(n_coefficients)), n_coefficients)
    return np.where(np.isfinite(dfs) & np.isfinite(estimates.bse), dfs, np.nan)


def explanation(record: FitRecord) -> pd.DataFrame:
    """Return a table in words of how the SPSS-style tables of a robust fit differ from SPSS's own.

    `record` holds the fitted model. The rows name its covariance and any clusters, say how to read
    the Wald tests, and list what is left out for having only a classical form.
    """
    procedure = record.family.presentation.spss_procedure or ""
    rows = {"Covariance": f"{record.estimates.label}, in every standard error, interval and test"}
    if record.about.clusters:
        rows["Clusters"] = f"{record.about.clusters:,}"
        cluster_variable = record.roles.get("groups")
        if cluster_variable:
            rows["Clusters"] += f", by {cluster_variable}"
    if procedure == "REGRESSION":
        rows["Tests"] = "Each F is Wald's, on its own df2, and no ratio of mean squares"
    else:
        rows["Tests"] = "Wald is an F where it has a df2, and otherwise a chi-square"
    rows["Blank tests"] = "Too few cases or clusters carry the terms, or they have no estimate"
    if procedure != "NOMREG":
        rows["Terms not in"] = f"Each is tested as if it were added, up to {MOST_REFITS} a model"
    rows["Left out"] = f"What has only a classical form: {_LEFT_OUT[procedure]}"
    return pd.DataFrame({"Value": rows}, dtype=object).rename_axis("Item")
