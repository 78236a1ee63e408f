"""Computes one numbered model's share of each table of REGRESSION.

The figures come from the search's cross-products, with no pass over the rows. The search holds
every column centred, weighted and scaled to length 1, which makes most of them direct: an inner
product is a correlation, and a coefficient is a standardised one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.estimates import Estimates
from fdrmodels.reporting.spss_tables import robust
from fdrmodels.reporting.spss_tables.frames import significance
from fdrmodels.reporting.spss_tables.history import History
from fdrmodels.reporting.spss_tables.robust import RobustModels
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.states import State

CONSTANT = "(Constant)"

# The headings of the tables' columns, in the groups that SPSS shows or hides together.
FIT = ["R", "R Square", "Adjusted R Square", "Std. Error of the Estimate"]
CHANGE = ["R Square Change", "F Change", "df1", "df2", "Sig. F Change"]
SELECTION = [
    "Akaike Information Criterion",
    "Amemiya Prediction Criterion",
    "Mallows' Prediction Criterion",
    "Schwarz Bayesian Criterion",
]
BOUNDS = ["Lower Bound", "Upper Bound"]
CORRELATIONS = ["Zero-order", "Partial", "Part"]
TOLERANCES = ["Tolerance", "VIF"]
ANOVA = ["Sum of Squares", "df", "Mean Square", "F", "Sig."]
COEFFICIENTS = ["B", "Std. Error", "Beta", "t", "Sig.", *BOUNDS, *CORRELATIONS, *TOLERANCES]
EXCLUDED = ["Beta In", "t", "Sig.", "Partial Correlation", *TOLERANCES, "Minimum Tolerance"]

_ALIASED = 1e-13  # a tolerance under this is rounding error


class ResidualSum(NamedTuple):
    """A linear model's residual sum of squares `ssr`, and its degrees of freedom `df`."""

    ssr: float
    df: float


class NumberedModel:
    """One of the numbered models of a linear regression, which gives its rows of SPSS's tables.

    Parameters
    ----------
    history
        The regression that the model belongs to.
    terms
        The model's terms, less any that the problem always keeps.
    column_names
        The name of every column of the design, whether it is in the model or not.
    """

    def __init__(self, history: History, terms: Sequence[int], column_names: Array) -> None:
        problem = history.problem
        self.state = cast(LeastSquares, problem.state(history.tolerance, terms=terms))
        self.estimates = problem.solve(terms, history.tolerance).estimates
        self.span = self.state.span
        self.residual = self.state.residual
        self.source = problem.source
        self.ssr = np.float64(self.state.deviance)
        self.df = np.float64(self.state.df_resid)
        self.vif = (self.span.w**2).sum(axis=1)

        self.first_slope = int(problem.intercept)
        self.column_names = column_names
        self.slope_names = list(column_names[self.span.columns])
        self.coefficient_names = self.slope_names
        if problem.intercept:
            self.coefficient_names = [CONSTANT, *self.slope_names]

    @property
    def residual_sum(self) -> ResidualSum:
        """The model's residual sum of squares, with its degrees of freedom."""
        return ResidualSum(self.ssr, self.df)

    def summary(self, before: ResidualSum, full_variance: float) -> dict[str, float]:
        """Return this linear model's row of SPSS's Model Summary, by column heading.

        It has R, R², adjusted R², the residual standard error, the change in R² with its F test,
        and four selection criteria. `before` is the residual sum of squares and df of the previous
        step's model. `full_variance` is the residual mean square with every candidate in, for
        Mallows' Cp, or NaN.
        """
        stats = self.estimates.stats
        return {
            "R": stats["rsquared"] ** 0.5,
            "R Square": stats["rsquared"],
            "Adjusted R Square": stats["rsquared_adj"],
            "Std. Error of the Estimate": stats["scale"] ** 0.5,
            **self._change_statistics(before),
            **self._selection_criteria(full_variance),
        }

    def _change_statistics(self, before: ResidualSum) -> dict[str, float]:
        """Return the change in R² from the previous step's model, and its F test, by SPSS heading.

        `before` is that model's residual sum of squares and df. The test is given as F, its two df
        and its p-value.
        """
        decrease = before.ssr - self.ssr
        df_change = abs(before.df - self.df)
        larger_model = min(before, self.residual_sum, key=lambda model: model.df)
        f = np.nan
        if df_change:
            f = abs(decrease) / df_change / (larger_model.ssr / larger_model.df)
        pvalue = significance(f, df_change, larger_model.df)
        rsquared_change = decrease / self.source.tss
        return dict(zip(CHANGE, [rsquared_change, f, df_change, larger_model.df, pvalue]))

    def _selection_criteria(self, full_variance: float) -> dict[str, float]:
        """Return this linear model's Akaike, Amemiya, Mallows and Schwarz criteria, as in SPSS.

        The keys are SPSS's column headings. `full_variance` is the residual mean square with every
        candidate predictor in, for Mallows' Cp.
        """
        n = self.estimates.stats["nobs"]
        p = len(self.coefficient_names)
        misfit = n * np.log(self.ssr / n)
        akaike = misfit + 2 * p
        amemiya = self.ssr / self.source.tss * (n + p) / self.df
        mallows = self.ssr / full_variance + 2 * p - n
        schwarz = misfit + p * np.log(n)
        return dict(zip(SELECTION, [akaike, amemiya, mallows, schwarz]))

    def correlation_on(self, cases: pd.DataFrame, design: Design) -> float:
        """Return the correlation of the response with this model's predictions in new `cases`.

        They are the cases that SPSS's SELECT subcommand kept out of the fit. Their missing values
        are dropped or filled as in `design`, the data that the model was fitted to. Each case is
        weighted by the product of the columns named in ``cases.attrs["weights"]``. If the model has
        no intercept, nothing is centred.
        """
        origin = design.origin
        response = origin.response.label
        if origin.missing == "drop":
            cases = cases.dropna(subset=[response, *self.column_names])
        cases = cases.fillna(dict(origin.fills)).dropna(subset=[response, *self.slope_names])
        weights = cases[cases.attrs["weights"]].prod(axis=1).to_numpy()
        slopes = self.estimates.params[self.first_slope :]
        predicted = cases[self.slope_names].to_numpy(float) @ slopes

        pair = np.array([cases[response], predicted])
        means = pair @ weights / weights.sum()
        pair = pair - self.first_slope * means[:, None]
        products = pair * weights @ pair.T
        return float(products[0, 1] / np.sqrt(products[0, 0] * products[1, 1]))

    def anova(self) -> pd.DataFrame:
        """Return the model's analysis of variance, with the rows Regression, Residual and Total."""
        stats = self.estimates.stats
        df_model = stats["df_model"]
        mean_square = stats["mse_model"]
        if not df_model:
            mean_square = 0.0  # as SPSS has it for an empty model
        rows = [
            [stats["ess"], df_model, mean_square, stats["fvalue"], stats["f_pvalue"]],
            [self.ssr, self.df, stats["scale"], np.nan, np.nan],
            [self.source.tss, df_model + self.df, np.nan, np.nan, np.nan],
        ]
        return pd.DataFrame(rows, ["Regression", "Residual", "Total"], ANOVA)

    def coefficients(self, level: float) -> pd.DataFrame:
        """Return this linear model's rows of SPSS's Coefficients, with `level` percent intervals.

        The constant has NaN for the figures that only a slope has, such as Beta and Tolerance.
        """
        estimates = self.estimates
        unit_y = self.source.y / self.source.tss**0.5
        beta = self.span.w @ (self.span.q @ unit_y)
        t = estimates.tvalues
        slope_t = t[self.first_slope :]
        lower, upper = estimates.interval(1 - level / 100).T
        columns = {
            "B": estimates.params,
            "Std. Error": estimates.bse,
            "Beta": beta,
            "t": t,
            "Sig.": estimates.pvalues,
            "Lower Bound": lower,
            "Upper Bound": upper,
            "Zero-order": self.source.columns(self.span.columns) @ unit_y,
            "Partial": np.sign(slope_t) / np.sqrt(1 + self.df / slope_t**2),
            "Part": beta / np.sqrt(self.vif),
            "Tolerance": 1 / self.vif,
            "VIF": self.vif,
        }
        padded = {
            heading: np.append(np.full(len(t) - len(values), np.nan), values)
            for heading, values in columns.items()
        }
        return pd.DataFrame(padded, self.coefficient_names)

    def excluded(self) -> pd.DataFrame:
        """Return this linear model's rows of SPSS's table Excluded Variables.

        Each candidate column outside the model has a row, with the standardised coefficient, t test
        and partial correlation that it would have if added alone. Its tolerance is its 1 - R² on
        the model's columns. Minimum Tolerance is the least that any column would have once it was
        in.
        """
        outside = self._columns_outside()
        products = self.source.inner(np.vstack([self.residual, self.span.q]))[:, outside]
        with_residual = products[0]
        coordinates = products[1:]  # (model's columns, outside), in the model's orthonormal basis
        squared_length = np.where(self.source.norms[outside] > 0, 1.0, 0.0)
        tolerance = squared_length - (coordinates**2).sum(axis=0)
        tolerance = np.where(tolerance > _ALIASED, tolerance, np.nan)

        # No column can be tested if the fit is perfect, or if adding one would leave no df.
        ssr = np.nan if self.ssr <= self.source.floor else self.ssr
        df_after = self.df - 1 if self.df > 1 else np.nan
        partial = np.clip(with_residual / np.sqrt(tolerance * ssr), -1, 1)
        t = partial * np.sqrt(df_after / (1 - partial**2))
        vifs_after = self.vif[:, None] + (self.span.w @ coordinates) ** 2 / tolerance
        largest_vif = vifs_after.max(axis=0, initial=1)
        columns = {
            "Beta In": with_residual / tolerance / self.source.tss**0.5,
            "t": t,
            "Sig.": significance(t**2, 1, self.df - 1),
            "Partial Correlation": partial,
            "Tolerance": np.nan_to_num(tolerance),
            "VIF": 1 / tolerance,
            "Minimum Tolerance": np.nan_to_num(np.minimum(tolerance, 1 / largest_vif)),
        }
        return pd.DataFrame(columns, self.column_names[outside])

    def _columns_outside(self) -> Array:
        """Return the sorted positions of the candidate predictor columns that this model lacks."""
        return np.setdiff1d(np.arange(len(self.column_names)), self.span.columns)

    def collinearity(self) -> pd.DataFrame:
        """Return this linear model's rows of SPSS's Collinearity Diagnostics.

        There is one for each eigenvalue of X'X, where X has the constant and the uncentred columns,
        each scaled to length 1. A row has the eigenvalue, its condition index, and its share of
        each coefficient's variance.
        """
        source = self.source
        columns = self.span.columns
        # A small square matrix whose cross-products are those of X, before scaling.
        x = self.span.q @ source.columns(columns).T * source.norms[columns]
        if self.first_slope:
            along_constant = source.total_weight**0.5 * np.append(1, source.means[columns])
            x = np.vstack([along_constant, np.pad(x, ((0, 0), (1, 0)))])
        if not x.size:
            return pd.DataFrame()

        _, singular_values, vectors = np.linalg.svd(x / np.linalg.norm(x, axis=0))
        condition_indices = singular_values[0] / singular_values
        variances = (vectors / singular_values[:, None]) ** 2
        proportions = variances / variances.sum(axis=0)
        proportion_headings = [f"Variance Proportions|{name}" for name in self.coefficient_names]
        return pd.DataFrame(
            np.column_stack([singular_values**2, condition_indices, proportions]),
            range(1, len(singular_values) + 1),
            ["Eigenvalue", "Condition Index", *proportion_headings],
        )

    def coefficient_matrices(self) -> dict[str, pd.DataFrame]:
        """Return the correlation and covariance matrices of this linear model's estimated slopes.

        The keys are "Coefficient Correlations" and "Coefficient Covariances".
        """
        correlations, covariances = self._slope_correlations_and_covariances()
        names = self.slope_names
        return {
            "Coefficient Correlations": pd.DataFrame(correlations, names, names),
            "Coefficient Covariances": pd.DataFrame(covariances, names, names),
        }

    def _slope_correlations_and_covariances(self) -> tuple[Array, Array]:
        """Return the correlations, and the covariances, among the estimates of the slopes."""
        root = self.estimates.root[self.first_slope :]
        unit_rows = self.span.w / np.sqrt(self.vif)[:, None]
        return unit_rows @ unit_rows.T, root @ root.T


class RobustNumberedModel(NumberedModel):
    """A numbered linear model whose standard errors, intervals and tests are all robust.

    Parameters
    ----------
    history, terms, column_names
        The regression, the model's terms, and the name of every column of the design.
    robust_models
        Refits any model with the robust covariance.
    previous
        The search state of the model before this one, against which its change is tested.
    """

    def __init__(
        self,
        history: History,
        terms: Sequence[int],
        column_names: Array,
        robust_models: RobustModels,
        previous: State,
    ) -> None:
        super().__init__(history, terms, column_names)
        self.robust_models = robust_models
        self.previous = previous
        self.robust_estimates: Estimates = robust_models.record(self.state).estimates

    def summary(self, before: ResidualSum, full_variance: float) -> dict[str, float]:
        """Return this linear model's row of SPSS's Model Summary, by heading, with a robust test.

        The row has R², its change from the previous step, and selection criteria such as AIC. The
        change is tested by a robust Wald F. `before` is the residual sum of squares and df of the
        previous step's model, and `full_variance` is the residual mean square with every candidate
        in, for Mallows' Cp. The criteria are NaN if the fit has no likelihood, as with sampling
        weights.
        """
        row = super().summary(before, full_variance)
        test = self.robust_models.change(self.previous, self.state)
        row |= {"F Change": test.statistic, "df2": test.df_den, "Sig. F Change": test.pvalue}
        if np.isnan(self.robust_estimates.stats["aic"]):
            row |= dict.fromkeys(SELECTION, np.nan)
        return row

    def anova(self) -> pd.DataFrame:
        """Return this linear model's ANOVA table, with a robust Wald F in place of the usual one.

        The added column df2 holds that F's denominator degrees of freedom.
        """
        table = super().anova().assign(df2=np.nan)
        test = self.robust_models.overall(self.state)
        table.loc["Regression", ["F", "df2", "Sig."]] = [test.statistic, test.df_den, test.pvalue]
        return table

    def coefficients(self, level: float) -> pd.DataFrame:
        """Return this linear model's rows of SPSS's Coefficients, with robust standard errors.

        The t tests and the confidence intervals, of `level` percent, are robust too, and an added
        column has each test's df.
        """
        table = super().coefficients(level)
        estimates = self.robust_estimates
        table["Std. Error"] = estimates.bse
        table["t"] = estimates.tvalues
        table["df"] = robust.coefficient_dfs(estimates)
        table["Sig."] = estimates.pvalues
        table[BOUNDS] = estimates.interval(1 - level / 100)
        return table

    def excluded(self) -> pd.DataFrame:
        """Return this linear model's rows of SPSS's table Excluded Variables, with robust t tests.

        Each candidate column outside the model has a row, as if it were added alone. Its test takes
        a refit, so it is made only if the column is a term by itself (not one of a factor's several
        dummies), and is among the hundred such with the largest classical t. The others' tests are
        NaN.
        """
        table = super().excluded()
        layout = self.robust_models.problem.layout
        outside = self._columns_outside()
        terms = layout.term_of(outside)
        is_whole_term = np.diff(layout.starts)[terms] == 1
        classical_t = table["t"].abs().to_numpy()
        testable = np.flatnonzero(~np.isnan(classical_t) & is_whole_term)
        strongest = testable[np.argsort(-classical_t[testable])][: robust.MOST_REFITS]

        tests = np.full((len(table), 3), np.nan)
        for row in strongest:
            tests[row] = self._test_if_added(int(terms[row]), outside[row])
        table[["t", "df", "Sig."]] = tests
        return table

    def _test_if_added(self, term: int, column: int) -> list[float]:
        """Return the robust t, its df and its p-value for a term if added to this linear model.

        `term` is the term's number, and `column` the position of its only column among all the
        candidate columns. All three are NaN if the refit drops that column as collinear.
        """
        larger = self.robust_models.with_term(self.state, term)
        columns = larger.fit.solution.columns
        estimates = larger.estimates
        if column not in columns:
            return [np.nan] * 3
        place = self.first_slope + columns.index(column)
        dfs = robust.coefficient_dfs(estimates)
        return [estimates.tvalues[place], dfs[place], estimates.pvalues[place]]

    def _slope_correlations_and_covariances(self) -> tuple[Array, Array]:
        """Return the robust correlations, and covariances, among the estimates of the slopes."""
        slopes = slice(self.first_slope, None)
        covariances = self.robust_estimates.covariance[slopes, slopes]
        errors = self.robust_estimates.bse[slopes]
        return covariances / np.outer(errors, errors), covariances
