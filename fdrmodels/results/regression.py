"""The part of a result that follows statsmodels' interface."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import Unavailable
from fdrmodels.families.for_statsmodels.private import PassesForWrapped
from fdrmodels.families.for_statsmodels.refusals import (
    refuse_table_of_one_equation,
    refuse_unsuited_tool,
)
from fdrmodels.fitting.post_estimation import coefficients, diagnostics
from fdrmodels.fitting.record import Record, StoredRecord
from fdrmodels.results import delegation, predict, survival

if TYPE_CHECKING:  # which are slow to import
    from statsmodels.stats.contrast import MultiCompResult, WaldTestResults

    from fdrmodels.design.export.patsy_design import Hypothesis
    from fdrmodels.families.for_statsmodels.contrasts import ContrastTests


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
        refuse_unsuited_tool(self._record.estimates, self._record.roles)
        if name == "martingale_residuals" and name in self._record.family.capabilities.delegated:
            return self.resid
        if name == "prsquared" and "pearson_ratio" in self._record.estimates.figures:
            return 1 - self.llf / self.llnull  # where the deviance is not the whole likelihood
        return delegation.attribute(self._record, name, self.__dir__)

    def __dir__(self) -> list[str]:
        """The names that work for this kind of model, and for what is left of its data."""
        record, family = self._record, self._record.family
        names = {*super().__dir__(), *record.estimates.figures}
        if isinstance(record, StoredRecord):
            names = (names | set(record.measures)) - set(self._NEED_DATA)
        else:
            names |= {*family.capabilities.measured, *family.capabilities.delegated}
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
        return delegation.refit(self._record)

    @property
    def params(self) -> pd.Series:
        """The coefficients, labelled by term. Separation can make some infinite, or NaN."""
        if self._record.final.equations:
            refuse_table_of_one_equation()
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
            found = problem.performance.residuals(fit.matrix(design), record.estimates)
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
            plain = self._tests.plain_results()
            plain.normalized_cov_params = self._record.estimates.covariance
            return plain.cov_params(*args, **kwargs)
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
        return self._tests.t_test(r_matrix, **kwargs)

    def f_test(self, r_matrix: Any, **kwargs: Any) -> Any:
        """Test linear hypotheses together, ignoring the selection.

        It is the test that the summary and the reports give. So it allows for few clusters, is
        pooled over imputations, and for Firth's estimates is the penalised likelihood ratio. Where
        the coefficients have z tests, the denominator's df are infinite.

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
        """The test of `f_test`, stated as a chi-square if its denominator's df are infinite.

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
        return self._tests.wald_test(r_matrix, **kwargs)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the model as a whole, by `wald_test`, ignoring the selection.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of (str, hypothesis), optional
            Further rows, each a name and a hypothesis as for `f_test`.
        combine_terms : list of str, optional
            For each, a row that tests all the terms whose labels contain it.
        scalar : bool
            Accepted as in statsmodels. The table always holds plain numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term, which is NaN if the term has no test.
        """
        return self._tests.wald_test_terms(skip_single, extra_constraints, combine_terms, scalar)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of a factor's levels, by `t_test`, ignoring the selection.

        Parameters
        ----------
        term_name : str
            The factor, as `selected` names it.
        method : str or list of str
            How to adjust for the number of pairs: a method of statsmodels' ``multipletests``.
        alpha : float
            The level at which an adjusted test rejects.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its ``result_frame`` has a row for each pair.
        """
        return self._tests.t_test_pairwise(term_name, method, alpha, factor_labels)

    @property
    def _tests(self) -> ContrastTests:
        from fdrmodels.families.for_statsmodels.contrasts import ContrastTests

        return ContrastTests(self._record.hypotheses, self._record.final)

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
