"""The errors and tests of SPSS's numbered models, for a fit whose covariance is not the ordinary.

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
WALD = ["Wald", "df", "df2", "Sig."]
MOST_REFITS = 100  # the terms outside one model that are tested, since each takes a fit
_NO_TEST = JointTest(np.nan, np.nan, np.nan, "")
_LEFT_OUT = {
    "REGRESSION": "the significance of correlations",
    "LOGISTIC REGRESSION": "score tests, Model if Term Removed, and the Hosmer and Lemeshow test",
    "COXREG": "score tests, and Model if Term Removed",
    "NOMREG": "Goodness-of-Fit, and Likelihood Ratio Tests, whose place Wald Tests takes",
}


def is_ordinary(fit: Fit) -> bool:
    """Whether the fit's standard errors and their df are the classical ones that SPSS prints."""
    return fit.estimates.label == "nonrobust" and fit.estimates.df == fit.solution.estimates.df


class RobustModels:
    """Estimates and tests any model of a history's terms, with the covariance that `fit` has.

    A model is given as the search state that holds it.
    """

    def __init__(self, history: History, fit: Fit) -> None:
        self.problem, self._fit = history.problem, fit
        self._records: dict[tuple[int, ...], FitRecord] = {}

    @classmethod
    def of(cls, history: History, fit: Fit) -> RobustModels | None:
        """The models of a fit, or None if its standard errors are the ordinary ones."""
        return None if is_ordinary(fit) else cls(history, fit)

    def record(self, model: State) -> FitRecord:
        """The record of a model, as if its terms had been entered."""
        terms = tuple(model.span.terms)
        if terms not in self._records:
            self._records[terms] = self._fitted(terms)
        return self._records[terms]

    def _fitted(self, terms: Sequence[int]) -> FitRecord:
        chosen = [term for term in terms if term >= self.problem.layout.n_keep]
        return FitRecord(self._fit.with_terms(self.problem, chosen))

    def with_term(self, model: State, term: int) -> FitRecord:
        """The record of a model with one more term."""
        return self._fitted([*model.span.terms, term])

    def change(self, before: State, after: State) -> JointTest:
        """The test of the terms that one of two nested models has and the other lacks."""
        smaller, larger = sorted([before, after], key=lambda model: model.parameters)
        if not set(smaller.span.terms) < set(larger.span.terms):
            return _NO_TEST
        extra = set(larger.span.terms) - set(smaller.span.terms)
        test = self.record(larger).fit.test_of_terms(extra)
        # A term that leaves may hand some of its df to another, which it had been hiding.
        return test if test.df == larger.parameters - smaller.parameters else _NO_TEST

    def overall(self, model: State) -> JointTest:
        """The test of all a model's slopes, as its summary has it."""
        return overall(self.record(model)) or _NO_TEST


def cells(test: JointTest) -> list[float]:
    """A test under the columns `WALD`. A chi-square has no df2."""
    df_den = test.df_den if np.isfinite(test.df_den) else np.nan
    return [test.statistic, test.df, df_den, test.pvalue]


def coefficient_dfs(estimates: Estimates) -> Array:
    """The df of each coefficient's t; NaN for a z, and for a coefficient with no test."""
    dfs = np.broadcast_to(estimates.df_of(np.eye(len(estimates.beta))), len(estimates.beta))
    return np.where(np.isfinite(dfs) & np.isfinite(estimates.bse), dfs, np.nan)


def explanation(record: FitRecord) -> pd.DataFrame:
    """The table that tells a reader how the other tables differ from SPSS's."""
    procedure = record.family.presentation.spss_procedure or ""
    rows = {"Covariance": f"{record.estimates.label}, in every standard error, interval and test"}
    if record.about.clusters:
        name = record.roles.get("groups")
        rows["Clusters"] = f"{record.about.clusters:,}" + (f", by {name}" if name else "")
    if procedure == "REGRESSION":
        rows["Tests"] = "Each F is Wald's, on its own df2, and no ratio of mean squares"
    else:
        rows["Tests"] = "Wald is an F where it has a df2, and otherwise a chi-square"
    rows["Blank tests"] = "Too few cases or clusters carry the terms, or they have no estimate"
    if procedure != "NOMREG":
        rows["Terms not in"] = f"Each is tested as if it were added, up to {MOST_REFITS} a model"
    rows["Left out"] = f"What has only a classical form: {_LEFT_OUT[procedure]}"
    return pd.DataFrame({"Value": rows}, dtype=object).rename_axis("Item")
