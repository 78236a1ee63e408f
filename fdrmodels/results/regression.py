"""The part of a result that follows statsmodels' interface."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdrmodels import _checks
from fdrmodels._errors import Unavailable
from fdrmodels._types import Array, ColumnLike, NoOtherKeywords
from fdrmodels.families.for_statsmodels.private import PassesForWrapped
from fdrmodels.families.for_statsmodels.refusals import (
    refuse_table_of_one_equation,
    refuse_unsuited_tool,
)
from fdrmodels.fitting.post_estimation import coefficients, diagnostics
from fdrmodels.fitting.record import Record, StoredRecord
from fdrmodels.results import delegation, keywords, predict, survival
from fdrmodels.results.keywords import UNSET, NewRows, PredictionScale, Unset, given_only

if TYPE_CHECKING:  # which are slow to import
    from statsmodels.base.model import Model
    from statsmodels.genmod.families import Family as StatsmodelsFamily
    from statsmodels.regression.linear_model import PredictionResults
    from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
    from typing_extensions import Unpack

    from fdrmodels.design.export.patsy_design import Hypothesis
    from fdrmodels.families.for_statsmodels.contrasts import ContrastTests

_DECIMALS_OF_COUNTS = 9  # enough to keep fractional weights, and to drop the error of summing them


class RegressionResults(PassesForWrapped):
    """The estimates, tests and predictions of a selected model, under statsmodels' names.

    It is the base of `SelectionResults`, whose docstring explains each attribute that is declared
    here and says which models have it. Any other attribute of statsmodels' results works too, and
    `refit` gives it with no complaint from a type checker.
    """

    # These have no values on the class. `__getattr__` finds each one when it is asked for.

    # Statistics of the fit.
    nobs: float
    df_model: float
    df_resid: float
    df_resid_inference: float
    scale: float
    rsquared: float
    rsquared_adj: float
    prsquared: float
    llf: float
    llnull: float
    aic: float
    bic: float
    ssr: float
    ess: float
    centered_tss: float
    uncentered_tss: float
    mse_model: float
    mse_resid: float
    mse_total: float
    fvalue: float
    f_pvalue: float
    deviance: float
    null_deviance: float
    llr: float
    llr_pvalue: float
    wald_f: float
    wald_df: float
    wald_df_den: float
    pearson_ratio: float
    events: float
    alpha: float
    alpha_bse: float
    concordance: float
    concordance_lower: float
    concordance_upper: float
    auc: float
    auc_lower: float
    auc_upper: float
    converged: bool
    martingale_residuals: pd.Series

    # Attributes of statsmodels' fit.
    model: Model
    family: StatsmodelsFamily
    k_constant: int
    normalized_cov_params: pd.DataFrame | Array
    condition_number: float
    eigenvals: Array
    HC0_se: pd.Series
    HC1_se: pd.Series
    HC2_se: pd.Series
    HC3_se: pd.Series
    wresid: pd.Series
    resid_pearson: pd.Series | Array
    resid_deviance: pd.Series
    resid_response: pd.Series
    resid_working: pd.Series
    resid_anscombe: pd.Series
    mu: Array
    pearson_chi2: float
    bic_llf: float
    schoenfeld_residuals: Array
    score_residuals: Array
    baseline_cumulative_hazard: list[list[Array]]

    # Methods of statsmodels' fit.
    get_influence: keywords.InfluenceMethod
    outlier_test: keywords.OutlierTestMethod
    get_margeff: keywords.MarginalEffectsMethod
    pseudo_rsquared: keywords.PseudoRSquaredMethod
    get_robustcov_results: keywords.RobustResultsMethod
    summary2: keywords.Summary2Method
    compare_f_test: Callable[..., tuple[float, float, float]]
    compare_lr_test: Callable[..., tuple[float, float, float]]
    compare_lm_test: Callable[..., tuple[float, float, float]]
    score_test: Callable[..., Any]  # whose class depends on the version of statsmodels
    el_test: Callable[..., tuple[float, ...]]
    conf_int_el: Callable[..., tuple[float, float]]

    # The names that `dir` leaves out once the data is gone.
    _NEED_DATA: ClassVar[Sequence[str]] = (
        "refit",
        "fittedvalues",
        "resid",
        "pred_table",
        "diagnostics",
    )

    def __init__(self, record: Record) -> None:
        """Wrap `record`, all that is known of a model that was fitted or loaded from a file.

        Users do not call this: they get results from a model's ``fit``, or from ``fdrmodels.load``.
        """
        self._record = record

    if not TYPE_CHECKING:  # a type checker that saw it would accept any attribute

        def __getattr__(self, name: str) -> object:
            """Return the fit statistic `name`, or else that attribute of statsmodels' results.

            Raises AttributeError if this model has neither.
            """
            if name.startswith("_"):
                raise AttributeError(name)
            member = getattr(type(self), name, None)
            if isinstance(member, property):  # which raised an AttributeError of its own
                return member.fget(self)
            return self._look_up(name)

    def _look_up(self, name: str) -> object:
        """Return a public attribute that the class does not define, such as ``rsquared``.

        Raises AttributeError if this model has none of that name, and FDRModelsError if it is being
        read by a function of statsmodels whose answer would be wrong for this fit.
        """
        record = self._record
        refuse_unsuited_tool(record.estimates, record.roles)
        if name == "martingale_residuals" and name in record.family.capabilities.delegated:
            return self.resid
        if name == "prsquared" and "pearson_ratio" in record.estimates.figures:
            return 1 - self.llf / self.llnull  # where the deviance is not the whole likelihood
        return delegation.attribute(record, name, self.__dir__)

    def __dir__(self) -> list[str]:
        """Return the names of the attributes that work for this kind of model, sorted.

        Those that need the data are left out if it was removed, or the model came from a file.
        """
        record = self._record
        names = {*super().__dir__(), *record.estimates.figures}
        if isinstance(record, StoredRecord):
            names = (names | set(record.measures)) - set(self._NEED_DATA)
        else:
            capabilities = record.family.capabilities
            names |= {*capabilities.measured, *capabilities.delegated}
        unsuited = {name for name, works in self._suited().items() if not works}
        return sorted(names - unsuited)

    def _suited(self) -> dict[str, bool]:
        """Return whether each optional method or property, by name, works for this kind of model.

        An example is ``predict_survival``. ``dir`` leaves out any that does not work.
        """
        offers = self._record.family.offers
        return {
            "pred_table": "probabilities" in offers,
            "predict_survival": "survival" in offers,
            "thresholds": bool(self._record.final.thresholds),
            "get_prediction": "levels" not in offers,
        }

    def _labelled(self, values: Array) -> pd.Series | pd.DataFrame:
        """Label `values`, one for each coefficient, as a Series, dropping any ordinal thresholds.

        For a multinomial model it is a frame, with a column for each level but the reference.
        """
        final = self._record.final
        if final.equations:
            cells = np.reshape(values, (-1, len(final.equations)))
            return pd.DataFrame(cells, final.column_names, list(final.equations), copy=True)
        return pd.Series(values, final.names, dtype=float, copy=True).iloc[len(final.thresholds) :]

    @property
    def thresholds(self) -> pd.Series:
        """For an ordinal model: the cut points between the response's levels."""
        names = list(self._record.final.thresholds)
        if not names:
            raise Unavailable("Only an ordinal model has thresholds. Use fdr_ordinal.")
        return pd.Series(self._record.estimates.params[: len(names)], names, copy=True)

    @property
    def refit(self) -> Any:
        """The statsmodels results object of the selected model, made on first use.

        Ordinal, multinomial, multiply imputed, weighted Cox and loaded models have none. A type
        checker accepts any attribute of it.
        """
        return delegation.refit(self._record)

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The coefficients, labelled by term. Separation can make some infinite, or NaN.

        A multinomial model gives a frame, with a column for each level but the reference.
        """
        if self._record.final.equations:
            refuse_table_of_one_equation()
        return self._labelled(self._record.estimates.params)

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """The coefficients' standard errors, by term; in a multinomial model, by level too."""
        return self._labelled(self._record.estimates.bse)

    @property
    def tvalues(self) -> pd.Series | pd.DataFrame:
        """The coefficients' t or z statistics, by term; in a multinomial model, by level too."""
        return self._labelled(self._record.estimates.tvalues)

    @property
    def pvalues(self) -> pd.Series | pd.DataFrame:
        """The coefficients' two-sided p-values, by term.

        They ignore the selection, unless the terms were selected on one part of the rows and
        estimated on the rest (``split=``).
        """
        return self._labelled(self._record.estimates.pvalues)

    @property
    def use_t(self) -> bool:
        """Whether the coefficients' tests use the t distribution rather than the normal."""
        return bool(np.isfinite(self._record.estimates.df))

    @property
    def cov_type(self) -> str:
        """The kind of standard errors, such as "nonrobust", "HC3" or "cluster"."""
        return self._record.estimates.label

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The fitted means of the rows analysed; in a Cox model, their log hazard ratios.

        An ordinal or multinomial model gives a frame, with the probability of each level.
        """
        return self.predict()

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The response less its fitted mean; for a Cox model, the martingale residuals.

        An ordinal or multinomial model gives a frame: each level's indicator less its probability.
        With multiple imputation, the residuals are averaged over the data sets.
        """
        record = self._record.live("resid")
        fit = record.fit
        by_imputation = []
        for problem in fit.fitted.members:
            design = problem.in_memory("resid")
            residuals = problem.performance.residuals(fit.matrix(design), record.estimates)
            by_imputation.append(predict.labelled(residuals, design.index))
        first, *others = by_imputation
        return (sum(others, first) / len(by_imputation)).iloc[problem.shown_rows]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients' confidence intervals, which ignore the selection.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        pandas.DataFrame
            By coefficient, the lower limit in column 0 and the upper in column 1. A multinomial
            model's rows are indexed by the response's level and then by the term.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> result.conf_int(alpha=0.1).loc["bmi"].round(1).tolist()
        [5.4, 7.6]
        """
        final = self._record.final
        table = pd.DataFrame(self._record.estimates.interval(alpha), final.names)
        if final.equations:
            index = pd.MultiIndex.from_product([final.equations, final.column_names])
            return table.iloc[final.by_equation].set_axis(index)
        return table.iloc[len(final.thresholds) :]

    @overload
    def cov_params(self) -> pd.DataFrame: ...

    @overload
    def cov_params(
        self,
        *args: ArrayLike | None,
        r_matrix: ArrayLike | None = ...,
        column: ArrayLike | None = ...,
        scale: float | None = ...,
        cov_p: ArrayLike | None = ...,
        other: ArrayLike | None = ...,
    ) -> Array: ...

    def cov_params(
        self,
        *args: ArrayLike | None,
        r_matrix: ArrayLike | Unset | None = UNSET,
        column: ArrayLike | Unset | None = UNSET,
        scale: float | Unset | None = UNSET,
        cov_p: ArrayLike | Unset | None = UNSET,
        other: ArrayLike | Unset | None = UNSET,
        **kwargs: Unpack[NoOtherKeywords],
    ) -> pd.DataFrame | Array:
        """Return the covariance matrix of the coefficients, or of combinations of them.

        Parameters
        ----------
        *args
            The five keywords below may instead be given by position, in their order.
        r_matrix : array_like, optional
            A matrix R with a row for each linear combination of the coefficients. The result is
            then R V R', where V is the coefficients' covariance.
        column : int or list of int, optional
            The positions of the coefficients whose covariance is wanted. It cannot go with
            `r_matrix` or `other`.
        scale : float, optional
            A number by which to multiply V.
        cov_p : array_like, optional
            Another covariance matrix, to use in place of V.
        other : array_like, optional
            A second matrix of combinations S, to go with `r_matrix`. The result is then R V S'.
        **kwargs
            Any other keyword is an error.

        Returns
        -------
        pandas.DataFrame or numpy.ndarray
            With no arguments, V labelled by term. Otherwise a bare array, or a single number for
            one combination or column.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> round(float(result.cov_params().loc["bmi", "bmi"]), 2)
        0.49
        >>> result.cov_params(column=[1, 2]).shape
        (2, 2)
        """
        given = given_only(r_matrix=r_matrix, column=column, scale=scale, cov_p=cov_p, other=other)
        if args or given or kwargs:
            plain = self._tests.plain_results()
            plain.normalized_cov_params = self._record.estimates.covariance
            return plain.cov_params(*args, **given, **kwargs)
        names = self._record.final.names
        return pd.DataFrame(self._record.estimates.covariance, names, names)

    def t_test(
        self,
        r_matrix: Hypothesis,
        *,
        cov_p: ArrayLike | None = None,
        use_t: bool | None = None,
        **kwargs: Unpack[NoOtherKeywords],
    ) -> ContrastResults:
        """Test linear hypotheses about the coefficients one at a time, ignoring the selection.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses: text such as ``"bmi = bp"``, a matrix R with a row of contrasts for
            each, or a pair (R, q) for R times the coefficients being q.
        cov_p : array_like, optional
            Another covariance matrix of the coefficients. The test is then statsmodels' own.
        use_t : bool, optional
            Whether to use the t distribution, or the normal. By default, whichever the summary
            does. With the other one, the test is statsmodels' own.
        **kwargs
            Any other keyword is an error.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The tests. Print it, or read its ``effect``, ``sd``, ``pvalue`` and ``conf_int()``.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> round(float(result.t_test("bmi = 5").pvalue), 2)
        0.03
        """
        return self._tests.t_test(r_matrix, cov_p, use_t, **kwargs)

    def f_test(
        self,
        r_matrix: Hypothesis,
        *,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = True,
        df_constraints: int | None = None,
        scalar: bool | None = True,
        **kwargs: Unpack[NoOtherKeywords],
    ) -> ContrastResults:
        """Test linear hypotheses about the coefficients together by F, ignoring the selection.

        It is the test that the summary and the reports give. So it allows for few clusters, is
        pooled over imputations, and for Firth's estimates is the penalised likelihood ratio. Where
        the coefficients have z tests, the denominator's df are infinite.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses: text such as ``"bmi = 0, bp = 0"``, a matrix R with a row of contrasts
            for each, or a pair (R, q) for R times the coefficients being q.
        cov_p : array_like, optional
            Another covariance matrix of the coefficients. The test is then statsmodels' own.
        invcov : array_like, optional
            The inverse of the contrasts' covariance. The test is then statsmodels' own.
        use_f : bool, optional
            With False the test is stated as a chi-square, and with None as `wald_test` states it.
        df_constraints : int, optional
            The numerator's df, in place of the number of hypotheses. The test is then statsmodels'
            own.
        scalar : bool
            Whether the statistic is a number. With False it is an array of shape (1, 1).
        **kwargs
            Any other keyword is an error.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test. Print it, or read its ``fvalue``, ``df_num``, ``df_denom`` and ``pvalue``.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> test = result.f_test("bmi = 5, bp = 1")
        >>> int(test.df_num), int(test.df_denom), round(float(test.pvalue), 2)
        (2, 438, 0.1)
        """
        return self._tests.wald_test(
            r_matrix, cov_p, invcov, use_f, df_constraints, scalar, **kwargs
        )

    def wald_test(
        self,
        r_matrix: Hypothesis,
        *,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
        **kwargs: Unpack[NoOtherKeywords],
    ) -> ContrastResults:
        """Test linear hypotheses about the coefficients together, ignoring the selection.

        It is the test that `f_test`, the summary and the reports give. It is stated as an F if its
        denominator's df are finite, and otherwise as a chi-square.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses: text such as ``"bmi = 0, bp = 0"``, a matrix R with a row of contrasts
            for each, or a pair (R, q) for R times the coefficients being q.
        cov_p : array_like, optional
            Another covariance matrix of the coefficients. The test is then statsmodels' own.
        invcov : array_like, optional
            The inverse of the contrasts' covariance. The test is then statsmodels' own.
        use_f : bool, optional
            True asks for an F, and False for the large-sample chi-square.
        df_constraints : int, optional
            The test's df, in place of the number of hypotheses. The test is then statsmodels' own.
        scalar : bool
            Whether the statistic is a number. With False it is an array of shape (1, 1).
        **kwargs
            Any other keyword is an error.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test. Print it, or read its ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> from fdrmodels import fdr_logit
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_logit("I(y > 140) ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> test = result.wald_test("bmi = 0, bp = 0")
        >>> test.distribution, round(float(test.statistic))
        ('chi2', 43)
        """
        return self._tests.wald_test(
            r_matrix, cov_p, invcov, use_f, df_constraints, scalar, **kwargs
        )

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
            Further rows of the table. Each is a name, and a hypothesis such as
            ``"bmi = 0, bp = 0"`` or a matrix of contrasts.
        combine_terms : list of str, optional
            For each piece of text, a row that tests all the terms whose labels contain it.
        scalar : bool
            Has no effect, and is accepted because statsmodels has it. The table always holds plain
            numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term, which is NaN if the term has no test.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> result.wald_test_terms().table["statistic"].round().to_dict()
        {'Intercept': 167.0, 'bmi': 87.0, 's5': 71.0, 'bp': 17.0}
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
            How to adjust for the number of pairs: any method of statsmodels' ``multipletests``,
            such as "hs" (Holm-Šidák), "holm", "bonferroni" or "fdr_bh".
        alpha : float
            The level at which an adjusted test rejects.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its ``result_frame`` has a row for each pair.

        Examples
        --------
        >>> import pandas as pd
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> data = load_diabetes()
        >>> data["build"] = pd.qcut(data["bmi"], 3, labels=["low", "mid", "high"])
        >>> result = fdr_ols("y ~ build + bp", data).fit()
        >>> list(result.t_test_pairwise("build").result_frame.index)
        ['mid-low', 'high-low', 'high-mid']
        """
        return self._tests.t_test_pairwise(term_name, method, alpha, factor_labels)

    @property
    def _tests(self) -> ContrastTests:
        """The object that tests hypotheses about this model's coefficients."""
        from fdrmodels.families.for_statsmodels.contrasts import ContrastTests

        return ContrastTests(self._record.hypotheses, self._record.final)

    def predict(
        self,
        exog: NewRows | None = None,
        *,
        which: PredictionScale | None = None,
        offset: ColumnLike | None = None,
        exposure: ColumnLike | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the response for new rows, or for the rows analysed.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The new rows, of which only the selected variables are needed. By default, the rows
            analysed. A Dask frame gives a lazy Dask result.
        which : {"mean", "linear", "hazard_ratio"}, optional
            The scale: the response's ``"mean"`` (the default), or the ``"linear"`` predictor. A Cox
            model has ``"linear"`` (its default: the log hazard ratio) and ``"hazard_ratio"``.
        offset : str or array_like, optional
            The new rows' offset: a column's name, a number, or one for each row. By default, the
            column that was named at the fit.
        exposure : str or array_like, optional
            The new rows' exposure: a column's name, a number, or one for each row. By default, the
            column that was named at the fit.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            One prediction for each row: NaN where an input is missing. An ordinal or multinomial
            model gives a frame, with the probability of each level.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> new = {"bmi": [22, 31], "bp": [85, 100], "s5": [4.2, 5.0]}
        >>> result.predict(new).round().tolist()
        [93.0, 205.0]
        """
        return predict.predict(self._record, exog, which, {"offset": offset, "exposure": exposure})

    def get_prediction(
        self,
        exog: NewRows | None = None,
        *,
        weights: ColumnLike | None = None,
        offset: ColumnLike | None = None,
        exposure: ColumnLike | None = None,
    ) -> PredictionResults:
        """Predict with standard errors and intervals, which ignore the selection.

        Ordinal and multinomial models have no such intervals, and raise FDRModelsError.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The new rows, in memory, of which only the selected variables are needed. By default,
            the rows analysed.
        weights : str or array_like, optional
            The new rows' precision weights, for the intervals of single observations. By
            default, the column that was named at the fit.
        offset : str or array_like, optional
            The new rows' offset: a column's name, a number, or one for each row. By default, the
            column that was named at the fit.
        exposure : str or array_like, optional
            The new rows' exposure: a column's name, a number, or one for each row. By default, the
            column that was named at the fit.

        Returns
        -------
        statsmodels PredictionResults
            Call its ``summary_frame(alpha=0.05)``.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> table = result.get_prediction({"bmi": [22], "bp": [85], "s5": [4.2]}).summary_frame()
        >>> table.loc[0, ["mean", "mean_ci_lower", "mean_ci_upper"]].round().tolist()
        [93.0, 85.0, 101.0]
        """
        shifts = {"offset": offset, "exposure": exposure}
        return predict.prediction_results(self._record, exog, weights, shifts)

    def predict_survival(
        self,
        data: NewRows | None = None,
        times: ArrayLike | None = None,
        *,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Return each row's chance of lasting beyond each time under a Cox model.

        The curves are those of R's ``survfit``. A row's variables are taken to hold from the start
        of time.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The new rows. By default, the rows analysed.
        times : array_like, optional
            The times, in the units of the response. By default, every time at which there was an
            event.
        strata : str or array_like, optional
            The new rows' strata: a column's name, or one for each row. By default, the column that
            was named at the fit.
        offset : str or array_like, optional
            The new rows' offset: a column's name, a number, or one for each row. By default, the
            column that was named at the fit.
        alpha : float, optional
            Add pointwise limits at the level 1 - alpha. They need the data, and ignore the
            selection.

        Returns
        -------
        pandas.DataFrame
            A row for each row, and a column for each time: NaN where an input is missing. With
            `alpha`, three such blocks, under ``"survival"``, ``"lower"`` and ``"upper"``.

        Examples
        --------
        The diabetes data has no times, so its response stands in for one.

        >>> from fdrmodels import fdr_phreg
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_phreg("y ~ sex + bmi", load_diabetes()).fit()
        >>> curves = result.predict_survival({"bmi": [22, 31]}, times=[100, 200])
        >>> curves.round(2).to_numpy().tolist()
        [[0.48, 0.06], [0.84, 0.51]]
        """
        return survival.curves(self._record, data, times, strata, offset, alpha)

    def pred_table(self, threshold: float = 0.5) -> Array:
        """Count the cases of a binary response by their outcome and their prediction.

        Parameters
        ----------
        threshold : float
            An event is predicted where the fitted chance is above this.

        Returns
        -------
        numpy.ndarray
            At ``[i, j]``, the cases with outcome i that were predicted j, as in statsmodels' Logit.
            With sampling weights the cases are weighted, and add up to the size of the sample.

        Examples
        --------
        >>> from fdrmodels import fdr_logit
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_logit("I(y > 140) ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> result.pred_table().tolist()
        [[165.0, 56.0], [60.0, 161.0]]
        """
        chance, events, trials = diagnostics.chances(self._record, "pred_table()")
        predicted = chance > _checks.share("threshold", threshold)
        by_outcome = np.array([trials - events, events])
        by_prediction = np.array([~predicted, predicted])
        return np.round(by_outcome @ by_prediction.T, _DECIMALS_OF_COUNTS)

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients with their labels, and all that a paper's table states.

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

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> result.coefficients()["beta"].dropna().round(2).to_dict()
        {'bmi': 0.37, 's5': 0.34, 'bp': 0.16}
        """
        return coefficients.table(self._record, alpha).iloc[self._record.final.by_equation]

    def diagnostics(self) -> pd.DataFrame:
        """Check the selected model's assumptions, and return a table of the checks.

        Every model has its terms' largest (generalised) VIF and the influential cases. A linear
        one adds the Breusch-Pagan, Jarque-Bera and Durbin-Watson statistics; a binary one the AUC
        and the Hosmer-Lemeshow test; one of counts its overdispersion; an ordinal one a test of
        proportional odds; and a Cox model Grambsch and Therneau's test of proportional hazards.

        With imputations, each check is made in every data set, and the median one is shown.

        Returns
        -------
        pandas.DataFrame
            By check: ``statistic``, ``df``, ``pvalue``, and a ``verdict`` at the 5% level.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> checks = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit().diagnostics()
        >>> checks.loc[["VIF", "Durbin-Watson"], "statistic"].round(1).tolist()
        [1.3, 2.0]
        """
        return diagnostics.table(self._record)
