"""The results of a selection, and `load`, which reads them back from a model file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import pandas as pd

from fdrmodels import _checks, _progress
from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._types import FilePath, Names, RandomState
from fdrmodels.fitting import tables
from fdrmodels.fitting.path_models import picked
from fdrmodels.fitting.post_estimation import discoveries, selective
from fdrmodels.fitting.post_estimation.schedule import schedule
from fdrmodels.fitting.record import FitRecord, StoredRecord
from fdrmodels.methods.method import Evidence
from fdrmodels.reporting import summary
from fdrmodels.reporting.interactive import Page, page
from fdrmodels.results.assessing import AssessableResults
from fdrmodels.results.keywords import (
    UNSET,
    CoefficientScale,
    NewRowColumns,
    NewRows,
    PlotKind,
    ReportSection,
    Unset,
    given_only,
)

if TYPE_CHECKING:  # matplotlib and statsmodels are slow to import
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from typing_extensions import Unpack

    from fdrmodels.reporting.printable import SelectionSummary

_MOST_TERMS_IN_REPR = 12


class SelectionResults(AssessableResults):
    """A selected model and the path that led to it. Made by a model's ``fit``, or by `load`.

    It behaves as the statsmodels results of the selected model, labelled by term. Besides its
    properties and methods it has the attributes below, each for the models named. To ask a model
    for one that it lacks raises an AttributeError.

    Those from ``model`` on are taken from `refit`, statsmodels' own results. So they need the data,
    and ordinal, multinomial, pooled and weighted Cox models lack them. Any other attribute of
    statsmodels' results works here too. A type checker knows only those listed, but accepts any
    that is taken from `refit`, as in ``result.refit.cov_HC0``.

    Attributes
    ----------
    nobs : float
        The number of cases analysed, counting frequency weights. Every model.
    df_model : float
        The number of coefficients, without the intercept or thresholds. Every model.
    df_resid : float
        The cases less all the coefficients. Every model.
    df_resid_inference : float
        The denominator's df in an F test, where that is not ``df_resid``: with clusters, one less
        than their number. Clustered fits.
    scale : float
        The error variance or the dispersion, which is 1 where the family fixes it. Every model.
    rsquared : float
        R²; outside linear models, the share of the null deviance that is explained. Every model.
    rsquared_adj : float
        R² adjusted for the number of coefficients. Linear models.
    prsquared : float
        McFadden's pseudo R². Binomial, Poisson, negative binomial, ordinal and multinomial models.
    llf : float
        The log-likelihood, which in a Cox model is partial. Every model; NaN in a quasi family.
        Most GLMs take it from `refit`.
    llnull : float
        The log-likelihood with no terms. Ordinal and multinomial models, and GLMs, most of which
        take it from `refit`.
    aic : float
        Akaike's criterion. Every model but most pooled GLMs. It is NaN in a quasi family, a survey
        or any other pooled fit.
    bic : float
        Schwarz's criterion. Every model but Cox's. Most GLMs take it from `refit`, where it may
        rest on the deviance: see ``bic_llf``.
    ssr : float
        The residual sum of squares. Linear models.
    ess : float
        The explained sum of squares. Linear models.
    centered_tss : float
        The total sum of squares about the mean. Linear models.
    uncentered_tss : float
        The total sum of squares about zero. Linear models.
    mse_model : float
        ``ess`` over ``df_model``. Linear models.
    mse_resid : float
        ``ssr`` over ``df_resid``. Linear models.
    mse_total : float
        The total sum of squares over its df. Linear models.
    fvalue : float
        The F statistic for all the slopes being zero, which ignores the selection. Linear models.
    f_pvalue : float
        The p-value of ``fvalue``. Linear models.
    deviance : float
        The selected model's deviance. Every model but the linear one.
    null_deviance : float
        The deviance with no terms. Every model but the linear one.
    llr : float
        The likelihood ratio chi-square for all the slopes being zero, which ignores the selection.
        Cox, ordinal and multinomial models, and GLMs whose dispersion is fixed.
    llr_pvalue : float
        The p-value of ``llr``, in the same models. It is NaN, with a warning, where it would ignore
        the fit's clusters, sandwich or pooling.
    wald_f : float
        The summary's test of all the slopes, as an F. Clustered and pooled fits, and others whose
        sandwich has few df.
    wald_df : float
        The numerator's df of ``wald_f``, in the same fits.
    wald_df_den : float
        The denominator's df of ``wald_f``, in the same fits.
    pearson_ratio : float
        Pearson's chi-square over its df, which is well above 1 with overdispersion. Poisson and
        negative binomial models, and binomial ones of shares.
    events : float
        The number of cases that had the event. Cox models, and binary ones without ``weights``.
    alpha : float
        The dispersion α, by which the variance is μ + αμ². Negative binomial models that estimate
        it.
    alpha_bse : float
        The standard error of ``alpha``, in the same models. It is NaN if α is estimated as 0.
    concordance : float
        Harrell's C: the share of comparable pairs whose order of events the model gets right. Cox
        models.
    concordance_lower, concordance_upper : float
        The 95% limits of ``concordance``, which ignore the selection and the fitting. Cox models.
    auc : float
        The area under the ROC curve, on the rows fitted. Binary models, unless fitted on Dask.
    auc_lower, auc_upper : float
        DeLong's 95% limits of ``auc``, which ignore the selection and the fitting. The same models.
    converged : bool
        Whether the fit of the selected model converged. Every model that still has its data.
    martingale_residuals : pandas.Series
        Each row's events less their expected number. Cox models that still have their data.
    model : statsmodels model
        statsmodels' OLS, WLS, GLM or PHReg for the selected terms. Linear models, GLMs, Cox models.
    family : statsmodels family
        The distribution, with its link. GLMs.
    k_constant : int
        1 if statsmodels' model has a constant, and otherwise 0. Linear models, GLMs, Cox models.
    normalized_cov_params : pandas.DataFrame or numpy.ndarray
        The coefficients' covariance before it is multiplied by ``scale``. Linear models, GLMs, Cox
        models.
    condition_number : float
        The ratio of the design matrix's largest singular value to its least. Linear models.
    eigenvals : numpy.ndarray
        The eigenvalues of X'X, largest first. Linear models.
    HC0_se, HC1_se, HC2_se, HC3_se : pandas.Series
        The standard errors under each covariance that allows for unequal variance. Linear models.
    wresid : pandas.Series
        The residuals times the square roots of their weights. Linear models.
    resid_pearson : pandas.Series or numpy.ndarray
        The residuals over their standard deviations under the model. Linear models and GLMs.
    resid_deviance : pandas.Series
        The signed square root of each row's part of the deviance. GLMs.
    resid_response : pandas.Series
        The response less its fitted mean. GLMs.
    resid_working : pandas.Series
        The residuals on the scale of the linear predictor. GLMs.
    resid_anscombe : pandas.Series
        The residuals, transformed to be nearly normal. GLMs.
    mu : numpy.ndarray
        The fitted means. GLMs.
    pearson_chi2 : float
        The sum of the squared Pearson residuals. GLMs.
    bic_llf : float
        Schwarz's criterion from the log-likelihood, and not from the deviance. GLMs.
    schoenfeld_residuals : numpy.ndarray
        At each event, the row's columns less their mean among those at risk. Cox models.
    score_residuals : numpy.ndarray
        Each row's part of the score, (rows, coefficients). Cox models.
    baseline_cumulative_hazard : list
        For each stratum, its event times with the baseline's cumulative hazard and survival. Cox
        models.
    get_influence : method
        Returns each case's leverage, Cook's distance and so on. GLMs and unweighted linear models.
    outlier_test : method
        Tests each case's studentised residual, allowing for their number. Unweighted linear models.
    get_margeff : method
        Returns the variables' marginal effects, by default averaged over the cases. GLMs.
    pseudo_rsquared : method
        Returns Cox and Snell's R², or with ``kind="mcf"`` McFadden's. GLMs.
    get_robustcov_results : method
        Returns statsmodels' results under another ``cov_type``. Linear models.
    summary2 : method
        Returns statsmodels' summary whose tables are data frames. Linear models and GLMs.
    compare_f_test, compare_lr_test, compare_lm_test : method
        Given a smaller model's results, returns the F, likelihood ratio or score statistic for the
        terms that it lacks, with the p-value and df. Linear models.
    score_test : method
        Makes a score test of adding the columns ``exog_extra``. GLMs.
    el_test, conf_int_el : method
        Test coefficients, or give a coefficient's interval, by empirical likelihood. Unweighted
        linear models.

    Examples
    --------
    >>> from fdrmodels import fdr_ols
    >>> from fdrmodels.datasets import load_diabetes
    >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
    >>> result.selected
    ['bmi', 's5', 'bp']
    >>> result.nobs, round(result.rsquared, 2)
    (442.0, 0.48)
    >>> result.refit.cov_HC0.shape
    (4, 4)
    """

    _NEED_DATA = (
        *AssessableResults._NEED_DATA,
        "candidates",
        "excluded",
        "at",
        "p_to_enter_schedule",
        "spss_tables",
        "stability",
        "validate",
        "calibrate",
        "lasso_path",
        "lasso_coefs",
        "interactive",
    )

    def _suited(self) -> dict[str, bool]:
        """Return whether each optional method or property, by name, works for this result.

        Those are the ones that only some kinds of model or selection method have, such as the lasso
        path. ``dir`` leaves out any that does not work.
        """
        method = self._record.about.procedure
        has_lasso_path = method.evidence is Evidence.LASSO_RATES
        return super()._suited() | {
            "lasso_path": has_lasso_path,
            "lasso_coefs": has_lasso_path,
            "interactive": has_lasso_path,
            "spss_tables": self._record.family.presentation.spss_procedure is not None,
            "p_to_enter_schedule": method.schedule,
        }

    def _repr_html_(self) -> str:
        """Return the short table of coefficients that a notebook shows for a result."""
        from fdrmodels.reporting.reports import glimpse

        return glimpse(self._record)

    def __repr__(self) -> str:
        """Return one line that names the selected terms."""
        terms = listing(self.selected, _MOST_TERMS_IN_REPR) or "nothing"
        return f"<SelectionResults: {terms} selected>"

    @property
    def selected(self) -> list[str]:
        """The selected terms in order of entry, without the intercept or those forced in."""
        return list(self._record.selected)

    @property
    def candidates(self) -> Sequence[str]:
        """The labels of the terms that could have been selected."""
        return self._record.live("candidates").candidates

    @property
    def path(self) -> pd.DataFrame:
        """The steps of the stepwise search, indexed from 1.

        Its columns are ``term``, ``action``, ``df``, ``statistic``, ``pvalue``, ``p_to_enter`` (the
        threshold at that step), ``qvalue`` (the least FDR level q that selects it), ``rss`` or
        ``deviance``, ``rsquared``, and ``selected`` (whether the term is in the final model).

        If the search also made sandwich-variance tests, ``statistic`` and ``pvalue`` are those of
        the test that decided. ``classical_pvalue`` and ``robust_pvalue`` give both, and
        ``robust_statistic`` and ``robust_df`` the sandwich test and its denominator df.
        """
        return self._record.path.copy()

    @property
    def p_to_enter(self) -> pd.Series:
        """The threshold that a term's p-value had to meet, at each step of the search."""
        return self.path["p_to_enter"]

    @property
    def formula(self) -> str:
        """The selected model's formula in plain patsy, with any centring constants written out."""
        return self._record.formula

    @property
    def centers(self) -> pd.Series:
        """The constant subtracted from each variable to centre it in a product or a power."""
        return pd.Series(self._record.centers, dtype=float)

    @property
    def excluded(self) -> pd.DataFrame:
        """A table of the candidate terms that were not selected.

        Each has its test for entering the selected model, or the ``reason`` that it has none.
        """
        return self._record.live("excluded").excluded.copy()

    @property
    def lasso_path(self) -> pd.DataFrame:
        """A table by lasso penalty, with the estimated false selection rate and the model's size.

        They are its columns ``fsr`` and ``size``. Only a fit by ``method="pseudo_fsr"`` has it.
        """
        path, _ = self._lasso_tables()
        return path

    @property
    def lasso_coefs(self) -> pd.DataFrame:
        """A table of the lasso's coefficients at each penalty, in the data's units.

        Only a fit by ``method="pseudo_fsr"`` has it.
        """
        _, coefs = self._lasso_tables()
        return coefs

    def _lasso_tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return two tables by lasso penalty: the false selection rates, and the coefficients.

        Raises FDRModelsError if the fit has no lasso path, or no longer has its data.
        """
        fit = self._record.live("The lasso path").fit
        if fit.selection.lasso is None:
            raise FDRModelsError("This fit has no lasso path. Fit with method='pseudo_fsr'.")
        return tables.lasso(fit.searched, fit.selection.lasso)

    def at(
        self, step: int | None = None, *, q: float | None = None, penalty: float | None = None
    ) -> SelectionResults:
        """Return the results of another model on the same path, with no resampling.

        Give just one of the arguments.

        Parameters
        ----------
        step : int, optional
            The model after this step of `path`; 0 is the model that the search started from.
        q : float, optional
            The model that the rule selects at this level.
        penalty : float, optional
            For ``pseudo_fsr``, the model at the nearest penalty of `lasso_path`.

        Returns
        -------
        SelectionResults
            The results of that model.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ .", load_diabetes()).fit()
        >>> result.at(2).selected
        ['bmi', 's5']
        >>> result.at(q=0.001).selected
        ['bmi', 's5', 'bp']
        """
        fit = picked(self._record.search("at()"), step, q, penalty)
        return SelectionResults(FitRecord(fit).announced())

    def summary(self, alpha: float = 0.05) -> SelectionSummary:
        """Return a summary: the rule, the path with its stop, the coefficients, and the findings.

        Parameters
        ----------
        alpha : float
            One less the level of the confidence intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> summary = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit().summary()
        >>> "bmi" in summary.as_text(), "<table" in summary.as_html()
        (True, True)
        """
        from fdrmodels.reporting.printable import SelectionSummary

        record = self._record
        with _progress.task("Summarising"):
            notes = [*summary.notes(record), summary.next_step(record)]
            printed, complete, by_position = summary.tables(record, alpha)
        return SelectionSummary(printed, complete, notes, by_position)

    def p_to_enter_schedule(self) -> list[float]:
        """Return the p-to-enter values that give this model in any forward-selection software.

        Run forward selection with each value in turn. The last run selects this model.

        Returns
        -------
        list of float
            The successive values.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ .", load_diabetes()).fit()
        >>> [round(p, 4) for p in result.p_to_enter_schedule()]
        [0.005, 0.04, 0.0805]
        """
        return schedule(self._record.search("p_to_enter_schedule()"))

    def plot(
        self,
        kind: PlotKind = "path",
        ax: Axes | None = None,
        *,
        data: NewRows | Unset | None = UNSET,
        time: float | Unset = UNSET,
        alpha: float | Unset = UNSET,
        scale: CoefficientScale | Unset = UNSET,
        terms: Names | Unset | None = UNSET,
        rates: float | Sequence[float] | Unset = UNSET,
        n_resamples: int | Unset | None = UNSET,
        random_state: RandomState | Unset | None = UNSET,
        n_jobs: int | Unset | None = UNSET,
        progress: bool | Unset | None = UNSET,
        **options: Unpack[NewRowColumns],
    ) -> Figure:
        """Draw the selection, or the selected model.

        Each keyword after `ax` belongs to certain kinds of picture, and is an error with any other.

        Parameters
        ----------
        kind : str
            The picture to draw.

            - ``"path"``: each step's p-value against its p-to-enter, with the stop marked.
            - ``"criterion"``: the penalised criterion along the path.
            - ``"penalties"``: the rules' penalties side by side.
            - ``"coefficients"``: the estimates with their intervals.
            - ``"effects"``: each term's predictions, with their band and partial residuals.
            - ``"residuals"``: residual diagnostics.
            - ``"roc"``: for a binary response.
            - ``"calibration"``: observed against predicted risks, in groups. For a binary response,
              or for a Cox model at one `time`.
            - ``"survival"``: a Cox model's curves.
            - ``"imputations"``: the imputed values beside the observed.
            - ``"stability"``: the latest `stability` table. A new one is made if there is none, or
              if `n_resamples`, `random_state`, `n_jobs` or `progress` is given.
            - ``"lasso"``: for ``pseudo_fsr``, the lasso path.
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.
        data : DataFrame, optional
            For "roc" and "calibration": new rows, with their response. By default, the rows fitted.
        time : float, optional
            For a Cox model's "calibration": the time by which the risks are counted.
        alpha : float, optional
            For "coefficients" and "effects": one less the level of the intervals. By default, 0.05.
        scale : {"raw", "standardised", "ratio"}, optional
            For "coefficients": the data's units (the default), standard deviations, or odds, rate
            or hazard ratios. "standardized" is accepted too.
        terms : str or list of str, optional
            For "effects" and "survival": the terms to draw. By default, the first 12.
        rates : float or list of float, optional
            For "lasso": the false selection rates to mark. By default, 0.1, 0.2 and 0.3.
        n_resamples : int, optional
            For "stability": the number of bootstrap resamples. By default, 200.
        random_state : int or Generator, optional
            For "stability": the seed.
        n_jobs : int, optional
            For "stability": the number of workers; -1 is one for each core.
        progress : bool, optional
            For "stability": whether to show a progress bar. By default one appears after two
            seconds.
        **options
            With `data`, the keywords of `evaluate` that say where its columns are, such as
            ``status``. Any other keyword is an error, which lists the options that the kind takes.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> figure = result.plot("coefficients", scale="standardised")
        >>> figure.savefig("coefficients.png")
        >>> plt.close(figure)
        """
        from fdrmodels.reporting.plots import plot

        given = given_only(
            data=data,
            time=time,
            alpha=alpha,
            scale=scale,
            terms=terms,
            rates=rates,
            n_resamples=n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            progress=progress,
        )
        return plot(self._record, kind, ax, {**given, **options})

    def interactive(self, path: FilePath | None = None) -> Page:
        """Return the lasso path of a ``pseudo_fsr`` fit as a web page that answers to the pointer.

        Parameters
        ----------
        path : str or path, optional
            Write the page, which needs no network, to this HTML file.

        Returns
        -------
        Page
            The page, which a notebook displays. Its ``html`` is the text.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> model = fdr_ols("y ~ .", load_diabetes())
        >>> result = model.fit("pseudo_fsr", n_resamples=2, random_state=0)
        >>> "bmi" in result.interactive("lasso.html").html
        True
        """
        return page(self._record, path)

    def report(
        self,
        path: FilePath,
        title: str | None = None,
        digits: int | None = None,
        sections: ReportSection | Sequence[ReportSection] | None = None,
        focus: str | None = None,
        by: str | None = None,
    ) -> None:
        """Write a short manuscript: methods, results, two tables and a figure, and an appendix.

        Parameters
        ----------
        path : str or path
            Its extension picks the format: ``.html``, ``.docx``, ``.xlsx``, ``.tex`` or ``.md``.
            The last two keep their figures in a folder beside the file.
        title : str, optional
            The report's title. By default, the kind of model and its response.
        digits : int, optional
            The decimals of the estimates. By default each row's suit its standard error.
        sections : str or list of str, optional
            Some of ``"methods"``, ``"sample"``, ``"results"``, ``"coefficients"``,
            ``"unadjusted"``, ``"steps"``, ``"selection"``, ``"validation"``, ``"checks"``,
            ``"figures"``, ``"spss"`` and ``"appendix"``, which holds all but the first three. By
            default, all; but the unadjusted estimates only if they are ratios, and the validation
            only after `validate` or `evaluate`.
        focus : str, optional
            The term that the study is about, by its name or its label. It leads the results, with
            its unadjusted estimate.
        by : str, optional
            A column with 2 to 5 values, whose groups get a column each in Table 1. By default, a
            binary response, or one with up to 4 levels.

        Examples
        --------
        >>> from pathlib import Path
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> result.report("report.md", title="Diabetes", sections=["methods", "coefficients"])
        >>> Path("report.md").read_text(encoding="utf-8").splitlines()[0]
        '# Diabetes'
        """
        from fdrmodels.reporting.reports import ReportOptions, write

        write([self._record], path, ReportOptions.of(title, digits, sections, focus, by))

    def spss_tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that SPSS prints for the same steps.

        Returns
        -------
        dict of pandas.DataFrame
            Under SPSS's table and column names, indexed by model number, or by (model, row).

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit("stepwise")
        >>> result.spss_tables()["Model Summary"]["R Square"].round(2).tolist()
        [0.34, 0.46, 0.48]
        """
        from fdrmodels.reporting import spss_tables

        return spss_tables.tables(self._record.live("spss_tables()"))

    def discoveries(self) -> pd.DataFrame:
        """Return the findings: each selected term, its look-alikes, and whether it is firm.

        A finding is a term with its alternatives: the candidates that correlate with it by 0.5 or
        more, plainly or given the other terms, and that the data cannot tell from it. It is false
        only if all of them are noise. Its support comes from weighing whole models, under a prior
        that few candidates are real, with effects like those selected. It is approximate.

        Returns
        -------
        pandas.DataFrame
            By term: ``alternatives``, a list, strongest first; ``share``, the chance that the term
            itself is real; ``identified``, whether it is firm and has no alternative;
            ``robust_pvalue``, its sandwich test in the final model, which ignores the selection;
            ``support``, the chance that the term or an alternative is real, which is NaN if too
            few cases or clusters carry it; ``firm``, whether that is at least 0.9 and the term is
            no product that curves would explain; and ``may_be_curve``, whether it is one. A finding
            that is not firm is tentative.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> result.discoveries()["firm"].to_dict()
        {'bmi': True, 's5': True, 'bp': True}
        """
        findings = self._record.discoveries
        if findings is None:
            raise FDRModelsError(
                "This model came from a file of format 1, which holds no discoveries. Fit it again."
            )
        return discoveries.table(findings)

    def selective_inference(
        self, alpha: float = 0.05, method: Literal["conditional", "fcr"] = "conditional"
    ) -> pd.DataFrame:
        """Return p-values and intervals for the selected terms that allow for the selection.

        The target is each term's coefficient in the selected model. After ``fit(split=...)``
        both methods give the ordinary ones, which are then valid.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        method : {"conditional", "fcr"}
            ``"fcr"`` serves every model that has standard errors. For R terms selected from m,
            it takes the level 1 - R alpha / m, so that on average at most alpha of the intervals
            miss (Benjamini and Yekutieli 2005). That is proved for independent estimates, and
            counts a data set where nothing is selected as no miss.

            ``"conditional"`` makes each interval cover with probability 1 - alpha, given which
            terms entered, in what order and with what signs, that each met its threshold, and
            that the next was refused. It needs a forward linear search with normal errors of
            known variance, and its intervals are often very wide.

        Returns
        -------
        pandas.DataFrame
            By coefficient: ``coef``, the two-sided ``pvalue``, ``lower`` and ``upper``.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ .", load_diabetes()).fit()
        >>> table = result.selective_inference(method="fcr")
        >>> table.loc["bmi", ["lower", "upper"]].round(1).tolist()
        [4.2, 7.3]
        """
        record = self._record
        alpha = _checks.share("alpha", alpha)
        conditional = _checks.choice("method", method, selective.METHODS) == "conditional"
        already_valid = "split" in record.about.options or not record.about.procedure.selects
        if already_valid:
            selected_share = 1.0
        elif conditional:
            return selective.conditional(record.search("Conditional selective_inference()"), alpha)
        else:
            selected_share = len(record.selected) / max(record.about.m, 1)
        return selective.false_coverage(
            record.final, record.estimates, record.selected, selected_share, alpha
        )

    def remove_data(self) -> None:
        """Drop the rows, so that a pickle is small and holds none but a Cox model's event times.

        What is left is what a model file holds: `predict`, intervals, `path` and `summary`.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> data = load_diabetes()
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", data).fit()
        >>> result.remove_data()
        >>> len(result.predict(data)), "resid" in dir(result)
        (442, False)
        """
        self._record = StoredRecord.of(self._record)

    def save(self, path: FilePath) -> None:
        """Write the model to a JSON file that `fdrmodels.load` reads.

        The file holds what `predict`, intervals, `path` and `summary` need, and no rows. For
        a Cox model it holds the times of the events, in the baseline hazard.

        Parameters
        ----------
        path : str or path
            The file. If it exists, it is replaced whole or not at all.

        Examples
        --------
        >>> from fdrmodels import fdr_ols, load
        >>> from fdrmodels.datasets import load_diabetes
        >>> fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit().save("model.json")
        >>> load("model.json").selected
        ['bmi', 's5', 'bp']
        """
        from fdrmodels.results import storage

        storage.save(self._record, path)


def load(path: FilePath, functions: Mapping[str, object] | None = None) -> SelectionResults:
    """Open a model file, and return the results that it holds. No code from the file is run.

    Parameters
    ----------
    path : str or path
        A file written by `SelectionResults.save`.
    functions : dict, optional
        By the name that the formula uses, any function it calls other than patsy's and
        NumPy's common ones.

    Returns
    -------
    SelectionResults
        The results, less whatever needs the data.

    Raises
    ------
    FDRModelsError
        If the file cannot be opened, is no model file, is damaged, or is of a newer format.

    Examples
    --------
    >>> from fdrmodels import fdr_ols, load
    >>> from fdrmodels.datasets import load_diabetes
    >>> data = load_diabetes()
    >>> result = fdr_ols("y ~ age + bmi + bp + s5", data).fit()
    >>> result.save("model.json")
    >>> load("model.json").predict(data).equals(result.predict(data))
    True
    """
    from fdrmodels.results import storage

    return SelectionResults(storage.load(path, functions or {}))
