"""The part of a result that follows statsmodels' interface."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, warn
from fdrmodels.design.design import is_whole
from fdrmodels.design.export.patsy_design import constraint
from fdrmodels.families.statsmodels_private import PassesForWrapped, asked_by_statsmodels
from fdrmodels.fitting.post_estimation import coefficients, diagnostics
from fdrmodels.fitting.record import Record, StoredRecord
from fdrmodels.results import predict, survival

_BY_ROW = [
    *("mu", "null", "resid_response", "resid_pearson", "resid_working", "resid_deviance"),
    *("resid_anscombe", "resid_anscombe_scaled", "resid_anscombe_unscaled"),
]
_OF_ROWS = ("get_influence", "outlier_test", "get_robustcov_results", "HC", "cov_HC")
_OF_COEFFICIENTS = ("summary", "get_", "normalized_cov", "t_test_", "wald_test_")


class Unavailable(FDRModelsError, AttributeError):
    """An attribute that this result cannot have; so that `hasattr` says no."""


class RegressionResults(PassesForWrapped):
    """Estimates of the selected model, which need no pass over the rows.

    Any other attribute of statsmodels' results is taken from `refit`.
    """

    _NEED_DATA: ClassVar[Sequence[str]] = (
        "refit",
        "fittedvalues",
        "resid",
        "pred_table",
        "diagnostics",
    )

    def __init__(self, record: Record) -> None:
        self._record = record

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if hasattr(type(self), name):  # a property that raised an AttributeError of its own
            return getattr(type(self), name).fget(self)
        if name in (figures := self._record.estimates.figures):
            return figures[name]
        if name in self._record.family.measured and name in self._record.measures:
            return self._record.measures[name]
        if name == "prsquared" and "pearson_ratio" in figures:
            return 1 - self.llf / self.llnull  # where the deviance is not the whole likelihood
        if name == "martingale_residuals" and name in self._record.family.delegated:
            return self.resid
        layout = self._record.final.layout
        splines = any(v.levels is None and not v.is_number for v in layout.variables)
        if name == "get_margeff" and (len(layout.multiplied) or splines):
            raise Unavailable(
                "get_margeff would treat each product, power and column of a spline as a variable "
                "of its own. Take differences of predict() instead."
            )
        try:
            live = self._record.live(name)
            refit = self.refit if name.startswith(_OF_COEFFICIENTS) else live.refit
            design = live.fit.fitted.rows
        except FDRModelsError as error:
            raise Unavailable(f"{name} is not available. {error}") from None
        fractional = design.cases is not None and not is_whole(design.cases)
        if fractional and name.startswith(_OF_ROWS):
            raise Unavailable(f"{name} needs whole frequency weights. Pass them as weights=.")
        try:
            value = getattr(refit, name)
        except AttributeError:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}") from None
        if len(refit.model.endog) == len(design):
            return value
        if name == "model" and not asked_by_statsmodels():
            warn(
                "With frequency weights, result.model has a row for each case, and result.resid "
                "one for each row of the data. Take both from result.refit."
            )
        if name in _BY_ROW and "exact_tests" not in self._record.family.offers:
            return value.take(np.unique(design.case_rows(name), return_index=True)[1])
        return value

    def __dir__(self) -> list[str]:
        """The names that work for this kind of model, and for what is left of its data."""
        record, family = self._record, self._record.family
        names = {*super().__dir__(), *record.estimates.figures}
        if isinstance(record, StoredRecord):
            names = (names | set(record.measures)) - set(self._NEED_DATA)
        else:
            names |= {*family.measured, *family.delegated}
        return sorted(names - {name for name, works in self._suited().items() if not works})

    def _suited(self) -> dict[str, bool]:
        """Whether each name that only some models have suits this one."""
        offers = self._record.family.offers
        return {
            "pred_table": "probabilities" in offers,
            "predict_survival": "survival" in offers,
            "thresholds": bool(self._record.final.thresholds),
            "get_prediction": "levels" not in offers,
        }

    def _labelled(self, values: Any) -> Any:
        """A value for each coefficient but the thresholds; with equations, a column for each."""
        final = self._record.final
        if final.equations:
            cells = np.reshape(values, (-1, len(final.equations)))
            return pd.DataFrame(cells, final.column_names, list(final.equations), copy=True)
        return pd.Series(values, final.names, dtype=float, copy=True).iloc[len(final.thresholds) :]

    @property
    def thresholds(self) -> pd.Series:
        """For an ordinal model: the cut points between the levels."""
        if not (names := list(self._record.final.thresholds)):
            raise Unavailable("Only an ordinal model has thresholds. Use fdr_ordinal.")
        return pd.Series(self._record.estimates.params[: len(names)], names, copy=True)

    @property
    def refit(self) -> Any:
        """The statsmodels results of the selected model, fitted on first use."""
        record = self._record.live("statsmodels' fit")
        if record.estimates.limit:
            warn(
                "statsmodels cannot hold an infinite or inestimable coefficient, so its results "
                "have a stand-in for each. Take the coefficients from this result's own params."
            )
        return record.refit

    @property
    def params(self) -> pd.Series:
        """The coefficients, labelled by term. Separation can make some infinite, or NaN."""
        return self._labelled(self._record.estimates.params)

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._labelled(self._record.estimates.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients' t or z statistics."""
        return self._labelled(self._record.estimates.tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """The coefficients' p-values. They ignore the selection, unless the rows were split."""
        return self._labelled(self._record.estimates.pvalues)

    @property
    def use_t(self) -> bool:
        """Whether tests use the t distribution rather than the normal."""
        return bool(np.isfinite(self._record.estimates.df))

    @property
    def cov_type(self) -> str:
        """The kind of standard errors."""
        return self._record.estimates.label

    @property
    def fittedvalues(self) -> pd.Series:
        """The predictions on the rows analysed."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`; for a Cox model, the martingale residuals."""
        record = self._record.live("resid")
        fit, each = record.fit, []
        for problem in fit.fitted.members:
            design = problem.in_memory("resid")
            found = record.family.residuals(problem, fit.matrix(design), record.estimates)
            each.append(predict.labelled(found, design.index))
        return (sum(each[1:], each[0]) / len(each)).iloc[problem.shown_rows]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients' confidence intervals, which ignore the selection.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        final = self._record.final
        table = pd.DataFrame(self._record.estimates.interval(alpha), final.names)
        if final.equations:
            index = pd.MultiIndex.from_product([final.equations, final.column_names])
            return table.iloc[final.by_equation].set_axis(index)
        return table.iloc[len(final.thresholds) :]

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The coefficients' covariance matrix.

        Parameters
        ----------
        *args, **kwargs
            As in statsmodels, for the covariance of combinations of coefficients.

        Returns
        -------
        pandas.DataFrame
            Labelled by term.
        """
        if args or kwargs:
            estimates = self._record.estimates
            tester = self._tester()
            tester.normalized_cov_params = estimates.covariance
            return tester.cov_params(*args, **kwargs)
        names = self._record.final.names
        return pd.DataFrame(self._record.estimates.covariance, names, names)

    def t_test(self, r_matrix: Any, **kwargs: Any) -> Any:
        """Test linear hypotheses one at a time, ignoring the selection.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"bmi = bp"``, or a matrix of contrasts.
        **kwargs
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The tests.
        """
        contrasts, values = self._testable(r_matrix)
        df = self._record.estimates.df_of(contrasts) if self._has_own_dfs else None
        return self._tester(df=df).t_test((contrasts, values), **kwargs)

    @property
    def _has_own_dfs(self) -> bool:
        return self._record.estimates.dfs is not None

    def _testable(self, r_matrix: Any) -> tuple[Any, Any]:
        """The contrasts and the values of some hypotheses, if each has a standard error."""
        contrasts, values = constraint(r_matrix, self._record.final.names)
        if self._record.estimates.withheld(contrasts).any():
            raise FDRModelsError(
                "This hypothesis has no test: its estimate is infinite, not estimable, or rests on "
                "a single case or cluster. See the summary's warning, and test other terms."
            )
        return contrasts, values

    def f_test(self, r_matrix: Any, **kwargs: Any) -> Any:
        """Test linear hypotheses together, ignoring the selection.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"bmi = 0, bp = 0"``, or a matrix of contrasts.
        **kwargs
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test.
        """
        return self.wald_test(r_matrix, **{"use_f": True, **kwargs})

    def wald_test(self, r_matrix: Any, **kwargs: Any) -> Any:
        """Like `f_test`, but by chi-square where the coefficients have z tests.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `f_test`.
        **kwargs
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test.
        """
        contrasts, values = self._testable(r_matrix)
        if kwargs.get("use_f") and np.isnan(self._record.estimates.df_denom):
            raise FDRModelsError(
                "An F test needs the number of clusters, which this older model file does not "
                "hold. Use wald_test(), or fit and save the model again."
            )
        options = {"scalar": True, **{key: v for key, v in kwargs.items() if v is not None}}
        if "cov_p" in options or "invcov" in options:
            return self._tester().wald_test((contrasts, values), **options)
        # On z values, since statsmodels would drop a hypothesis whose units make it look small.
        z, correlation = self._record.estimates.standardised(contrasts, values.ravel())
        df = None
        if self._record.estimates.pooling:
            f, df = self._record.estimates.pooled_test(contrasts, values.ravel())
            if np.isnan(f):
                raise FDRModelsError("These hypotheses repeat one another. Leave some out.")
            z, correlation = np.full(len(z), f**0.5), np.eye(len(z))
        elif self._has_own_dfs:  # Hotelling's T², on the least df that any hypothesis has alone
            least = float(np.min(self._record.estimates.df_of(contrasts)))
            if (df := least - len(z) + 1) < 1:
                raise FDRModelsError(
                    f"Too few clusters carry these {len(z)} hypotheses to test them together. "
                    "Test fewer at a time."
                )
            z = z * np.sqrt(df / least)
        return self._tester(z, correlation, df).wald_test(np.eye(len(z)), **options)

    def _tester(self, params: Any = None, covariance: Any = None, df: Any = None) -> Any:
        """statsmodels' tests on our estimates, so that they work where the rows are gone."""
        from statsmodels.base.model import LikelihoodModelResults

        estimates, names = self._record.estimates, self._record.final.names
        if params is None:
            params, covariance = estimates.beta, estimates.root @ estimates.root.T
        else:
            names = [f"z{place}" for place in range(len(params))]
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
        tester = LikelihoodModelResults(model, params, covariance)
        tester.df_resid = estimates.df_denom if df is None else df
        tester.use_t = self.use_t
        return tester

    def predict(
        self,
        exog: Any = None,
        *,
        which: str | None = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.Series:
        """Predict for new rows.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The new rows, of which only the selected variables are needed. By default, the rows
            analysed. A Dask frame gives a Dask Series.
        which : str, optional
            ``"mean"`` (the default) or ``"linear"``. For a Cox model, ``"linear"`` (the
            default: the log hazard ratio) or ``"hazard_ratio"``.
        offset, exposure : str or array_like, optional
            For the new rows. By default, the columns that were named at the fit.

        Returns
        -------
        pandas.Series
            One prediction for each row: NaN where an input is missing.
        """
        return predict.predict(self._record, exog, which, {"offset": offset, "exposure": exposure})

    def get_prediction(
        self, exog: Any = None, *, weights: Any = None, offset: Any = None, exposure: Any = None
    ) -> Any:
        """Predict with standard errors and intervals, which ignore the selection.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            As in `predict`.
        weights : str or array_like, optional
            The new rows' precision weights, for the intervals of single observations. By
            default, the column that was named at the fit.
        offset, exposure : str or array_like, optional
            As in `predict`.

        Returns
        -------
        statsmodels PredictionResults
            Call its ``summary_frame(alpha=0.05)``.
        """
        given = {"offset": offset, "exposure": exposure}
        return predict.prediction_results(self._record, exog, weights, given)

    def predict_survival(
        self,
        data: Any = None,
        times: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """For a Cox model: each row's chance of lasting beyond each time, as in R's ``survfit``.

        A row's variables are taken to hold from the start of time.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The new rows. By default, the rows analysed.
        times : array_like, optional
            By default, every time at which there was an event.
        strata, offset : str or array_like, optional
            For the new rows. By default, the columns that were named at the fit.
        alpha : float, optional
            Add pointwise limits at the level 1 - alpha. They need the data, and ignore the
            selection.

        Returns
        -------
        pandas.DataFrame
            A row for each row, and a column for each time: NaN where an input is missing. With
            `alpha`, three such blocks, under ``"survival"``, ``"lower"`` and ``"upper"``.
        """
        return survival.curves(self._record, data, times, strata, offset, alpha)

    def pred_table(self, threshold: float = 0.5) -> np.ndarray:
        """For a binary response: the cases counted by their outcome and their prediction.

        Parameters
        ----------
        threshold : float
            An event is predicted where the fitted chance is above this.

        Returns
        -------
        numpy.ndarray
            At ``[i, j]``, the cases with outcome i that were predicted j, as in statsmodels' Logit.
        """
        chance, events, trials = diagnostics.chances(self._record, "pred_table()")
        predicted = chance > _checks.share("threshold", threshold)
        return np.round(
            np.array([trials - events, events]) @ np.array([~predicted, predicted]).T, 9
        )

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients with their labels, and all that a paper's table states.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals, which ignore the selection.

        Returns
        -------
        pandas.DataFrame
            By coefficient: ``label``, ``coef``, ``std_err``, ``lower``, ``upper``, ``pvalue``,
            ``beta`` and ``vif``; and for odds, rate and hazard ratios ``ratio``, ``ratio_lower``
            and ``ratio_upper``. ``beta`` is the coefficient times its column's standard
            deviation, and in a linear model over that of the response.
        """
        return coefficients.table(self._record, alpha).iloc[self._record.final.by_equation]

    def diagnostics(self) -> pd.DataFrame:
        """Checks of the selected model's assumptions.

        Every model has its terms' largest (generalised) VIF and the influential cases. A linear
        one adds the Breusch-Pagan, Jarque-Bera and Durbin-Watson statistics; a binary one the AUC
        and the Hosmer-Lemeshow test; one of counts its overdispersion; and a Cox model Grambsch
        and Therneau's test of proportional hazards.

        Returns
        -------
        pandas.DataFrame
            By check: ``statistic``, ``df``, ``pvalue``, and a ``verdict`` at the 5% level.
        """
        return diagnostics.table(self._record)
