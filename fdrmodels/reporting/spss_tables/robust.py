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
        """Return what tests the numbered models robustly, or None if `fit` has ordinary errors."""
        if is_ordinary(fit):
            return None
        return cls(history, fit)

    def record(self, model: State) -> FitRecord:
        """Return the record of a robust fit of the terms in `model`, as if they had been entered.

        Each model is fitted only once.
        """
        terms = tuple(model.span.terms)
        if terms not in self._records:
            self._records[terms] = self._fit_terms(terms)
        return self._records[terms]

    def with_term(self, model: State, term: int) -> FitRecord:
        """Return the record of a robust fit of the terms in `model` and one more `term`."""
        return self._fit_terms([*model.span.terms, term])

    def change(self, before: State, after: State) -> JointTest:
        """Return the Wald test of the terms that one of two nested models has and the other lacks.

        Its figures are NaN if the models are not nested, or if those terms' df are not the whole
        difference between them.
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
        """Return the test of all a model's slopes, as a summary has it; all NaN if it has none."""
        return overall(self.record(model)) or _NO_TEST

    def _fit_terms(self, terms: Sequence[int]) -> FitRecord:
        """Return the record of a new robust fit of `terms`, with any that the problem keeps."""
        beyond_kept = [term for term in terms if term >= self.problem.layout.n_keep]
        return FitRecord(self._fit.with_terms(self.problem, beyond_kept))


def cells(test: JointTest) -> list[float]:
    """Return a test as the cells Wald, df, df2 and Sig. of a table. A chi-square's df2 is NaN."""
    df_den = test.df_den if np.isfinite(test.df_den) else np.nan
    return [test.statistic, test.df, df_den, test.pvalue]


def coefficient_dfs(estimates: Estimates) -> Array:
    """Return the df of each coefficient's t test: NaN for a z test, and where there is no test."""
    n_coefficients = len(estimates.beta)
    dfs = np.broadcast_to(estimates.df_of(np.eye(n_coefficients)), n_coefficients)
    return np.where(np.isfinite(dfs) & np.isfinite(estimates.bse), dfs, np.nan)


def explanation(record: FitRecord) -> pd.DataFrame:
    """Return a table in words of how a robust fit's tables differ from those that SPSS prints."""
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
